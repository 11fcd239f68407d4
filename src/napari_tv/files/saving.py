"""Saving a result as a TIFF, with the record of the run that made it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import DTypeLike

from .. import __version__
from ..core.progress import Monitor, ProgressCallback
from ..formats.writing import Saved, write_tiff
from ..image.calibration import Calibration
from ..workflow.plain import plain_entries
from ..workflow.settings import Settings


def save_tiff(
    path: str | os.PathLike[str],
    data: Any,
    calibration: Calibration,
    *,
    dtype: DTypeLike | None = None,
    labels: bool = False,
    settings: Settings | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: ProgressCallback | bool | None = None,
) -> Saved:
    """Write `data` piece by piece. What is at `path` is replaced, once the new file is whole.

    Parameters
    ----------
    calibration : Calibration
        Its `format` chooses between ImageJ, OME and plain TIFF; a name in .ome.tif is OME.
    dtype : dtype, optional
        By default float32. For an integer type, values are rounded and clipped.
    labels : bool
        Keep the ids, in the smallest unsigned type that holds them.
    settings : Settings, optional
        What was asked for, which `load_settings` reads back.
    parameters : dict, optional
        What the run came to, for the record.
    """
    record = run_record(settings, parameters)
    monitor = Monitor(progress, "Saving")
    return write_tiff(Path(path).expanduser(), data, calibration, dtype, labels, record, monitor)


def run_record(settings: Settings | None, parameters: Mapping[str, Any] | None) -> dict[str, Any]:
    return {
        "version": __version__,
        "settings": None if settings is None else settings.to_dict(),
        "parameters": plain_entries(parameters or {}),
    }
