"""Convolution with a point spread function, of a scene that reaches beyond the image."""

import math
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import scipy  # its FFT loads on first use, so plain denoising starts sooner

from ...core.threads import thread_count

_GAIN_BANDS = (0, 0.01, 0.03, 0.1, 0.3, 0.6)
_LEAST_FREQUENCIES = 100
_SCATTER = 1.25  # room for chance, in a scene of points with its flat spectrum


def fft_shape(grid: tuple[int, ...], psf_shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(
        scipy.fft.next_fast_len(n + m - 1, True) for n, m in zip(grid, psf_shape, strict=True)
    )


class Blur:
    """H, on the trailing axes of arrays padded to `shape`.

    The unknown `scene` takes in every pixel that sheds light on the `image`, which lies inside
    it. So nothing wraps round, and nothing is assumed about the borders.
    """

    def __init__(self, psf: np.ndarray, grid: tuple[int, ...], dtype: Any) -> None:
        self.shape = fft_shape(grid, psf.shape)
        self._axes = tuple(range(-psf.ndim, 0))
        sizes = list(zip(grid, psf.shape, strict=True))
        self.scene: Any = (..., *(slice(n + m - 1) for n, m in sizes))
        self.image: Any = (..., *(slice((m - 1) // 2, (m - 1) // 2 + n) for n, m in sizes))
        kernel = np.zeros(self.shape, dtype)
        kernel[tuple(map(slice, psf.shape))] = psf
        self.transfer = self.spectrum(np.roll(kernel, [-(m // 2) for m in psf.shape], self._axes))

    def spectrum(self, array: np.ndarray) -> np.ndarray:
        return np.asarray(scipy.fft.rfftn(array, self.shape, self._axes, workers=thread_count()))

    def signal(self, spectrum: np.ndarray) -> np.ndarray:
        workers = thread_count()
        return np.asarray(scipy.fft.irfftn(spectrum, self.shape, self._axes, None, True, workers))

    def __call__(self, scene: np.ndarray) -> np.ndarray:
        return self.signal(self.spectrum(scene) * self.transfer)[self.image]

    def adjoint(self, image: np.ndarray) -> np.ndarray:
        padded = np.zeros((*image.shape[: self._axes[0]], *self.shape), image.dtype)
        padded[self.image] = image
        return self.signal(self.spectrum(padded) * self.transfer.conj())[self.scene]


def unexplained_detail(crops: np.ndarray, psf: np.ndarray) -> float:
    """The deviation of what the blur cannot have let through, noise included.

    A scene has no more power at the frequencies that a blur damps most than at those it halves.
    """
    grid = crops.shape[-psf.ndim :]
    blur, axes = Blur(psf, grid, float), tuple(range(-psf.ndim, 0))
    window = reduce(np.multiply.outer, [np.hanning(length + 2)[1:-1] for length in grid])
    spectra = blur.spectrum((crops - crops.mean(axes, keepdims=True)) * window)
    power = np.square(np.abs(spectra)).reshape(-1, blur.transfer.size).mean(axis=0)
    power /= np.square(window).sum()
    # The window spreads each frequency over its neighbours, which fills the transfer's zeros.
    lags = [blur.signal(np.square(np.abs(f))) for f in (blur.transfer, blur.spectrum(window))]
    gain = np.sqrt(np.abs(blur.spectrum(lags[0] * lags[1] / np.square(window).sum()))).ravel()
    *damped, halved = ((low <= gain) & (gain < high) for low, high in pairwise(_GAIN_BANDS))
    if not halved.any():
        return 0.0
    excess = power - _SCATTER * gain**2 * np.mean(power[halved] / gain[halved] ** 2)
    medians = [np.median(excess[band]) for band in damped if band.sum() >= _LEAST_FREQUENCIES]
    return math.sqrt(max([0.0, *medians]))
