"""How the noise's variance grows with intensity, read from the plainest blocks of an image.

As in Ponomarenko et al., blocks are chosen by their low frequencies and measured by their high
ones. For white noise the two are independent, so choosing does not bias the measure.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import long_runs
from .blocks import block_powers, blocks_of
from .correlation import NoiseSpectrum, noise_spectrum
from .noise_level import noise_level

_SIDES = {1: 32, 2: 8}
_BIN_EDGES = (0.1, 0.25, 0.4, 0.55, 0.7, 0.82, 0.92, 0.97)  # quantiles; bright objects are rare
#: What is measured, as shares of the highest frequency.
_HIGH_BAND, _MIDDLE_BAND = (0.5, 1.0), (0.15, 0.35)
_STRONG_CORRELATION = 0.25  # with more, the highest frequencies hold too little of the noise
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
_SAME_GAIN = 1.5  # a ratio; the gain that few photons show is no more exact than this
_TIE = 1e-6  # of the range, so that rounding splits no ties
_PLAIN = 1.1  # times the noise's power, the most that a plain block has at low frequencies
#: Times the usual variance; an intensity whose plainest blocks have more is all texture. Nearly
#: white noise comes straight from a detector, while a camera's processing can triple its deviation.
_MOST_RISE = 2.5, 12.0  # for weakly and for strongly correlated noise
#: Weakly correlated noise of this kind is speckle, which is coarser in tissue than in plain blocks.
_UNSEEN_SPECKLE = 1.3  # the variance that counts ÷ the measured one, as found on OCT scans
#: Part of a rise above the usual variance is texture, and more so the coarser the noise is.
_TRUSTED_RISE = (0.65, 0.8), (0.8, 0.3)  # two correlations, and the rise's exponent at each
_EDGE_ROUGHNESS = 2.0  # low ÷ high power, where noise has 1 at most

Curve = tuple[tuple[float, ...], tuple[float, ...]]  # values, and the variance at each ÷ sigma²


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
    spectrum: NoiseSpectrum | None = None  # as measured; None if only the correlation is known
    curve: Curve | None = None  # takes the place of the line, for noise that does not follow one

    def variance(self, values: np.ndarray) -> np.ndarray:
        if self.curve is not None:
            return np.asarray(self.sigma**2 * np.interp(values, *self.curve))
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
    if len(models) == 1:
        return models[0]
    sigma = math.hypot(*(model.sigma for model in models)) / math.sqrt(len(models))
    slope, mean, correlation = np.mean([(m.slope, m.mean, m.correlation) for m in models], axis=0)
    finest = math.hypot(*(model.finest for model in models)) / math.sqrt(len(models))
    floor, doubtful = min(m.floor for m in models), all(m.doubtful for m in models)
    return NoiseModel(sigma, float(slope), float(mean), floor, float(correlation), doubtful, finest)


class _Planes(NamedTuple):
    """One channel's crops with the best sampled plane last, a mean of 0 and a span of 1."""

    values: np.ndarray
    usable: np.ndarray | None  # None if all are
    unclipped: np.ndarray | None  # usable, and outside flat areas; `usable` itself without any
    ndim: int
    mean: float
    floor: float
    span: float
    white: bool  # whether there is no spectrum to measure


def fit_noise(
    crops: np.ndarray, spacing: tuple[float, ...], valid: np.ndarray, white: bool = False
) -> NoiseModel:
    """For one channel's (crops, *shape); `valid` is false where values are made up."""
    return fit_channels([crops], spacing, [valid], white)[0]


def fit_channels(
    crops: Iterable[np.ndarray],
    spacing: tuple[float, ...],
    valid: Iterable[np.ndarray],
    white: bool = False,
) -> list[NoiseModel]:
    """A model for each channel's (crops, *shape). They share one spectrum, which may be `white`."""
    crops = list(crops)
    channels = [_planes(own, spacing, known) for own, known in zip(crops, valid, strict=True)]
    spectrum = noise_spectrum([(c.values, c.unclipped) for c in channels if not (white or c.white)])
    return [_model(*each, spacing, spectrum) for each in zip(crops, channels, strict=True)]


def _planes(crops: np.ndarray, spacing: tuple[float, ...], valid: np.ndarray) -> _Planes:
    usable = None if valid.all() or not valid.any() else valid
    values = crops.ravel() if usable is None else crops[valid]
    mean, floor, span = float(values.mean()), _floor(values), float(np.ptp(values))
    axes = sorted(range(-len(spacing), 0), key=lambda a: (crops.shape[a] < 8, spacing[a], -a))[:2]
    planes = np.moveaxis((crops - mean) / (span or 1), axes, range(-len(axes), 0))
    usable = unclipped = None if usable is None else np.moveaxis(valid, axes, range(-len(axes), 0))
    white = not span or len(axes) < 2
    if not white and (flat := _flat_areas(planes)) is not None:
        fit = _fit(planes, usable, 2, NoiseSpectrum())
        white = fit is None or not fit.sigma or _counts_photons(values, fit.slope * span)
        if not white:  # blocks that reach into flat areas show too little noise
            unclipped = ~flat if usable is None else usable & ~flat
    return _Planes(planes, usable, unclipped, len(axes), mean, floor, span, white)


