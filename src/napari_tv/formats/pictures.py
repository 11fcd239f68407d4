"""Reading PNG, JPEG and other everyday pictures."""

from pathlib import Path

from ..image.calibration import Calibration, guessed_axes
from .reader import ImageFile, StoredImage

SUFFIXES: tuple[str, ...] = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp", ".pgm", ".ppm")


def recognizes(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() in SUFFIXES


def list_images(path: Path) -> list[StoredImage]:
    return [StoredImage(path, 0, "", (path,))]


def read(path: Path, number: int) -> ImageFile:
    from skimage import io

    try:
        with path.open("rb") as file:
            data = io.imread(file)
    except Exception as error:
        raise ValueError("it is damaged or cut short. Copy or export it again") from error
    axes = "YXC" if data.shape[2:] == (2,) else guessed_axes(data.shape)  # grey and alpha
    return ImageFile(data, Calibration(axes, format="tiff"))
