"""Sizes, filters and pixel orders on a grid whose `steps` are in pixels of its finest axis."""

import math
from functools import reduce

import numpy as np

from .filters import gaussian


def ball(diameter: np.ndarray | float, steps: np.ndarray) -> np.ndarray | float:
    """The number of pixels in a ball."""
    half = len(steps) / 2
    return (math.pi * diameter**2 / 4) ** half / math.gamma(half + 1) / float(steps.prod())


def width_of(size: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The diameter of a ball of `size` pixels."""
    return np.asarray((size / ball(1, steps)) ** (1 / len(steps)))


def highest(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The greatest value under each label; 0 for the background."""
    tops, inside = np.zeros(labels.max() + 1, values.dtype), labels > 0
    np.maximum.at(tops, labels[inside], values[inside])
    return tops


def window(width: float, steps: np.ndarray, shape: tuple[int, ...]) -> list[int]:
    """The odd shape of a filter that is about `width` wide."""
    return [2 * round(min(width / 2 / h, n)) + 1 for h, n in zip(steps, shape, strict=True)]


def smoothed(grey: np.ndarray, sigma: float, steps: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """A Gaussian blur of the valid pixels alone."""
    sigmas = np.minimum(sigma / steps, grey.shape)
    if valid.all():
        return gaussian(grey, sigmas)
    weights = gaussian(valid.astype(np.float32), sigmas)
    sums = gaussian(np.where(valid, grey, 0), sigmas)
    return np.asarray(sums / np.maximum(weights, np.finfo(np.float32).tiny))


def derivative(image: np.ndarray, steps: np.ndarray, axis: int) -> np.ndarray:
    if image.shape[axis] < 2:
        return np.zeros_like(image)
    return np.asarray(np.gradient(image, float(steps[axis]), axis=axis))


def slope_of(image: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The length of the gradient."""
    return np.asarray(np.sqrt(sum(derivative(image, steps, a) ** 2 for a in range(image.ndim))))


def binned(
    grey: np.ndarray, valid: np.ndarray, steps: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The image, its valid pixels and its steps, averaged in bins of at most `width`."""
    factors = np.clip(width // steps, 1, grey.shape).astype(int)
    for axis, factor in enumerate(factors.tolist()):
        end = grey.shape[axis] // factor * factor
        parts = [(slice(None),) * axis + (slice(first, end, factor),) for first in range(factor)]
        grey = reduce(np.add, (grey[part] for part in parts)) / factor
        valid = reduce(np.logical_and, (valid[part] for part in parts))
    return grey, valid, steps * factors


def descending(values: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the grid padded by one pixel: its flat float32 values, the used pixels from the highest
    to the lowest, and the offsets of a pixel's neighbours, two for each axis.
    """
    padded = np.pad(values.astype(np.float32, copy=False), 1)
    pixels = np.flatnonzero(np.pad(used, 1))
    # Sorting a value's bits and its index as one integer is far quicker than a stable argsort.
    bits = (-padded.ravel()[pixels]).view(np.int32)
    keys = (bits ^ ((bits >> 31) & 0x7FFFFFFF)).astype(np.int64) << 32 | pixels
    keys.sort()
    strides = [math.prod(padded.shape[axis + 1 :]) for axis in range(padded.ndim)]
    return padded.ravel(), keys & 0xFFFFFFFF, np.outer(strides, (-1, 1)).ravel()


def unpadded(flat: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """An array that is laid out as in `descending`, back in the grid's shape."""
    return flat.reshape([n + 2 for n in shape])[(slice(1, -1),) * len(shape)]