def _counts_photons(values: np.ndarray, gain: float) -> bool:
    """Whether the first step up from black is one photon. Flat areas are then dark, not clipped."""
    step = values[values > values.min()].min() - values.min()
    return bool(step / _SAME_GAIN < gain < step * _SAME_GAIN)


def _model(
    crops: np.ndarray, planes: _Planes, spacing: tuple[float, ...], spectrum: NoiseSpectrum
) -> NoiseModel:
    values, usable, unclipped, ndim, mean, floor, span, white = planes
    if not span:
        return NoiseModel(0.0, 0.0, mean, floor)
    fit = _fit(values, unclipped, ndim, NoiseSpectrum() if white else spectrum)
    if fit is None and unclipped is not usable:
        fit = _fit(values, usable, ndim, NoiseSpectrum())
    if fit is None:
        sigma = float(np.mean([noise_level(crop[None], spacing) for crop in crops]))
        return NoiseModel(sigma, 0.0, mean, floor)
    return replace(
        fit,
        sigma=fit.sigma * span,
        slope=fit.slope * span,
        finest=fit.finest * span,
        mean=mean,
        floor=floor,
        curve=fit.curve and (tuple(mean + span * value for value in fit.curve[0]), fit.curve[1]),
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
    planes: np.ndarray, usable: np.ndarray | None, ndim: int, spectrum: NoiseSpectrum
) -> NoiseModel | None:
    """For values with a mean of 0 that span 1. None if there are too few blocks."""
    shape = (_SIDES[ndim],) * ndim
    if min(planes.shape[-ndim:]) < shape[0]:
        return None
    if len(blocks := blocks_of(planes, usable, shape, _ENOUGH_BLOCKS)) < _BLOCKS_PER_BIN:
        return None
    level, power = block_powers(blocks)
    strong = spectrum.correlation > _STRONG_CORRELATION
    low, high = _band_variances(power, shape, spectrum, _MIDDLE_BAND if strong else _HIGH_BAND)
    varied = low + high > _LEAST_VARIATION**2
    silent = NoiseModel(0.0, 0.0, 0.0, 0.0)
    if not varied.any():
        return silent
    bins = _bins(level[varied], low[varied], high[varied])
    centres, variances, counts, roughness = np.array(bins).T
    if not variances.all() or (roughness.min() > _CLEAN_ROUGHNESS and varied.mean() < _CLEAN_SHARE):
        return silent  # flat areas and clean edges
    slope, intercept = _fit_line(centres, variances, counts)
    curve = None
    if spectrum.levels and (strong or not slope):
        coarse, middle = _band_variances(power[varied], shape, spectrum, _MIDDLE_BAND)
        curve = _curve(_bins(level[varied], coarse, middle), intercept, spectrum.correlation)
    return NoiseModel(
        math.sqrt(intercept),
        slope,
        0.0,
        0.0,
        spectrum.correlation,
        spectrum.doubtful,
        math.sqrt(high.mean()),
        spectrum,
        curve,
    )


def _curve(
    bins: list[tuple[float, float, int, float]], variance: float, correlation: float
) -> Curve | None:
    """The bins' variances ÷ `variance`, without those that show edges or texture.

    Tone curves and speckle make noise rise and fall with intensity, which no line describes.
    """
    centres, variances, _, roughness = np.array(bins).T
    strong = correlation > _STRONG_CORRELATION
    plain = (variances < _MOST_RISE[strong] * variance) & (roughness < _EDGE_ROUGHNESS)
    if not plain.any():
        return None
    ratios = variances[plain] / variance
    trusted = np.interp(correlation, *_TRUSTED_RISE)
    ratios = np.minimum(ratios, ratios**trusted) * (1 if strong else _UNSEEN_SPECKLE)
    return tuple(centres[plain].tolist()), tuple(ratios.tolist())


def _floor(values: np.ndarray) -> float:
    """The value of no light: where values pile up, or else well below their dark tail."""
    some = values[:: max(1, values.size // _FLOOR_SAMPLES) | 1]
    darkest, darker, dark = np.quantile(some, _DARK_QUANTILES, method="lower")
    return float(darkest if darker == darkest else 2 * darkest - dark)


def _band_variances(
    power: np.ndarray, shape: tuple[int, ...], spectrum: NoiseSpectrum, band: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The noise's variance in each block, as the frequencies below `band` and in it show it."""
    frequency = np.indices(shape).mean(axis=0).ravel() / shape[0]
    expected, (split, top) = spectrum.power(shape).ravel(), band
    bands = (frequency > 0) & (frequency < split), (frequency >= split) & (frequency < top)
    low, high = (power[:, band].sum(axis=1, dtype=float) / expected[band].sum() for band in bands)
    return low, high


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
