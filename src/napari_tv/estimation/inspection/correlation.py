"""The noise's power spectrum, read at seven scales from the plainest blocks of an image.

Those blocks still hold some of the scene, which is told from the noise by its shape. A scene's
power follows a power law, so its logarithm falls fastest at the lowest frequencies. Optics,
demosaicing, resampling and compression filter the noise, so that its logarithm falls fastest at
the high ones. The noise is therefore followed down from the highest frequencies, and is allowed
to grow no faster than it does there. Noise also has one shape all over the image, which texture
has not.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .blocks import block_powers, blocks_of

_SIDE = 16
_WAVES = np.indices((_SIDE, _SIDE)).reshape(2, -1)  # frequencies, in half waves across a block
_BAND = np.digitize(np.hypot(*_WAVES), (0, 2.3, 4.5, 7, 10, 13, 16), right=True) - 1  # mean: −1
_MEMBERS = np.equal.outer(np.arange(_BAND.max() + 1), _BAND)
_CENTRES = _MEMBERS @ np.hypot(*_WAVES) / _MEMBERS.sum(axis=1)
_SCENE_BANDS = 3  # the lowest, by which a block is judged to be plain
_MOST_BLOCKS, _LEAST_BLOCKS = 500, 100
_PLAIN_SHARE, _LEAST_PLAIN = 0.1, 20  # of the blocks; and a count, for a steady mean
#: Falls are in the logarithm of power, for each half wave.
_SLACK = 0.02  # speckle's spectrum steepens this much towards low frequencies
_CUT_OFF_FALL, _CUT_OFF_BEND = 0.5, 0.9  # a filter's edge: its least fall, and that ÷ the first
_WHITE_FALL = 0.06  # at the highest frequencies; with more, white noise is not what shows there
#: The share of the plain blocks' coarse power that noise must explain, or else they show texture.
#: A gentle fall is what texture under white noise has too, so there it must explain nearly all.
_GENTLE_AND_STEEP, _LEAST_EXPLAINED = (0.1, 0.2), (0.9, 0.4)
#: A tilt is the logarithm of coarse ÷ fine power. In busier blocks noise has the same as in the
#: plainest, to within this factor and this scatter.
_SAME_TILT, _TILT_SCATTER = 1.3, 0.03
_LEAST_CORRELATION, _MOST_CORRELATION = 0.02, 0.95  # less is within the estimate's scatter


class NoiseSpectrum(NamedTuple):
    """How the noise's power is spread over frequencies. By default it is white."""

    levels: tuple[float, ...] = ()  # the logarithm of the power in each band; none if white
    doubtful: bool = False  # whether what was measured as noise may be the scene

    def power(self, shape: tuple[int, ...]) -> np.ndarray:
        """The power of each cosine of a block of this shape, for noise of variance 1."""
        if not self.levels:
            return np.ones(shape)
        waves = np.meshgrid(*(np.arange(n) * _SIDE / n for n in shape), indexing="ij")
        power = np.exp(np.interp(np.linalg.norm(waves, axis=0), _CENTRES, self.levels))
        return np.asarray(power / power.mean())

    @property
    def correlation(self) -> float:
        """Between neighbouring pixels."""
        if not self.levels:
            return 0.0
        cosines = np.cos(np.pi * (_WAVES + 0.5) / _SIDE)
        return min(float(np.mean(self.power((_SIDE, _SIDE)).ravel() * cosines)), _MOST_CORRELATION)

    def applied(self, white: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        """White noise, filtered along `axes` so that it has this spectrum and the same variance."""
        from scipy import fft

        power = self.power(tuple(n if axis in axes else 1 for axis, n in enumerate(white.shape)))
        cosines = fft.dctn(white, axes=axes, norm="ortho") * np.sqrt(power)
        return np.asarray(fft.idctn(cosines, axes=axes, norm="ortho"))


def noise_spectrum(channels: Sequence[tuple[np.ndarray, np.ndarray | None]]) -> NoiseSpectrum:
    """Estimate the one spectrum that the noise has in all channels, whatever its size in each.

    A channel is (..., rows, columns) values of order 1 or less, and where they are valid.
    """
    measured = [levels for each in channels if (levels := _plain_levels(*each)) is not None]
    if not measured:
        return NoiseSpectrum()
    (plain, busier), steps = np.mean(measured, axis=0), np.diff(_CENTRES)
    falls = -np.diff(plain) / steps
    fall = (plain[-3] - plain[-1]) / steps[-2:].sum()
    if falls[2:].max() > max(_CUT_OFF_FALL, _CUT_OFF_BEND * falls[1]):
        fall = falls[2:].max()  # beyond a filter's edge lie only rounding and the scene
    levels = plain.copy()
    for band in range(len(steps) - 1, 0, -1):
        levels[band] = min(plain[band], levels[band + 1] + (max(fall, 0) + _SLACK) * steps[band])
    # The lowest band holds the scene's shading, so it only continues the next two.
    levels[0] = min(plain[0], levels[1] + max(levels[1] - levels[2], 0) * steps[0] / steps[1])
    tilt, busier_tilt = (each[1:4].mean() - each[-2:].mean() for each in (plain, busier))
    explained = np.exp(levels[1] - plain[1]) > np.interp(fall, _GENTLE_AND_STEEP, _LEAST_EXPLAINED)
    if not explained or busier_tilt > _SAME_TILT * tilt + _TILT_SCATTER:
        return NoiseSpectrum(doubtful=bool(fall > _WHITE_FALL))
    spectrum = NoiseSpectrum(tuple((levels - levels.max()).tolist()))
    return spectrum if spectrum.correlation > _LEAST_CORRELATION else NoiseSpectrum()


def _plain_levels(planes: np.ndarray, valid: np.ndarray | None) -> np.ndarray | None:
    """The logarithm of each band's power in the plainest blocks, and in the next plainest.

    None if there are too few. Blocks are chosen by their even cosines and measured by their odd
    ones, and the other way round. In noise the two are independent, so choosing biases nothing.
    """
    if min(planes.shape[-2:]) < _SIDE:
        return None
    power = block_powers(blocks_of(planes, valid, (_SIDE, _SIDE), _MOST_BLOCKS))[1]
    if len(power) < _LEAST_BLOCKS:
        return None
    count, odd = max(int(_PLAIN_SHARE * len(power)), _LEAST_PLAIN), _WAVES.sum(axis=0) % 2 == 1
    coarse, spectra = _MEMBERS[:_SCENE_BANDS].any(axis=0), np.zeros((2, _SIDE**2))
    for half in (odd, ~odd):
        order = np.argsort(power[:, coarse & ~half].sum(axis=1))
        for spectrum, blocks in zip(
            spectra, (order[:count], order[count : 3 * count]), strict=True
        ):
            spectrum[half] = power[blocks][:, half].mean(axis=0, dtype=float)
    bands = spectra @ _MEMBERS.T / _MEMBERS.sum(axis=1)
    return np.log(bands) if bands.all() else None


def with_correlation(white: np.ndarray, correlation: float, axes: tuple[int, ...]) -> np.ndarray:
    """Noise of the same variance whose pixels, k apart along an axis, correlate by ρ ** k²."""
    for axis in axes if correlation else ():
        lags = np.arange(white.shape[axis])
        powers, modes = np.linalg.eigh(correlation ** np.square(lags[:, None] - lags))
        root = (modes * np.sqrt(powers.clip(0))) @ modes.T
        white = np.moveaxis(np.moveaxis(white, axis, -1) @ root, -1, axis)
    return white
