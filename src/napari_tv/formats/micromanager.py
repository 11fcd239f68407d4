"""Micro-Manager's image stacks, in which each stage position is an image."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..core import arrays
from ..image.channels import Channel
from . import channels
from .image_names import distinct
from .reader import DAMAGED, ImageFile, StoredImage
from .tiff_calibration import Steps, calibrated
from .tiff_damage import complaints

_CHANNEL, _SLICE, _FRAME, _POSITION, _OFFSET = range(5)  # the columns of a file's index map
_SEQUEL = re.compile(r"(_\d+)?(\.ome)?\.tif$")  # a stack goes on in name_1.ome.tif after 4 GB

_Maps = dict[Path, np.ndarray]


def list_images(path: Path) -> list[StoredImage]:
    maps = _index_maps(path)
    with tifffile.TiffFile(path) as file:
        summary = _summary(file)
    images = []
    for home in maps:
        positions = _positions_begun(maps, home)
        names = distinct([_label(summary, position) for position in positions])
        for number, position in enumerate(positions):
            if path in (parts := _holders(maps, position)):
                images.append(StoredImage(home, number, names[number], parts))
    return images


def read(path: Path, number: int) -> ImageFile:
    maps = _index_maps(path)
    position = _positions_begun(maps, path)[number]
    with tifffile.TiffFile(path) as file:
        page, summary, steps = file.pages.first, _summary(file), stated_steps(file)
        kind = "ome" if file.is_ome else "imagej"
    places = {}
    for part in _holders(maps, position):
        rows = maps[part][maps[part][:, _POSITION] == position]
        if int(rows[:, _OFFSET].max()) + page.nbytes > part.stat().st_size:
            raise ValueError(DAMAGED)
        for row in rows.tolist():
            places[row[_FRAME], row[_SLICE], row[_CHANNEL]] = part.absolute(), row[_OFFSET]
    indices = [sorted(set(along)) for along in zip(*places, strict=True)]
    planes = _Planes(places, indices, page)
    data = arrays.as_dask(planes, (1, 1, 1, *page.shape))
    notes = on_gaps(int(np.prod(planes.shape[:3])) - len(places))
    if len(indices[0]) < int(summary.get("Frames", 1)):
        notes.append(
            f"Only {len(indices[0])} of the {summary['Frames']} planned time points are there. "
            "The acquisition was stopped, or one of its files is missing."
        )
    single = tuple(axis for axis in range(3) if data.shape[axis] == 1)
    axes = "".join(letter for axis, letter in enumerate("TZC") if axis not in single) + page.axes
    looks = named_channels(summary.get("ChNames") or [], summary.get("ChColors") or [])
    return ImageFile(data.squeeze(single), calibrated(axes, steps, kind, looks), tuple(notes))


def stated_steps(file: Any) -> Steps:
    """From the summary and the first plane, since the resolution tags are rounded."""
    stated = _summary(file) | (file.pages.first.tags.valueof("MicroManagerMetadata") or {})

    def first_of(*keys: str) -> float:
        return next((abs(float(stated[key])) for key in keys if stated.get(key)), 0.0)

    size = first_of("PixelSizeUm", "PixelSize_um")
    interval = 0 if stated.get("CustomIntervals_ms") else first_of("Interval_ms", "WaitInterval")
    return {
        "T": (interval, "millisecond"),
        "Z": (first_of("z-step_um"), "micrometer"),
        "Y": (size, "micrometer"),
        "X": (size, "micrometer"),
    }


def named_channels(names: list[str], colours: list[int] | None = None) -> tuple[Channel, ...]:
    """`colours` are Java's, with alpha in the highest byte."""
    if not colours or len(colours) != len(names):
        return tuple(Channel(str(name)) for name in names)
    tints = [(int(colour) % 2**24).to_bytes(3, "big") for colour in colours]
    return tuple(map(channels.tinted, names, tints))


def on_gaps(count: int) -> list[str]:
    """Notes on the planes that an acquisition skipped."""
    return [f"{count} of the planes were never acquired, and are read as 0."] if count else []


def _summary(file: Any) -> dict[str, Any]:
    return dict(file.micromanager_metadata.get("Summary", {}))


def _index_maps(path: Path) -> _Maps:
    """Of this file and of those that may go before or after it, in the order of writing."""
    stem = _SEQUEL.sub("", path.name)
    files = [path]
    if "_MMStack" in stem:
        stems = {stem, path.name.removesuffix(".tif").removesuffix(".ome"), _bare(stem)}
        files = [each for each in path.parent.iterdir() if _SEQUEL.sub("", each.name) in stems]
    maps = {}
    for file in sorted(files, key=lambda each: (len(each.name), each.name)):
        with file.open("rb") as handle:
            rows = tifffile.read_micromanager_metadata(handle, {"IndexMap"}).get("IndexMap")
        if rows is not None:
            maps[file] = rows[rows[:, _OFFSET] > 0]
    return maps


def _bare(stem: str) -> str:
    """A position's own name may end in a number, as in Pos_001_002."""
    return re.sub(r"_\d+$", "", stem)


def _holders(maps: _Maps, position: int) -> tuple[Path, ...]:
    return tuple(file for file, rows in maps.items() if position in rows[:, _POSITION])


def _positions_begun(maps: _Maps, file: Path) -> list[int]:
    positions = np.unique(maps[file][:, _POSITION]).tolist()
    return [position for position in positions if _holders(maps, position)[0] == file]


def _label(summary: dict[str, Any], position: int) -> str:
    listed = summary.get("StagePositions") or summary.get("InitialPositionList") or []
    stated = listed[position] if position < len(listed) else {}
    return str(stated.get("Label") or stated.get("label") or f"Pos{position}")


class _Planes:
    """An array along TZC and a plane's axes, for dask to slice one plane at a time."""

    def __init__(self, places: dict[Any, tuple[Path, int]], indices: list[Any], page: Any) -> None:
        self.shape = (*map(len, indices), *page.shape)
        self.ndim, self.dtype = len(self.shape), page.dtype
        self._places, self._indices, self._token = places, indices, arrays.unique_token()

    def __dask_tokenize__(self) -> str:
        return self._token

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        asked = zip(self._indices, index, strict=False)
        chosen = [np.atleast_1d(np.array(along)[each]) for along, each in asked]
        block = np.zeros((*map(len, chosen), *self.shape[3:]), self.dtype)
        for at in np.ndindex(block.shape[:3]):
            key = tuple(int(along[n]) for along, n in zip(chosen, at, strict=True))
            if key in self._places:
                path, offset = self._places[key]
                with complaints(), tifffile.TiffFile(path) as file:
                    file.filehandle.seek(offset)
                    block[at] = tifffile.TiffPage(file, index=0).asarray()
        kept = [slice(None) if isinstance(each, slice) else 0 for each in index[:3]]
        return block[(*kept, *index[3:])]
