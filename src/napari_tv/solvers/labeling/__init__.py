"""The best label for each pixel, given costs and a price for interfaces.

Start at `model.py` for the energy, and `solve.py`, which picks among the methods:
`ishikawa`, `trws`, `simplex`, `douglas_rachford` and `lifted`. `narrow_band` runs two of them near
the present labels, and `stopping` says when each ends.
"""
