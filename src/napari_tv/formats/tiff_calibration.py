"""The voxel size that a TIFF states in its resolution tags and in ImageJ's keys."""

import math
import re
from typing import Any

from ..image.calibration import SYMBOLS, Calibration, unit_named
from ..image.channels import Channel

#: In the range that TIFF leaves free. Editors drop it, so what they save is no longer ours.
RECORD_TAG = 65117
_INCH, _CENTIMETRE = 2, 3  # values of ResolutionUnit
_MICROMETRES = {_INCH: 25400.0, _CENTIMETRE: 1e4, 4: 1e3, 5: 1.0}
_SCREEN_DPI = (1, 72, 96)  # what programs write when they know nothing
_PRINT_DPI = 1200  # the finest in use; its dots of 21 µm are coarser than a microscope's pixels

Steps = dict[str, tuple[float, Any]]  # by axis letter: the step and its unit


def calibrated(axes: str, steps: Steps, kind: str, channels: tuple[Channel, ...]) -> Calibration:
    """A step of 0, which is how instruments say that they know none, is left out."""
    known = {letter: step for letter, step in steps.items() if 0 < step[0] < math.inf}
    scale, units = zip(*(known.get(letter, (1.0, None)) for letter in axes), strict=True)
    return Calibration(axes, scale, units, format=kind, channels=channels)


def stated_steps(page: Any, stated: dict[str, Any], needs_depth: bool) -> tuple[Steps, list[str]]:
    """The steps, and notes. `stated` has ImageJ's keys; ImageJ has a rule for a missing depth."""
    steps, notes = _pixel_size(page, stated)
    unit = steps["X"][1]
    if isinstance(stated.get("spacing"), int | float):
        steps["Z"] = abs(stated["spacing"]), _unit(stated, "zunit", unit)
    elif needs_depth and unit:
        steps["Z"] = 1.0, unit
        notes.append(
            f"The file states no z step, which ImageJ reads as 1 {SYMBOLS.get(unit, unit)}."
        )
    if isinstance(stated.get("finterval"), int | float):
        steps["T"] = stated["finterval"], _unit(stated, "tunit", "second")
    return steps, notes


def _pixel_size(page: Any, stated: dict[str, Any]) -> tuple[Steps, list[str]]:
    sizes = {}
    for letter in "XY":
        pixels, length = page.tags.valueof(f"{letter}Resolution", (1, 1))
        sizes[letter] = length / pixels if pixels and length else 1.0
    unit = _unit(stated, "unit", None)
    if stated.get("unit") == "um" and page.resolutionunit == _CENTIMETRE:
        unit = None  # Micro-Manager's way, in which ImageJ too goes by the tags
    factor = _MICROMETRES.get(_INCH if unit == "inch" else page.resolutionunit)
    if factor and unit in (None, "inch") and RECORD_TAG not in page.tags:
        dpi = round(_MICROMETRES[_INCH] / (sizes["X"] * factor))
        unknown: Steps = dict.fromkeys("XY", (1.0, None))
        if sizes["X"] == 1 or dpi in _SCREEN_DPI:
            return unknown, []
        if dpi <= _PRINT_DPI:
            return unknown, [f"The file's {dpi} dpi were taken as a print size, not a pixel size."]
    if unit:
        return {k: (size, _unit(stated, f"{k.lower()}unit", unit)) for k, size in sizes.items()}, []
    if factor:
        return {letter: (size * factor, "micrometer") for letter, size in sizes.items()}, []
    return {letter: (size, None) for letter, size in sizes.items()}, []


def _unit(stated: dict[str, Any], key: str, default: str | None) -> str | None:
    """ImageJ writes a letter beyond ASCII as Java does."""
    if key not in stated:
        return default
    text = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(stated[key]))
    return unit_named(text)
