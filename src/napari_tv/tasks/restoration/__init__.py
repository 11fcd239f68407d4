"""`denoise`, `deconvolve`, `posterior_mean` and the point spread functions.

Start at `denoise.py`, then follow `_run.py` through `_settings.py` and `_choice.py`.
"""
