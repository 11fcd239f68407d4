"""Label costs learned from strokes: how a class looks, and how far its strokes are.

Both are refined on a coarse copy of the image, by labelling it and learning from the labels.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.cluster.vq import vq

from ...core.progress import Monitor
from ...solvers.labeling.blocks import block_factors, enlarge, reduce_blocks, shrink
from ...solvers.labeling.model import Interfaces, normalise
from ...solvers.labeling.trws import pass_messages
from .features import blur, edge_weights, inner_edges
from .geodesic import GeodesicMetric
from .prototypes import k_means
from .statistics import ValidMask
from .unseeded_components import background_of, unseeded_pixels

_COARSE_PIXELS = 40_000
_ROUNDS = 3
_BINS = {1: 128, 2: 64, 3: 24}
_BANDWIDTH = 0.12  # of the colour density, in units of the features' spread
_STRONGEST_EVIDENCE = 5.0  # nats; a histogram's far tails say no more than this
_LOCALITY = 2.0  # nats for each factor e in geodesic distance
_WIDE_BANDWIDTH = 4 * _BANDWIDTH  # of a second density, which judges colours that no stroke has
_WIDE_SHARE = 0.1  # of the first density, so that it decides only where that is empty
_LEAST_DENSITY = 1e-3  # for each unit of feature volume; keeps the logarithm finite

_SIDES_PER_WEIGHT = 20  # at a nat a pixel, discs under a fifth of the image across do not pay
_LARGEST_WEIGHT = 30  # nats for each pixel of boundary; more would round off large images' corners

# The geodesic distance, in which crossing the whole image counts 1.
_METRIC_BLUR = 0.7  # coarse pixels; keeps noise from adding up along a path
_FEATURE_LENGTH = 0.5  # of a change by the features' spread
_BELIEF_LENGTH = 0.7  # of a change of one class's probability from 0 to 1
_NEAR = 0.3  # added to distances, so that all pixels beside a stroke are about equally near
_FIRST_EMPHASIS = 1.5  # factor on distance while only the strokes' colours have been seen

_GROUPS = 4  # of neighbouring stroke pixels in each class, which are held out in turn
_CLEAR = 0.9  # probability from which a colour clearly belongs to a class

_COARSE_TOL = 0.01  # share of the energy; the coarse labels only feed the histograms
_COARSE_SWEEPS = 6


def _side(grid: tuple[int, ...], spacing: tuple[float, ...], valid: ValidMask) -> float:
    """Of a square or cube as large as the image without its padding."""
    share = 1 if valid is None else float(valid.mean())
    return (share * math.prod(n * h for n, h in zip(grid, spacing, strict=True))) ** (1 / len(grid))


def _where_valid(labels: np.ndarray, valid: ValidMask) -> np.ndarray:
    return labels if valid is None else np.where(valid, labels, np.int32(-1))


def default_weight(grid: tuple[int, ...], spacing: tuple[float, ...], valid: ValidMask) -> float:
    """Grows with the image, so that a finer copy of a scene is segmented alike."""
    return min(_side(grid, spacing, valid) / _SIDES_PER_WEIGHT, _LARGEST_WEIGHT * min(spacing))


class Rough(NamedTuple):
    """A frame's labelling on the coarse grid."""

    labels: np.ndarray
    valid: ValidMask
    kept: float  # share of what clearly has an object's colours that lies in its stroked pieces
    bulk: float  # what the objects can gain by their volume ÷ twice the price of their outline


class Histograms:
    """Each class's density over the features."""

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        self._shape = (_BINS[len(low)],) * len(low)
        self.limits, self.size = np.array([low, high]), math.prod(self._shape)
        self._low, self._step = low, np.maximum(high - low, _BANDWIDTH) / self._shape[0]

    def bins(self, features: np.ndarray) -> np.ndarray:
        index = np.zeros(features.shape[1:], np.intp)
        for feature, low, step in zip(features, self._low, self._step, strict=True):
            index *= self._shape[0]
            index += ((feature - low) / step).clip(0, self._shape[0] - 1).astype(np.uint8)
        return index

    def count(self, bins: np.ndarray, labels: np.ndarray, classes: int) -> np.ndarray:
        """(classes, bins) counts of the pixels whose label is not negative."""
        size, valid = self.size, labels >= 0
        joint = labels[valid].astype(np.intp) * size + bins[valid]
        return np.bincount(joint, minlength=classes * size).reshape(classes, size)

    def costs(self, counts: np.ndarray) -> np.ndarray:
        """(bins, classes) negative log-densities, relative to each bin's likeliest class."""
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        shares = shares.astype(np.float32).reshape(-1, *self._shape)
        near, far = (
            ndimage.gaussian_filter(shares, [0, *(width / self._step)], mode="constant", truncate=3)
            for width in (_BANDWIDTH, _WIDE_BANDWIDTH)
        )
        density = (near + _WIDE_SHARE * far) / np.prod(self._step)
        costs = -np.log(density + _LEAST_DENSITY).reshape(len(counts), -1)
        return np.ascontiguousarray(
            (costs - costs.min(axis=0)).clip(max=_STRONGEST_EVIDENCE).T, np.float32
        )


