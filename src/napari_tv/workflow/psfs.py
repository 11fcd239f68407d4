"""A PSF as what makes it, so that it follows each image's voxel size."""

import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import napari_tv

from ..core import checks
from ..core.results import warn
from ..formats.reading import read_image
from ..image.calibration import Calibration
from .plain import as_meant, plain, require_known

EXAMPLE = '"psf": {"microscope": {"na": 1.4, "wavelength": 0.52, "refractive_index": 1.515}}'
_OWN_ARGUMENTS = {"gaussian": ("sigma", "sigma_um"), "beads": ("path", "prepare", "background")}
_KINDS = ("microscope", "gaussian", "mtf", "beads")
_PER_CHANNEL = ("wavelength", "excitation")
_LONGEST_WAVELENGTH = 20  # µm; more is a number of nm
_SAME_VOXEL = 0.02  # relative; calibrations are often rounded to two digits


def checked_psf(psf: Any) -> dict[str, Any]:
    entries = list(psf.values()) if isinstance(psf, Mapping) else []
    if len(entries) != 1 or not isinstance(entries[0], Mapping):
        raise ValueError(f"psf must name one of {', '.join(_KINDS)}, as in {EXAMPLE}.")
    ((kind, given),) = psf.items()
    require_known(kind, _KINDS, "a kind of PSF")
    if kind in _OWN_ARGUMENTS:
        known, needed = list(_OWN_ARGUMENTS[kind]), ["path"] * (kind == "beads")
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
    for name in _PER_CHANNEL:
        for value in np.atleast_1d(stated.get(name, ())).tolist():
            if checks.positive(name, value) > _LONGEST_WAVELENGTH:
                raise ValueError(f"Give {name} in µm: {value / 1000:g}, not {value:g}.")
    return {kind: stated}


def make_psf(
    psf: Mapping[str, Any], voxel: list[float | None], channels: int, channel: int | None
) -> np.ndarray | list[np.ndarray]:
    """For voxels of this size in µm, and an image of so many `channels`, or one of them."""
    ((kind, stated),) = psf.items()
    makers: dict[str, Callable[..., list[np.ndarray]]] = {
        "microscope": _microscope,
        "gaussian": _gaussian,
        "mtf": lambda _, **own: [napari_tv.mtf_psf(**own)],
        "beads": _beads,
    }
    made = makers[kind](voxel, **stated)
    if len(made) not in (1, channels):
        raise ValueError(f"The PSF is for {len(made)} channels, and the image has {channels}.")
    return made[0] if len(made) == 1 else made if channel is None else made[channel]


def voxel_of(calibration: Calibration, scope: str | None) -> list[float | None]:
    return [calibration.micrometres(axis) for axis in calibration.spatial_axes(scope)]


def _known(voxel: list[float | None]) -> np.ndarray:
    if None in voxel:
        raise ValueError(
            "The PSF needs the voxel size, which this file does not state. Calibrate it, or set "
            '"voxel_size": [z, y, x] in µm.'
        )
    return np.array(voxel)


def _along(name: str, values: Any, count: int) -> list[float]:
    """One value for each solved axis; slices take the last two of three."""
    listed = [values] * count if np.ndim(values) == 0 else list(values)[-count:]
    return [checks.non_negative(name, value) for value in listed]


def _microscope(voxel: list[float | None], spacing: Any = None, **stated: Any) -> list[np.ndarray]:
    if None in voxel and spacing is not None:
        voxel = list(_along("spacing", spacing, len(voxel)))
        warn(f"The file states no voxel size, so the PSF is for {voxel} µm, as in the settings.")
    stated["spacing"] = tuple(_known(voxel).tolist())
    lists = {name: stated[name] for name in _PER_CHANNEL if np.ndim(stated.get(name, 0))}
    if len(counts := {len(values) for values in lists.values()} or {1}) > 1:
        raise ValueError("wavelength and excitation must list the same number of channels.")
    return [
        napari_tv.microscope_psf(**stated | {name: values[n] for name, values in lists.items()})
        for n in range(counts.pop())
    ]


def _gaussian(voxel: list[float | None], sigma: Any = None, sigma_um: Any = None) -> list[Any]:
    if sigma is None:
        lengths = _along("sigma_um", sigma_um, len(voxel))
        sigma = (lengths / _known(voxel[-len(lengths) :])).tolist()
    return [napari_tv.gaussian_psf(_along("sigma", sigma, len(voxel)))]


def _beads(
    voxel: list[float | None], path: str, prepare: bool | None = None, background: Any = None
) -> list[np.ndarray]:
    """Prepared if `prepare` says so or, with None, if they need it."""
    from ..tasks.restoration._psf import signs_of_a_raw_bead

    data, calibration, _ = read_image(path, lazy=False)
    axis, own = calibration.layout()["channel_axis"], voxel_of(calibration, "volumes")
    beads = [data] if axis is None else list(np.moveaxis(data, axis, 0))
    if beads[0].ndim > len(voxel):
        raise ValueError(
            f"The beads, of shape {beads[0].shape}, have more axes than are solved. Set "
            '"scope": "volumes" for a stack, or give one plane of the PSF.'
        )
    sizes: dict[str, Any] = {"spacing": own, "image_spacing": voxel[-len(own) :]}
    if None in own or None in voxel:
        sizes = {}
        if any(own) or any(voxel):
            warn("The beads or the image state no voxel size, so they are taken to share one.")
    elif np.allclose(sizes["spacing"], sizes["image_spacing"], rtol=_SAME_VOXEL, atol=0):
        sizes = {}
    if prepare is None:
        raw = (signs_of_a_raw_bead(np.nan_to_num(bead.astype(float))) for bead in beads)
        prepare = bool(sizes) or background is not None or any(raw)
    if prepare:
        return [napari_tv.prepare_psf(bead, background=background, **sizes) for bead in beads]
    if sizes:
        warn("The PSF's voxel size is not the image's, yet it was used voxel for voxel.")
    return beads
