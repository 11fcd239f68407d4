"""A mask as separate objects: it is cut at its necks, by a watershed of the depth inside it."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ...core.stencils import edge_slices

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
    depth = ndimage.distance_transform_edt(mask, steps).astype(np.float32)
    return np.asarray(ndimage.gaussian_filter(depth, _DEPTH_BLUR / steps))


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
    from skimage import segmentation

    inside = np.where(mask, depth, -np.inf)
    faces = ndimage.generate_binary_structure(mask.ndim, 1)
    peaks, count = ndimage.label(mask & (inside == ndimage.maximum_filter(inside, footprint=faces)))
    basins = segmentation.watershed(-depth, peaks, mask=mask)
    heights, places = np.zeros(count + 1), np.zeros((count + 1, mask.ndim))
    tops = np.nonzero(peaks)
    heights[peaks[tops]], places[peaks[tops]] = depth[tops], np.transpose(tops) * steps
    parent = np.arange(count + 1)

    def root(basin: int) -> int:
        while parent[basin] != basin:
            parent[basin] = parent[parent[basin]]
            basin = parent[basin]
        return basin

    for first, second, neck in _necks(basins, depth):
        low, high = sorted((root(first), root(second)), key=heights.__getitem__)
        if (
            neck > (1 - narrowing) * heights[low] - _RAGGED
            or heights[low] < _BUD * diameter / 2
            or np.linalg.norm(places[low] - places[high]) < _APART * diameter
        ):
            parent[low] = high
    roots = [root(basin) for basin in range(count + 1)]
    return np.asarray(np.unique(roots, return_inverse=True)[1].astype(np.int32)[basins])


def _necks(basins: np.ndarray, depth: np.ndarray) -> list[tuple[int, int, float]]:
    """Each pair of touching basins and the greatest depth on their border, the deepest first."""
    pairs, depths = [], []
    for offset in np.eye(basins.ndim, dtype=int):
        here, there = edge_slices(offset, basins.shape)
        border = (basins[here] != basins[there]) & (basins[here] > 0) & (basins[there] > 0)
        pairs.append(np.sort([basins[here][border], basins[there][border]], axis=0).T)
        depths.append(np.minimum(depth[here][border], depth[there][border]))
    pair, neck = np.concatenate(pairs), np.concatenate(depths)
    order = np.argsort(-neck, kind="stable")
    order = order[np.sort(np.unique(pair[order], axis=0, return_index=True)[1])]
    return list(zip(*pair[order].T.tolist(), neck[order].tolist(), strict=True))
