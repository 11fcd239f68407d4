"""Whether neighbouring pixels share their noise, read from the spectrum of the plainest blocks.

White noise has a flat spectrum. Resampling, compression and tomography cut off its high
frequencies, which leaves a plateau and then a fall. A scene's spectrum falls at much the same rate
in every octave. Where the plainest blocks look like that, noise and scene cannot be told apart.
"""

from typing import NamedTuple

import numpy as np

from .blocks import block_powers, blocks_of

_SIDE = 16
_BAND_EDGES = 0.0, 2.3, 4.5, 8.0, 12.0, np.inf  # in half waves across a block
_MOST_BLOCKS, _LEAST_BLOCKS = 500, 100
_PLAIN_SHARE = 0.2  # of the blocks, chosen by their lowest band, which is then not measured
_MOST_POWER = 1.5  # times the median; a plain block with more has texture
_WHITE_FALL = 1.4  # the most that power falls from band to band, for white noise on a scene
#: How much more steeply than at first the spectrum must fall. One that starts as steeply as a
#: scene's does, by the first number, needs the clearer bend.
_SCENE_FALL, _LEAST_BEND, _CLEAR_BEND = 3.0, 1.75, 3.0
_BELL = 0.4  # a Gaussian's fall from the lowest band to the next, in logarithms, ÷ the one after
_MOST_CORRELATION = 0.95


class NoiseSpectrum(NamedTuple):
    """How the noise's power is spread over frequencies. By default it is white."""

    correlation: float = 0.0  # between neighbours
    power: np.ndarray | None = None  # (16, 16) powers with a mean of 1, unless white
    doubtful: bool = False  # whether what was measured as noise may be the scene


def noise_spectrum(planes: np.ndarray, valid: np.ndarray | None) -> NoiseSpectrum:
    """Measure the noise's spectrum in the plainest blocks of (..., rows, columns) planes.

    Values must be of order 1 or less.
    """
    if min(planes.shape[-2:]) < _SIDE:
        return NoiseSpectrum()
    blocks = blocks_of(planes, valid, (_SIDE, _SIDE), _MOST_BLOCKS)
    if len(blocks) < _LEAST_BLOCKS:
        return NoiseSpectrum()
    waves = np.indices((_SIDE, _SIDE)).reshape(2, -1)
    band = np.digitize(np.hypot(waves[0], waves[1]), _BAND_EDGES, right=True) - 1  # −1 for the mean
    members = band[:, None] == np.arange(len(_BAND_EDGES) - 1)
    power = block_powers(blocks)[1]
    bands = power @ (members / members.sum(axis=0)).astype(power.dtype)
    plain = np.argsort(bands[:, 0])[: int(_PLAIN_SHARE * len(blocks))]
    levels = np.median(bands[plain, 1:], axis=0) + np.finfo(power.dtype).tiny
    first, *later = (levels[:-1].astype(float) / levels[1:]).tolist()
    if later[-1] < _WHITE_FALL:
        return NoiseSpectrum()
    if max(later) < first * (_LEAST_BEND if first < _SCENE_FALL else _CLEAR_BEND):
        return NoiseSpectrum(doubtful=True)
    total = power[plain][:, band > 0].sum(axis=1)
    spectrum = power[plain[total <= _MOST_POWER * np.median(total)]].mean(axis=0, dtype=float)
    # The scene hides the lowest band, so it is continued from the next as a bell curve would.
    spectrum[band <= 0] = spectrum[band == 1].mean() * first**_BELL
    spectrum /= spectrum.mean()
    correlation = float(np.mean(spectrum * np.cos(np.pi * (waves + 0.5) / _SIDE)))
    if correlation <= 0:
        return NoiseSpectrum()
    return NoiseSpectrum(min(correlation, _MOST_CORRELATION), spectrum.reshape(_SIDE, _SIDE))


def with_correlation(white: np.ndarray, correlation: float, axes: tuple[int, ...]) -> np.ndarray:
    """Noise of the same variance whose pixels, k apart along an axis, correlate by ρ ** k²."""
    for axis in axes if correlation else ():
        lags = np.arange(white.shape[axis])
        powers, modes = np.linalg.eigh(correlation ** np.square(lags[:, None] - lags))
        root = (modes * np.sqrt(powers.clip(0))) @ modes.T
        white = np.moveaxis(np.moveaxis(white, axis, -1) @ root, -1, axis)
    return white
