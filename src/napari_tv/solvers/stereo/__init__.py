"""Stereo matching as a labelling problem: costs, range estimation, pyramid and clean-up.

Start at `matching.py`, which has the steps; `pyramid.py` solves one view with `costs.py`'s costs.
By default `adaptation.py` prepares the pair, which then has the costs of `features.py` and is
solved by `whole_messages.py`.
"""
