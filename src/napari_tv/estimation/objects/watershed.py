"""A mask as separate objects: it is cut at its necks, by a watershed of the depth inside it."""

import math
from collections.abc import Sequence

import numpy as np

from ...core.jit import borrowing_kernel, subroutine, unsigned
from ...solvers.maxflow.union_find import find_root
from .filters import distance_inside, gaussian
from .grids import descending, unpadded

_DEPTH_BLUR = 0.7  # pixels; evens out the steps that a pixelated outline leaves in the depth
_NECK = 0.06  # share by which a neck is narrower than the smaller part; less is a long object
_RAGGED = 0.2  # pixels on top of that, which an outline's steps alone can make
_BUD = 0.3  # of a given radius; a thinner part is a bud on its neighbour
_APART = 0.5  # of a given diameter; centres that are nearer lie in one object


def split_objects(
    mask: np.ndarray, spacing: Sequence[float] | None = None, diameter: float | None = None
) -> np.ndarray:
    """Number the objects of a 1D to 3D mask from 1, as int32. Every pixel of it gets a number.

    `diameter`, in the units of `spacing`, keeps objects of about that size from being cut up.
    """
    mask = np.asarray(mask, bool)
    steps = np.ones(mask.ndim) if spacing is None else np.asarray(spacing, float)
    if mask.all() or not mask.any():
        return mask.astype(np.int32)
    depth = depth_in(mask, steps / steps.min())
    return split_at_necks(mask, depth, steps / steps.min(), (diameter or 0) / steps.min())


def depth_in(mask: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The distance to the outline, smoothed. Objects go on beyond the image's border."""
    return gaussian(distance_inside(mask, steps), _DEPTH_BLUR / steps)


def split_at_necks(
    mask: np.ndarray,
    depth: np.ndarray,
    steps: np.ndarray,
    diameter: float = 0.0,
    narrowing: float = _NECK,
) -> np.ndarray:
    """Each peak of `depth` has a basin. Basins are joined, the widest neck first, unless the
    neck is the share `narrowing` narrower than both. Lengths are in pixels of the finest axis.
    """
    values, order, offsets = descending(depth, mask)
    basins, parent = np.zeros(len(values), np.int32), np.zeros(len(order) + 1, np.int64)
    peaks, lengths = np.zeros_like(parent), steps.astype(float)
    count = _flood(
        values, order, offsets, lengths, float(diameter), narrowing, basins, parent, peaks
    )
    # Objects are numbered in the reading order of their peaks, whatever their depth.
    numbers = np.unique(peaks[parent[: count + 1]], return_inverse=True)[1].astype(np.int32)
    return np.asarray(numbers[unpadded(basins, mask.shape)])


@borrowing_kernel
def _flood(
    depth: np.ndarray,
    order: np.ndarray,
    offsets: np.ndarray,
    steps: np.ndarray,
    diameter: float,
    narrowing: float,
    basins: np.ndarray,
    parent: np.ndarray,
    peaks: np.ndarray,
) -> int:
    """Number the `basins`, deepest peak first. `parent` ends as the object that each is part of."""
    count = 0
    for pixel in order:
        for offset in offsets:
            own, other = basins[pixel], basins[pixel + offset]
            if own == 0:
                basins[pixel] = other
            elif other > 0 and other != own:
                # Between two basins, a pixel goes to the ball that it lies deeper in.
                here = _distance(pixel, peaks[own], offsets, steps) - depth[peaks[own]]
                if _distance(pixel, peaks[other], offsets, steps) - depth[peaks[other]] < here:
                    basins[pixel] = other
        if basins[pixel] == 0:
            count += 1
            basins[pixel], parent[count], peaks[count] = count, count, pixel
        for offset in offsets:
            if basins[pixel + offset] == 0 or basins[pixel + offset] == basins[pixel]:
                continue
            first = find_root(parent, np.int64(basins[pixel]))
            second = find_root(parent, np.int64(basins[pixel + offset]))
            high, low = (first, second) if first < second else (second, first)
            height = depth[peaks[low]]
            if (
                depth[pixel] > (1 - narrowing) * height - _RAGGED
                or height < _BUD * diameter / 2
                or _distance(peaks[high], peaks[low], offsets, steps) < _APART * diameter
            ):
                parent[low] = high
    for basin in range(count + 1):
        parent[basin] = parent[parent[basin]]
    return count


@subroutine
def _distance(here: int, there: int, offsets: np.ndarray, steps: np.ndarray) -> float:
    """Between two pixels that are given by their flat indices."""
    square, one, other = 0.0, unsigned(here), unsigned(there)
    for axis in range(len(steps)):
        stride = unsigned(offsets[2 * axis + 1])
        gap = (float(one // stride) - float(other // stride)) * steps[axis]
        square, one, other = square + gap * gap, one % stride, other % stride
    return math.sqrt(square)
