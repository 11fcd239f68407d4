"""Reading OME-Zarr images and plates, versions 0.3 to 0.5, or a plain zarr array."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..core import arrays
from ..image.calibration import Calibration, guessed_axes
from . import channels
from .image_names import PREVIEWS, distinct
from .reader import ImageFile, StoredImage

SUFFIXES: tuple[str, ...] = (".zarr",)
_UNFINISHED = "the store is unfinished, or holds no OME-Zarr image. Name an array inside it"
_LETTERS = {"time": "T", "channel": "C", "t": "T", "c": "C", "z": "Z", "y": "Y", "x": "X"}


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def recognizes(path: Path) -> bool:
    return is_store(path)


def list_images(path: Path) -> list[StoredImage]:
    groups = _groups(path)
    names = distinct(list(groups.values()))
    return [StoredImage(path, n, names[n], (group,)) for n, group in enumerate(groups)]


def read(path: Path, number: int) -> ImageFile:
    """The finest level of an image, unless `path` is one of its levels."""
    import zarr

    store, path = path, list(_groups(path))[number]
    if not is_store(path):
        raise ValueError(f"its image {path.relative_to(store).as_posix()} is missing")
    node, level = zarr.open(path, mode="r"), None
    if isinstance(node, zarr.Array):
        if not (is_store(path.parent) and _multiscale(path.parent)):
            axes = guessed_axes(node.shape)
            return ImageFile(arrays.as_dask(node), Calibration(axes, format="zarr"))
        path, level = path.parent, path.name
    if (image := _multiscale(path)) is None:
        raise ValueError(_UNFINISHED)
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


def _groups(path: Path) -> dict[Path, str]:
    """The folder and the name of each image in a store."""
    if not _is_group(path) or _multiscale(path):
        return {path: ""}
    stated = _stated(path)
    if "plate" in stated:
        groups = {}
        for well in stated["plate"]["wells"]:
            folder, name = path / well["path"], well["path"].replace("/", "")
            fields = _groups(folder)
            for group, field in fields.items():
                groups[group] = f"{name} {field}" if len(fields) > 1 else name
        return groups
    if "well" in stated:
        return {path / each["path"]: f"field {each['path']}" for each in stated["well"]["images"]}
    listed = _stated(path / "OME").get("series") if _is_group(path / "OME") else None
    if not listed:
        inside = [each.name for each in path.iterdir() if _is_group(each) and _multiscale(each)]
        listed = sorted(inside, key=lambda name: (len(name), name))
    if not listed:
        raise ValueError(_UNFINISHED)
    names = _converted_names(path)
    names = names if len(names) == len(listed) else listed
    groups = {path / group: name for group, name in zip(listed, names, strict=True)}
    return {group: name for group, name in groups.items() if name.lower() not in PREVIEWS} or groups


def _converted_names(path: Path) -> list[str]:
    """bioformats2raw keeps the names of the images in OME-XML."""
    try:
        root = ElementTree.parse(path / "OME" / "METADATA.ome.xml")
    except (OSError, ElementTree.ParseError):
        return []
    return [image.get("Name", "") for image in root.findall("{*}Image")]


def _is_group(path: Path) -> bool:
    import zarr

    return is_store(path) and isinstance(zarr.open(path, mode="r"), zarr.Group)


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
