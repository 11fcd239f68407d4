"""Sub-pixel boundaries of labelled objects, as data for Shapes and Surface layers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

_PATH_TOLERANCE = 0.02  # pixels that a simplified path may stray; napari is slow with many vertices
_OFF_ZERO = 1e-12  # pixels; keeps a distance of 0 on its own side of the boundary


def boundaries(labels: np.ndarray, level_set: np.ndarray, axes: Sequence[int]) -> Any:
    """The zero level round each object, in every frame spanned by two or three `axes`.

    Gives a list of paths for two axes, and (vertices, triangles, ids) for three.
    """
    from scipy import ndimage
    from skimage import measure

    others = [axis for axis in range(labels.ndim) if axis not in axes]
    order = [*others, *axes]
    labels, distance = labels.transpose(order), np.abs(level_set).transpose(order)
    pieces, faces, ids, count = [], [np.empty((0, 3), int)], [np.empty(0)], 0
    for frame in np.ndindex(labels.shape[: len(others)]):
        present = np.union1d(0, labels[frame])
        for label, box in zip(
            present[1:], ndimage.find_objects(np.searchsorted(present, labels[frame])), strict=True
        ):
            box = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in box)
            side = np.where(labels[frame][box] == label, -1, 1)
            signed = side * (distance[frame][box] + _OFF_ZERO)
            if min(signed.shape) < 2 or signed.max() < 0:
                continue
            if len(axes) == 2:
                found = [
                    measure.approximate_polygon(path, _PATH_TOLERANCE)
                    for path in measure.find_contours(signed, 0)
                ]
            else:
                points, triangles, *_ = measure.marching_cubes(signed, 0)
                faces.append(triangles + count)
                ids.append(np.full(len(points), label))
                found, count = [points], count + len(points)
            for points in found:
                placed = np.column_stack(
                    [np.tile(frame, (len(points), 1)), points + [p.start for p in box]]
                )
                pieces.append(placed[:, np.argsort(order)])
    if len(axes) == 2:
        return [path for path in pieces if len(np.unique(path, axis=0)) > 1]
    return np.vstack([np.empty((0, labels.ndim)), *pieces]), np.vstack(faces), np.concatenate(ids)
