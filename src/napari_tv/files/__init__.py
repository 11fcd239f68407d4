"""Calibrated images in and out, saved settings, and runs over many files. No Qt, no napari.

Start at `reading.py`.
"""

from .calibration import Calibration
from .loading import load_settings
from .reading import ImageFile, read_image
from .settings import Settings
from .writing import Saved, save_tiff

__all__ = [
    "Calibration",
    "ImageFile",
    "Saved",
    "Settings",
    "load_settings",
    "read_image",
    "save_tiff",
]
