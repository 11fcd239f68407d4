"""The images that OME-XML describes, in one TIFF or in a set with a master or companion file."""

import math
from collections import Counter
from copy import deepcopy
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import tifffile

from . import channels
from .image_names import PREVIEWS, distinct
from .reader import DAMAGED, ImageFile, StoredImage, missing_part
from .tiff_calibration import Steps
from .tiff_damage import complaints
from .tiff_image import read_series
from .tiff_makers import Stated, even_step

#: Of the annotation that holds steps in units that OME does not have.
UNITS_NAMESPACE = "napari-tv/steps"
_PLANE_BYTES = 8  # the least that a plane takes in a file, however well it is compressed


class _Image(NamedTuple):
    """`files` hold its pixels."""

    stored: StoredImage
    element: Element
    files: frozenset[Path]


class _Description(NamedTuple):
    """`master` is the file that this one leaves the description to."""

    root: Element
    master: Path | None


def describes_images(path: Path) -> bool:
    """Whether the file's OME-XML, or that which it refers to, is there and tells its planes."""
    try:
        return bool(list_images(path))
    except (ElementTree.ParseError, FileNotFoundError):
        return False


def why_unused(path: Path) -> str:
    """A note for a file whose OME-XML describes no images."""
    try:
        master = _description(path).master
    except ElementTree.ParseError:
        master = None
    if master and not master.exists():
        return f"{master.name}, which describes this file's set, is missing. It was read alone."
    return "The file's OME description is not usable, so its planes were read as a plain TIFF."


def list_images(path: Path) -> list[StoredImage]:
    images = [image.stored for image in _images(_description(path).master or path)]
    return [image for image in images if path == image.path or path in image.parts]


def read(path: Path, number: int) -> ImageFile:
    source = _description(path).master or path
    image = next(each for each in _images(source) if each.stored[:2] == (path, number))
    for part in image.stored.parts:
        if not part.is_file():
            raise missing_part(part)
    pixels = image.element.findall("{*}Pixels")[0]
    planes = math.prod(int(pixels.get(f"Size{letter}", 1)) for letter in "ZCT")
    if planes * _PLANE_BYTES > sum(file.stat().st_size for file in image.files):
        raise ValueError(DAMAGED)
    root = _alone(_description(source).root, image.element, image.files == {path})
    xml = ElementTree.tostring(root, "unicode")
    opener = partial(tifffile.TiffFile, path.absolute(), omexml=xml, is_shaped=False)
    with complaints() as errors, opener() as file:
        series = file.series[0]
        if errors or (series.dataoffset is None and any(page is None for page in series)):
            raise ValueError(DAMAGED)
        if series.kind == "ome":
            return read_series(opener, file, 0, stated=Stated(_steps(root), channels.from_ome(xml)))
        if len(_images(source)) > 1 or len(image.files) > 1:
            raise ValueError("its OME description does not fit its planes. Export it again")
        plain = read_series(opener, file, 0)
    return plain._replace(notes=(*plain.notes, why_unused(path)))


