"""The public names for files and settings, runs over many files, and the command line.

Start at `batch.py`, which reads each file, solves it and saves the result.
"""

from ..formats.reading import ImageFile, read_image
from ..formats.writing import Saved
from ..image.calibration import Calibration
from ..workflow.loading import load_pipeline, load_settings
from ..workflow.pipeline import Pipeline
from ..workflow.settings import Settings
from .batch import Run, run_files
from .saving import save_tiff
from .summary import Outcome

__all__ = [
    "Calibration",
    "ImageFile",
    "Outcome",
    "Pipeline",
    "Run",
    "Saved",
    "Settings",
    "load_pipeline",
    "load_settings",
    "read_image",
    "run_files",
    "save_tiff",
]
