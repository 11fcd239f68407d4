"""`solve_labeling`, `segment` and `disparity`.

Start at `solve_labeling.py`; the other two work out costs for the same solvers.
"""
