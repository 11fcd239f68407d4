"""How the noise's variance grows with intensity, read from the plainest blocks of an image.

As in Ponomarenko et al., blocks are chosen by their low frequencies and measured by their high
ones. For white noise the two are independent, so choosing does not bias the measure.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import long_runs
from .blocks import block_powers, blocks_of
from .correlation import NoiseSpectrum, noise_spectrum
from .noise_level import noise_level

_SIDES = {1: 32, 2: 8}
_BIN_EDGES = (0.1, 0.25, 0.4, 0.55, 0.7, 0.82, 0.92, 0.97)  # quantiles; bright objects are rare
_WHITE_BAND, _CORRELATED_BAND = (
    (0.5, 1.0),
    (0.15, 0.35),
)  # measured, as shares of the highest frequency
_ENOUGH_BLOCKS = 4000
_BLOCKS_PER_BIN = 60
_LEAST_GAIN = 1e-4  # of the mean light, for an image without noise
_LEAST_VARIATION = 1e-9  # of the range; less is rounding
_CLEAN_ROUGHNESS = 4.0  # low ÷ high power; white noise has 1, and edges far more
_CLEAN_SHARE = 0.7  # of the blocks; in a drawing fewer than this vary at all
_DARK_QUANTILES = 0.001, 0.005, 0.05
_FLOOR_SAMPLES = 1 << 16
_FLAT_SIDE = 4  # pixels
_FLAT_SHARES = 0.005, 0.7  # of the image; with more, flatness is its nature
_TIE = 1e-6  # of the range, so that rounding splits no ties
_PLAIN = 1.1  # times the noise's power, the most that a plain block has at low frequencies


@dataclass(frozen=True)
class NoiseModel:
    """The variance is sigma² + slope · (value − mean); hardly a value is below `floor`."""

    sigma: float
    slope: float
    mean: float
    floor: float
    correlation: float = 0.0  # between neighbours in the best sampled plane
    doubtful: bool = False  # whether what was measured may be the scene's own texture
    finest: float = 0.0  # the deviation of the finest detail in all blocks, plain or not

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


def pooled(models: Sequence[NoiseModel]) -> NoiseModel:
    """One model for channels whose noise is much the same."""
    sigma = math.hypot(*(model.sigma for model in models)) / math.sqrt(len(models))
    slope, mean, correlation = np.mean([(m.slope, m.mean, m.correlation) for m in models], axis=0)
    finest = math.hypot(*(model.finest for model in models)) / math.sqrt(len(models))
    floor, doubtful = min(m.floor for m in models), all(m.doubtful for m in models)
    return NoiseModel(sigma, float(slope), float(mean), floor, float(correlation), doubtful, finest)


def fit_noise(
    crops: np.ndarray, spacing: tuple[float, ...], valid: np.ndarray, white: bool = False
) -> NoiseModel:
    """For one channel's (crops, *shape); `valid` is false where values are made up."""
    usable = None if valid.all() or not valid.any() else valid
    values = crops.ravel() if usable is None else crops[valid]
    mean, floor, span = float(values.mean()), _floor(values), float(np.ptp(values))
    if not span:
        return NoiseModel(0.0, 0.0, mean, floor)
    # The best sampled plane comes last.
    axes = sorted(range(-len(spacing), 0), key=lambda a: (crops.shape[a] < 8, spacing[a], -a))[:2]
    planes = np.moveaxis((crops - mean) / span, axes, range(-len(axes), 0))
    usable = None if usable is None else np.moveaxis(valid, axes, range(-len(axes), 0))
    flat = _flat_areas(planes) if len(axes) == 2 else None
    fit = _fit(planes, usable, len(axes), white or flat is not None)
    if fit is None:
        sigma = float(np.mean([noise_level(crop[None], spacing) for crop in crops]))
        return NoiseModel(sigma, 0.0, mean, floor)
    if fit.sigma and flat is not None:  # blocks that reach into them show too little noise
        fit = _fit(planes, ~flat if usable is None else usable & ~flat, 2, white) or fit
    return replace(
        fit,
        sigma=fit.sigma * span,
        slope=fit.slope * span,
        finest=fit.finest * span,
        mean=mean,
        floor=floor,
    )


