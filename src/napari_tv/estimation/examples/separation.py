"""From predicted depths to separate objects, by a watershed that knows the examples' size."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ...core.stencils import edge_slices
from .features import Grid

_BLUR = 0.2  # radii
_INSIDE = 0.4  # probability
_DIP = 0.12  # of the full depth
_SMALLEST = 0.25  # of the typical example's volume


def separate(
    maps: np.ndarray, grid: Grid, volume: float, sensitivity: float, poll: Callable[[], None]
) -> np.ndarray:
    """Label the binned grid from (depth, inside) maps. The numbers have gaps."""
    from skimage.segmentation import watershed

    depth = grid.smooth(maps[0], _BLUR * grid.radius)
    mask = inside_of(maps, grid, sensitivity) > 0
    masked = np.where(mask, depth, -1)
    peaks, count = ndimage.label(mask & (masked == ndimage.maximum_filter(masked, 3)))
    basins = watershed(-depth, peaks, mask=mask)
    poll()
    heights = np.zeros(count + 1)
    heights[peaks[peaks > 0]] = depth[peaks > 0]
    parent = list(range(count + 1))

    def root(basin: int) -> int:
        while parent[basin] != basin:
            parent[basin] = parent[parent[basin]]
            basin = parent[basin]
        return basin

    for first, second, saddle in _saddles(basins, depth):
        low, high = sorted((root(first), root(second)), key=heights.__getitem__)
        if heights[low] - saddle < _DIP:
            parent[low] = high
    labels = np.array([root(basin) for basin in range(count + 1)], np.int32)[basins]
    kept = np.bincount(labels.ravel()) * grid.steps.prod() >= _SMALLEST * volume
    return np.asarray(labels * kept[labels])


def inside_of(maps: np.ndarray, grid: Grid, sensitivity: float) -> np.ndarray:
    """Positive inside objects. The sensitivity multiplies the odds of being inside."""
    level = _INSIDE / (_INSIDE + sensitivity * (1 - _INSIDE))
    return grid.smooth(maps[1], 0.7 * _BLUR * grid.radius) - level


def _saddles(basins: np.ndarray, depth: np.ndarray) -> list[tuple[int, int, float]]:
    """Each pair of touching basins and the greatest depth on their border, the deepest first."""
    pairs, depths, count = [], [], int(basins.max()) + 1
    for offset in np.eye(basins.ndim, dtype=int):
        here, there = edge_slices(offset, basins.shape)
        border = (basins[here] != basins[there]) & (basins[here] > 0) & (basins[there] > 0)
        low, high = np.sort([basins[here][border], basins[there][border]], axis=0).astype(np.int64)
        pairs.append(low * count + high)
        depths.append(np.minimum(depth[here][border], depth[there][border]))
    pair, saddle = np.concatenate(pairs), np.concatenate(depths)
    order = np.argsort(-saddle, kind="stable")
    order = order[np.sort(np.unique(pair[order], return_index=True)[1])]
    low, high = np.divmod(pair[order], count)
    return list(zip(low.tolist(), high.tolist(), saddle[order].tolist(), strict=True))
