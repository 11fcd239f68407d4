"""Opening an image of any kind, with its calibration."""

import math
import os
from pathlib import Path
from typing import Any, NamedTuple

from ..core import arrays
from ..core.memory import available_bytes
from ..image.calibration import Calibration, guessed_axes
from . import ome_zarr, tiff

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp", ".pgm", ".ppm")
_HELD_BYTES = 32  # a value, for an image that is read whole: itself, its result and their copies


class ImageFile(NamedTuple):
    """`notes` are sentences on what the file leaves unsaid, or on what was left unread."""

    data: Any
    calibration: Calibration
    notes: tuple[str, ...] = ()


def read_image(path: str | os.PathLike[str], lazy: bool | None = None) -> ImageFile:
    """Read a TIFF (ImageJ, OME or plain), an OME-Zarr store, or a picture such as a PNG.

    With `lazy` the data of a TIFF or store is a dask array; by default only if it is large.
    """
    path = Path(path).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        if path.is_dir():
            data, calibration, notes = ome_zarr.read(path)
        elif tiff.is_tiff(path):
            data, calibration, notes = tiff.read(path)
        else:
            return _read_picture(path)
        if lazy is None:
            lazy = math.prod(data.shape) * _HELD_BYTES > available_bytes()
        return ImageFile(data if lazy else arrays.load(data), calibration, tuple(notes))
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # each decoder has errors of its own
        cause = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        raise ValueError(f"{path.name} cannot be read as an image: {cause}.") from error


def _read_picture(path: Path) -> ImageFile:
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        raise ValueError(
            "it is damaged, or no TIFF, OME-Zarr, PNG or JPEG. Export it as one of those"
        )
    from skimage import io

    try:
        with path.open("rb") as file:
            data = io.imread(file)
    except Exception as error:
        raise ValueError("it is damaged or cut short. Copy or export it again") from error
    axes = "YXC" if data.shape[2:] == (2,) else guessed_axes(data.shape)  # grey and alpha
    return ImageFile(data, Calibration(axes, format="tiff"))
