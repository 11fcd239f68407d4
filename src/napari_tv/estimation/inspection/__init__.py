"""What an image is like, read from samples of it: range, padding, outliers, saturation, noise.

Start at `findings.py`, which every task uses. `artifacts.py` applies what was found to a frame.
"""
