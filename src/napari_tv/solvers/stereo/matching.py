"""A pair's dense disparities: solve both views, keep what they agree on, fill and refine."""

from typing import NamedTuple

import numpy as np

from ...core.progress import Monitor
from ...core.results import Report
from . import cleanup
from .costs import filled, standardised, unseen_matches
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
    model: StereoModel, images: list[np.ndarray], fill: bool, subpixel: bool, monitor: Monitor
) -> Match:
    """`images` are the left and the right view, (channels, y, x), in their own units,
    or already adapted if the model is adaptive.
    """
    left, right = images if model.plain or model.adaptive else map(standardised, images)
    labelling = model.solve(left, right, monitor.part(0, _SOLVED))
    labels = labelling.labels
    checking = monitor.part(_SOLVED, _CHECKED, "Checking")
    back = model.quick().solve(right[..., ::-1], left[..., ::-1], checking).labels[:, ::-1]
    agreed = cleanup.consistent(labels + model.low, back + model.low)
    if model.plain:
        left, right = map(standardised, images)
    if any(map(np.any, unseen := [np.isnan(image[0]) for image in (left, right)])):
        agreed &= ~unseen_matches(labels + model.low, *unseen)
        left, right = filled(left), filled(right)
    found, sure = labels, agreed
    if model.adaptive:  # at a low weight, what lies outside the other view finds chance matches
        sure = agreed & cleanup.clear_of_borders(labels + model.low)
    if fill:
        found = cleanup.snap_to_colours(cleanup.fill_from_background(labels, sure), sure, left)
    monitor.update(_FILLED, "Refining")
    matched, found = sure & (found == labels), found + np.int32(model.low)
    if subpixel:
        found = cleanup.refine(
            found, matched, left.mean(axis=0), right.mean(axis=0), model.adaptive
        )
        if model.adaptive:
            found = fit_planes(found, matched, left)
    return Match(found.clip(model.low, model.high), agreed, labelling.report, labelling.stalled_at)
