"""What an image is like, read from samples of it.

Start at `noise_model.py`; `noise_level.py` is the quick estimate that it falls back on.
"""
