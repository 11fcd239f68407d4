"""Dividing the objects of a large frame into groups that lie in small boxes."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..core import arrays
from ..core.layout import Box

_SIDES = {2: 2048, 3: 160}  # pixels, by the number of axes: four million in a block


def object_groups(
    labels: Any, frame: Box, axes: list[int], poll: Callable[[], None]
) -> Iterator[tuple[Box, np.ndarray]]:
    """A box within the `frame` of `labels`, and the ids that lie wholly in it. Each id comes once.

    `axes` are the frame's spatial ones. The labels are read block by block.
    """
    from scipy import ndimage

    side, ids, corners = _SIDES[len(axes)], [], []
    for starts in itertools.product(*(range(0, labels.shape[axis], side) for axis in axes)):
        poll()
        box = _placed(frame, axes, starts, np.add(starts, side))
        block = arrays.load(labels[box], masked=0)
        present, numbers = np.unique(block[block != 0], return_inverse=True)
        ranks = np.zeros(block.shape, np.int32)
        ranks[block != 0] = numbers + 1
        ends = [[(own[a].start, own[a].stop) for a in axes] for own in ndimage.find_objects(ranks)]
        ids.append(present)
        corners.append(np.reshape(ends, (-1, len(axes), 2)) + np.array(starts)[:, None])
    distinct, owners = np.unique(np.concatenate(ids), return_inverse=True)
    bounds = np.concatenate(corners).astype(int)
    low = np.full((len(distinct), len(axes)), np.iinfo(int).max)
    high = np.zeros_like(low)
    np.minimum.at(low, owners, bounds[..., 0])
    np.maximum.at(high, owners, bounds[..., 1])
    for block in np.unique(low // side, axis=0):
        own = (low // side == block).all(axis=1)
        # The margin shows which objects reach the frame's own border.
        start, stop = np.maximum(low[own].min(axis=0) - 1, 0), high[own].max(axis=0) + 1
        yield _placed(frame, axes, start, stop), distinct[own]
    if not len(distinct):
        yield _placed(frame, axes, [0] * len(axes), [2] * len(axes)), distinct


def _placed(frame: Box, axes: list[int], starts: Any, stops: Any) -> Box:
    parts = {
        a: slice(int(low), int(high)) for a, low, high in zip(axes, starts, stops, strict=True)
    }
    return tuple(parts.get(axis, part) for axis, part in enumerate(frame))
