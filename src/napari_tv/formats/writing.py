"""Saving an array as a TIFF that keeps its calibration and says how it was made."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile
from numpy.typing import DTypeLike

from .. import __version__
from ..core import arrays
from ..core.progress import Monitor
from ..image.calibration import LENGTHS, SYMBOLS, TIMES, Calibration
from . import channels
from .atomic_write import atomic_write
from .ome_tiff import UNITS_NAMESPACE
from .tiff_calibration import RECORD_TAG

_IMAGEJ_ORDER = "TZCYXS"
#: NumPy's codes for the types that each format holds.
_TYPES = {
    "imagej": ("u1", "u2", "i2", "f4"),
    "ome": ("u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8"),
}
_CLASSIC_BYTES = 2**32 - 2**26  # what a TIFF with 32-bit offsets holds, beside its tags
_BLOCK_VALUES = 1 << 24  # that are read and converted at a time


class Saved(NamedTuple):
    """`clipped` counts the values that the type could not hold; `notes` say so too."""

    path: Path
    clipped: int
    notes: tuple[str, ...]


def write_tiff(
    path: Path,
    data: Any,
    calibration: Calibration,
    dtype: DTypeLike | None,
    labels: bool,
    record: dict[str, Any],
    monitor: Monitor,
) -> Saved:
    """Write `data` piece by piece. What is at `path` is replaced, once the new file is whole."""
    data = arrays.array_like("data", data)
    data = data if isinstance(data, np.ndarray) else arrays.as_dask(data)
    if data.ndim != len(calibration.axes):
        raise ValueError(f"The axes {calibration.axes} do not fit data of shape {data.shape}.")
    kind = _label_type(data) if labels else np.dtype(dtype or np.float32).newbyteorder("=")
    if kind.kind not in "iuf":
        kind = np.dtype(np.uint8 if kind.kind == "b" else np.float32)
    if path.name.lower().endswith((".ome.tif", ".ome.tiff")) or calibration.format == "zarr":
        calibration = replace(calibration, format="ome")
    calibration, order, notes = _storable(calibration, data.shape, kind)
    data, clipped = data.transpose(order), 0
    large = data.size * kind.itemsize > _CLASSIC_BYTES
    imagej = calibration.format == "imagej"

    def pieces() -> Iterator[bytes]:
        nonlocal clipped
        done = 0
        for block in _blocks(data):
            converted, count = _converted(block, kind)
            clipped, done = clipped + count, done + block.size
            monitor.update(done / (data.size + 1))
            yield converted.tobytes()

    with atomic_write(path) as draft:
        # ImageJ knows no BigTIFF. It reads any size from one page's tags and the raw planes.
        with tifffile.TiffWriter(
            draft, bigtiff=large and not imagej, imagej=imagej, ome=calibration.format == "ome"
        ) as file:
            place = file.write(
                shape=data.shape,
                dtype=kind,
                truncate=large and imagej,
                returnoffset=True,
                software=f"napari-tv {__version__}",
                extratags=[(RECORD_TAG, "s", 0, json.dumps(record), True)],
                **_description(calibration, data.shape, record),
            )
        assert place is not None  # uncompressed planes follow each other
        with draft.open("r+b") as raw:
            raw.seek(place[0])
            raw.writelines(pieces())
    monitor.update(1.0)
    if clipped:
        notes.append(f"{clipped:,} values did not fit {kind} and were clipped; float32 keeps them.")
    return Saved(path, clipped, tuple(notes))


def _label_type(data: Any) -> np.dtype:
    if data.dtype.kind not in "biu":
        raise ValueError(f"Labels must be whole numbers, got {data.dtype}.")
    ends = data.min(), data.max()
    low, high = arrays.compute(*ends) if arrays.is_dask(data) else ends
    return np.dtype(data.dtype.newbyteorder("=") if low < 0 else np.min_scalar_type(int(high)))


def _storable(
    calibration: Calibration, shape: tuple[int, ...], kind: np.dtype
) -> tuple[Calibration, list[int], list[str]]:
    """The format and axes that can be stored, the order of the data's axes, and what changed."""
    axes, chosen, code, notes = calibration.axes, calibration.format, kind.str[1:], []
    if "S" in axes and (
        shape[axes.index("S")] not in (3, 4) or (chosen == "imagej" and code != "u1")
    ):
        axes = axes.replace("S", "Q" if "C" in axes else "C")
    named = axes
    for letter in "ZTC":  # these formats have no unknown axis; ImageJ calls any stack slices
        if letter not in named:
            named = letter.join(named.rsplit("Q", 1))
    if chosen != "tiff":
        formats = [each for each in (chosen, "ome") if code in _TYPES[each] and "Q" not in named]
        if (chosen := [*formats, "tiff"][0]) != calibration.format:
            name = "OME-TIFF" if chosen == "ome" else "plain TIFF"
            notes.append(f"Saved as {name}, which can hold {kind} along the axes {axes}.")
    axes = axes if chosen == "tiff" else named
    if chosen == "imagej":
        order = sorted(range(len(axes)), key=lambda axis: _IMAGEJ_ORDER.index(axes[axis]))
    elif axes.endswith("SYX") or (chosen == "tiff" and axes.endswith("YXC")):
        order = list(range(len(axes)))
    else:
        order = sorted(range(len(axes)), key=lambda axis: "YXS".find(axes[axis]))
    stored = replace(calibration, axes=axes, format=chosen).take(order)
    if order != sorted(order):
        notes.append(
            f"The axes {calibration.axes} were saved as {stored.axes}, as the format asks."
        )
    return stored, order, notes


