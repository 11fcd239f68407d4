"""Reading Zeiss CZI files with pylibCZIrw. Each scene is one image, with its tiles joined."""

import math
import re
import struct
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from xml.etree import ElementTree

import numpy as np

from . import vendor
from .reader import ImageFile, MissingPackageError, StoredImage
from .vendor import Axis, Box

SUFFIXES: tuple[str, ...] = (".czi",)
_SIGNATURE = b"ZISRAWFILE"
_DIMENSIONS = "BVIRHTCZ"
_OTHER_DIMENSIONS = {
    "B": "blocks",
    "V": "views",
    "I": "illuminations",
    "R": "rotations",
    "H": "phases or detector elements",
}
_PIXEL_TYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}
# The parts of the container that pylibCZIrw does not expose.
_SEGMENT = struct.Struct("<16xqq")  # bytes allocated and used
_FILE_HEADER = struct.Struct("<84xq12xq")  # where the directories of tiles and attachments are
_TILE_DIRECTORY = struct.Struct("<32xi124x")  # the number of entries
_TILE_ENTRY = struct.Struct("<6xqi10xi")  # position, part of a split file, number of dimensions
_DIMENSION_BYTES = 20
_ATTACHMENT_DIRECTORY = struct.Struct("<32xi252x")  # the number of entries
_ATTACHMENT_ENTRY = struct.Struct("<12xq20x8s80x")  # position and type
_TIME_STAMPS = struct.Struct("<292xi")  # the number of stamps that follow


@dataclass
class _Scene:
    """The tiles of one image. Grey and colour channels of a scene are two images."""

    index: int | None
    is_colour: bool
    planes: set[tuple[int, ...]] = field(default_factory=set)  # coordinates along _DIMENSIONS
    tiles: set[tuple[int, int, int, int]] = field(default_factory=set)  # left, top, right, bottom
    pixel_types: dict[int, str] = field(default_factory=dict)  # by channel


class _Contents(NamedTuple):
    scenes: list[_Scene]
    metadata: ElementTree.Element
    time_stamps: np.ndarray
    notes: list[str]


def recognizes(path: Path) -> bool:
    return vendor.first_bytes(path, len(_SIGNATURE)) == _SIGNATURE


def list_images(path: Path) -> list[StoredImage]:
    scenes, metadata, *_ = _contents(path)
    described = {each.get("Index"): each for each in metadata.iterfind(".//S/Scenes/Scene")}
    is_mixed = len({scene.is_colour for scene in scenes}) > 1
    names = []
    for scene in scenes:
        name = _scene_name(described.get(str(scene.index))) or f"Scene {(scene.index or 0) + 1}"
        names.append(f"{name} RGB" if is_mixed and scene.is_colour else name)
    return vendor.stored_images(path, names)


def read(path: Path, number: int) -> ImageFile:
    contents = _contents(path)
    vendor.check_number(number, len(contents.scenes))
    scene, metadata, notes = contents.scenes[number], contents.metadata, list(contents.notes)
    if unknown := set(scene.pixel_types.values()) - set(_PIXEL_TYPES):
        raise ValueError(f"its pixel type, {min(unknown)}, is not supported. Export it as OME-TIFF")
    dtype = np.result_type(*(_PIXEL_TYPES[name] for name in scene.pixel_types.values()))
    # A subset that ZEN saved keeps the coordinates that it had in the whole.
    places = {
        letter: sorted(set(values))
        for letter, values in zip(_DIMENSIONS, zip(*scene.planes, strict=True), strict=True)
    }
    axes = []
    for letter, values in places.items():
        if letter == "T":
            axes.append(Axis("T", len(values), _interval(contents, values, notes), "second"))
        elif letter == "Z":
            axes.append(Axis("Z", len(values), _distance(metadata, "Z") * _stride(values)))
        elif letter == "C":
            axes.append(Axis("C", len(values)))
        elif len(values) > 1:
            axes.append(Axis("Q", len(values)))
            notes.append(f"An unnamed axis holds {len(values)} {_OTHER_DIMENSIONS[letter]}.")
        else:
            axes.append(Axis("Q", 1))
    if len(scene.planes) < (expected := math.prod(axis.length for axis in axes)):
        notes.append(vendor.missing_planes_note(len(scene.planes), expected))
    if len(scene.tiles) > 1:
        notes.append("Tiles lie where the file places them, unblended. Gaps are read as 0.")
    lefts, tops, rights, bottoms = zip(*scene.tiles, strict=True)
    axes += [
        Axis("Y", max(bottoms) - min(tops), _distance(metadata, "Y")),
        Axis("X", max(rights) - min(lefts), _distance(metadata, "X")),
        Axis("S", 3 if scene.is_colour else 1),
    ]
    corner = min(lefts), min(tops)
    read_box = partial(
        _read_box, path.absolute(), scene.index, scene.pixel_types, places, corner, dtype
    )
    channels = vendor.named_channels([_channel(metadata, index) for index in places["C"]])
    return vendor.lazy_image(path, read_box, axes, dtype, channels, notes)


