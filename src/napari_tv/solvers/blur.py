"""Convolution with a point spread function, of a scene that reaches beyond the image."""

from typing import Any

import numpy as np
import scipy  # its FFT loads on first use, so plain denoising starts sooner

from ..core.threads import thread_count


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
