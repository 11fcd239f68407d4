"""The volume and the compactness of regions, from moments that add up when regions are joined."""

import itertools
import math

import numpy as np


def moments_of(labels: np.ndarray) -> np.ndarray:
    """For each label from 0, the sums of the products of (1, *coordinates) with themselves."""
    places = np.nonzero(labels)
    owners, terms = labels[places], [np.ones(len(places[0])), *places]
    moments = np.zeros((labels.max() + 1, len(terms), len(terms)))
    for i, j in itertools.combinations_with_replacement(range(len(terms)), 2):
        moments[:, i, j] = moments[:, j, i] = np.bincount(owners, terms[i] * terms[j], len(moments))
    return moments


def compactness(moments: np.ndarray) -> np.ndarray:
    """Each region's volume over that of the ellipsoid with its moments: 1 for an ellipsoid."""
    ndim, counts = moments.shape[1] - 1, np.maximum(moments[:, 0, 0], 1)
    means = moments[:, 0, 1:] / counts[:, None]
    spread = moments[:, 1:, 1:] / counts[:, None, None] - means[:, :, None] * means[:, None, :]
    spread += np.eye(ndim) / 12  # that of a pixel itself
    return np.asarray(counts / (unit_ball(ndim) * np.sqrt(np.linalg.det((ndim + 2) * spread))))


def unit_ball(ndim: int) -> float:
    """The volume of a ball of radius 1."""
    return float(math.pi ** (ndim / 2) / math.gamma(ndim / 2 + 1))
