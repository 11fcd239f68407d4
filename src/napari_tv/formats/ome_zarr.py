"""Reading the finest level of an OME-Zarr image, versions 0.3 to 0.5, or a plain zarr array."""

from pathlib import Path
from typing import Any

import numpy as np

from ..core import arrays
from ..image.calibration import Calibration, guessed_axes
from . import channels
from .reader import ImageFile, StoredImage

SUFFIXES: tuple[str, ...] = (".zarr",)
_LETTERS = {"time": "T", "channel": "C", "t": "T", "c": "C", "z": "Z", "y": "Y", "x": "X"}


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def recognizes(path: Path) -> bool:
    return is_store(path)


def list_images(path: Path) -> list[StoredImage]:
    return [StoredImage(path, 0, "", (path,))]


def read(path: Path, number: int) -> ImageFile:
    """`path` is the image's group, or one of its levels."""
    import zarr

    if not is_store(path):
        raise ValueError("it is a folder, and no OME-Zarr store")
    node, level = zarr.open(path, mode="r"), None
    if isinstance(node, zarr.Array):
        if not (is_store(path.parent) and _multiscale(path.parent)):
            axes = guessed_axes(node.shape)
            return ImageFile(arrays.as_dask(node), Calibration(axes, format="zarr"))
        path, level = path.parent, path.name
    if (image := _multiscale(path)) is None:
        raise ValueError("the store is unfinished, or holds several images. Name one inside it")
    dataset = next(each for each in image["datasets"] if level in (None, each["path"]))
    array = zarr.open_array(path / dataset["path"], mode="r")
    listed = image.get("axes") or "tczyx"[-array.ndim :]
    described = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]
    scale, shift = np.ones(array.ndim), np.zeros(array.ndim)
    for owner in (dataset, image):
        for step in owner.get("coordinateTransformations") or ():
            factor = np.array(step.get("scale", 1.0))
            scale, shift = scale * factor, shift * factor + step.get("translation", 0.0)
    units = [axis.get("unit") for axis in described]
    looks = channels.from_omero(_stated(path).get("omero"))
    calibration = Calibration(
        _axes(described), scale.tolist(), units, shift.tolist(), "zarr", looks
    )
    return ImageFile(arrays.as_dask(array), calibration)


def _stated(path: Path) -> dict[str, Any]:
    import zarr

    attributes: Any = dict(zarr.open_group(path, mode="r").attrs)
    return dict(attributes.get("ome", attributes))


def _multiscale(path: Path) -> dict[str, Any] | None:
    return next(iter(_stated(path).get("multiscales", ())), None)


def _axes(described: list[dict[str, Any]]) -> str:
    """Axes of space that have other names take z, y and x in their order."""
    letters = [
        _LETTERS.get(str(axis.get("type"))) or _LETTERS.get(str(axis["name"]).lower(), "Q")
        for axis in described
    ]
    free = [letter for letter in "ZYX" if letter not in letters]
    for number in reversed(range(len(letters))):
        if letters[number] == "Q" and described[number].get("type") == "space" and free:
            letters[number] = free.pop()
    return "".join(letters)
