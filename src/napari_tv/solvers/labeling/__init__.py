"""The best label for each pixel, given costs and a price for interfaces.

Start at `model.py` for the energy, and `solve.py`, which picks among the methods.
"""
