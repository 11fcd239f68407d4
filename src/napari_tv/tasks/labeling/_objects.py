"""Turning a frame's classes into separate objects."""

import numpy as np
from scipy import ndimage

from ...estimation.appearance.unseeded_components import background_of
from ...estimation.objects.watershed import split_objects

_SMALL_HOLE = 8  # pixels across; such a hole, as of a nucleolus, would pass for two necks


def separate_objects(
    labels: np.ndarray,
    ids: np.ndarray,
    split: bool | int,
    background: int | None,
    spacing: tuple[float, ...],
) -> np.ndarray:
    """Objects numbered from 0, and −1 elsewhere. `labels` count from 0, and are −1 in padding.

    `split` is a class's id, or True for all but the `background`, which is found if it is None.
    """
    objects = np.full(labels.shape, -1, np.int32)
    if labels.max() < 0:
        return objects
    if split is True and background is None:
        background = ids[background_of(labels, labels >= 0)]
    for label in np.flatnonzero(ids != background if split is True else ids == split):
        mask = labels == label
        pieces = split_objects(_without_small_holes(mask), spacing)[mask]
        objects[mask] = objects.max() + 1 + np.unique(pieces, return_inverse=True)[1]
    return objects


def _without_small_holes(mask: np.ndarray) -> np.ndarray:
    gaps = ndimage.label(~mask)[0]
    return np.asarray(mask | (np.bincount(gaps.ravel()) < _SMALL_HOLE**mask.ndim)[gaps])
