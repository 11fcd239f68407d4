"""Detecting round objects, and what they and the seeds tell balloons.

Start at `detection.py`, which cuts touching objects apart with `watershed.py`. `guidance.py` turns
an image into the forces on balloons, with the help of `seeds.py` and `influence_zones.py`.
"""
