"""What the CZI, ND2, LIF and MRC readers share: lazy pixels, axis order, names and errors."""

import importlib
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..image.calibration import Calibration
from ..image.channels import Channel
from .channels import from_omero
from .reader import DAMAGED, ImageFile, MissingPackageError, StoredImage

_ORDER = "QTCZYXS"
_CHUNK_SIDE = 2048  # pixels; a tile of a huge plane is read without the rest
_CHUNK_BYTES = 2**23  # small planes are read together, since each chunk opens the file anew
_EVEN_INTERVALS = 0.1  # of the median; a camera's jitter is less, and a pause is more

Box = tuple[slice, ...]


class Axis(NamedTuple):
    """One axis as the file stores it. A `step` of 0 is not known."""

    letter: str
    length: int
    step: float = 0.0
    unit: str = "micrometer"


def require(package: str, format_name: str, note: str = "") -> Any:
    """Import the library that reads a format, or say how to install it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise MissingPackageError(
            f"{format_name} files need the package {package}. Install it with "
            f'`pip install "napari-tv[formats]"` or `pip install {package}`.{note}'
        ) from error


@contextmanager
def refusing_damage(message: str = DAMAGED) -> Iterator[None]:
    """Turn whatever a library raises for a broken file into one ValueError."""
    try:
        yield
    except (MemoryError, PermissionError, FileNotFoundError, ImportError, MissingPackageError):
        raise
    except Exception as error:
        raise ValueError(message) from error


def first_bytes(path: Path, count: int) -> bytes:
    """The start of a file. Empty for a folder."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(count)


def file_version(path: Path) -> tuple[int, ...]:
    """A key for caching a file's parsed header, which changes when the file does."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def stored_images(path: Path, names: Sequence[str]) -> list[StoredImage]:
    """The images of one file. Names that repeat, in any case of letters, are numbered."""
    if not names:
        raise ValueError("it holds no image")
    if len(names) == 1:
        return [StoredImage(path, 0, "", (path,))]
    unique = list(names)
    while max((counts := Counter(name.lower() for name in unique)).values()) > 1:
        unique = [
            f"{name} {number}" if counts[name.lower()] > 1 else name
            for number, name in enumerate(unique, 1)
        ]
    return [StoredImage(path, number, name, (path,)) for number, name in enumerate(unique)]


def check_number(number: int, count: int) -> None:
    if not 0 <= number < count:
        raise ValueError(f"it has no image {number}: it holds {count}, counted from 0")


def named_channels(names_and_colours: Sequence[tuple[str, str]]) -> tuple[Channel, ...]:
    """Channels from their names and their colours, such as "00ff00". Either may be empty."""
    listed = [
        {"label": name, "color": colour if colour.strip("0") else ""}  # black would hide it
        for name, colour in names_and_colours
    ]
    return from_omero({"channels": listed})


def frame_interval(intervals: np.ndarray, notes: list[str]) -> float:
    """The median of measured intervals, in seconds, or 0. Adds a note if they are uneven."""
    if not len(intervals) or not (median := float(np.median(intervals))) > 0:
        return 0.0
    if np.abs(intervals - median).max() > _EVEN_INTERVALS * median:
        notes.append(f"The frames are unevenly spaced in time. The median is {median:.3g} s.")
    return median


def missing_planes_note(present: int, expected: int) -> str:
    return f"Only {present} of {expected} planes were recorded. The others are read as 0."


def lazy_image(
    path: Path,
    read_box: Callable[[Box], np.ndarray],
    axes: Sequence[Axis],
    dtype: Any,
    channels: tuple[Channel, ...] = (),
    notes: Sequence[str] = (),
    tiled: bool = True,
) -> ImageFile:
    """A dask array in the order TCZYX, without axes of length 1, and its calibration.

    `read_box` gets one slice for each of `axes`. It opens and closes the file itself and can be
    pickled, so any thread or process may call it. `tiled` says that it can read part of a plane.
    """
    import dask.array

    pixels = _Pixels(path.name, read_box, tuple(axis.length for axis in axes), np.dtype(dtype))
    meta = np.empty((0,) * pixels.ndim, pixels.dtype)
    chunks = _chunks(axes, pixels.dtype.itemsize, tiled)
    data = dask.array.from_array(pixels, chunks, name=False, fancy=False, meta=meta)
    is_kept = [axis.length > 1 or axis.letter in "YX" for axis in axes]
    data = data[tuple(slice(None) if keep else 0 for keep in is_kept)]
    kept = [axis for axis, keep in zip(axes, is_kept, strict=True) if keep]
    order = sorted(range(len(kept)), key=lambda n: _ORDER.index(kept[n].letter))
    kept = [kept[n] for n in order]
    steps = [
        (float(f"{axis.step:.12g}"), axis.unit) if 0 < axis.step < math.inf else (1.0, None)
        for axis in kept
    ]
    scale, units = zip(*steps, strict=True)
    letters = "".join(axis.letter for axis in kept)
    calibration = Calibration(letters, scale, units, format="ome", channels=channels)
    return ImageFile(data.transpose(order), calibration, tuple(notes))


def _chunks(axes: Sequence[Axis], itemsize: int, tiled: bool) -> tuple[int, ...]:
    chunks = [axis.length if axis.letter in "YXS" else 1 for axis in axes]
    if tiled:
        chunks = [min(length, _CHUNK_SIDE) for length in chunks]
    for n, axis in reversed(list(enumerate(axes))):
        if axis.letter in "QTZ":
            chunks[n] = min(axis.length, max(1, _CHUNK_BYTES // (itemsize * math.prod(chunks))))
    return tuple(chunks)


def planes_in(box: Box) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Each position in a box: counted from the box's corner, and from the image's."""
    for inside in np.ndindex(box_shape(box)):
        yield inside, tuple(part.start + n for part, n in zip(box, inside, strict=True))


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


class _Pixels:
    """An array for dask to index with integers and slices."""

    def __init__(
        self, name: str, read_box: Callable[[Box], np.ndarray], shape: tuple[int, ...], dtype: Any
    ) -> None:
        self.shape, self.ndim, self.dtype = shape, len(shape), dtype
        self._name, self._read_box = name, read_box

    def __getitem__(self, index: Any) -> np.ndarray:
        index = index if isinstance(index, tuple) else (index,)
        index += (slice(None),) * (self.ndim - len(index))
        wanted = [range(length)[part] for length, part in zip(self.shape, index, strict=True)]
        shape = [len(places) for places in wanted if isinstance(places, range)]
        if 0 in shape:
            return np.empty(shape, self.dtype)
        ranges = [at if isinstance(at, range) else range(at, at + 1) for at in wanted]
        box = tuple(slice(min(at[0], at[-1]), max(at[0], at[-1]) + 1) for at in ranges)
        with refusing_damage(f"{self._name} cannot be read: {DAMAGED}."):
            block = self._read_box(box)
        block = block[tuple(slice(None, None, at.step) for at in ranges)]
        return np.asarray(block, self.dtype, order="C").reshape(shape)
