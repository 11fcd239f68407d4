"""Maximum flow on grids and bands: one cut, or all the cuts of an ROF problem.

Start at `graph.py` for the network, then `push_relabel.py` and `parametric.py`.
"""