def _version(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _description(path: Path) -> _Description:
    return _parsed(path, _version(path))


@lru_cache(maxsize=4)  # each of a set's thousands of files refers to the same long description
def _parsed(path: Path, version: tuple[int, ...]) -> _Description:
    if path.suffix.lower() == ".ome":
        root = ElementTree.fromstring(path.read_bytes())
    else:
        with tifffile.TiffFile(path) as file:
            root = ElementTree.fromstring(file.ome_metadata or "")
    pointer = root.find("{*}BinaryOnly")
    master = None if pointer is None else path.parent / pointer.get("MetadataFile", "")
    return _Description(root, master)


def _images(source: Path) -> list[_Image]:
    return _described(source, _version(source))


@lru_cache(maxsize=4)
def _described(source: Path, version: tuple[int, ...]) -> list[_Image]:
    """All the images that the description in `source` lists, whichever files they are in."""
    root = _description(source).root
    elements = [each for each in root.findall("{*}Image") if each.findall(".//{*}TiffData")]
    elements = [e for e in elements if e.get("Name", "").lower() not in PREVIEWS] or elements
    files = [_files(element, root, source) for element in elements]
    others = [file for each in files for file in each if file != source]
    if source.suffix.lower() == ".ome":
        homes, shared = [files[0][0] for _ in files], [source]
    elif len(set(others)) == 1 and not any(source in each for each in files):
        files = [[source] for _ in files]  # one file, which has been renamed
        homes, shared = [source for _ in files], []
    elif _refers_to(next((file for file in others if file.is_file()), source), source):
        homes, shared = [source for _ in files], [source]
    else:  # each file has the whole description, so an image is opened by its own first file
        homes, shared = [next(filter(Path.is_file, each), each[0]) for each in files], []
    stated: dict[Path, list[str]] = {}
    for home, element in zip(homes, elements, strict=True):
        stated.setdefault(home, []).append(element.get("Name", ""))
    names = {home: distinct(each) for home, each in stated.items()}
    images, counts = [], Counter[Path]()
    for home, element, own in zip(homes, elements, files, strict=True):
        parts = tuple(dict.fromkeys([*own, *shared]))
        stored = StoredImage(home, counts[home], names[home][counts[home]], parts)
        images.append(_Image(stored, element, frozenset(own)))
        counts[home] += 1
    return images


def _refers_to(file: Path, source: Path) -> bool:
    try:
        return _description(file).master == source
    except (ElementTree.ParseError, tifffile.TiffFileError):
        return True  # it has no description of its own


def _files(image: Element, root: Element, source: Path) -> list[Path]:
    files = []
    for planes in image.iterfind(".//{*}TiffData"):
        link = planes.find("{*}UUID")
        if link is None or link.text == root.get("UUID") or "FileName" not in link.attrib:
            files.append(source)
        else:
            files.append(source.parent / link.attrib["FileName"])
    return list(dict.fromkeys(files))


def _alone(root: Element, image: Element, is_own: bool) -> Element:
    """The description of one image, so that tifffile opens no other's files."""
    alone = Element(root.tag, root.attrib)
    alone.extend([*root.findall("{*}StructuredAnnotations"), deepcopy(image)])
    if is_own:  # whatever the file was called when it was written
        for planes in alone.iterfind(".//{*}TiffData"):
            del planes[:]
    return alone


def _steps(root: Element) -> Steps:
    pixels = root.findall("{*}Image/{*}Pixels")[0]
    stated = pixels.attrib
    names = {letter: (f"PhysicalSize{letter}", "µm") for letter in "ZYX"}
    steps: Steps = {
        letter: (abs(float(stated[name])), stated.get(f"{name}Unit", unit))
        for letter, (name, unit) in (names | {"T": ("TimeIncrement", "s")}).items()
        if name in stated
    }
    if not steps.get("T", (0,))[0]:
        steps["T"] = _recorded_interval(pixels)
    for entry in root.iterfind(f".//*[@Namespace='{UNITS_NAMESPACE}']//{{*}}M"):
        step, _, unit = (entry.text or "").partition(" ")
        steps[entry.attrib["K"]] = float(step), unit
    return steps


def _recorded_interval(pixels: Element) -> tuple[float, str]:
    """From the times of each frame's first plane. It is 0 unless they are evenly spaced."""
    planes = pixels.findall("{*}Plane[@TheZ='0'][@TheC='0'][@TheT][@DeltaT]")
    if len(planes) != int(pixels.get("SizeT", 1)):
        return 0.0, "s"
    planes.sort(key=lambda plane: int(plane.attrib["TheT"]))
    times = [float(plane.attrib["DeltaT"]) for plane in planes]
    return even_step(times), planes[0].get("DeltaTUnit", "s")
