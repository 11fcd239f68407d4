"""Opening an image of any kind, with its calibration."""

import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core import arrays
from ..core.memory import available_bytes
from . import czi, lif, mrc, nd2, ome_zarr, pictures, tiff, unsupported
from .reader import ImageFile, MissingPackageError, Reader, StoredImage

__all__ = [
    "PICTURE_SUFFIXES",
    "ImageFile",
    "list_images",
    "looks_like_image",
    "read_image",
    "read_slices",
]

PICTURE_SUFFIXES = pictures.SUFFIXES
_READERS: list[Reader] = [ome_zarr, tiff, pictures, czi, nd2, lif, mrc]
_HELD_BYTES = 32  # a value, for an image that is read whole: itself, its result and their copies
_NAMES_SHOWN = 8  # in a message; a plate has hundreds


def looks_like_image(path: str | os.PathLike[str]) -> bool:
    """Whether a file or store is an image by its suffix or content, even one that cannot be read.

    A file that only describes an image, such as a `.companion.ome`, is none.
    """
    path = Path(path)
    if path.name.lower().endswith(".ome"):
        return False
    if not path.is_dir() and (unsupported.format_of(path) or _has_known_suffix(path)):
        return True
    with suppress(OSError):
        return any(reader.recognizes(path) for reader in _READERS)
    return False


def list_images(path: str | os.PathLike[str]) -> list[StoredImage]:
    """The images that a file holds or is part of, such as its positions, scenes or wells."""
    path = _existing(path)
    with _explained(path):
        return _listed(_reader_of(path), path)


def read_image(
    path: str | os.PathLike[str], lazy: bool | None = None, *, image: int | str | None = None
) -> ImageFile:
    """Read a TIFF, an OME-Zarr store, a picture such as a PNG, or a CZI, ND2, LIF or MRC file.

    With `lazy` the data is a dask array; by default only if it is large. Of a file that holds
    several images, `image` chooses one by its name, or by its number counted from 0.
    """
    path = _existing(path)
    with _explained(path):
        reader = _reader_of(path)
        images = _listed(reader, path)
    chosen = images[0] if image is None else _chosen(images, image)
    with _explained(path):
        data, calibration, notes = reader.read(chosen.path, chosen.number)
        if image is None and len(images) > 1:
            notes = (f"The file holds {len(images)} images, and only the first was read.", *notes)
        return ImageFile(_held(data, lazy), calibration, tuple(notes))


def read_slices(paths: Iterable[str | os.PathLike[str]], lazy: bool | None = None) -> ImageFile:
    """Stack files of one plane each, in the given order, along a first axis Z of unknown step."""
    import dask.array

    files = [Path(path) for path in paths]
    if not files:
        raise ValueError("A stack needs at least one slice.")
    slices = [_read_slice(path) for path in files]
    for path, each in zip(files, slices, strict=True):
        if _kind(each) != _kind(slices[0]):
            raise ValueError(
                f"{path.name} is {_kind(each)}, but {files[0].name} is {_kind(slices[0])}. "
                "The slices of a stack must be alike."
            )
    plane = slices[0].calibration
    calibration = replace(
        plane,
        axes=f"Z{plane.axes}",
        scale=(1.0, *plane.scale),
        units=(None, *plane.units),
        translate=(0.0, *plane.translate),
    )
    notes = tuple(dict.fromkeys(note for each in slices for note in each.notes))
    with _explained(files[0].parent):
        data = _held(dask.array.stack([each.data for each in slices]), lazy)
    return ImageFile(data, calibration, notes)


def _read_slice(path: Path) -> ImageFile:
    if (count := len(list_images(path))) > 1:
        raise ValueError(f"{path.name} holds {count} images, so it is no slice of a stack.")
    data, calibration, notes = read_image(path, lazy=True)
    for axis in reversed(range(data.ndim)):
        if calibration.axes[axis] in "TZQ":
            if data.shape[axis] > 1:
                raise ValueError(f"{path.name} is a stack itself, and no slice of one.")
            data, calibration = data.squeeze(axis), calibration.without(axis)
    return ImageFile(data, calibration, notes)


def _kind(image: ImageFile) -> str:
    """What slices must share, in words."""
    shape = " × ".join(map(str, image.data.shape))
    steps = image.calibration.describe() or "no pixel size"
    return f"{image.calibration.axes} {shape} of {image.data.dtype.name} with {steps}"


def _existing(path: str | os.PathLike[str]) -> Path:
    path = Path(path).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    return path


def _has_known_suffix(path: Path) -> bool:
    return any(path.name.lower().endswith(reader.SUFFIXES) for reader in _READERS)


def _reader_of(path: Path) -> Reader:
    # Some of these are TIFFs that hold only a preview, so the suffix has to decide first.
    if not path.is_dir() and (name := unsupported.format_of(path)):
        raise ValueError(f"the format {name} is not supported. {unsupported.REMEDY}")
    for reader in _READERS:
        if reader.recognizes(path):
            return reader
    if path.is_dir():
        raise ValueError("it is a folder, and no OME-Zarr store")
    if _has_known_suffix(path):
        raise ValueError(f"it is damaged, or no {path.suffix} file. Copy or export it again")
    raise ValueError(f"its format is not known. {unsupported.REMEDY}")


def _listed(reader: Reader, path: Path) -> list[StoredImage]:
    if not (images := reader.list_images(path)):
        raise ValueError("it holds no image, and may have been cut short")
    return images


def _chosen(images: list[StoredImage], wanted: int | str) -> StoredImage:
    for image in images:
        if wanted in (image.number, image.name):
            return image
    listed = [f"{image.number} {image.name}".strip() for image in images[:_NAMES_SHOWN]]
    if len(images) > _NAMES_SHOWN:
        listed.append(f"and {len(images) - _NAMES_SHOWN} more")
    raise ValueError(
        f"{images[0].path.name} has no image {wanted!r}. Give the number or the name of one of "
        f"these: {', '.join(listed)}."
    )


def _held(data: Any, lazy: bool | None) -> Any:
    if lazy is None:
        lazy = math.prod(data.shape) * _HELD_BYTES > available_bytes()
    return arrays.as_dask(data) if lazy else arrays.load(data)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (MemoryError, PermissionError, MissingPackageError):
        raise
    except Exception as error:  # each decoder has errors of its own
        cause = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        raise ValueError(f"{path.name} cannot be read as an image: {cause}.") from error
