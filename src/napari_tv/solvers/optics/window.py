"""Cutting a point spread function to size, with its centre staying at n // 2."""

from collections.abc import Sequence

import numpy as np

_LOST_LIGHT = 0.005  # share that cropping may lose along one axis; far below a PSF's own error


def cropped(psf: np.ndarray) -> np.ndarray:
    """Without the margins that hold next to no light."""
    shape = []
    for axis, length in enumerate(psf.shape):
        profile = np.moveaxis(psf, axis, 0).reshape(length, -1).sum(axis=1)
        within = np.cumsum(np.bincount(np.abs(np.arange(length) - length // 2), profile))
        shape.append(2 * int(np.argmax(within >= (1 - _LOST_LIGHT) * within[-1])) + 1)
    return fitted(psf, shape)


def fitted(psf: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Cropped, or padded with zeros."""
    for axis, (old, new) in enumerate(zip(psf.shape, shape, strict=True)):
        index = np.arange(new) - new // 2 + old // 2
        psf = psf.take(index, axis, mode="clip")
        np.moveaxis(psf, axis, 0)[(index < 0) | (index >= old)] = 0
    return psf
