"""Making the PSF that settings describe, for one image's voxel size and channels."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import napari_tv

from ..core import arrays, checks
from ..core.results import warn
from ..formats.reading import read_image
from ..image.calibration import Calibration
from .axes import AxisPlan
from .psf_description import PER_CHANNEL

_SAME_VOXEL = 0.02  # relative; calibrations are often rounded to two digits
_USUAL_PIXEL = 0.1  # µm; stands in for an image's when only the description is checked


class Psf(NamedTuple):
    """The `array`, the Python expression that makes it, and what the user should know of it."""

    array: np.ndarray
    code: str
    notes: tuple[str, ...] = ()


class Beads(NamedTuple):
    """An image of beads or of a PSF. It is prepared if `prepare`, or with None if it needs it."""

    data: Any
    calibration: Calibration
    prepare: bool | None = None
    background: float | None = None
    code: str = "{beads}"


def make_psf(
    description: Mapping[str, Any] | None,
    plan: AxisPlan,
    shape: Sequence[int],
    beads: Beads | None = None,
) -> Psf:
    """For an image of this shape. PSFs of several channels are stacked along its channel axis."""
    axis = plan.calibration.channel_axis
    total = 1 if axis is None else shape[axis]
    total = plan.channel.total if plan.channel else total
    voxel = [plan.calibration.micrometres(each) for each in plan.spatial_axes]
    if beads is None and "beads" in (description or {}):
        beads = _read_beads(**(description or {})["beads"])
    psfs = _computed(description or {}, voxel) if beads is None else _measured(beads, plan, total)
    if len(psfs) == 1:
        return psfs[0]
    if len(psfs) != total:
        raise ValueError(f"The PSF is for {len(psfs)} channels, and the image has {total}.")
    if plan.channel is not None or axis is None:
        return psfs[plan.channel.number if plan.channel else 0]
    own_axes = sorted([*plan.spatial_axes[-psfs[0].array.ndim :], axis])
    unit_axes = tuple(each for each in range(len(shape)) if each not in own_axes)
    position = own_axes.index(axis)
    largest = np.max([psf.array.shape for psf in psfs], axis=0).tolist()
    psfs = [_padded(psf, largest) for psf in psfs]
    listed = "".join(f"\n    {psf.code}," for psf in psfs)
    return Psf(
        np.expand_dims(np.stack([psf.array for psf in psfs], position), unit_axes),
        f"np.expand_dims(np.stack([{listed}\n], {position}), {unit_axes})",
        tuple(f"{note} Likewise for the other channels." for note in psfs[0].notes),
    )


def require_makeable(description: Mapping[str, Any]) -> None:
    """Refuse a description from which no image could get a PSF."""
    ((kind, given),) = description.items()
    if kind == "beads":
        _read_beads(**given)
    elif kind == "microscope":  # one plane is quick, and meets the same checks
        _microscope([_USUAL_PIXEL] * 2, **{n: x for n, x in given.items() if n != "shape"})
    else:
        _computed(description, [_USUAL_PIXEL] * 3)


def _padded(psf: Psf, shape: list[int]) -> Psf:
    """With zeros round it, so that its centre stays at index n // 2."""
    pairs = zip(shape, psf.array.shape, strict=True)
    widths = [(new // 2 - old // 2, new - old - new // 2 + old // 2) for new, old in pairs]
    if not np.any(widths):
        return psf
    return Psf(np.pad(psf.array, widths), f"np.pad({psf.code}, {widths})", psf.notes)


def _call(function: str, **arguments: Any) -> Psf:
    listed = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
    return Psf(getattr(napari_tv, function)(**arguments), f"tv.{function}({listed})")


def _computed(description: Mapping[str, Any], voxel: list[float | None]) -> list[Psf]:
    ((kind, given),) = description.items()
    if kind == "microscope":
        return _microscope(voxel, **given)
    return [_gaussian(voxel, **given) if kind == "gaussian" else _call("mtf_psf", **given)]


def _known(voxel: Sequence[float | None]) -> np.ndarray:
    if None in voxel:
        raise ValueError(
            "The PSF needs the voxel size, which this image does not state. Calibrate it, or set "
            '"voxel_size": [z, y, x] in µm.'
        )
    return np.array(voxel)


def _along(name: str, values: Any, count: int) -> list[float]:
    """One value for each solved axis; slices take the last two of three."""
    listed = [values] * count if np.ndim(values) == 0 else list(values)[-count:]
    return [checks.non_negative(name, value) for value in listed]


def _gaussian(voxel: list[float | None], sigma: Any = None, sigma_um: Any = None) -> Psf:
    if sigma is None:
        lengths = _along("sigma_um", sigma_um, len(voxel))
        sigma = (lengths / _known(voxel[-len(lengths) :])).tolist()
    return _call("gaussian_psf", sigma=tuple(_along("sigma", sigma, len(voxel))))


def _microscope(voxel: list[float | None], spacing: Any = None, **given: Any) -> list[Psf]:
    """One for each wavelength."""
    if None in voxel and spacing is not None:
        voxel = list(_along("spacing", spacing, len(voxel)))
        warn(f"The image states no voxel size, so the PSF is for {voxel} µm, as in the settings.")
    given["spacing"] = tuple(float(f"{step:.6g}") for step in _known(voxel))
    lists = {name: given[name] for name in PER_CHANNEL if np.ndim(given.get(name, 0))}
    if len(counts := {len(values) for values in lists.values()} or {1}) > 1:
        raise ValueError("wavelength and excitation must list the same number of channels.")
    channels = [given | {name: x[n] for name, x in lists.items()} for n in range(counts.pop())]
    return [_call("microscope_psf", **own) for own in channels]


def _read_beads(path: str, **options: Any) -> Beads:
    if not os.path.exists(path):
        raise FileNotFoundError(f"The PSF's bead file {path} is not there.")
    data, calibration, _ = read_image(path, lazy=False)
    return Beads(data, calibration, code=f"read_image({path!r}).data", **options)


def _measured(beads: Beads, plan: AxisPlan, channels: int) -> list[Psf]:
    """One PSF for each channel of the beads."""
    from ..tasks.restoration._psf import signs_of_a_raw_bead

    data = arrays.load(beads.data)
    axes, colour = _bead_axes(beads.calibration, data.shape, len(plan.spatial_axes), channels)
    psfs = []
    for number in range(1 if colour is None else data.shape[colour]):
        index = [":" if a in axes else number if a == colour else 0 for a in range(data.ndim)]
        cut = f"[{', '.join(map(str, index))}]" if len(axes) < data.ndim else ""
        box: Any = tuple(slice(None) if part == ":" else part for part in index)
        psfs.append(Psf(data[box], beads.code + cut, ("The PSF was used as it is.",)))
    options = _resampling(beads.calibration, axes, plan)
    if (prepare := beads.prepare) is None:
        raw = (signs_of_a_raw_bead(np.nan_to_num(psf.array.astype(float))) for psf in psfs)
        prepare = bool(options) or beads.background is not None or any(raw)
    if not prepare:
        if options:
            warn("The PSF's voxel size is not the image's, yet it was used pixel for pixel.")
        return psfs
    if beads.background is not None:
        options["background"] = beads.background
    return [_prepared(psf, options) for psf in psfs]


def _bead_axes(
    calibration: Calibration, shape: tuple[int, ...], solved: int, channels: int
) -> tuple[list[int], int | None]:
    """The beads' spatial axes, and that of their channels. An unnamed axis may be the latter."""
    colour = calibration.channel_axis
    axes = [axis for axis in range(len(shape)) if axis != colour]
    for axis in list(axes):
        if len(axes) > solved and shape[axis] == 1:
            axes.remove(axis)
    first, is_spare = axes[0], len(axes) > solved and colour is None
    if is_spare and calibration.axes[first] == "Q" and shape[first] == channels:
        colour = axes.pop(0)
    if len(axes) > solved:
        raise ValueError(
            f"The PSF, of shape {shape}, has more axes than are solved. Solve the image as a "
            'volume ("scope": "volumes"), or give one plane of the PSF.'
        )
    return axes, colour


def _resampling(beads: Calibration, axes: list[int], plan: AxisPlan) -> dict[str, Any]:
    """`prepare_psf`'s arguments that bring the beads to the image's voxel size, if they differ."""
    sides = (beads, axes), (plan.calibration, plan.spatial_axes[-len(axes) :])
    old, new = (tuple(map(each.micrometres, own)) for each, own in sides)
    if None in (*old, *new):
        is_scaled = [each.has_step(own[-1]) for each, own in sides]
        if any((*old, *new)) or not all(is_scaled):
            if any(is_scaled):
                warn("The PSF or the image states no voxel size, so they are taken to share one.")
            return {}
        old, new = (tuple(each.scale[axis] for axis in own) for each, own in sides)
    if np.allclose(np.array(old), np.array(new), rtol=_SAME_VOXEL, atol=0):
        return {}
    return {"spacing": old, "image_spacing": new}


def _prepared(bead: Psf, options: dict[str, Any]) -> Psf:
    from ..tasks.restoration.prepare_psf import prepare_and_describe

    try:
        array, note = prepare_and_describe(bead.array, **options)
    except ValueError as error:
        raise ValueError(f"{error} To use the PSF as it is, turn “Prepare” off.") from None
    listed = "".join(f", {name}={value!r}" for name, value in options.items())
    return Psf(array, f"tv.prepare_psf({bead.code}{listed})", (note,))
