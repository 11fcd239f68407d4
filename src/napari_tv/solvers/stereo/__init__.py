"""Stereo matching as a labelling problem: costs, range survey, pyramid and clean-up.

Start at `costs.py`.
"""
