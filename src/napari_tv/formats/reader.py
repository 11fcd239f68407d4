"""What a reader of one format has to offer."""

from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ..image.calibration import Calibration

DAMAGED = "it is damaged or cut short. Copy or export it again"


class ImageFile(NamedTuple):
    """`notes` are sentences on what the file leaves unsaid, or on what was left unread."""

    data: Any
    calibration: Calibration
    notes: tuple[str, ...] = ()


class StoredImage(NamedTuple):
    """One image as it lies on disk. A file may hold several, and one may span several files.

    Attributes
    ----------
    path : Path
        The file to open. It is the same whichever of the image's files was asked about.
    number : int
        Its place among the images of `path`, counted from 0.
    name : str
        Its position, scene or well. Empty if it is the only one, and unique within `path`.
    parts : tuple of Path
        Every file or folder that its pixels and calibration come from.
    """

    path: Path
    number: int
    name: str
    parts: tuple[Path, ...]


class MissingPackageError(ValueError):
    """A sound file needs a package that is not installed. The message says how to install it."""


def missing_part(part: Path) -> ValueError:
    """The error for an image in several files, of which one is not there."""
    return ValueError(f"its part {part.name} is missing. Put that file back, under that name")


class Reader(Protocol):
    """A module of this package. It imports its library only when a file is listed or read."""

    SUFFIXES: tuple[str, ...]

    def recognizes(self, path: Path) -> bool:
        """Whether the file is of this format, judged quickly, by its content where possible."""

    def list_images(self, path: Path) -> list[StoredImage]:
        """Those that the file holds or is part of, without thumbnails. Reads no pixels."""

    def read(self, path: Path, number: int) -> ImageFile:
        """One of them, as a dask array where the library can read lazily."""
