"""Calibrated images in and out, saved settings, and runs over many files. No Qt, no napari.

Start at `batch.py`, which reads each file, solves it and saves the result.
"""

from .batch import Run, run_files
from .calibration import Calibration
from .loading import load_settings
from .reading import ImageFile, read_image
from .settings import Settings
from .summary import Outcome
from .writing import Saved, save_tiff

__all__ = [
    "Calibration",
    "ImageFile",
    "Outcome",
    "Run",
    "Saved",
    "Settings",
    "load_settings",
    "read_image",
    "run_files",
    "save_tiff",
]
