"""Reading Leica LIF files with liffile. Each series, stage position and tile is one image."""

from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ..image.units import ratio
from . import vendor
from .reader import ImageFile, StoredImage
from .vendor import Axis, Box

SUFFIXES: tuple[str, ...] = (".lif",)
_SIGNATURE = b"\x70\0\0\0"
_HEADER = "<LMSDataContainerHeader".encode("utf-16-le")
_HEADER_START = 13  # bytes
_LETTERS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}  # by DimID
_WAVELENGTH, _POSITION = "5", "10"
_RGB_TAGS = ["1", "2", "3"]
_COLOURS = {
    "red": "ff0000",
    "green": "00ff00",
    "blue": "0000ff",
    "cyan": "00ffff",
    "magenta": "ff00ff",
    "yellow": "ffff00",
    "gray": "ffffff",
}


class _Series(NamedTuple):
    """One position of an `Image` element, whose pixels take `size` bytes from `offset`."""

    name: str
    image: Element
    offset: int
    size: int
    position: int


class _Component(NamedTuple):
    """A channel, or one colour of an RGB channel, and the byte at which its first pixel lies."""

    dtype: Any
    start: int


def recognizes(path: Path) -> bool:
    start = vendor.first_bytes(path, _HEADER_START + len(_HEADER))
    return start.startswith(_SIGNATURE) and (
        start[_HEADER_START:] == _HEADER or path.suffix.lower() in SUFFIXES
    )


def list_images(path: Path) -> list[StoredImage]:
    return vendor.stored_images(path, [series.name for series in _contents(path)[0]])


def read(path: Path, number: int) -> ImageFile:
    listed, notes = _contents(path)
    vendor.check_number(number, len(listed))
    with vendor.refusing_damage():
        return _image(path, listed[number], list(notes))


def _contents(path: Path) -> tuple[list[_Series], list[str]]:
    vendor.require("liffile", "LIF")
    return _parse(path.absolute(), vendor.file_version(path))


@lru_cache(maxsize=1)  # the header of a file with hundreds of series takes seconds to parse
def _parse(path: Path, version: tuple[int, ...]) -> tuple[list[_Series], list[str]]:
    import liffile

    listed, size = [], path.stat().st_size
    with vendor.refusing_damage(), liffile.LifFile(path) as file:
        has_photons = file.xml_element.find(".//SingleMoleculeDetection") is not None
        for name, image, memory in _images(file.xml_element.findall("Element"), None):
            block = file.memory_blocks[memory.attrib["MemoryBlockID"]]
            count = _position_count(image)
            if block.offset + block.size > size or count > block.size:
                raise EOFError(f"{name} is cut short.")
            for position in range(count):
                title = f"{name} position {position + 1}" if count > 1 else name
                listed.append(_Series(title, image, block.offset, block.size, position))
    if has_photons and not listed:
        raise ValueError("it holds only raw FLIM data. Export an image from LAS X")
    return listed, ["The file's raw FLIM data was not read."] if has_photons else []


def _images(elements: list[Element], folder: str | None) -> Iterator[tuple[str, Element, Element]]:
    """The name, description and memory of each image. `folder` is None for the project itself.

    liffile's own list keeps only one of several images that have the same name.
    """
    for element in elements:
        name = f"{folder or ''} {element.get('Name', '')}".strip()
        image, memory = element.find("Data/Image"), element.find("Memory")
        if image is not None and memory is not None and int(memory.get("Size", 0)):
            yield name or "Series", image, memory
        yield from _images(element.findall("Children/Element"), "" if folder is None else name)


def _dimensions(image: Element) -> list[Element]:
    """Those with more than one element, slowest first."""
    listed = image.findall("ImageDescription/Dimensions/DimensionDescription")
    longer = [each for each in listed if int(each.attrib["NumberOfElements"]) > 1]
    return sorted(longer, key=lambda each: -int(each.attrib["BytesInc"]))


def _position_count(image: Element) -> int:
    found = [each for each in _dimensions(image) if each.get("DimID") == _POSITION]
    return int(found[0].attrib["NumberOfElements"]) if found else 1