def _beliefs(table: np.ndarray) -> np.ndarray:
    """(classes, bins) probabilities, from (bins, classes) costs."""
    return np.asarray(np.exp(-table.T) / np.exp(-table.T).sum(axis=0))


def stroke_skill(beliefs: np.ndarray, labels: np.ndarray) -> float:
    """From 0 for chance to 1, by the (classes, pixels) probabilities of painted pixels."""
    own = np.mean([belief[labels == label].mean() for label, belief in enumerate(beliefs)])
    return float((len(beliefs) * own - 1) / (len(beliefs) - 1))


def _metric(
    features: np.ndarray, beliefs: np.ndarray, spacing: tuple[float, ...], valid: ValidMask
) -> GeodesicMetric:
    """Paths are long where they cross a change of colour, or of the likeliest class."""
    both = np.concatenate([_FEATURE_LENGTH * features, _BELIEF_LENGTH * beliefs])
    side = _side(features.shape[1:], spacing, valid)
    return GeodesicMetric(blur(both, _METRIC_BLUR, spacing), spacing, 1 / side)


def _coarse(
    features: np.ndarray,
    strokes: np.ndarray,
    valid: ValidMask,
    classes: int,
    spacing: tuple[float, ...],
) -> tuple[np.ndarray, list[np.ndarray], ValidMask, tuple[float, ...]]:
    """The features, each class's strokes, the valid mask and the spacing on the coarse grid."""
    factors = block_factors(strokes.shape, spacing, _COARSE_PIXELS)
    return (
        shrink(features, factors),
        [reduce_blocks(strokes == n, factors, np.logical_or) for n in range(classes)],
        None if valid is None else reduce_blocks(valid, factors, np.logical_or),
        tuple(h * f for h, f in zip(spacing, factors, strict=True)),
    )


