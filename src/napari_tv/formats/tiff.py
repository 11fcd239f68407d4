"""Reading TIFFs of every kind, and the record that our results carry."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import tifffile

from . import micromanager, ome_tiff, tiff_series
from .reader import ImageFile, StoredImage
from .tiff_calibration import RECORD_TAG
from .tiff_damage import complaints

SUFFIXES: tuple[str, ...] = (
    ".tif",
    ".tiff",
    ".lsm",
    ".stk",
    ".btf",
    ".tf2",
    ".tf8",
    ".svs",
    ".ndpi",
)
_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def is_tiff(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in _SIGNATURES


def read_record(path: Path) -> dict[str, Any] | None:
    """None for a file that we did not write."""
    try:
        with complaints(), tifffile.TiffFile(path) as file:
            return dict(json.loads(file.pages.first.tags[RECORD_TAG].value))
    except Exception:  # whatever is wrong with it, it is not a result of ours
        return None


def replace_record(path: Path, record: dict[str, Any]) -> None:
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages.first.tags[RECORD_TAG].overwrite(json.dumps(record))


def is_whole(path: Path) -> bool:
    with suppress(Exception):
        read(path, 0)
        return True
    return False


def recognizes(path: Path) -> bool:
    return path.is_file() and (is_tiff(path) or path.suffix.lower() == ".ome")


def list_images(path: Path) -> list[StoredImage]:
    with complaints():
        return list(_dialect(path).list_images(path))


def read(path: Path, number: int) -> ImageFile:
    with complaints():
        image: ImageFile = _dialect(path).read(path, number)
    return image


def _dialect(path: Path) -> Any:
    """The module that knows how this file's planes make up images."""
    if not is_tiff(path):
        return ome_tiff  # a companion file
    with tifffile.TiffFile(path) as file:
        if not file.pages:
            raise ValueError("it holds no image, and may have been cut short")
        if file.is_mmstack:
            return micromanager
        is_ome = file.is_ome
    return ome_tiff if is_ome and ome_tiff.describes_images(path) else tiff_series
