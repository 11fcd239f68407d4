"""A pair's dense disparities: solve both views, keep what they agree on, fill and refine."""

from typing import NamedTuple

import numpy as np

from ...core.progress import Monitor
from ...core.results import Report
from . import cleanup
from .costs import filled, standardised, unseen_matches
from .pair import Pair
from .planes import fit_planes
from .pyramid import StereoModel

# Shares of the progress bar at which each step ends.
_SOLVED, _CHECKED, _FILLED = 0.65, 0.9, 0.95


class Match(NamedTuple):
    disparity: np.ndarray
    valid: np.ndarray  # where the two views agree
    report: Report  # of the left view's labelling
    stalled_at: float | None


def match_pair(
    model: StereoModel, pair: Pair, fill: bool, subpixel: bool, monitor: Monitor
) -> Match:
    """The views are in their own units, or already adapted if the model is adaptive."""
    if not (model.plain or model.adaptive):
        pair = Pair(standardised(pair.left), standardised(pair.right))
    room = model.workspace(pair)
    labelling = model.solve(pair, monitor.part(0, _SOLVED), room)
    labels, left, right = labelling.labels, pair.left, pair.right
    checking = monitor.part(_SOLVED, _CHECKED, "Checking")
    back = model.quick().solve(pair.mirrored(), checking, room).labels[:, ::-1]
    del room
    missed = cleanup.disagreement(labels + model.low, back + model.low)
    agreed = missed <= 1
    if model.plain:
        left, right = standardised(left), standardised(right)
    if any(map(np.any, unseen := [np.isnan(image[0]) for image in (left, right)])):
        agreed &= ~unseen_matches(labels + model.low, *unseen)
        left, right = filled(left), filled(right)
    found, sure = labels, agreed
    if model.adaptive:  # at a low weight, what lies outside the other view finds chance matches
        sure = agreed & cleanup.clear_of_borders(labels + model.low)
    if fill:
        found = cleanup.fill_from_background(labels, sure)
        found = cleanup.snap_to_colours(found, sure, left, model.adaptive)
    monitor.update(_FILLED, "Refining")
    matched, found = sure & (found == labels), found + np.int32(model.low)
    if subpixel:
        found = cleanup.refine(
            found, matched, left.mean(axis=0), right.mean(axis=0), model.adaptive
        )
        if model.adaptive:
            found = fit_planes(found, matched & (missed == 0), left)
    return Match(found.clip(model.low, model.high), agreed, labelling.report, labelling.stalled_at)
