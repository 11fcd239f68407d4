"""`prepare_psf`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import arrays, checks
from ...core.memory import require_memory
from ...solvers.optics.measured import MeasuredPsf, measure_psf
from ...solvers.optics.window import fitted
from ._psf import one_an_axis

_BYTES_A_VOXEL = 72  # about nine float64 copies while beads are sought
_MOST_ZOOM = 50  # between two voxel sizes; more is nm beside µm


def prepare_psf(
    bead: ArrayLike,
    *,
    spacing: float | Sequence[float] | None = None,
    image_spacing: float | Sequence[float] | None = None,
    background: float | None = None,
    shape: int | Sequence[int] | None = None,
) -> np.ndarray:
    """Make a point spread function from an image of one bead, or of several.

    The background is taken off, and the beads are centred to a fraction of a voxel and
    averaged, leaving out clumps and beads at the border. Faint light is smoothed, and what is
    only noise becomes 0. The result is never negative, sums to 1, and has its centre at index
    `n // 2` of each axis.

    Parameters
    ----------
    bead : array
        (y, x) or (z, y, x), of one channel, with beads smaller than the microscope resolves.
    spacing, image_spacing : float or sequence of float, optional
        The voxel size of `bead`, and that of the image to deconvolve, in one unit. With both,
        the result is resampled to the image's.
    background : float, optional
        The value of a voxel without light. By default it is measured far from the beads.
    shape : int or sequence of int, optional
        By default just large enough for the light that was found.

    Examples
    --------
    >>> import napari_tv as tv
    >>> import numpy as np
    >>> bead = 100 + 5000 * np.pad(tv.gaussian_psf(1.5), ((4, 20), (15, 9)))
    >>> psf = tv.prepare_psf(bead)
    >>> psf.shape, int(psf.argmax()) == psf.size // 2
    ((9, 9), True)
    """
    return prepare_and_describe(bead, spacing, image_spacing, background, shape)[0]


def prepare_and_describe(
    bead: Any,
    spacing: Any = None,
    image_spacing: Any = None,
    background: float | None = None,
    shape: Any = None,
) -> tuple[np.ndarray, str]:
    """`prepare_psf`, and a sentence that says what it did."""
    source = arrays.array_like("bead", bead)
    ndim = len(source.shape)
    if ndim < 2 or min(source.shape[-2:]) < 2 or max(source.shape[:-3], default=1) > 1:
        raise ValueError(
            f"bead must be a (y, x) or (z, y, x) image, got shape {tuple(source.shape)}; "
            "pass one channel and one time point."
        )
    zoom = _zoom(spacing, image_spacing, ndim)
    sides = None if shape is None else one_an_axis("shape", shape, ndim, checks.whole)
    background = None if background is None else checks.finite("background", background)
    require_memory(_BYTES_A_VOXEL * np.prod(source.shape, dtype=float), "Crop it to a few beads.")
    image = arrays.load(source).astype(float).reshape(-1, *source.shape[-2:])
    if not np.isfinite(image).any():
        raise ValueError("Every value of bead is missing (NaN or infinite); pass another image.")
    measured = measure_psf(image, background, (1.0, *zoom)[-3:])
    psf = measured.psf.reshape(((1,) * ndim + measured.psf.shape)[-ndim:])
    psf = psf if sides is None else fitted(psf, sides)
    if not psf.sum() > 0:
        raise ValueError(f"No light is left above a background of {background}; pass a lower one.")
    return psf / psf.sum(), _describe(measured, psf.shape, any(step != 1 for step in zoom))


def _zoom(spacing: Any, image_spacing: Any, ndim: int) -> list[float]:
    if spacing is None and image_spacing is not None:
        raise ValueError("To resample to image_spacing, also give spacing, the bead's voxel size.")
    old = one_an_axis("spacing", 1 if spacing is None else spacing, ndim, checks.positive)
    if image_spacing is None:
        return [1.0] * ndim
    new = one_an_axis("image_spacing", image_spacing, ndim, checks.positive)
    zoom = [b / a for a, b in zip(old, new, strict=True)]
    if not all(1 / _MOST_ZOOM < step < _MOST_ZOOM for step in zoom):
        raise ValueError(
            f"The bead's spacing, {old}, and the image's, {new}, are too far apart; "
            "give both in the same unit."
        )
    return zoom


def _describe(measured: MeasuredPsf, shape: tuple[int, ...], resampled: bool) -> str:
    count = len(measured.beads)
    steps = [
        f"took off a background of {measured.background:.4g}",
        "centred the bead" if count == 1 else f"centred and averaged {count} beads",
        *(f"left out {number} {reason}" for reason, number in measured.left_out.items()),
        *["resampled to the image's voxel size"] * resampled,
    ]
    return f"Prepared the PSF: {', '.join(steps)}, and cropped to {' × '.join(map(str, shape))}."
