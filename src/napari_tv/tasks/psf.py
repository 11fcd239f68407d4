"""Point spread functions: two models, and the checks on one that the user brings."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from ..core import arrays, checks
from ..core.frames import Layout
from ..core.memory import require_memory

_NEGLIGIBLE = 1e-7  # share of the light that trimming may lose along one axis
_PRESETS: dict[str | None, dict[str, Any]] = {
    None: {"sensor": 1.0, "diffusion": (0.0, 0.0), "optics": 0.0, "motion": (0.0, 0.0)},
    "spot5": {"sensor": 2.0, "diffusion": (0.14, 0.0), "optics": 0.58, "motion": (1.0, 0.0)},
}


def gaussian_psf(sigma: float | Sequence[float]) -> np.ndarray:
    """A Gaussian point spread function, out to four deviations.

    Parameters
    ----------
    sigma : float or sequence of float
        The deviation in pixels along each axis; one number gives a round 2D function.
        A full width at half maximum is 2.355 deviations.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.gaussian_psf((2, 1, 1)).shape
    (17, 9, 9)
    """
    listed: Any = [sigma] * 2 if np.ndim(sigma) == 0 else sigma
    if not 1 <= len(listed) <= 3:
        raise ValueError(
            f"sigma must be one number, or one for each of 1 to 3 axes, got {sigma!r}."
        )
    deviations = [checks.non_negative("sigma", value) for value in listed]
    radii = [int(4 * deviation + 0.5) for deviation in deviations]
    require_memory(16.0 * math.prod(2 * r + 1 for r in radii), "Give sigma in pixels.")
    profiles = [
        np.exp(-0.5 * (np.arange(-radius, radius + 1) / (deviation or 1)) ** 2)
        for radius, deviation in zip(radii, deviations, strict=True)
    ]
    return reduce(np.multiply.outer, [profile / profile.sum() for profile in profiles])


def mtf_psf(
    preset: str | None = None,
    *,
    sensor: float | None = None,
    diffusion: Sequence[float] | None = None,
    optics: float | None = None,
    motion: Sequence[float] | None = None,
    size: int = 65,
) -> np.ndarray:
    """The 2D point spread function of a sensor, its optics and its motion.

    At a frequency η in cycles a pixel, and with c = `sensor`, the transfer function is

        Π sinc(c ηᵢ) exp(−2π c diffusionᵢ |ηᵢ|) · exp(−2π c optics |η|) · sinc(η · motion).

    Parameters
    ----------
    preset : {"spot5"}, optional
        Start from the SPOT 5 HRG satellite in Hipermode: sensor 2, diffusion (0.14, 0),
        optics 0.58, motion (1, 0). Otherwise from sensor 1 and no other blur.
    sensor : float, optional
        The side of one detector element, in pixels.
    diffusion : pair of float, optional
        Leakage between elements, along each axis.
    optics : float, optional
        The lens's blur, in elements.
    motion : pair of float, optional
        How far the scene moves during the exposure, in pixels along each axis.
    size : int
        The side of the array.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.mtf_psf("spot5").shape
    (65, 65)
    """
    given = {"sensor": sensor, "diffusion": diffusion, "optics": optics, "motion": motion}
    model = _PRESETS[checks.one_of("preset", preset, _PRESETS)]
    model = model | {name: value for name, value in given.items() if value is not None}
    for name in ("diffusion", "motion"):
        if np.shape(model[name]) != (2,):
            raise ValueError(f"{name} must be two numbers, one for each axis, got {model[name]!r}.")
    side = checks.positive("sensor", model["sensor"])
    frequencies = np.fft.fftfreq(checks.whole("size", size))
    eta = np.meshgrid(frequencies, frequencies, indexing="ij", sparse=True)
    decay = checks.non_negative("optics", model["optics"]) * np.hypot(*eta)
    transfer, travel = np.ones(decay.shape), np.zeros(decay.shape)
    for along, leak, move in zip(eta, model["diffusion"], model["motion"], strict=True):
        transfer *= np.sinc(side * along)
        decay += checks.non_negative("diffusion", leak) * np.abs(along)
        travel += checks.finite("motion", move) * along
    transfer *= np.exp(-2 * np.pi * side * decay) * np.sinc(travel)
    return np.fft.fftshift(np.fft.ifft2(transfer).real)


def psf_on_grid(psf: Any, layout: Layout) -> np.ndarray:
    """With one axis for each of the grid's, a sum of 1, and no empty margins."""
    kernel = np.array(arrays.load(arrays.array_like("psf", psf)), dtype=float)
    if not np.isfinite(kernel).all():
        raise ValueError("psf holds NaN or infinite values; replace them, with 0 for instance.")
    if not (total := kernel.sum()) > 1e-6 * np.abs(kernel).sum():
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
    kernel = _trimmed(kernel)
    return np.asarray(kernel / kernel.sum())


def _trimmed(kernel: np.ndarray) -> np.ndarray:
    for axis, length in enumerate(kernel.shape):
        profile = np.abs(np.moveaxis(kernel, axis, 0)).reshape(length, -1).sum(axis=1)
        distance = np.abs(np.arange(length) - length // 2)
        beyond = np.cumsum(np.bincount(distance, profile)[::-1])[::-1]
        kernel = kernel.compress(beyond[distance] > _NEGLIGIBLE * beyond[0], axis)
    return kernel