def _flat_areas(planes: np.ndarray) -> np.ndarray | None:
    """Where the image was clipped or filled in, if that is a part of it that matters."""
    if min(planes.shape[-2:]) <= _FLAT_SIDE:
        return None
    flat = np.zeros(planes.shape, bool)
    corner = planes[..., :-1, :-1]
    flat[..., :-1, :-1] = (corner == planes[..., 1:, :-1]) & (corner == planes[..., :-1, 1:])
    if flat.mean() < _FLAT_SHARES[0]:
        return None
    for axis in (-2, -1):
        flat = np.moveaxis(long_runs(np.moveaxis(flat, axis, 0), _FLAT_SIDE), 0, axis)
    return flat if _FLAT_SHARES[0] <= flat.mean() <= _FLAT_SHARES[1] else None


def _fit(
    planes: np.ndarray, usable: np.ndarray | None, ndim: int, white: bool
) -> NoiseModel | None:
    """For values with a mean of 0 that span 1. None if there are too few blocks."""
    shape = (_SIDES[ndim],) * ndim
    if min(planes.shape[-ndim:]) < shape[0]:
        return None
    if len(blocks := blocks_of(planes, usable, shape, _ENOUGH_BLOCKS)) < _BLOCKS_PER_BIN:
        return None
    spectrum = noise_spectrum(planes, usable) if ndim == 2 and not white else NoiseSpectrum()
    level, low, high = _block_statistics(blocks, spectrum)
    varied = low + high > _LEAST_VARIATION**2
    silent = NoiseModel(0.0, 0.0, 0.0, 0.0)
    if not varied.any():
        return silent
    bins = _bins(level[varied], low[varied], high[varied])
    centres, variances, counts, roughness = np.array(bins).T
    if not variances.all() or (roughness.min() > _CLEAN_ROUGHNESS and varied.mean() < _CLEAN_SHARE):
        return silent  # flat areas and clean edges
    slope, intercept = _fit_line(centres, variances, counts)
    return NoiseModel(
        math.sqrt(intercept),
        slope,
        0.0,
        0.0,
        spectrum.correlation,
        spectrum.doubtful,
        math.sqrt(high.mean()),
    )


def _floor(values: np.ndarray) -> float:
    """The value of no light: where values pile up, or else well below their dark tail."""
    some = values[:: max(1, values.size // _FLOOR_SAMPLES) | 1]
    darkest, darker, dark = np.quantile(some, _DARK_QUANTILES, method="lower")
    return float(darkest if darker == darkest else 2 * darkest - dark)


def _block_statistics(
    blocks: np.ndarray, spectrum: NoiseSpectrum
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each block's mean, and the noise's variance as its low and its high frequencies show it.

    Correlated noise has little power at the highest, so it is measured further down.
    """
    level, power = block_powers(blocks)
    frequency = np.indices(blocks.shape[1:]).mean(axis=0).ravel() / blocks.shape[1]
    expected, (split, top) = np.ones(len(frequency)), _WHITE_BAND
    if spectrum.power is not None:
        expected = spectrum.power.reshape(8, 2, 8, 2)[:, 0, :, 0].ravel()
        split, top = _CORRELATED_BAND
    bands = (frequency > 0) & (frequency < split), (frequency >= split) & (frequency < top)
    low, high = (power[:, band].sum(axis=1, dtype=float) / expected[band].sum() for band in bands)
    return level, low, high


def _bins(
    level: np.ndarray, low: np.ndarray, high: np.ndarray
) -> list[tuple[float, float, int, float]]:
    """By intensity: (mean, variance, blocks used, their low ÷ high power)."""
    edges = np.quantile(level, _BIN_EDGES) + _TIE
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
