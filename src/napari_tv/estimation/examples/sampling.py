"""The pixels that the trees learn from, and what they should answer there."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .features import INTENSITIES, PER_CHANNEL, Grid, decoded, encoded
from .outlined import depths

_RING = 0.25  # radii; so near an example, a pixel is taken to lie outside any object's core
_RING_SHARE, _BACKGROUND_SHARE = 0.7, 0.33  # samples for each one inside the examples
_GAIN_SPREAD = 0.2  # standard deviation of the logarithm; other objects are dimmer or brighter
_LIGHT_SPREAD = 2.0  # times the background's own unevenness, of which strokes see only a part


class Samples(NamedTuple):
    features: np.ndarray  # uint8 (features, samples)
    depths: np.ndarray  # uint8: 0 outside objects, 255 at their centres

    def targets(self) -> np.ndarray:
        """(depth, inside) for each sample."""
        return np.array([self.depths / 255, self.depths > 0])

    def resized(self, count: int, rng: np.random.Generator) -> "Samples":
        """A random choice, in which none comes twice before all have come once."""
        chosen = np.sort(np.resize(rng.permutation(len(self.depths)), count))
        return Samples(self.features[:, chosen], self.depths[chosen])


def joined(parts: list[Samples]) -> Samples:
    return Samples(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


def draw_samples(
    features: np.ndarray,
    objects: np.ndarray,
    background: np.ndarray,
    valid: np.ndarray,
    grid: Grid,
    count: int,
    rng: np.random.Generator,
) -> Samples:
    """About `count` bins: in the objects, round them, and in the background.

    Every object counts alike, whatever its size.
    """
    inside = objects > 0
    ring = near(inside, grid) & ~inside & valid
    each = count / (1 + _RING_SHARE + _BACKGROUND_SHARE)
    chosen = [np.zeros(0, int)]
    if inside.any():
        weights = 1 / np.bincount(objects[inside])[objects[inside]]
        chosen.append(rng.choice(np.flatnonzero(inside), round(each), p=weights / weights.sum()))
    for mask, share in ((ring, _RING_SHARE), (background & ~inside & valid, _BACKGROUND_SHARE)):
        if mask.any():
            chosen.append(rng.choice(np.flatnonzero(mask), round(share * each)))
    places = np.concatenate(chosen)
    return Samples(
        features.reshape(len(features), -1)[:, places],
        np.ceil(255 * depths(objects, grid.steps)[0].take(places)).astype(np.uint8),
    )


def unevenness(features: np.ndarray, background: np.ndarray) -> np.ndarray:
    """The standard deviation of each channel's blurred intensity over the background."""
    blurred = features[INTENSITIES[len(INTENSITIES) // 2] :: PER_CHANNEL]
    if not background.any():
        return np.zeros(len(blurred))
    return np.asarray(decoded(blurred[:, background]).std(axis=1))


def relit(samples: Samples, uneven: np.ndarray, rng: np.random.Generator) -> Samples:
    """Each sample under another gain and offset, so that the trees rely on neither."""
    values, count = decoded(samples.features), len(samples.depths)
    for channel, spread in enumerate(uneven):
        rows = np.add(INTENSITIES, channel * PER_CHANNEL)
        values[rows] += _LIGHT_SPREAD * spread * rng.standard_normal(count, np.float32)
    values *= np.exp(_GAIN_SPREAD * rng.standard_normal(count, np.float32))
    return Samples(encoded(values), samples.depths)


def near(mask: np.ndarray, grid: Grid) -> np.ndarray:
    """The binned mask with a ring round it, at least one bin wide."""
    width = max(_RING * grid.radius, math.sqrt(2.1) * grid.steps.min())
    half = np.maximum(width // grid.steps, 1).astype(int)
    offsets = np.moveaxis(np.indices(2 * half + 1), 0, -1) - half
    ball = np.linalg.norm(offsets * np.minimum(grid.steps, width), axis=-1) <= width
    return np.asarray(ndimage.binary_dilation(mask, ball))
