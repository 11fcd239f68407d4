"""Deleting, merging and splitting the objects of one frame, each as one step of napari's undo."""

import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

from ..layers.region import Region

Pixel = tuple[int, ...]


def _object_at(region: Region, pixel: Pixel) -> np.ndarray:
    """Its pixels in the frame, as (pixels, axes)."""
    if region.is_lazy or region.layer.multiscale or not region.data.flags.writeable:
        raise ValueError("These labels are read-only or not in memory, so they cannot be edited.")
    corner = [0 if axis in region.solved_axes else at for axis, at in enumerate(pixel)]
    box = [np.s_[:] if a in region.solved_axes else np.s_[n : n + 1] for a, n in enumerate(pixel)]
    return np.asarray(np.argwhere(region.data[tuple(box)] == region.data[pixel]) + corner)


def _same_frame(region: Region, first: Pixel, second: Pixel) -> None:
    if any(first[axis] != second[axis] for axis in region.batch_axes):
        raise ValueError("Both clicks have to be in the same frame.")


def delete(region: Region, pixel: Pixel) -> str:
    label = region.data[pixel]
    region.layer.data_setitem(tuple(_object_at(region, pixel).T), 0)
    return f"Deleted object {label}."


def merge(region: Region, first: Pixel, second: Pixel) -> str:
    """The second object takes the first one's id."""
    _same_frame(region, first, second)
    kept, gone = int(region.data[first]), int(region.data[second])
    if kept == gone:
        raise ValueError("That is the same object. Click two different ones to merge them.")
    region.layer.data_setitem(tuple(_object_at(region, second).T), kept)
    return f"Object {gone} is now part of {kept}."


def split(region: Region, first: Pixel, second: Pixel) -> str:
    """At the narrowest place between two pixels, or else midway. The second part gets a new id."""
    _same_frame(region, first, second)
    label, pixels = region.data[first], _object_at(region, first)
    if first == second or region.data[second] != label:
        raise ValueError("To split an object, click once in each of its two parts.")
    if (new := int(region.data.max()) + 1) > np.iinfo(region.data.dtype).max:
        raise ValueError(
            f"A layer of {region.data.dtype} has no id left. Right-click it, and convert its data "
            "type to a larger one."
        )
    axes = list(region.solved_axes)
    corner = pixels.min(axis=0)[axes] - 1
    places = tuple((pixels[:, axes] - corner).T)
    inside = np.zeros(np.max(places, axis=1) + 2, bool)
    inside[places] = True
    steps = np.abs(region.calibration.scale)[axes]
    clicks = [np.array(click)[axes] - corner for click in (first, second)]
    depth = ndimage.distance_transform_edt(inside, steps)
    paths = [_uphill(depth, tuple(click)) for click in clicks]
    if paths[0] & paths[1]:  # both lead to one middle, so there is no neck between them
        paths, depth = [{tuple(click)} for click in clicks], np.zeros(inside.shape)
    markers = np.zeros(inside.shape, int)
    for number, path in enumerate(paths, 1):
        markers[tuple(np.transpose(list(path)))] = number
    parts = watershed(-depth, markers, mask=inside)
    region.layer.data_setitem(tuple(pixels[parts[places] == 2].T), new)
    return f"Split object {label} into {label} and {new}."


def _uphill(depth: np.ndarray, start: Pixel) -> set[Pixel]:
    """The way from a pixel to the middle of its part, which is deepest inside the object."""
    path = [start]
    while True:
        around = depth[tuple(slice(at - 1, at + 2) for at in path[-1])]
        if around.max() <= depth[path[-1]]:
            return set(path)
        path.append(tuple(np.add(path[-1], np.unravel_index(around.argmax(), around.shape)) - 1))
