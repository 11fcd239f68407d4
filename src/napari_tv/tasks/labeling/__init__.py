"""`solve_labeling`, `segment` and `disparity`.

Start at `solve_labeling.py`; the other two work out costs for the same solvers. `_options.py`
checks the model and picks a method, and `_sources.py` has one class for each origin of
`segment`'s classes.
"""
