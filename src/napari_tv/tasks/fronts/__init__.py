"""`curvature_flow`, `grow_crystal`, `balloon` and `cheeger_sets`.

Start at `curvature_flow.py`, then `_evolution.py`, which records a run.
"""