def _image(path: Path, series: _Series, notes: list[str]) -> ImageFile:
    """The description gives a stride for each axis, and a start for each channel."""
    described = _channels(series.image)
    axes, strides, start = list[Axis](), [], 0
    for dimension in _dimensions(series.image):
        kind, stride = dimension.attrib["DimID"], int(dimension.attrib["BytesInc"])
        if kind == _POSITION:
            start += series.position * stride
            continue
        letter = "C" if kind == _WAVELENGTH and len(described) == 1 else _LETTERS.get(kind, "Q")
        axes.append(_axis(dimension, "Q" if letter in [a.letter for a in axes] else letter))
        strides.append(stride)
    letters = [axis.letter for axis in axes]
    if "Y" not in letters and len(axes) > 1 and letters[-1] == "X":
        rows = axes[-2]
        axes[-2] = Axis("Y", rows.length, rows.step if rows.letter == "Z" else 0.0)
        meaning = {"Z": "depth", "T": "time"}.get(rows.letter, "another axis")
        notes.append(f"The rows of this scan run along {meaning}, not along y.")
    for letter in sorted({"Y", "X"} - {axis.letter for axis in axes}):
        axes.append(Axis(letter, 1))
        strides.append(0)
    components = [[_component(each, start) for each in group] for group in described]
    flat = [component for group in components for component in group]
    span = sum((axis.length - 1) * stride for axis, stride in zip(axes, strides, strict=True))
    if any(each.start + span + each.dtype.itemsize > series.size for each in flat):
        raise EOFError("The description claims more pixels than the file holds.")
    dtype = np.result_type(*(each.dtype for each in flat)).newbyteorder("=")
    shape = tuple(axis.length for axis in axes)
    memory = series.offset, series.size
    read_box = partial(_read_box, path.absolute(), memory, components, shape, strides, dtype)
    axes = [Axis("C", len(components)), *axes, Axis("S", len(components[0]))]
    colours = [_COLOURS.get(group[0].get("LUTName", "").lower(), "") for group in described]
    looks = list(zip(_channel_names(series.image, described), colours, strict=True))
    has_colours = len(looks) > 1 and len(components[0]) == 1
    channels = vendor.named_channels(looks) if has_colours else ()
    return vendor.lazy_image(path, read_box, axes, dtype, channels, notes)


def _axis(dimension: Element, letter: str) -> Axis:
    """`Length` runs from the centre of the first element to that of the last."""
    count, unit = int(dimension.attrib["NumberOfElements"]), dimension.get("Unit", "")
    if letter not in "TZYX":
        return Axis(letter, count)
    ours = "second" if letter == "T" else "micrometer"
    step = abs(float(dimension.get("Length", 0))) / (count - 1)
    return Axis(letter, count, step * (ratio(unit, ours) or 0.0), ours)


def _channels(image: Element) -> list[list[Element]]:
    """Each channel's description, or those of its red, green and blue."""
    listed = image.findall("ImageDescription/Channels/ChannelDescription")
    listed.sort(key=lambda each: int(each.attrib["BytesInc"]))
    triples = [
        sorted(listed[n : n + 3], key=lambda each: each.get("ChannelTag", ""))
        for n in range(0, len(listed), 3)
    ]
    if all([each.get("ChannelTag") for each in triple] == _RGB_TAGS for triple in triples):
        return triples
    return [[each] for each in listed]


def _component(channel: Element, start: int) -> _Component:
    size = next(size for size in (1, 2, 4, 8) if int(channel.attrib["Resolution"]) <= 8 * size)
    kind = "f" if channel.get("DataType") == "1" else "u"
    return _Component(np.dtype(f"<{kind}{size}"), start + int(channel.attrib["BytesInc"]))


def _channel_names(image: Element, channels: list[list[Element]]) -> list[str]:
    """From the first place that has one entry for each channel. Each instrument has its own."""
    dyes = [group[0].findtext("ChannelProperty[Key='DyeName']/Value", "") for group in channels]
    settings = "Attachment[@Name='HardwareSetting']"
    cameras = image.findall(f"{settings}/ATLCameraSettingDefinition/*/WideFieldChannelInfo")
    filters = [each.get("UserDefName") or each.get("FluoCubeName", "") for each in cameras]
    scans = image.findall(f"{settings}//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    scans = scans or image.findall(f"{settings}/ATLConfocalSettingDefinition")
    for names in (dyes, filters, [name for scan in scans for name in _detected_dyes(scan)]):
        if len(names) == len(channels) and any(names):
            return [name.removeprefix("Leica/") for name in names]
    return [""] * len(channels)


def _detected_dyes(scan: Element) -> list[str]:
    """For each detector that was on during a confocal scan, its dye or else its own name."""
    dyes = {band.get("Channel"): band.get("DyeName") for band in scan.iterfind("Spectro/MultiBand")}
    active = scan.iterfind("DetectorList/Detector[@IsActive='1']")
    return [dyes.get(each.get("Channel")) or each.get("Name", "") for each in active]


def _read_box(
    path: Path,
    memory: tuple[int, int],
    components: list[list[_Component]],
    shape: tuple[int, ...],
    strides: list[int],
    dtype: Any,
    box: Box,
) -> np.ndarray:
    mapped = np.memmap(path, np.uint8, "r", *memory)
    block = np.empty(vendor.box_shape(box), dtype)
    for (channel, sample), at in vendor.planes_in((box[0], box[-1])):
        stored_type, start = components[at[0]][at[1]]
        stored = np.ndarray(shape, stored_type, mapped, start, strides)
        block[channel, ..., sample] = stored[box[1:-1]]
    return block
