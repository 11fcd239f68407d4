"""The names, symbols and sizes of units. A unit that is not listed here is kept as text.

Symbols end up in the headings of tables, so they must not vary with a library's version. The
micro sign is written as U+00B5, and the Greek letter U+03BC is read as the same.
"""

import re
from typing import Any

#: OME-Zarr's name: OME-XML's symbol, and the size in micrometres or in seconds.
LENGTHS = {
    "picometer": ("pm", 1e-6),
    "angstrom": ("Å", 1e-4),
    "nanometer": ("nm", 1e-3),
    "micrometer": ("µm", 1.0),
    "millimeter": ("mm", 1e3),
    "centimeter": ("cm", 1e4),
    "inch": ("in", 25400.0),
    "meter": ("m", 1e6),
    "kilometer": ("km", 1e9),
}
TIMES = {
    "nanosecond": ("ns", 1e-9),
    "microsecond": ("µs", 1e-6),
    "millisecond": ("ms", 1e-3),
    "second": ("s", 1.0),
    "minute": ("min", 60.0),
    "hour": ("h", 3600.0),
    "day": ("d", 86400.0),
}
SYMBOLS = {name: symbol for name, (symbol, _) in (LENGTHS | TIMES).items()}
# Units that a napari layer may have, under its names for them. They are not written to OME files.
_RARE_LENGTHS = {
    "femtometer": ("fm", 1e-9),
    "thou": ("th", 25.4),
    "decimeter": ("dm", 1e5),
    "foot": ("ft", 304800.0),
    "yard": ("yd", 914400.0),
    "mile": ("mi", 1609344e3),
    "css_pixel": ("px", 25400 / 96),
}
_RARE_TIMES = {
    "femtosecond": ("fs", 1e-15),
    "picosecond": ("ps", 1e-12),
    "week": ("week", 604800.0),
    "year": ("a", 31557600.0),
}
_RARE_SYMBOLS = {name: symbol for name, (symbol, _) in (_RARE_LENGTHS | _RARE_TIMES).items()} | {
    "micron": "µ",
    "degree": "deg",
    "radian": "rad",
    "milliradian": "mrad",
    "arcminute": "arcmin",
    "arcsecond": "arcsec",
    "hertz": "Hz",
    "kilohertz": "kHz",
    "electron_volt": "eV",
    "kiloelectron_volt": "keV",
}
_SPELLINGS: dict[str, str | None] = {
    **{spelling: name for name in SYMBOLS for spelling in (name, f"{name}s")},
    **{name.replace("meter", end): name for name in LENGTHS for end in ("metre", "metres")},
    **{symbol.lower(): name for name, symbol in SYMBOLS.items()},
    **dict.fromkeys(("um", "micron", "microns"), "micrometer"),
    **{"inches": "inch", "us": "microsecond", "msec": "millisecond"},
    **{"sec": "second", "hr": "hour"},
    **dict.fromkeys(("", "pixel", "pixels", "px", "dimensionless", "none")),
}
#: The Greek letter, and the escapes that ImageJ writes.
_VARIANTS = {"\u03bc": "µ", "\\u03bc": "µ", "\\u00b5": "µ", "\\u00c5": "å", "\\u212b": "å"}
_RECIPROCAL = re.compile(r"1 ?/ ?(\w+)")  # as in a diffraction pattern


def unit_named(spelling: Any) -> str | None:
    """One name for each unit, None for pixels; a unit that is not known stays as it is."""
    text = str(spelling).strip()
    key = text.lower()
    for variant, usual in _VARIANTS.items():
        key = key.replace(variant, usual)
    return _SPELLINGS.get(key, text)


def symbol(unit: Any) -> str:
    """How a heading spells a unit, such as "µm". A unit that is not known stays as it is."""
    text = str(unit).strip()
    if reciprocal := _RECIPROCAL.fullmatch(text):
        return f"1/{symbol(reciprocal[1])}"
    return _RARE_SYMBOLS.get(text) or SYMBOLS.get(unit_named(text) or "", text)


def ratio(unit: Any, other: Any) -> float | None:
    """How many of `other` make one `unit`. None if they do not measure the same thing."""
    name, other_name = unit_named(unit), unit_named(other)
    if name == other_name:
        return 1.0
    for sizes in (LENGTHS | _RARE_LENGTHS, TIMES | _RARE_TIMES):
        if name in sizes and other_name in sizes:
            return sizes[name][1] / sizes[other_name][1]
    return None


def layer_unit(unit: str | None) -> str:
    """The unit's name for a napari layer, or "pixel" for text that a layer cannot hold.

    Unknown text is never handed on, since napari would take "AU" for astronomical units.
    """
    if reciprocal := _RECIPROCAL.fullmatch(unit or ""):
        name = layer_unit(reciprocal[1])
        return name if name == "pixel" else f"1 / {name}"
    name = unit_named(unit) or "pixel"
    return name if name in SYMBOLS or name in _RARE_SYMBOLS else "pixel"
