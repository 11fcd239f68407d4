"""`denoise`, `deconvolve`, `posterior_mean` and the point spread functions.

Start at `denoise.py`, then follow `_run.py` through `_consistency.py` and `_choice.py`.
"""
