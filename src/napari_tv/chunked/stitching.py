"""Joining the objects of overlapping tiles, so that each has one id."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..core.arrays import renumbered
from ..core.layout import Box
from .tiling import Place

SEAM = 4  # pixels on either side of a seam, on which two tiles' objects are compared


class Seam(NamedTuple):
    """One tile's view of a seam: the flat places of its objects' pixels, and their numbers."""

    places: np.ndarray
    numbers: np.ndarray


def own_objects(labels: np.ndarray, core: Box) -> np.ndarray:
    """The objects that reach into a tile's `core`, numbered from 1. The others are 0."""
    is_own = np.zeros(int(labels.max()) + 1, bool)
    is_own[labels[core]] = True
    return renumbered(labels, is_own)


def seam_of(labels: np.ndarray, core: Box, axis: int, at: int) -> Seam:
    """Of the side of the `core` that lies before the pixel `at` along an axis."""
    slab = labels[(*core[:axis], slice(max(at - SEAM, 0), at + SEAM), *core[axis + 1 :])]
    places = np.flatnonzero(slab)
    return Seam(places, slab.flat[places])


def joined(
    counts: Mapping[Place, int], seams: Mapping[tuple[Place, int, int], Seam]
) -> dict[Place, np.ndarray]:
    """For each tile, the id from 1 of each of its objects, with 0 first.

    `seams` is by tile, axis and side: 0 for the start, and 1 for the end. Two objects are one if
    they share more than half of what the smaller has on the seam.
    """
    firsts = dict(zip(counts, np.cumsum([0, *counts.values()]).tolist(), strict=False))
    links = [np.zeros((2, 0), int)]
    for (place, axis, side), ours in seams.items():
        if side == 0:
            continue
        beyond = (*place[:axis], place[axis] + 1, *place[axis + 1 :])
        theirs = seams[beyond, axis, 0]
        _, here, there = np.intersect1d(ours.places, theirs.places, True, return_indices=True)
        pairs, shared = np.unique(
            [ours.numbers[here], theirs.numbers[there]], axis=1, return_counts=True
        )
        sizes = np.bincount(ours.numbers)[pairs[0]], np.bincount(theirs.numbers)[pairs[1]]
        pairs = pairs[:, 2 * shared > np.minimum(*sizes)]
        links.append(pairs - 1 + np.array([[firsts[place]], [firsts[beyond]]]))
    rows, columns = np.concatenate(links, axis=1)
    total = sum(counts.values())
    graph = sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=(total, total))
    ids = connected_components(graph, directed=False)[1] + 1
    return {place: np.append(0, ids[at : at + counts[place]]) for place, at in firsts.items()}