def _read_box(
    path: Path,
    scene: int | None,
    pixel_types: dict[int, str],
    places: dict[str, list[int]],
    corner: tuple[int, int],
    dtype: Any,
    box: Box,
) -> np.ndarray:
    from pylibCZIrw import czi

    rows, columns, samples = box[-3:]
    block = np.empty(vendor.box_shape(box), dtype)
    height, width = block.shape[-3:-1]
    roi = corner[0] + columns.start, corner[1] + rows.start, width, height
    with czi.open_czi(str(path)) as file:
        for inside, at in vendor.planes_in(box[:-3]):
            plane = {letter: places[letter][n] for letter, n in zip(places, at, strict=True)}
            bgr = file.read(roi, plane, scene, pixel_type=pixel_types[plane["C"]])
            block[inside] = bgr[..., ::-1][..., samples]
    return block


def _require_library() -> None:
    note = " It has no ready-made package for Python 3.14 or for Macs with an Intel processor."
    vendor.require("pylibCZIrw", "CZI", note)
    from pylibCZIrw import czi

    if not hasattr(czi.CziReader, "enumerate_subblocks"):  # else every file would seem damaged
        raise MissingPackageError(
            "CZI files need pylibCZIrw 6.1 or later. Run `pip install --upgrade pylibCZIrw`."
        )


def _contents(path: Path) -> _Contents:
    _require_library()
    return _parse(path.absolute(), vendor.file_version(path))


@lru_cache(maxsize=1)  # a plate's wells are read one after another
def _parse(path: Path, version: tuple[int, ...]) -> _Contents:
    from pylibCZIrw import czi

    with vendor.refusing_damage(), path.open("rb") as raw:
        tiles_at, attachments_at = _unpack(raw, _FILE_HEADER, 0)
        is_split = _check_tiles(raw, tiles_at, path.stat().st_size)
        time_stamps = _time_stamps(raw, attachments_at)
    if is_split:
        raise ValueError("it is split over several files. Save it from ZEN as one file")
    scenes: dict[tuple[int | None, bool], _Scene] = {}
    notes: set[str] = set()

    def add(_: int, tile: Any) -> bool:
        at, box, pixel_type = tile.coordinate.to_dict(), tile.logicalRect, tile.pixelType.name
        if tile.physicalSize.w > box.w:
            notes.add("The file has planes on a finer grid, such as PALM. They were not read.")
        elif (tile.physicalSize.w, tile.physicalSize.h) == (box.w, box.h):  # not a pyramid's
            key = at.get("S"), pixel_type.startswith("Bgr")
            scene = scenes.setdefault(key, _Scene(*key))
            scene.planes.add(tuple(at.get(letter, 0) for letter in _DIMENSIONS))
            scene.tiles.add((box.x, box.y, box.x + box.w, box.y + box.h))
            scene.pixel_types[at.get("C", 0)] = pixel_type
        return True

    with vendor.refusing_damage(), czi.open_czi(str(path)) as file:
        file.enumerate_subblocks(add)
        metadata = ElementTree.fromstring(file.raw_metadata)
    if not scenes:
        raise ValueError("it holds no image at full resolution. Export it as OME-TIFF")
    ordered = sorted(scenes.values(), key=lambda scene: (scene.index or 0, scene.is_colour))
    return _Contents(ordered, metadata, time_stamps, list(notes))


