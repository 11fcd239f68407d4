"""One series of a TIFF as an image: its values, axes and calibration."""

from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC

from ..image.calibration import LETTERS
from . import channels, palettes
from .reader import DAMAGED, ImageFile
from .tiff_calibration import calibrated, stated_steps
from .tiff_damage import is_cut_short
from .tiff_makers import Stated, stated_by_maker
from .tiff_pixels import Opener, lazy_pixels

_SIGNED = (-32768, 1)  # the line by which ImageJ keeps signed 16-bit values as unsigned ones
_STRAIGHT_LINE = 0  # among ImageJ's calibration functions


def read_series(
    opener: Opener,
    file: Any,
    number: int,
    position: dict[str, int] | None = None,
    stated: Stated | None = None,
) -> ImageFile:
    """`file.series[number]`, at a `position` along some of its axes. `opener` opens `file` again.

    `stated` is what is known from outside the tags, and takes their place.
    """
    series, position = file.series[number], position or {}
    page = series.keyframe
    if is_cut_short(file, series):
        raise ValueError(DAMAGED)
    data = lazy_pixels(opener, series, number)
    data = data[tuple(position.get(letter, slice(None)) for letter in series.axes)]
    axes = _axes([letter for letter in series.axes if letter not in position], data.shape, page)
    imagej, notes = file.imagej_metadata or {}, list[str]()
    if stated is None and not imagej:
        stated = stated_by_maker(file, data)
    is_measured = bool(stated or imagej)
    if stated is None or not (series.kind == "ome" or "X" in stated.steps):
        keys = imagej or dict(enumerate(file.shaped_metadata or ())).get(number, {})
        steps, notes = stated_steps(page, keys, needs_depth=bool(imagej) and "Z" in axes)
        looks = channels.from_imagej(imagej) if imagej and "C" in axes else ()
        stated = stated._replace(steps=steps | stated.steps) if stated else Stated(steps, looks)
    axes, steps = axes.replace("Q", stated.stack, 1), stated.steps
    if "Y" not in axes:  # a line that was scanned again and again, in depth or in time
        rows = "Z" if "Z" in axes else "T"
        axes, steps = axes.replace(rows, "Y"), steps | {"Y": steps.get(rows, (1.0, None))}
    if stated.rows and (bar := data.shape[axes.index("Y")] - stated.rows) > 0:
        data = data[tuple(slice(stated.rows if letter == "Y" else None) for letter in axes)]
        notes.append(f"The data bar, in the last {bar} rows, was left out.")
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        data, said = palettes.applied(data, _palette(page), is_measured)
        axes, notes = axes.ljust(data.ndim, "S"), notes + said
    if "cf" in imagej and data.dtype.kind == "u" and "S" not in axes:
        data, said = _calibrated_values(data, imagej)
        notes += said
    kind = "ome" if series.kind == "ome" else "imagej" if imagej else "tiff"
    calibration = calibrated(axes, steps, kind, stated.channels)
    return ImageFile(data, calibration, (*notes, *_on_display(page)))


def _axes(letters: list[str], shape: tuple[int, ...], page: Any) -> str:
    axes = "".join(letter if letter in LETTERS else "Q" for letter in letters)
    is_rgb = page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
    if "S" in axes and not (is_rgb and shape[axes.index("S")] in (3, 4)):
        return axes.replace("S", "Q" if "C" in axes else "C")
    return axes


def _palette(page: Any) -> np.ndarray:
    """TIFF asks for 16 bits a colour, but some programs write 8."""
    table = page.colormap.T
    return np.asarray(table >> 8 if table.max() > 255 else table, np.uint8)


def _calibrated_values(data: Any, imagej: dict[str, Any]) -> tuple[Any, list[str]]:
    """The values that ImageJ shows and measures, and notes."""
    if imagej["cf"] != _STRAIGHT_LINE:
        return data, ["ImageJ's calibration curve was not applied: these are the raw values."]
    offset, slope = imagej.get("c0", 0), imagej.get("c1", 1)
    if (offset, slope) == (0, 1):
        return data, []
    if (offset, slope) == _SIGNED and data.dtype == np.uint16:
        return (data.astype(np.int32) + int(offset)).astype(np.int16), []
    note = f"The values are calibrated as in ImageJ: {offset:g} + {slope:g} × the raw value."
    return (offset + slope * data.astype(float)).astype(np.float32), [note]


def _on_display(page: Any) -> list[str]:
    """Notes on how other programs may show the same values."""
    notes = []
    if page.photometric == PHOTOMETRIC.MINISWHITE and page.dtype != bool:
        notes.append(palettes.ZERO_IS_WHITE)
    if page.tags.valueof("Orientation", 1) in range(2, 9):
        notes.append(
            "The file asks to be shown turned or mirrored. It is read as it is stored, "
            "as ImageJ and napari read it."
        )
    return notes
