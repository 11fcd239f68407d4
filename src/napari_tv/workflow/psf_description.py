"""A PSF as what makes it, in plain data, so that it can follow each image's voxel size."""

import inspect
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

import napari_tv

from ..core import checks
from .plain import as_meant, plain, require_known

EXAMPLE = '"psf": {"microscope": {"na": 1.4, "wavelength": 0.52, "refractive_index": 1.515}}'
_OWN_ARGUMENTS = {"gaussian": ("sigma", "sigma_um"), "beads": ("path", "prepare", "background")}
_KINDS = ("microscope", "gaussian", "mtf", "beads")
PER_CHANNEL = ("wavelength", "excitation")
_LONGEST_WAVELENGTH = 20  # µm; more is a number of nm


def checked_psf(psf: Any) -> dict[str, Any]:
    """The description as {kind: arguments}, with numbers as numbers and a bead's path absolute."""
    entries = list(psf.values()) if isinstance(psf, Mapping) else []
    if len(entries) != 1 or not isinstance(entries[0], Mapping):
        raise ValueError(f"psf must name one of {', '.join(_KINDS)}, as in {EXAMPLE}.")
    ((kind, given),) = psf.items()
    require_known(kind, _KINDS, "a kind of PSF")
    if kind in _OWN_ARGUMENTS:
        known, needed = list(_OWN_ARGUMENTS[kind]), ["path"] if kind == "beads" else []
    else:
        listed = inspect.signature(getattr(napari_tv, f"{kind}_psf")).parameters
        known = list(listed)
        needed = [n for n, each in listed.items() if each.default is each.empty and n != "spacing"]
    stated = {}
    for name, value in given.items():
        require_known(name, known, f"a setting of the {kind} PSF")
        value = plain(value.tolist() if isinstance(value, np.ndarray) else value)
        if (value := value if name == "path" else as_meant(name, value)) is not None:
            stated[name] = (
                os.path.abspath(os.path.expanduser(str(value))) if name == "path" else value
            )
    if missing := [name for name in needed if name not in stated]:
        raise ValueError(f"The {kind} PSF needs {' and '.join(missing)}.")
    if kind == "gaussian" and len(stated) != 1:
        raise ValueError("The gaussian PSF needs either sigma, in pixels, or sigma_um.")
    checks.one_of("prepare", stated.get("prepare"), (None, True, False))
    for name in PER_CHANNEL:
        for value in np.atleast_1d(stated.get(name, ())).tolist():
            if checks.positive(name, value) > _LONGEST_WAVELENGTH:
                raise ValueError(f"Give {name} in µm: {value / 1000:g}, not {value:g}.")
    return {kind: stated}
