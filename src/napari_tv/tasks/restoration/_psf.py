"""The checks on a point spread function that the user brings."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy  # its subpackages load on first use

from ...core import arrays
from ...core.layout import Layout
from ...core.results import warn
from ...solvers.optics.background import level_and_noise

Value = TypeVar("Value")

_LEAST_SUM = 1e-6  # of its absolute values; a smaller sum is rounding
_NEGLIGIBLE = 1e-7  # share of the light that trimming may lose along one axis
_LEAST_SIDE = 9  # pixels; a smaller kernel has no rim to judge its background by
_RIM, _INNER_RIM = 0.8, 0.55  # where two frames around the centre begin, as shares of the radius
_FLAT = 1.25  # inner frame ÷ outer; the slowest tail of a real PSF, r⁻², gives 1.8
_BACKGROUND_SHARE = 0.1  # of the sum; less costs little contrast
_STANDS_OUT = 6.0  # deviations of the rim; box kernels and random ones have no such peak
_OFF_CENTRE = 1.5  # pixels; conventions for even sizes differ by 1
_CENTRE_HEIGHT = 0.8  # of the peak; a centre this bright is part of it
_SKIRT = 0.1  # of the peak; a bead fades through the values from a half to this, a streak does not


def one_an_axis(
    name: str, value: Any, ndim: int, check: Callable[[str, Any], Value]
) -> tuple[Value, ...]:
    values = [value] * ndim if np.ndim(value) == 0 else list(value)
    if len(values) != ndim:
        raise ValueError(f"{name} must be one number, or {ndim}, one for each axis, got {value!r}.")
    return tuple(check(name, each) for each in values)


def psf_on_grid(psf: Any, layout: Layout) -> np.ndarray:
    """With one axis for each of the grid's, a sum of 1, and no empty margins."""
    kernel = np.array(arrays.load(arrays.array_like("psf", psf)), dtype=float)
    if not np.isfinite(kernel).all():
        raise ValueError("psf holds NaN or infinite values; replace them, with 0 for instance.")
    if not (total := kernel.sum()) > _LEAST_SUM * np.abs(kernel).sum():
        raise ValueError(f"psf must sum to more than 0, got {total:g}; pass the image of a point.")
    spatial, grid = layout.spatial_axes, layout.grid_axes
    if kernel.ndim == len(layout.shape):
        axes = tuple(range(kernel.ndim))
    elif kernel.ndim <= len(spatial):
        axes = (grid if kernel.ndim <= len(grid) else spatial)[-kernel.ndim :]
    else:
        extra = kernel.ndim - len(spatial)
        axes = (-1,) * extra + spatial
    if any(n > 1 and axis not in spatial for axis, n in zip(axes, kernel.shape, strict=True)):
        raise ValueError(
            f"psf of shape {kernel.shape} has more axes than the image's {len(spatial)} spatial "
            "ones; pass one plane of it, or solve the image as a volume."
        )
    # Along an axis on which the image has one pixel, the scene is taken to be constant.
    shape = [kernel.shape[axes.index(axis)] if axis in axes else 1 for axis in grid]
    kernel = kernel.sum(tuple(n for n, axis in enumerate(axes) if axis not in grid)).reshape(shape)
    warn_if_unprepared(kernel)
    kernel = _trimmed(kernel)
    return np.asarray(kernel / kernel.sum())


def warn_if_unprepared(kernel: np.ndarray) -> None:
    if signs := signs_of_a_raw_bead(kernel):
        warn(
            f"The PSF looks unprepared: {', and '.join(signs)}. "
            "If it is a measured bead, pass it through prepare_psf first."
        )


def signs_of_a_raw_bead(kernel: np.ndarray) -> list[str]:
    """What is wrong with it, in plain words."""
    kernel, signs = np.atleast_1d(kernel.squeeze()), []
    peak = np.unravel_index(kernel.argmax(), kernel.shape)
    # Only the plane of focus is dark around a widefield PSF.
    background = _flat_background(kernel[peak[:-2]])
    if background * kernel.size > _BACKGROUND_SHARE * kernel.sum() > 0:
        share = min(background * kernel.size / kernel.sum(), 0.99)
        signs.append(f"{share:.0%} of its light is a flat background, which ruins the contrast")
    if distance := _distance_off_centre(kernel - background, peak):
        signs.append(f"its peak is {distance:.0f} pixels off centre, which shifts the result")
    return signs


def _flat_background(plane: np.ndarray) -> float:
    if min(plane.shape) < _LEAST_SIDE:
        return 0.0
    axes = np.meshgrid(*(np.abs(np.linspace(-1, 1, n)) for n in plane.shape), indexing="ij")
    radius = np.max(axes, axis=0)
    level, noise = level_and_noise(plane[radius >= _RIM])
    inner, _ = level_and_noise(plane[(radius >= _INNER_RIM) & (radius < _RIM)])
    peaked = plane.max() > max(level + _STANDS_OUT * noise, _FLAT * level)
    peaked &= radius.flat[plane.argmax()] < 1  # or it is a one-sided kernel
    return level if peaked and 0 < inner < _FLAT * level else 0.0


def _distance_off_centre(light: np.ndarray, peak: tuple[Any, ...]) -> float:
    """0 unless it is a spot that lies off centre; one-sided kernels and streaks may."""
    centre, height = np.array(light.shape) // 2, light[peak]
    if light[tuple(centre)] >= _CENTRE_HEIGHT * height or height <= 0:
        return 0.0
    parts, _ = scipy.ndimage.label(light > _SKIRT * height)
    spot = parts == parts[peak]
    core = np.argwhere(spot & (light > height / 2))
    if core.min() == 0 or (core == np.subtract(light.shape, 1)).any():
        return 0.0
    if spot.sum() < 1.5 * len(core):
        return 0.0
    # Rings and pairs of lobes are centred as a whole.
    whole = scipy.ndimage.center_of_mass(light * (parts > 0))
    distances = [float(np.linalg.norm(at - centre)) for at in (core.mean(axis=0), whole)]
    return distances[0] if min(distances) > _OFF_CENTRE else 0.0


def _trimmed(kernel: np.ndarray) -> np.ndarray:
    for axis, length in enumerate(kernel.shape):
        profile = np.abs(np.moveaxis(kernel, axis, 0)).reshape(length, -1).sum(axis=1)
        distance = np.abs(np.arange(length) - length // 2)
        beyond = np.cumsum(np.bincount(distance, profile)[::-1])[::-1]
        kernel = kernel.compress(beyond[distance] > _NEGLIGIBLE * beyond[0], axis)
    return kernel
