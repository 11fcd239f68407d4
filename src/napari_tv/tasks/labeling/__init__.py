"""`solve_labeling`, `segment` and `disparity`.

Start at `solve_labeling.py`; the other two work out costs for the same solvers. `specs.py` checks
each value, `_options.py` picks a method for the model, and `_sources.py` has one class for each
origin of `segment`'s classes.
"""
