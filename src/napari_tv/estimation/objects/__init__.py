"""Detecting round objects, and what they and the seeds tell balloons.

Start at `detection.py`, which cuts touching objects apart with `watershed.py`. `outlines.py` finds
the object round each seed, from `stars.py`. `guidance.py` turns outlines into forces on balloons.
"""
