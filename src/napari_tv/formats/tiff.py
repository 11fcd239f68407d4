"""Reading a TIFF's pixels lazily, its calibration, and the record that our results carry."""

import json
import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..core import arrays
from ..image.calibration import LETTERS, SYMBOLS, Calibration, unit_named
from . import channels
from .reader import ImageFile, StoredImage

SUFFIXES: tuple[str, ...] = (".tif", ".tiff")
#: In the range that TIFF leaves free. Editors drop it, so what they save is no longer ours.
RECORD_TAG = 65117
_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MICROMETRES = {2: 25400.0, 3: 1e4, 4: 1e3, 5: 1.0}  # in each ResolutionUnit
_SCREEN_DPI = (1, 72, 96)  # what programs write when they know nothing
_CHUNK_SIDE = 2048  # pixels; a tile of a huge plane is read without the rest

Steps = dict[str, tuple[float, Any]]  # by axis letter: the step and its unit


def is_tiff(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in _SIGNATURES


def read_record(path: Path) -> dict[str, Any] | None:
    """None for a file that we did not write."""
    try:
        with _complaints(), tifffile.TiffFile(path) as file:
            return dict(json.loads(file.pages.first.tags[RECORD_TAG].value))
    except Exception:  # whatever is wrong with it, it is not a result of ours
        return None


def replace_record(path: Path, record: dict[str, Any]) -> None:
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages.first.tags[RECORD_TAG].overwrite(json.dumps(record))


def is_whole(path: Path) -> bool:
    try:
        read(path, 0)
    except Exception:
        return False
    return True


def recognizes(path: Path) -> bool:
    return path.is_file() and is_tiff(path)


def list_images(path: Path) -> list[StoredImage]:
    with _complaints(), _opened(path) as file:
        count = len(file.series)
    return [StoredImage(path, n, str(n) if count > 1 else "", (path,)) for n in range(count)]


def read(path: Path, number: int) -> ImageFile:
    with _complaints() as errors, _opened(path) as file:
        if not file.series:
            raise ValueError("it holds no image, and may have been cut short")
        series, notes = file.series[number], []
        if _is_cut_short(file, series) or errors:
            raise ValueError("it is damaged or cut short. Copy or export it again")
        axes = "".join(letter if letter in LETTERS else "Q" for letter in series.axes)
        if "S" in axes and series.keyframe.photometric in (0, 1):  # grey samples are not colours
            axes = axes.replace("S", "Q" if "C" in axes else "C")
        if series.keyframe.photometric == 0 and series.dtype != bool:
            notes.append("The file shows 0 as white. Its values are kept, and 0 is shown as black.")
        if series.kind == "ome":
            kind, steps = "ome", _ome_steps(file.ome_metadata or "")
            looks = channels.from_ome(file.ome_metadata or "")
        else:
            kind = "imagej" if file.is_imagej else "tiff"
            stated = file.imagej_metadata or (file.shaped_metadata or [{}])[0]
            steps = _tag_steps(series.keyframe, stated)
            looks = channels.from_imagej(stated) if file.is_imagej and "C" in axes else ()
            if file.is_imagej and "Z" in axes and "Z" not in steps and steps["X"][1]:
                unit = steps["X"][1]
                steps["Z"] = 1.0, unit
                notes.append(
                    f"The file states no z step, which ImageJ reads as 1 {SYMBOLS.get(unit, unit)}."
                )
        known = {letter: step for letter, step in steps.items() if 0 < step[0] < math.inf}
        scale, units = zip(*(known.get(letter, (1.0, None)) for letter in axes), strict=True)
        pixels = _Pixels(path, series, number)
    sides = zip(axes, pixels.shape, strict=True)
    chunks = [n if letter == "S" else _CHUNK_SIDE if letter in "YX" else 1 for letter, n in sides]
    data = arrays.as_dask(pixels, tuple(chunks) if pixels.is_sliceable else pixels.shape)
    return ImageFile(
        data, Calibration(axes, scale, units, format=kind, channels=looks), tuple(notes)
    )


def _opened(path: Path) -> tifffile.TiffFile:
    """Planes that tifffile appended one by one are a stack, though it lists them apart."""
    with tifffile.TiffFile(path) as file:
        kinds = [(each.dtype, each.shape) for each in file.series] if file.is_shaped else []
    appended = len(kinds) > 1 and len(set(kinds)) == 1 and len(kinds[0][1]) == 2
    return tifffile.TiffFile(path, is_shaped=False) if appended else tifffile.TiffFile(path)


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """tifffile only logs that a file is damaged, and goes on with what it can read."""
    errors: list[str] = []
    thread, logger = threading.get_ident(), logging.getLogger("tifffile")

    def note(record: logging.LogRecord) -> bool:
        if record.thread == thread and record.levelno >= logging.ERROR:
            message = record.getMessage()
            if "TiffTag" not in message:  # a maker's odd tag does not harm the pixels
                errors.append(message)
        return record.thread != thread

    logger.addFilter(note)
    try:
        yield errors
    finally:
        logger.removeFilter(note)


def _is_cut_short(file: Any, series: Any) -> bool:
    if series.dataoffset is not None:
        return bool(series.dataoffset + series.nbytes > series.parent.filehandle.size)
    return any(
        page is None
        or max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0)
        > page.parent.filehandle.size
        for page in series
    ) or (series.kind == "generic" and (file.imagej_metadata or {}).get("images", 1) > len(series))


