"""What a blurred image's spectrum says about the scene, and so about the weight to deblur it with.

The scene's differences are taken to be white, with a deviation called its roughness. Then those of
the image have the power roughness² · |H|² + σ² · |D|² at each frequency, and Whittle's likelihood
gives the roughness. It is an average over thousands of frequencies, so unlike SURE it
hardly changes with the draw of the noise.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..solvers.restoration.blur import wrapped
from .inspection.samples import Crops

_DENSE = 2.2  # roughness ÷ light, from which a scene counts as sparse; fitted on simulated ones
_LEAST_SHARE = 0.02
_ROUNDS = 30
_LEAST_ROUGHNESS = 0.05  # noise deviations; an image with nothing in it is given this much


class SceneStatistics(NamedTuple):
    """The noise and the roughness of the sharp scene behind a blurred image."""

    sigma: float  # of the noise
    roughness: float  # of differences across the finest step, in the image's units

    def density(self, light: float | None) -> float:
        """1 for a scene that fills its frame, and near 0 for a few bright things on a dark field.

        `light` is the mean above the floor, if there is one.
        """
        share = 1.0 if light is None else _DENSE * light / self.roughness
        return min(max(share, _LEAST_SHARE), 1.0)

    def weight(self, light: float | None) -> float:
        """For the quadratic data term: σ² ÷ roughness makes TV the prior of such a scene. In a
        sparse one the floor does much of the regulariser's work."""
        return self.sigma * (self.sigma / self.roughness) * self.density(light)


def estimate_scene(
    crops: Crops, psf: np.ndarray, spacing: tuple[float, ...], sigma: float
) -> SceneStatistics:
    from scipy import fft, signal

    shape, axes = crops.valid.shape[1:], tuple(range(-psf.ndim, 0))
    steps = [min(spacing) / h for h in spacing]
    tapers = [np.hanning(length + 2)[1:-1] for length in shape]
    window = reduce(np.multiply.outer, tapers)
    power = np.zeros(fft.rfftn(window).shape)
    for axis, step in zip(axes, steps, strict=True):
        seen = crops.valid & np.roll(crops.valid, -1, axis)
        np.moveaxis(seen, axis, 0)[-1] = False
        weights = (window * seen).astype(np.float32)
        rises = ((np.roll(crops.values, -1, axis) - crops.values) * (step / sigma)).astype(
            np.float32
        )
        spectra = np.abs(fft.rfftn(rises * weights, axes=axes)).reshape(-1, *power.shape)
        total = len(crops.values) * float(np.square(weights).sum(dtype=float))
        power += np.square(spectra, dtype=float).sum(axis=0) / (total or 1)

    # The window spreads each frequency over its neighbours, by the product of the correlations.
    lags = signal.correlate(psf, psf, method="fft")
    for axis, taper in zip(axes, tapers, strict=True):
        overlap = np.correlate(taper, taper, "full")[len(taper) - 1 :] / (taper @ taper)
        distance = np.abs(np.arange(lags.shape[axis]) - lags.shape[axis] // 2)
        np.moveaxis(lags, axis, -1)[...] *= np.append(overlap, 0)[distance.clip(max=len(taper))]
    gain = fft.rfftn(wrapped(lags, shape)).real.clip(0)
    waves = np.ix_(*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1]))
    noise = sum(
        np.square(2 * step * np.sin(np.pi * f)) for step, f in zip(steps, waves, strict=True)
    )
    gain, noise, power = (np.ravel(each)[1:] for each in (gain, noise, power))

    least = _LEAST_ROUGHNESS**2
    variance = max(float(np.sum(power - noise) / (gain.sum() or 1)), least)
    for _ in range(_ROUNDS):
        data_weights = gain / np.square(variance * gain + noise)
        fitted = max(float(data_weights @ (power - noise) / (data_weights @ gain or 1)), least)
        variance = math.sqrt(variance * fitted)
    return SceneStatistics(sigma, sigma * math.sqrt(variance))
