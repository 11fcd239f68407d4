"""Total-variation denoising of a movie, with a term that links each frame to the next.

Start at `solver.py`, which states the energy; `links.py` finds where the scene has changed.
"""
