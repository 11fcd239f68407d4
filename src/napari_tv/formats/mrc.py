"""Reading MRC and CCP4 files with mrcfile: maps, tomograms, micrographs and stacks of them."""

import math
import struct
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from . import vendor
from .reader import DAMAGED, ImageFile, StoredImage
from .vendor import Axis, Box

_VOLUME_SUFFIXES = (".map", ".ccp4", ".rec")
_STACK_SUFFIXES = (".mrcs", ".st", ".ali", ".preali")  # particles, movies and tilt series
SUFFIXES: tuple[str, ...] = (".mrc", *_VOLUME_SUFFIXES, *_STACK_SUFFIXES)
_HEADER_BYTES = 1024
_SIGNATURE = slice(208, 211)  # "MAP", which files from before 2000 lack
_REAL_MODES = (0, 1, 2, 6, 12)
_OTHER_MODES = {3: "complex", 4: "complex", 16: "RGB", 101: "packed in 4 bits"}
_VOLUME_STACKS = range(401, 631)  # space groups
_IMOD_STAMP, _IMOD_FIELDS = 1146047817, 152  # and the byte at which it and IMOD's flags lie


def recognizes(path: Path) -> bool:
    start = vendor.first_bytes(path, _HEADER_BYTES)
    if len(start) < 16 or (start[_SIGNATURE] != b"MAP" and path.suffix.lower() not in SUFFIXES):
        return False
    readings = (struct.unpack_from(f"{order}4i", start) for order in "<>")
    return any(
        min(shape) > 0 and mode in (*_REAL_MODES, *_OTHER_MODES) for *shape, mode in readings
    )


def list_images(path: Path) -> list[StoredImage]:
    vendor.require("mrcfile", "MRC")
    return vendor.stored_images(path, [""])


def read(path: Path, number: int) -> ImageFile:
    library = vendor.require("mrcfile", "MRC")
    vendor.check_number(number, 1)
    with vendor.refusing_damage(), warnings.catch_warnings():
        # Microscopes often leave out the signature or the byte order, which does no harm.
        warnings.filterwarnings("ignore", category=RuntimeWarning, module="mrcfile")
        with library.open(path, permissive=True, header_only=True) as file:
            header = file.header
    if (mode := int(header.mode)) in _OTHER_MODES:
        raise ValueError(
            f"its pixels are {_OTHER_MODES[mode]} (mode {mode}). Save it with mode 1 or 2"
        )
    with vendor.refusing_damage():
        stored_type = library.utils.data_dtype_from_header(header)
    if mode == 0 and _has_unsigned_bytes(header):
        stored_type = np.dtype(np.uint8)
    notes: list[str] = []
    axes = _axes(header, path.suffix.lower(), notes)
    shape, offset = tuple(axis.length for axis in axes), _HEADER_BYTES + int(header.nsymbt)
    if min(shape) < 1 or offset + math.prod(shape) * stored_type.itemsize > path.stat().st_size:
        raise ValueError(DAMAGED)
    dtype = np.float32 if stored_type.kind == "f" else stored_type.newbyteorder("=")
    read_box = partial(_read_box, path.absolute(), stored_type, offset, shape)
    return vendor.lazy_image(path, read_box, axes, dtype, notes=notes)


def _has_unsigned_bytes(header: Any) -> bool:
    """The standard's bytes are signed. IMOD has a flag for it, and older programs ignore it."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_FIELDS)
    return not flags & 1 if stamp == _IMOD_STAMP else bool(header.dmin >= 0 and header.dmax > 127)


def _axes(header: Any, suffix: str, notes: list[str]) -> list[Axis]:
    """As stored: volumes, sections, rows and columns."""
    sections, rows, columns = int(header.nz), int(header.ny), int(header.nx)
    steps = {}
    for letter, samples in zip("xyz", (header.mx, header.my, header.mz), strict=True):
        step = float(header.cella[letter]) / int(samples) if samples > 0 else 0.0
        steps[letter.upper()] = float(f"{step:.7g}")  # the header has single precision
    if steps["X"] == steps["Y"] == 1:
        notes.append(
            "The file states pixels of 1 Å, which programs also write when they have none."
        )
    is_stack = suffix in _STACK_SUFFIXES or (header.ispg == 0 and suffix not in _VOLUME_SUFFIXES)
    volumes, letters = 1, "ZYX"
    if int(header.ispg) in _VOLUME_STACKS and header.mz > 0 and sections % int(header.mz) == 0:
        volumes, sections = sections // int(header.mz), int(header.mz)
    elif is_stack:
        letters = "QYX"
        if sections > 1:
            notes.append("The file is a stack of separate images, so its sections are not depth.")
    order = [int(header.maps), int(header.mapr), int(header.mapc)]
    if letters == "ZYX" and sorted(order) == [1, 2, 3]:
        letters = "".join("XYZ"[n - 1] for n in order)
    if any(angle not in (0, 90) for angle in header.cellb.item()):
        notes.append("The map's axes are not at right angles, but are treated as if they were.")
    lengths = zip(letters, (sections, rows, columns), strict=True)
    return [
        Axis("Q", volumes),
        *(Axis(letter, length, steps.get(letter, 0.0), "angstrom") for letter, length in lengths),
    ]


def _read_box(path: Path, dtype: Any, offset: int, shape: tuple[int, ...], box: Box) -> np.ndarray:
    return np.array(np.memmap(path, dtype, "r", offset, shape)[box])
