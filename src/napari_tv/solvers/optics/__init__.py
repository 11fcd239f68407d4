"""Point spread functions, from diffraction theory and from images of beads.

Start at `microscope.py` for the first, and at `measured.py` for the second.
"""
