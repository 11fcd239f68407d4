"""Reading PNG, JPEG and other everyday pictures, upright and with all their bits."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..core.memory import available_bytes
from ..image.calibration import Calibration
from . import palettes
from .reader import DAMAGED, ImageFile, StoredImage

SUFFIXES: tuple[str, ...] = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp", ".pgm", ".ppm")
_PNG, _JPEG = b"\x89PNG\r\n\x1a\n", b"\xff\xd8\xff"
_HEAD_BYTES = 4096  # enough for a PGM's header with its comments
_GAP = rb"(?:\s|#[^\n]*\n)+"
_NETPBM = re.compile(rb"P([56])%b(\d+)%b(\d+)%b(\d+)\s" % (_GAP, _GAP, _GAP))
_PNG_PIXELS = 8 * 1032  # the most that a byte can hold: 1 bit each, at deflate's best
_ORIENTATION = 274  # EXIF's tag
#: By orientation: whether rows and columns swap, and the axes that are then reversed.
_TURNS = {
    2: (False, (2,)),
    3: (False, (1, 2)),
    4: (False, (1,)),
    5: (True, ()),
    6: (True, (2,)),
    7: (True, (1, 2)),
    8: (True, (1,)),
}


def recognizes(path: Path) -> bool:
    if not path.is_file():
        return False
    return path.suffix.lower() in SUFFIXES or _head(path).startswith((_PNG, _JPEG))


def list_images(path: Path) -> list[StoredImage]:
    return [StoredImage(path, 0, "", (path,))]


def read(path: Path, number: int) -> ImageFile:
    head = _head(path)
    try:
        if header := _NETPBM.match(head):
            frames, notes = _netpbm(path, header), list[str]()
        else:
            with _opened(path, head) as picture:
                _check_size(picture, path)
                frames, notes = _frames(picture, path, head)
                swap, reversed_axes = _TURNS.get(picture.getexif().get(_ORIENTATION), (False, ()))
            frames = np.flip(frames.swapaxes(1, 2) if swap else frames, reversed_axes)
    except PermissionError:
        raise
    except (OSError, SyntaxError, EOFError, RuntimeError) as error:  # as the decoders raise them
        raise ValueError(DAMAGED) from error
    axes = "QYX"
    if frames.ndim == 4:
        axes += "C" if frames.shape[3] == 2 else "S"  # two are grey and alpha
    if len(frames) == 1:
        frames, axes = frames[0], axes[1:]
    return ImageFile(np.ascontiguousarray(frames), Calibration(axes, format="tiff"), tuple(notes))


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _opened(path: Path, head: bytes) -> Any:
    """`Image.open` refuses large pictures, by a limit that only the whole process can lift."""
    from PIL import BmpImagePlugin, Image, JpegImagePlugin, PngImagePlugin

    if head.startswith(_PNG):
        return PngImagePlugin.PngImageFile(path)
    if head.startswith(_JPEG):
        return JpegImagePlugin.JpegImageFile(path)
    if head.startswith(b"BM"):
        return BmpImagePlugin.BmpImageFile(path)
    return Image.open(path, formats=("GIF", "WEBP", "PPM"))


def _check_size(picture: Any, path: Path) -> None:
    pixels = picture.width * picture.height
    if picture.format == "PNG" and pixels > _PNG_PIXELS * path.stat().st_size:
        raise ValueError(DAMAGED)
    if 2 * pixels * len(picture.getbands()) > available_bytes():  # Pillow's copy and ours
        raise ValueError(
            f"its {picture.width:,} × {picture.height:,} pixels do not fit in memory. "
            "Save it as a TIFF, which can be read in parts"
        )


def _frames(picture: Any, path: Path, head: bytes) -> tuple[np.ndarray, list[str]]:
    """The pixels, with a first axis for the frames of an animation, and notes."""
    from PIL import ImageSequence

    if getattr(picture, "n_frames", 1) > 1:
        mode = "RGB" if picture.mode == "P" else picture.mode
        frames = [np.asarray(each.convert(mode)) for each in ImageSequence.Iterator(picture)]
        return np.stack(frames), []
    if picture.format == "PNG" and head[24] == 16:  # bits a sample, of which Pillow keeps 8
        import imagecodecs

        data = np.atleast_3d(imagecodecs.png_decode(path.read_bytes()))
        # By PNG's colour type, since the decoder makes alpha of a transparent colour.
        samples = {0: 0, 2: slice(3)}.get(head[25], slice(None))
        return data[np.newaxis, :, :, samples], []  # type: ignore[index]
    if picture.mode == "P":
        values = np.array(picture)[np.newaxis]
        picture.apply_transparency()
        mode = picture.palette.mode
        palette = np.array(picture.getpalette(mode), np.uint8).reshape(-1, len(mode))
        return palettes.applied(values, palette)
    return np.array(picture.convert("RGB") if picture.mode == "CMYK" else picture)[np.newaxis], []


def _netpbm(path: Path, header: re.Match[bytes]) -> np.ndarray:
    """Pillow would stretch a 12-bit PGM to 16 bits, and cut a PPM to 8."""
    kind, width, height, largest = map(int, header.groups())
    stored = np.dtype(">u2" if largest > 255 else "u1")
    count = width * height * (3 if kind == 6 else 1)
    if header.end() + count * stored.itemsize > path.stat().st_size:
        raise ValueError(DAMAGED)
    values = np.fromfile(path, stored, count, offset=header.end()).astype(stored.newbyteorder("="))
    return values.reshape((1, height, width, 3) if kind == 6 else (1, height, width))
