"""Classes described by one typical colour each."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2, vq

_STARTS = 4


def k_means(pixels: np.ndarray, count: int) -> np.ndarray:
    """The best of a few seeded runs on (pixels, channels)."""
    distinct = np.unique(pixels, axis=0)
    if len(distinct) <= count:
        return distinct[np.minimum(np.arange(count), len(distinct) - 1)]
    mean, spread = pixels.mean(axis=0), np.ptp(pixels)
    pixels = (pixels - mean) / spread
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        runs = [
            kmeans2(pixels, count, iter=15, minit="++", seed=seed)[0] for seed in range(_STARTS)
        ]
    return min(runs, key=lambda centres: np.square(vq(pixels, centres)[1]).sum()) * spread + mean


def prototype_costs(frame: np.ndarray, prototypes: np.ndarray, distance: str) -> np.ndarray:
    """(*grid, classes): the ℓ1 distance, or half the squared ℓ2 distance."""
    dtype = np.promote_types(frame.dtype, np.float32)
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
