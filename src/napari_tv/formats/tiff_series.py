"""The images of a TIFF whose planes tifffile arranges: ImageJ, LSM, STK, NDTiff and plain."""

import itertools
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import tifffile

from . import micromanager, ome_tiff
from .image_names import PREVIEWS, distinct
from .reader import DAMAGED, ImageFile, StoredImage, missing_part
from .tiff_damage import complaints
from .tiff_image import read_series
from .tiff_makers import Stated

#: By tifffile's kind of series: its letters for the axes along which the stage moved.
_POSITIONS = {"lsm": {"M": "tile", "P": "position"}, "ndtiff": {"R": "position"}}


class _Image(NamedTuple):
    series: int
    position: dict[str, int]
    name: str


def list_images(path: Path) -> list[StoredImage]:
    parts: tuple[Path, ...] = (path,)
    with _opened(path) as file:
        if file.is_ndtiff:
            parts = _ndtiff_parts(path)
        names = distinct([image.name for image in _images(file)])
    return [StoredImage(parts[0], number, name, parts) for number, name in enumerate(names)]


def read(path: Path, number: int) -> ImageFile:
    opener = partial(_opened, path.absolute())
    with complaints() as errors, opener() as file:
        chosen = _images(file)[number]
        series, stated, notes = file.series[chosen.series], None, []
        if errors:
            raise ValueError(DAMAGED)
        if series.kind == "ndtiff":
            names = _ndtiff_labels(path, "channel")
            stated = Stated(micromanager.stated_steps(file), micromanager.named_channels(names))
            notes += micromanager.on_gaps(sum(page is None for page in series))
        if not all(level.keyframe.is_reduced for level in series.levels[1:]):
            notes.append("The file's smaller images were taken for copies, and were not read.")
        image = read_series(opener, file, chosen.series, chosen.position, stated)
        if file.pages.first.is_ome:
            notes.append(ome_tiff.why_unused(path))
    return image._replace(notes=(*image.notes, *notes))


def _opened(path: Path) -> tifffile.TiffFile:
    """Planes that tifffile appended one by one are a stack, though it lists them apart."""
    with tifffile.TiffFile(path) as file:
        kinds = [(each.dtype, each.shape) for each in file.series] if file.is_shaped else []
    appended = len(kinds) > 1 and len(set(kinds)) == 1 and len(kinds[0][1]) == 2
    return tifffile.TiffFile(path, is_ome=False, is_shaped=False if appended else None)


def _images(file: Any) -> list[_Image]:
    numbered = list(enumerate(file.series))
    images = []
    for number, series in [each for each in numbered if not _is_preview(each[1])] or numbered[:1]:
        words = _POSITIONS.get(series.kind, {})
        sizes = {k: n for k, n in zip(series.axes, series.shape, strict=True) if k in words}
        labels = []
        if series.kind == "ndtiff":
            labels = _ndtiff_labels(Path(file.filehandle.path), "position")
        for index in itertools.product(*map(range, sizes.values())):
            position = dict(zip(sizes, index, strict=True))
            name = " ".join(f"{words[letter]} {n}" for letter, n in position.items())
            if labels and position:
                name = labels[position["R"]]
            images.append(_Image(number, position, name or series.name))
    return images


def _is_preview(series: Any) -> bool:
    page = series.keyframe
    return bool(page.is_reduced or page.is_mask or series.name.lower() in PREVIEWS)


def _ndtiff_parts(path: Path) -> tuple[Path, ...]:
    index = path.with_name("NDTiff.index")
    names = dict.fromkeys(entry[1] for entry in tifffile.read_ndtiff_index(index))
    files = [path.parent / name for name in names]
    for file in files:
        if not file.is_file():
            raise missing_part(file)
    return (*files, index)


def _ndtiff_labels(path: Path, axis: str) -> list[str]:
    """The names along an axis, in tifffile's order. Empty if it has numbers instead."""
    entries = tifffile.read_ndtiff_index(path.with_name("NDTiff.index"))
    labels = dict.fromkeys(entry[0].get(axis) for entry in entries)
    return [label for label in labels if isinstance(label, str)]