def _unpack(file: BinaryIO, layout: struct.Struct, position: int) -> tuple[Any, ...]:
    file.seek(position)
    return layout.unpack(file.read(layout.size))


def _check_tiles(file: BinaryIO, directory: int, size: int) -> bool:
    """Raise if the last tile is cut short. Returns whether some tiles lie in other files."""
    if directory <= 0:
        raise EOFError("The file has no directory.")
    (count,) = _unpack(file, _TILE_DIRECTORY, directory)
    entry, last = directory + _TILE_DIRECTORY.size, 0
    for _ in range(count):
        position, part, dimensions = _unpack(file, _TILE_ENTRY, entry)
        if part:
            return True
        if dimensions < 1:
            raise EOFError("The directory ends early.")
        entry, last = entry + _TILE_ENTRY.size + dimensions * _DIMENSION_BYTES, max(last, position)
    allocated, used = _unpack(file, _SEGMENT, last)
    if last + _SEGMENT.size + (used or allocated) > size:
        raise EOFError("The last tile is cut short.")
    return False


def _time_stamps(file: BinaryIO, directory: int) -> np.ndarray:
    """In seconds, one for each frame. Empty if the file has none."""
    count = _unpack(file, _ATTACHMENT_DIRECTORY, directory)[0] if directory else 0
    for n in range(count):
        entry = directory + _ATTACHMENT_DIRECTORY.size + n * _ATTACHMENT_ENTRY.size
        position, kind = _unpack(file, _ATTACHMENT_ENTRY, entry)
        if kind.rstrip(b"\0") == b"CZTIMS":
            (frames,) = _unpack(file, _TIME_STAMPS, position)
            return np.frombuffer(file.read(8 * max(frames, 0)), "<f8")
    return np.empty(0)


def _interval(contents: _Contents, frames: list[int], notes: list[str]) -> float:
    """In seconds: as measured, or else as the file states it, or else 0."""
    stamps = contents.time_stamps
    if len(stamps) > len(frames) and frames[0] >= 0 and frames[-1] < len(stamps):
        stamps = stamps[frames]
    measured = vendor.frame_interval(np.diff(stamps), notes) if len(stamps) == len(frames) else 0
    stated = contents.metadata.findtext(".//Image/Dimensions/T/Positions/Interval/Increment")
    return measured or _number(stated) * _stride(frames)


def _stride(places: list[int]) -> int:
    return int(min(np.diff(places), default=1))


def _number(text: str | None) -> float:
    try:
        return abs(float(text or 0))
    except ValueError:
        return 0.0


def _distance(metadata: ElementTree.Element, letter: str) -> float:
    """In micrometres. The file counts in metres, whatever unit it asks ZEN to show."""
    metres = metadata.findtext(f"Metadata/Scaling/Items/Distance[@Id='{letter}']/Value")
    return 1e6 * _number(metres)


def _scene_name(scene: ElementTree.Element | None) -> str:
    """Its well, if it is on a plate, and its own name."""
    if scene is None:
        return ""
    names = [each.get("Name", "") for each in (*scene.findall("Shape"), scene)]
    return " ".join(dict.fromkeys(filter(None, names)))


def _channel(metadata: ElementTree.Element, index: int) -> tuple[str, str]:
    """Its name, and the colour in which ZEN shows it."""
    acquired, shown = (
        metadata.findall(f"Metadata/{place}/Channels/Channel")[index : index + 1]
        for place in ("Information/Image/Dimensions", "DisplaySetting")
    )
    name = next(filter(None, (each.get("Name") for each in acquired + shown)), "")
    if any(each.findtext("ColorMode") == "None" for each in shown):
        return name, "ffffff"
    colour = next(filter(None, (each.findtext("Color") for each in shown + acquired)), "")
    return name, colour[-6:] if re.fullmatch("#[0-9A-Fa-f]{6,8}", colour) else ""  # #AARRGGBB
