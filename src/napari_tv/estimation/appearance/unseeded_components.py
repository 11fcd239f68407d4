"""Dropping the pieces of an object that none of its strokes touch."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...solvers.labeling.model import Interfaces, Solution, pick

_LARGEST_UNSEEDED_SHARE = 0.4  # of the object's pixels; more means that many objects are wanted


def background_of(labels: np.ndarray, valid: np.ndarray | None = None) -> int:
    """The class that holds most of the image's border, or of the rim of its data."""
    if valid is not None and valid.any():
        labels = _spread_into(~valid, labels)
    rim = np.concatenate([labels.take([0, -1], axis).ravel() for axis in range(labels.ndim)])
    return int(np.bincount(rim).argmax())


def unseeded_pixels(labels: np.ndarray, strokes: np.ndarray, classes: int) -> np.ndarray:
    """Pixels of pieces that touch no stroke of their class. The background may show through
    holes.
    """
    unseeded = np.zeros(labels.shape, bool)
    for label in set(range(classes)) - {background_of(labels)}:
        pieces, count = ndimage.label(labels == label, np.ones((3,) * labels.ndim))
        anchored = np.zeros(count + 1, bool)
        anchored[0] = anchored[pieces[strokes == label]] = True
        if anchored[1:].any():
            unseeded |= ~anchored[pieces]
    return unseeded


def _spread_into(gaps: np.ndarray, labels: np.ndarray) -> np.ndarray:
    nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    return np.asarray(labels[tuple(nearest)])


def without_unseeded(
    solution: Solution,
    costs: np.ndarray,
    interfaces: Interfaces,
    painted: np.ndarray,
    always: bool,
    valid: np.ndarray | None,
) -> Solution:
    """Relabel the components that touch no stroke, each pixel as its nearest other label.

    Unless `always`, they stay if they are much of the object. The lower bound still holds.
    """
    labels = solution.labels
    if valid is not None:  # so that the rim of the data stands for the image's border
        labels, painted = _spread_into(~valid, labels), np.where(valid, painted, -1)
    unseeded = unseeded_pixels(labels, painted, costs.shape[-1])
    objects = np.isin(labels, np.unique(labels[unseeded]))
    if valid is not None:
        unseeded, objects = unseeded & valid, objects & valid
    if not unseeded.any() or not (
        always or unseeded.sum() < _LARGEST_UNSEEDED_SHARE * objects.sum()
    ):
        return solution
    if costs.shape[-1] == 2:
        labels = np.where(unseeded, 1 - labels, labels)
    else:
        labels = _spread_into(unseeded, labels)
    energy = float(pick(costs, labels).sum(dtype=float)) + interfaces.energy(labels)
    return solution._replace(labels=labels, report=replace(solution.report, energy=energy))
