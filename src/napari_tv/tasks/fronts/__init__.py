"""`curvature_flow`, `grow_crystal`, `balloon` and `cheeger_sets`.

Start at `curvature_flow.py`. The first three read their shapes with `_shapes.py`, solve now or
lazily through `_evolution.py`, and collect their result with `_recording.py`. `specs.py` checks
the values of all four.
"""
