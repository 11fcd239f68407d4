"""Convolution with a point spread function, of a scene that reaches beyond the image."""

import math
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import scipy  # its FFT loads on first use, so plain denoising starts sooner

from ...core.jit import fast_kernel
from ...core.threads import thread_count

_GAIN_BANDS = (0, 0.01, 0.03, 0.1, 0.3, 0.6)
_LEAST_FREQUENCIES = 100
_SCATTER = 1.25  # room for chance, in a scene of points with its flat spectrum


def fft_shape(grid: tuple[int, ...], psf_shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(
        scipy.fft.next_fast_len(n + m - 1, True) for n, m in zip(grid, psf_shape, strict=True)
    )


def wrapped(kernel: np.ndarray, shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    """On a periodic grid, with its centre at the origin."""
    out = np.zeros(shape, dtype)
    places = [(np.arange(m) - m // 2) % n for m, n in zip(kernel.shape, shape, strict=True)]
    np.add.at(out, np.ix_(*places), kernel.astype(dtype))
    return out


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
        self.transfer = self.spectrum(wrapped(psf, self.shape, dtype))

    def spectrum(self, array: np.ndarray) -> np.ndarray:
        return np.asarray(scipy.fft.rfftn(array, self.shape, self._axes, workers=thread_count()))

    def signal(self, spectrum: np.ndarray) -> np.ndarray:
        workers = thread_count()
        return np.asarray(scipy.fft.irfftn(spectrum, self.shape, self._axes, None, True, workers))

    def __call__(self, scene: np.ndarray) -> np.ndarray:
        spectrum = self.spectrum(scene)
        spectrum *= self.transfer
        return self._part(spectrum, self.image)

    def adjoint(self, image: np.ndarray) -> np.ndarray:
        """Each axis is padded only when its turn comes, which spares the transforms of zeros."""
        spectrum, workers = image, thread_count()
        for axis in reversed(self._axes):
            shape = list(spectrum.shape)
            shape[axis] = self.shape[axis]
            padded = np.zeros(shape, spectrum.dtype)
            padded[(..., self.image[axis], *np.s_[:,] * (-1 - axis))] = spectrum
            transform = scipy.fft.rfft if axis == -1 else scipy.fft.fft
            spectrum = transform(padded, axis=axis, overwrite_x=True, workers=workers)
        del padded
        _times_conjugate(spectrum.reshape(-1, self.transfer.size), self.transfer.ravel())
        return self._part(spectrum, self.scene)

    def _part(self, spectrum: np.ndarray, box: Any) -> np.ndarray:
        """A box of the signal, cut along each axis as soon as that is back. Spoils `spectrum`."""
        for axis in self._axes:
            transform = scipy.fft.irfft if axis == -1 else scipy.fft.ifft
            spectrum = transform(
                spectrum, self.shape[axis], axis, overwrite_x=True, workers=thread_count()
            )
            spectrum = spectrum[(..., box[axis], *np.s_[:,] * (-1 - axis))]
        return spectrum


@fast_kernel
def _times_conjugate(spectra: np.ndarray, transfer: np.ndarray) -> None:
    for spectrum in spectra:
        for k in range(transfer.size):
            spectrum[k] *= transfer[k].conjugate()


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
