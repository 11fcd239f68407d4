"""How the noise's variance grows with intensity, read from the plainest blocks of an image.

As in Ponomarenko et al., blocks are chosen by their low frequencies and measured by their high
ones. For white noise the two are independent, so choosing does not bias the measure.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .noise_level import noise_level

_SIDES = {1: 32, 2: 8}
_BIN_EDGES = (0.1, 0.25, 0.4, 0.55, 0.7, 0.82, 0.92, 0.97)  # quantiles; bright objects are rare
_ENOUGH_BLOCKS = 4000
_BLOCKS_PER_BIN = 60
_LEAST_GAIN = 1e-4  # of the mean light, for an image without noise
_LEAST_VARIATION = 1e-9  # of the range; less is rounding
_CLEAN_ROUGHNESS = 4.0  # low ÷ high power; white noise has 1, and edges far more
_CLEAN_SHARE = 0.7  # of the blocks; in a drawing fewer than this vary at all
_DARK_QUANTILES = 0.001, 0.005, 0.05
_TIE = 1e-6  # of the range, so that rounding splits no ties
_PLAIN = 1.1  # times the noise's power, the most that a plain block has at low frequencies


@dataclass(frozen=True)
class NoiseModel:
    """The variance is sigma² + slope · (value − mean); hardly a value is below `floor`."""

    sigma: float
    slope: float
    mean: float
    floor: float

    def variance(self, values: np.ndarray) -> np.ndarray:
        line = self.sigma**2 + self.slope * (values - self.mean)
        return np.maximum(line, self.sigma**2 / 25)

    def photons(
        self, gain: float | None = None, offset: float | None = None
    ) -> tuple[float, float]:
        """The gain and offset for which (value − offset) / gain varies like a count."""
        if offset is None:
            slope = gain or self.slope
            offset = min(self.mean - self.sigma**2 / slope, self.floor) if slope > 0 else self.floor
        light = self.mean - offset
        return gain or (self.sigma**2 / light if light > 0 else 0) or abs(
            light
        ) * _LEAST_GAIN or 1.0, offset


def fit_noise(
    crops: np.ndarray, spacing: tuple[float, ...], known: np.ndarray | None = None
) -> NoiseModel:
    """For (channels, crops, *shape); `known` is (crops, *shape), false where values are made up."""
    values = crops if known is None or not known.any() else crops[:, known]
    mean, floor = float(values.mean()), _floor(values)
    level, low, high = _block_statistics(crops - mean, spacing, known)
    if len(level) < _BLOCKS_PER_BIN:
        sigma = np.mean([noise_level(crop, spacing) for crop in crops.swapaxes(0, 1)])
        return NoiseModel(float(sigma), 0.0, mean, floor)
    span = float(np.ptp(values))
    varied = low + high > (_LEAST_VARIATION * span) ** 2  # padding and saturation hide the noise
    if not varied.any():
        return NoiseModel(0.0, 0.0, mean, floor)
    bins = np.array(_bins(level[varied], low[varied], high[varied], span))
    centres, variances, counts, roughness = bins.T
    if not variances.all() or (roughness.min() > _CLEAN_ROUGHNESS and varied.mean() < _CLEAN_SHARE):
        return NoiseModel(0.0, 0.0, mean, floor)  # flat areas and clean edges
    slope, intercept = _fit_line(centres, variances, counts)
    return NoiseModel(math.sqrt(intercept), slope, mean, floor)


def _floor(values: np.ndarray) -> float:
    """The value of no light: where values pile up, or else well below their dark tail."""
    darkest, darker, dark = np.quantile(values, _DARK_QUANTILES, method="lower")
    return float(darkest if darker == darkest else 2 * darkest - dark)


def _block_statistics(
    crops: np.ndarray, spacing: tuple[float, ...], known: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each block's mean, and its power at low and high frequencies, in the best sampled plane."""
    axes = sorted(range(-len(spacing), 0), key=lambda a: (crops.shape[a] < 8, spacing[a], -a))[:2]
    side = _SIDES[len(axes)]
    if min(crops.shape[axis] for axis in axes) < side:
        return np.zeros(0), np.zeros(0), np.zeros(0)
    size, last = side ** len(axes), tuple(range(-len(axes), 0))
    stride = side if crops.size >= _ENOUGH_BLOCKS * size and known is None else side // 2

    def blocks(array: np.ndarray) -> np.ndarray:
        windows = sliding_window_view(np.moveaxis(array, axes, last), (side,) * len(axes), last)
        steps = (slice(None, None, stride),) * len(axes) + (slice(None),) * len(axes)
        return windows[(..., *steps)].reshape(-1, *(side,) * len(axes))

    spectra = fft.dctn(blocks(crops), axes=last, norm="ortho").reshape(-1, size)
    if known is not None:
        spectra = spectra[blocks(np.broadcast_to(known, crops.shape)).all(axis=last)]
    frequency = np.indices((side,) * len(axes)).mean(axis=0).ravel() / side
    is_high = frequency >= 0.5
    is_low = ~is_high & (frequency > 0)
    power = np.square(spectra)
    return spectra[:, 0] / math.sqrt(size), power[:, is_low].mean(1), power[:, is_high].mean(1)


def _bins(
    level: np.ndarray, low: np.ndarray, high: np.ndarray, span: float
) -> list[tuple[float, float, int, float]]:
    """By intensity: (mean, variance, blocks used, their low ÷ high power)."""
    edges = np.quantile(level, _BIN_EDGES) + _TIE * span
    number = np.searchsorted(edges, level)
    members = [np.flatnonzero(number == n) for n in range(len(edges) + 1)]
    bins = []
    for blocks in [m for m in members if len(m) >= _BLOCKS_PER_BIN] or [np.arange(len(level))]:
        blocks = blocks[np.argsort(low[blocks])]
        first_guess = high[blocks[: len(blocks) // 4 + 1]].mean()
        plain = int(np.count_nonzero(low[blocks] <= _PLAIN * first_guess))
        used = blocks[: max(plain, len(blocks) // 20, 10)]
        variance = high[used].mean()
        bins.append(
            (
                level[used].mean(),
                variance,
                len(used),
                low[used].mean() / (variance or np.finfo(float).tiny),
            )
        )
    return bins


def _fit_line(x: np.ndarray, y: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """Slope and intercept, by relative error. A slope within the scatter counts as none."""
    weights = counts / (y / y.max()) ** 2
    constant = float(np.average(y, weights=weights))
    if len(x) < 3:
        return 0.0, constant
    centre = np.average(x, weights=weights)
    spread = np.average((x - centre) ** 2, weights=weights)
    slope = float(np.average((x - centre) * y, weights=weights) / spread)
    scatter = np.average((y - constant - slope * (x - centre)) ** 2, weights=weights)
    significant = slope > 3 * math.sqrt(scatter / spread / (len(x) - 2))
    if significant and (intercept := float(constant - slope * centre)) > 0:
        return slope, intercept
    return 0.0, constant
