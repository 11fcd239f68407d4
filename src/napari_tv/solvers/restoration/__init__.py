"""Restoration under any model: Huber and TGV, other noise, holes, weight maps and blur.

Start at `model.py`, which states the problem, and `solve.py`, which hands plain TV to `rof` and
the rest to a solver of `protocol.py`. Each regulariser is a class in `regularizers.py`.
"""