def _ome_steps(xml: str) -> Steps:
    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    stated = {} if pixels is None else pixels.attrib
    names = {letter: (f"PhysicalSize{letter}", "µm") for letter in "ZYX"}
    return {
        letter: (float(stated[name]), stated.get(f"{name}Unit", unit))
        for letter, (name, unit) in (names | {"T": ("TimeIncrement", "s")}).items()
        if name in stated
    }


def _tag_steps(page: Any, stated: dict[str, Any]) -> Steps:
    """From the resolution tags, and from ImageJ's keys in the description."""
    unit, steps = unit_named(stated.get("unit")), {}
    for letter in "XY":
        pixels, length = page.tags.valueof(f"{letter}Resolution", (1, 1))
        step, own = length / pixels if pixels and length else 1.0, None
        if unit:
            own = stated.get(f"{letter.lower()}unit", unit)
        elif (factor := _MICROMETRES.get(page.resolutionunit)) is not None:
            unmeasured = step == 1 or round(step and 25400 / (step * factor), 1) in _SCREEN_DPI
            step, own = (1.0, None) if unmeasured else (step * factor, "micrometer")
        steps[letter] = step, own
    if isinstance(stated.get("spacing"), int | float):
        steps["Z"] = abs(stated["spacing"]), stated.get("zunit", steps["X"][1])
    if isinstance(stated.get("finterval"), int | float):
        steps["T"] = stated["finterval"], stated.get("tunit", "second")
    return steps


class _Pixels:
    """An array for dask to slice, which keeps no file open that it can do without."""

    def __init__(self, path: Path, series: Any, number: int) -> None:
        self._number = number
        self.shape, self.ndim, self.dtype = series.shape, series.ndim, np.dtype(series.dtype)
        self._path, self._token = path.absolute(), arrays.unique_token()
        own = series.parent.filehandle.name == path.name
        self._offset = series.dataoffset if own else None
        self._stored_type = self.dtype.newbyteorder(series.parent.byteorder)
        self.is_sliceable = series.keyframe.compression in tifffile.TIFF.DECOMPRESSORS
        self._array: Any = None
        self._store: Any = None
        self._readers, self._lock = 0, threading.Lock()

    def __dask_tokenize__(self) -> str:
        return self._token

    def __getitem__(self, index: Any) -> np.ndarray:
        if self._offset is not None:
            mapped = np.memmap(self._path, self._stored_type, "r", self._offset, self.shape)
            return np.array(mapped[index], self.dtype)
        with self._lock:
            if self._array is None:
                self._array = self._open()
            self._readers += 1
        try:
            return np.asarray(self._array[index])
        finally:
            with self._lock:
                self._readers -= 1
                if self._store is not None and not self._readers:
                    self._store.close()  # or Windows would not let the file be moved

    def _open(self) -> Any:
        if self.is_sliceable:
            import zarr

            with _opened(self._path) as file:  # the store opens it again when it is read
                self._store = file.series[self._number].aszarr(level=0)
                return zarr.open(self._store, mode="r")
        from PIL import Image, ImageSequence  # which reads LZW and JPEG without imagecodecs

        try:
            with Image.open(self._path) as file:
                pages = [np.array(page) for page in ImageSequence.Iterator(file)]
            if (
                pages[0].dtype.itemsize < self.dtype.itemsize
                or self.shape[-1] != pages[0].shape[-1]
            ):
                raise ValueError("Pillow has converted the pixels")
            return np.array(pages, self.dtype).reshape(self.shape)
        except (OSError, ValueError) as error:
            raise ValueError("its compression needs `pip install imagecodecs`") from error