def _description(
    calibration: Calibration, shape: tuple[int, ...], record: dict[str, Any]
) -> dict[str, Any]:
    """tifffile's arguments for the axes and the voxel size."""
    axes = calibration.axes
    step = dict(zip(axes, calibration.scale, strict=True))
    unit = dict(zip(axes, calibration.units, strict=True))
    metadata: dict[str, Any] = {"axes": axes}
    options = {"metadata": metadata, "photometric": "rgb" if "S" in axes else "minisblack"}
    if "S" in axes or axes.endswith("C"):
        options["planarconfig"] = "separate" if axes.endswith("X") else "contig"
    sides = [calibration.micrometres(axes.index(letter)) for letter in "XY"]
    if calibration.format != "imagej" and sides[0] and sides[1]:
        resolution: Any = (1e4 / sides[0], 1e4 / sides[1]), "CENTIMETER"
    else:
        resolution = (1 / step["X"], 1 / step["Y"]), "NONE"
        spelt = {letter: _ascii(unit.get(letter)) for letter in "XYZ"}
        if calibration.format != "ome" and unit["X"]:
            metadata["unit"] = spelt["X"]
            metadata |= {"yunit": spelt["Y"]} if unit["Y"] != unit["X"] else {}
    if max(resolution[0]) < 2**32:  # the tags hold fractions of 32-bit numbers
        options["resolution"], options["resolutionunit"] = resolution
    looks = calibration.channels_of(shape)
    if calibration.format == "ome":
        metadata |= channels.for_ome(looks) if looks else {}
        unlisted = {}
        for letter in sorted(set(axes) & set("TZYX")):
            name = "TimeIncrement" if letter == "T" else f"PhysicalSize{letter}"
            if unit[letter] in (TIMES if letter == "T" else LENGTHS):
                metadata |= {name: step[letter], f"{name}Unit": SYMBOLS[str(unit[letter])]}
            elif unit[letter]:  # OME allows only the units on its list
                unlisted[letter] = f"{step[letter]!r} {unit[letter]}"
            elif letter != "T" and step[letter] != 1:
                metadata |= {name: step[letter], f"{name}Unit": "pixel"}
        if unlisted:
            metadata["MapAnnotation"] = {"Namespace": UNITS_NAMESPACE, **unlisted}
        return options | {"metadata": metadata | {"Description": _in_words(record)}}
    if "Z" in axes and (unit["Z"] or unit["X"] or step["Z"] != 1):
        metadata["spacing"] = step["Z"]
        if unit["Z"] != unit["X"] or calibration.format == "tiff":
            metadata["zunit"] = _ascii(unit["Z"])
    if unit.get("T"):
        metadata |= {"finterval": step["T"], "tunit": _ascii(unit["T"])}
    if calibration.format == "imagej":
        metadata["Info"] = _in_words(record)
        metadata |= {"mode": "composite"} if "C" in axes and shape[axes.index("C")] > 1 else {}
        metadata |= channels.for_imagej(looks, shape[: axes.index("Y")]) if looks else {}
    return options


def _ascii(unit: str | None) -> str:
    """As ImageJ spells it."""
    symbol = {None: "pixel", "micrometer": "micron", "second": "sec", "inch": "inch"}.get(unit)
    text = symbol or SYMBOLS.get(str(unit), str(unit))
    return "".join(c if c.isascii() and c.isprintable() else f"\\u{ord(c):04X}" for c in text)


def _in_words(record: dict[str, Any]) -> str:
    """What Fiji's Show Info displays."""
    task = (record["settings"] or {}).get("task", "")
    used = [
        f"{k} = {v}" for k, v in record["parameters"].items() if isinstance(v, str | int | float)
    ]
    return "\n".join([f"napari-tv {record['version']} {task}".strip(), *used])


def _blocks(data: Any) -> Iterator[np.ndarray]:
    """The values in the order of the file, a bounded number at a time."""
    axis = next(a for a in range(data.ndim) if math.prod(data.shape[a + 1 :]) <= _BLOCK_VALUES)
    count = _BLOCK_VALUES // math.prod(data.shape[axis + 1 :])
    for index in np.ndindex(data.shape[:axis]):
        for start in range(0, data.shape[axis], count):
            yield arrays.load(data[(*index, slice(start, start + count))])


def _converted(block: np.ndarray, kind: np.dtype) -> tuple[np.ndarray, int]:
    """The block in that type, and how many values did not fit. A missing integer becomes 0."""
    if np.can_cast(block.dtype, kind):
        return block.astype(kind, copy=False), 0
    if kind.kind == "f":
        most = float(np.finfo(kind).max)
        beyond = np.isfinite(block) & (np.abs(block, dtype=float) > most)
        return np.where(beyond, np.sign(block) * most, block).astype(kind), int(beyond.sum())
    low: float = np.iinfo(kind).min
    high: float = np.iinfo(kind).max
    if block.dtype.kind == "f":
        block = np.rint(block, dtype=float)
        high = high if float(high) == high else math.nextafter(high, 0)
    fits = (block >= low) & (block <= high)
    if not fits.all():
        block = np.where(fits, block, np.nan_to_num(np.clip(block.astype(float), low, high)))
    return block.astype(kind), block.size - int(np.count_nonzero(fits))
