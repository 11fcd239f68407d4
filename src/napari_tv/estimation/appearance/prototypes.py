"""Classes described by one typical colour each.

k-means on a blurred copy of the image finds the colours. Noise pulls those apart, so they are
then re-estimated from a smooth labelling, which assigns pixels by their surroundings as well.
"""

import math
import warnings

import numpy as np
from scipy.cluster.vq import kmeans2, vq

from ...core.progress import Monitor
from ...solvers.labeling.model import Interfaces
from ...solvers.labeling.solve import Method, solve_volume
from . import features
from .statistics import ValidMask, sample_pixels

_LARGEST_SINGLE = 1e17  # intensity; the squares of larger ones could overflow float32
_STARTS = 4
_K_MEANS_ROUNDS = 15
_REESTIMATIONS = 2
_REESTIMATION_PIXELS = 1 << 18
_ROUGH_LABELS = Method("message_passing", tol=0.05, max_num_iter=6)  # enough for class means
# The default weight is about three nats of the noise that is left round the prototypes.
_WEIGHT_PER_VARIANCE = 3.0  # for squared distances
_WEIGHT_PER_DEVIATION = 1.5  # for absolute ones


def k_means(pixels: np.ndarray, count: int) -> np.ndarray:
    """The best of a few seeded runs on (pixels, channels)."""
    distinct = np.unique(pixels, axis=0)
    if len(distinct) <= count:
        return distinct[np.minimum(np.arange(count), len(distinct) - 1)]
    # One huge value would drag the mean so far that all others round to the same.
    middle, spread = np.median(pixels, axis=0), np.ptp(pixels)
    pixels = (pixels - middle) / spread
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        runs = [
            kmeans2(pixels, count, iter=_K_MEANS_ROUNDS, minit="++", seed=seed)[0]
            for seed in range(_STARTS)
        ]
    return min(runs, key=lambda centres: np.square(vq(pixels, centres)[1]).sum()) * spread + middle


def prototype_costs(frame: np.ndarray, prototypes: np.ndarray, distance: str) -> np.ndarray:
    """(*grid, classes): the ℓ1 distance, or half the squared ℓ2 distance."""
    dtype = np.promote_types(frame.dtype, np.float32)
    if max(-float(frame.min()), float(frame.max()), np.abs(prototypes).max()) > _LARGEST_SINGLE:
        dtype = np.dtype(float)
    costs = np.zeros((len(prototypes), *frame.shape[1:]), dtype)
    for cost, prototype in zip(costs, prototypes.astype(dtype), strict=True):
        for channel, value in zip(frame, prototype, strict=True):
            difference = np.subtract(channel, value, dtype=dtype)
            cost += np.abs(difference) if distance == "l1" else difference * difference / 2
    return np.ascontiguousarray(np.moveaxis(costs, 0, -1))


def class_centres(
    frames: list[np.ndarray], labels: list[np.ndarray], previous: np.ndarray, distance: str
) -> np.ndarray:
    """Means, or medians for ℓ1. A class that has no pixel keeps its place."""
    centres = previous.copy()
    for number in range(len(centres)):
        members = np.hstack([f[:, part == number] for f, part in zip(frames, labels, strict=True)])
        if members.size:
            centres[number] = (np.median if distance == "l1" else np.mean)(
                members.astype(float), axis=1
            )
    return centres


def thinned(
    samples: list[np.ndarray], valid: list[ValidMask]
) -> tuple[list[np.ndarray], list[ValidMask], int]:
    """Every n-th pixel, and n. They have the noise of the whole, which block means would not."""
    ndim = samples[0].ndim - 1
    step = math.ceil((len(samples) * samples[0][0].size / _REESTIMATION_PIXELS) ** (1 / ndim))
    if not any(data is None or data[np.s_[::step,] * ndim].any() for data in valid):
        step = 1
    some = np.s_[::step,] * ndim
    frames = [frame[:, *some].astype(float) for frame in samples]
    return frames, [None if data is None else data[some] for data in valid], step


def fit_prototypes(
    samples: list[np.ndarray],
    valid: list[ValidMask],
    spacing: tuple[float, ...],
    typical: np.ndarray | None,
    count: int,
    weight: float | None,
    distance: str,
    monitor: Monitor,
) -> tuple[np.ndarray, float]:
    """Find the prototypes unless they are given, and the weight unless that is."""
    frames, valid, step = thinned(samples, valid)
    sigma = features.denoising_blur(frames, spacing, valid)
    pixels = sample_pixels(frames, valid)
    smoothed = sample_pixels([features.blur(frame, sigma, spacing) for frame in frames], valid)

    def weight_for(typical: np.ndarray) -> float:
        return min(spacing) * _noise_weight(pixels, smoothed, typical, distance)

    if typical is None:
        typical = k_means(smoothed, count)
        for number in range(_REESTIMATIONS):
            price = weight_for(typical) if weight is None else weight / step
            interfaces = Interfaces.of(frames[0].shape[1:], spacing, price)
            part = monitor.part(number / _REESTIMATIONS, (number + 1) / _REESTIMATIONS)
            costs = [prototype_costs(frame, typical, distance) for frame in frames]
            labels = [solve_volume(each, interfaces, _ROUGH_LABELS, part).labels for each in costs]
            labels = [
                part if data is None else np.where(data, part, np.int32(-1))
                for part, data in zip(labels, valid, strict=True)
            ]
            typical = class_centres(frames, labels, typical, distance)
        typical = typical[np.argsort(typical.sum(axis=1), kind="stable")]
    return typical, weight_for(typical) if weight is None else weight


def _noise_weight(
    pixels: np.ndarray, smoothed: np.ndarray, typical: np.ndarray, distance: str
) -> float:
    """From how far (pixels, channels) samples lie from the prototype nearest their blur."""
    nearest = prototype_costs(smoothed.T, typical, distance).argmin(axis=-1)
    spread = float(np.sqrt(np.square(pixels - typical[nearest]).mean()))
    if distance == "l2":
        return _WEIGHT_PER_VARIANCE * spread**2
    return _WEIGHT_PER_DEVIATION * spread * math.sqrt(pixels.shape[1])