class StrokeModel:
    """Frames share the colour histograms. Distances count where a frame has every class painted."""

    def __init__(
        self,
        samples: Iterable[np.ndarray],
        classes: int,
        spacing: tuple[float, ...],
        weight: float,
        locality: float,
    ) -> None:
        ranges = np.array([[(f.min(), f.max()) for f in features] for features in samples])
        self.histograms = Histograms(ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0))
        self._classes, self._spacing = classes, spacing
        self._weight, self._locality = weight, locality * _LOCALITY
        self.counts: np.ndarray | int = 0
        self._remoteness: dict[object, np.ndarray] = {}
        self.rough: Rough | None = None  # of the last frame that has strokes of every class

    def learn(
        self,
        key: object,
        features: np.ndarray,
        strokes: np.ndarray,
        valid: ValidMask,
        monitor: Monitor,
    ) -> None:
        """`strokes` holds each painted pixel's class, and −1 elsewhere."""
        bins, strokes = self.histograms.bins(features), _where_valid(strokes, valid)
        counts = self.histograms.count(bins, strokes, self._classes)
        if counts.any(axis=1).all():
            factors = block_factors(strokes.shape, self._spacing, _COARSE_PIXELS)
            labels, self._remoteness[key] = self._refine(
                features, strokes, valid, counts, factors, monitor
            )
            # Strokes keep a share, so that a class which the coarse labels lost stays known.
            found = self.histograms.count(
                bins, _where_valid(enlarge(labels, factors, strokes.shape), valid), self._classes
            )
            counts = found + counts
        self.counts = self.counts + counts

    def held_out(
        self, features: np.ndarray, strokes: np.ndarray, valid: ValidMask
    ) -> tuple[float, float]:
        """How well nearness finds the objects' strokes, and how well colour tells strokes apart.

        The first is the share of stroke pixels that, held out with their neighbours, lie nearer
        to the rest of their class than to any other. Strokes on separate objects do not.
        """
        fine = self.histograms.bins(features)
        table = _beliefs(self.histograms.costs(self.histograms.count(fine, strokes, self._classes)))
        skill = stroke_skill(table[:, fine[strokes >= 0]], strokes[strokes >= 0])
        features, seeds, valid, spacing = _coarse(
            features, strokes, valid, self._classes, self._spacing
        )
        beliefs = table.take(self.histograms.bins(features), axis=1)
        metric = _metric(features, beliefs, spacing, valid)
        distances = np.array([metric.distance(seed) for seed in seeds])
        likeliest = (np.log(beliefs) - _LOCALITY * np.log(distances + _NEAR)).argmax(axis=0)
        shares = []
        for label in set(range(self._classes)) - {background_of(likeliest, valid)}:
            seed, places = seeds[label], np.argwhere(seeds[label]) * np.array(spacing)
            groups = vq(places, k_means(places, _GROUPS))[0]
            rival, own = (
                np.delete(distances, label, axis=0).min(axis=0)[seed],
                np.zeros(len(groups)),
            )
            for group in np.unique(groups) if groups.any() else ():
                rest = seed.copy()
                rest[seed] = groups != group
                own[groups == group] = metric.distance(rest)[seed][groups == group]
            shares.append(np.mean(own <= rival))
        return float(np.mean(shares)), skill

    def costs(self, key: object, features: np.ndarray) -> np.ndarray:
        costs = self.histograms.costs(np.asarray(self.counts)).take(
            self.histograms.bins(features), axis=0
        )
        if key in self._remoteness:
            grid = features.shape[1:]
            factors = block_factors(grid, self._spacing, _COARSE_PIXELS)
            costs += np.moveaxis(enlarge(self._remoteness[key], factors, grid), 0, -1)
        return costs

    def _refine(
        self,
        features: np.ndarray,
        strokes: np.ndarray,
        valid: ValidMask,
        counts: np.ndarray,
        factors: tuple[int, ...],
        monitor: Monitor,
    ) -> tuple[np.ndarray, np.ndarray]:
        features, seeds, valid, spacing = _coarse(
            features, strokes, valid, self._classes, self._spacing
        )
        grid, bins = features.shape[1:], self.histograms.bins(features)
        weights = edge_weights(features, valid=valid)
        if valid is not None:
            weights = weights * inner_edges(valid, per_axis=True)
        interfaces = Interfaces.of(grid, spacing, self._weight * weights)
        ruled_out = np.moveaxis(np.any(seeds, axis=0) & ~np.array(seeds), 0, -1)
        painted = counts
        for number in range(_ROUNDS):
            table = self.histograms.costs(counts)
            metric = _metric(features, _beliefs(table).take(bins, axis=1), spacing, valid)
            remoteness = self._locality * np.log([metric.distance(seed) + _NEAR for seed in seeds])
            emphasis = 1 if number else _FIRST_EMPHASIS
            costs = table.take(bins, axis=0) + np.moveaxis(remoteness, 0, -1) * emphasis
            costs[ruled_out] = np.inf
            labels = pass_messages(
                normalise(costs, interfaces, 1), 1, _COARSE_TOL, _COARSE_SWEEPS, monitor.part(0, 0)
            ).labels
            counts = self.histograms.count(
                bins, _where_valid(labels, valid), self._classes
            ) + painted / math.prod(factors)
            monitor.update((number + 1) / _ROUNDS)
        beliefs = _beliefs(self.histograms.costs(counts)).take(bins, axis=1)
        likeliest = beliefs.argmax(axis=0)
        clear = (beliefs.max(axis=0) > _CLEAR) & (likeliest != background_of(labels, valid))
        clear &= True if valid is None else valid
        stroked = ~unseeded_pixels(
            labels, np.select(seeds, range(self._classes), -1), self._classes
        )
        kept = float(np.mean((stroked & (labels == likeliest))[clear])) if clear.any() else 1.0
        objects = labels != background_of(labels, valid)
        outline = sum(np.diff(objects, axis=axis).sum() / h for axis, h in enumerate(spacing))
        bulk = _STRONGEST_EVIDENCE * objects.sum() / (2 * self._weight * outline or 1)
        self.rough = Rough(labels, valid, kept, float(bulk))
        return labels, remoteness
