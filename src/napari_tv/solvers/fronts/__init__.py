"""Boundaries that move by curvature, in a narrow band, and Cheeger sets.

Start at `front.py`, which takes one step with the help of `anisotropy.py`, `redistancing.py` and
`phase_kernels.py`, on the `parts.py` into which `bands.py` cuts the band for the threads.
`flow.py`, `stefan.py` and `balloon.py` each drive it with their own force.
`cheeger.py` stands apart, on `perimeter.py` and `basins.py`.
"""
