"""`microscope_psf`."""

import math
from collections.abc import Sequence

import numpy as np

from ...core import checks
from ...core.results import UndersamplingWarning, warn
from ...solvers.optics.diffraction import Objective
from ...solvers.optics.microscope import Microscope
from ._psf import one_an_axis

_KINDS = ("widefield", "confocal", "light-sheet")
# Real pixels are 0.05 to 3 times wavelength ÷ NA; mixing nm with µm moves that a thousandfold.
_PLAUSIBLE_PIXELS = (1 / 300, 25)
_FURTHEST = 4000  # wavelengths of depth or between slices; 2 mm, beyond any working distance
_WIDEST_PINHOLE = 20  # Airy units; more is a diameter in µm
_UNITS = {" µm": 0.2, " nm": 200}  # the shortest wavelength of light in each, which tells the unit
_INDICES = (1, 2.5)  # from air to beyond any immersion oil
_UNDERSAMPLED = 1.25  # times Nyquist's step; the band's last fifth holds next to no contrast


def microscope_psf(
    *,
    na: float,
    wavelength: float,
    refractive_index: float,
    spacing: float | Sequence[float],
    shape: int | Sequence[int] | None = None,
    kind: str = "widefield",
    sample_index: float | None = None,
    depth: float = 0.0,
    pinhole: float | None = None,
    excitation: float | None = None,
    sheet_thickness: float | None = None,
) -> np.ndarray:
    """The point spread function of a fluorescence microscope, from vectorial diffraction theory.

    Give all lengths in one unit, such as µm. Each value is the light on a whole pixel. The
    result sums to 1, and the point is in best focus at index `n // 2` of each axis. A warning
    says when the pixels or slices are too far apart for the objective.

    Parameters
    ----------
    na : float
        The objective's numerical aperture.
    wavelength : float
        Of the emitted light, in vacuum: 0.52 for GFP, in µm.
    refractive_index : float
        Of the immersion: air 1, water 1.333, silicone 1.406, glycerol 1.47, oil 1.515.
    spacing : float or sequence of float
        The voxel size in the sample, as (z, y, x), or (y, x) for the plane of focus alone.
        One number stands for every axis of `shape`, or for two.
    shape : int or sequence of int, optional
        By default large enough for the light that matters.
    kind : {"widefield", "confocal", "light-sheet"}
        The microscope.
    sample_index : float, optional
        The refractive index of the sample; by default that of the immersion. An `na` above it
        is cut to it, since steeper rays do not travel in the sample.
    depth : float
        How far beyond the coverslip the point lies, which blurs it where the indices differ.
        Negative if later slices are nearer to the coverslip.
    pinhole : float, optional
        Confocal: its diameter in Airy units, of 1.22 `wavelength` ÷ `na`. By default 1.
    excitation : float, optional
        Confocal: the laser's wavelength. By default `wavelength`.
    sheet_thickness : float, optional
        Light-sheet, which needs it: the Gaussian sheet's full width at half maximum.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.microscope_psf(
    ...     na=1.4, wavelength=0.52, refractive_index=1.515, spacing=(0.25, 0.1, 0.1)
    ... ).shape
    (47, 65, 65)
    """
    kind = checks.one_of("kind", kind, _KINDS)
    wavelength = checks.positive("wavelength", wavelength)
    objective = _objective(na, refractive_index, sample_index, depth)
    ndim = next((np.size(x) for x in (spacing, shape) if np.ndim(x)), 2)  # type: ignore[arg-type]
    if ndim not in (2, 3):
        raise ValueError(f"spacing and shape must be (y, x) or (z, y, x), got {ndim} values.")
    steps = one_an_axis("spacing", spacing, ndim, checks.positive)
    sides = None if shape is None else one_an_axis("shape", shape, ndim, checks.whole)
    for name, value, owner in (
        ("pinhole", pinhole, "confocal"),
        ("excitation", excitation, "confocal"),
        ("sheet_thickness", sheet_thickness, "light-sheet"),
    ):
        if value is not None and kind != owner:
            raise ValueError(f"{name} applies only with kind={owner!r}, and kind is {kind!r}.")
    if kind == "confocal":
        pinhole = 1.0 if pinhole is None else checks.non_negative("pinhole", pinhole)
        if pinhole > _WIDEST_PINHOLE:
            raise ValueError(f"pinhole must be in Airy units, usually near 1, got {pinhole:g}.")
    if kind == "light-sheet":
        sheet_thickness = checks.positive("sheet_thickness", sheet_thickness)
    excitation = wavelength if excitation is None else checks.positive("excitation", excitation)
    microscope = Microscope(objective, wavelength, excitation, pinhole, sheet_thickness)
    _check_units(microscope, steps)
    _warn_if_undersampled(microscope, steps)
    if ndim == 3:
        psf = microscope.psf(steps, sides)
    else:
        psf = microscope.psf((math.inf, *steps), sides and (1, *sides))[0]
    return np.asarray(psf / psf.sum())


def _objective(na: float, immersion: float, sample: float | None, depth: float) -> Objective:
    def index(name: str, value: float) -> float:
        if not _INDICES[0] <= (number := checks.finite(name, value)) <= _INDICES[1]:
            raise ValueError(f"{name} must be from 1 (air) to 2.5; oil has 1.515. Got {value!r}.")
        return number

    na, immersion = checks.positive("na", na), index("refractive_index", immersion)
    if na >= immersion:
        raise ValueError(
            f"The numerical aperture (na, {na:g}) must be below the immersion's refractive index "
            f"(refractive_index, {immersion:g}). Air has 1, water 1.333 and oil 1.515."
        )
    sample = immersion if sample is None else index("sample_index", sample)
    return Objective(na, immersion, sample, checks.finite("depth", depth))


def _check_units(microscope: Microscope, steps: Sequence[float]) -> None:
    wavelength, objective = microscope.wavelength, microscope.objective
    low, high = (share * wavelength / objective.na for share in _PLAUSIBLE_PIXELS)
    furthest = _FURTHEST * wavelength
    lengths = [("spacing", step, low, high) for step in steps[-2:]]
    lengths += [("spacing", step, low, furthest) for step in steps[:-2]]
    lengths += [
        ("depth", abs(objective.depth), 0, furthest),
        ("excitation", microscope.excitation, wavelength / 4, wavelength * 4),
        (
            "sheet_thickness",
            microscope.sheet_thickness or wavelength,
            wavelength / 10,
            furthest / 8,
        ),
    ]
    for name, value, least, most in lengths:
        if not least <= value <= most:
            raise ValueError(
                f"A wavelength of {wavelength:g} and a {name} of {value:g} cannot be in the same "
                "unit. Give all lengths in one: in µm, green light is 0.52 and a pixel about 0.1."
            )


def _warn_if_undersampled(microscope: Microscope, steps: Sequence[float]) -> None:
    axial, lateral = microscope.nyquist_steps()
    measures = [("pixels", max(steps[-2:]), lateral), *(("slices", z, axial) for z in steps[:-2])]
    unit = next((name for name, low in _UNITS.items() if 1 < microscope.wavelength / low < 10), "")
    coarse = [
        f"its {name} are {step:.3g}{unit} apart ({limit:.3g}{unit} would record all detail)"
        for name, step, limit in measures
        if step > _UNDERSAMPLED * limit
    ]
    if coarse:
        warn(
            f"The image is undersampled for this objective: {', and '.join(coarse)}. "
            "Deconvolution still removes haze, but cannot bring back what fell between them.",
            UndersamplingWarning,
        )
