"""The checks on a point spread function that the user brings."""

from typing import Any

import numpy as np

from ...core import arrays
from ...core.layout import Layout

_LEAST_SUM = 1e-6  # of its absolute values; a smaller sum is rounding
_NEGLIGIBLE = 1e-7  # share of the light that trimming may lose along one axis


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
    kernel = _trimmed(kernel)
    return np.asarray(kernel / kernel.sum())


def _trimmed(kernel: np.ndarray) -> np.ndarray:
    for axis, length in enumerate(kernel.shape):
        profile = np.abs(np.moveaxis(kernel, axis, 0)).reshape(length, -1).sum(axis=1)
        distance = np.abs(np.arange(length) - length // 2)
        beyond = np.cumsum(np.bincount(distance, profile)[::-1])[::-1]
        kernel = kernel.compress(beyond[distance] > _NEGLIGIBLE * beyond[0], axis)
    return kernel
