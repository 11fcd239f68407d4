"""Stereo matching as a labelling problem: costs, range estimation, pyramid and clean-up.

Start at `matching.py`, which has the steps; `pyramid.py` solves one view with `costs.py`'s costs.
`adaptation.py` prepares a pair for them.
"""
