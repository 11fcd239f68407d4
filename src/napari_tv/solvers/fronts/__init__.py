"""Boundaries that move by curvature, in a narrow band, and Cheeger sets.

Start at `front.py`, which takes one step.
"""
