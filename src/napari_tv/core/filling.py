"""Filling missing values from their surroundings, coarse to fine.

The image is halved, by means of its valid values, until nothing is missing. On the way back, a
missing pixel takes the mean of its valid neighbours, or if it has none is interpolated from the
level below. So a box of a large image can be filled to the last bit as the whole would be, from a
margin round it and a small coarse copy of the whole.
"""

import numpy as np

from .jit import kernel, subroutine


def halved(image: np.ndarray, times: int = 1) -> np.ndarray:
    """Means of the finite values in blocks of two along each axis; NaN where there are none."""
    for _ in range(times):
        half = np.empty([(length + 1) // 2 for length in image.shape], image.dtype)
        _halve(_volume(np.ascontiguousarray(image)), _volume(half))
        image = half
    return image


def fill(image: np.ndarray, coarse: np.ndarray | None = None, depth: int = 0) -> None:
    """Fill a float32 or float64 image of up to three axes in place.

    Without `coarse` it must have a finite value. With it, the image is a box of a larger one,
    with its corner at a multiple of 2**depth, and `coarse` is that box of the larger one after
    `depth` halvings and filling. Then all but the 2**depth pixels next to a cut are filled as in
    the larger image.
    """
    valid = np.isfinite(image, order="C")
    if valid.all():
        return
    if coarse is not None and depth == 0:
        image[...] = coarse
        return
    packed = np.ascontiguousarray(image)
    half = halved(packed)
    half_valid = np.isfinite(half)
    fill(half, coarse, depth - 1)
    _refine(*map(_volume, (packed, valid, half, half_valid)))
    if not image.flags.c_contiguous:
        image[...] = packed


def _volume(image: np.ndarray) -> np.ndarray:
    return image.reshape((1,) * (3 - image.ndim) + image.shape)


@kernel
def _halve(image: np.ndarray, half: np.ndarray) -> None:
    """Means are taken about one of the values, so that those of a constant are exact."""
    depth, height, width = image.shape
    origins, sums = np.empty(half.shape[2]), np.empty(half.shape[2])
    counts = np.empty(half.shape[2], np.int64)
    for k in range(half.shape[0]):
        for j in range(half.shape[1]):
            for i in range(len(counts)):
                sums[i], counts[i] = 0.0, 0
            for z in range(2 * k, min(2 * k + 2, depth)):
                for y in range(2 * j, min(2 * j + 2, height)):
                    for x in range(width):
                        value, i = image[z, y, x], x >> 1
                        if np.isfinite(value):
                            if counts[i] == 0:
                                origins[i] = value
                            sums[i] += value - origins[i]
                            counts[i] += 1
            for i in range(len(counts)):
                half[k, j, i] = origins[i] + sums[i] / counts[i] if counts[i] else np.nan


@subroutine
def _parents(index: int, count: int) -> tuple[int, int]:
    """The coarse pixel that holds a pixel, and the next nearest. They hold its neighbours too."""
    return index >> 1, min(max((index >> 1) + 2 * (index & 1) - 1, 0), count - 1)


@subroutine
def _between(near: float, far: float) -> float:
    return near + 0.25 * (far - near)


@subroutine
def _neighbours_mean(image: np.ndarray, valid: np.ndarray, z: int, y: int, x: int) -> float:
    origin, total, count = 0.0, 0.0, 0
    for k in range(max(z - 1, 0), min(z + 2, image.shape[0])):
        for j in range(max(y - 1, 0), min(y + 2, image.shape[1])):
            for i in range(max(x - 1, 0), min(x + 2, image.shape[2])):
                if valid[k, j, i]:
                    if count == 0:
                        origin = image[k, j, i]
                    total += image[k, j, i] - origin
                    count += 1
    return origin + total / count if count else np.nan


@kernel
def _refine(image: np.ndarray, valid: np.ndarray, half: np.ndarray, half_valid: np.ndarray) -> None:
    row, near_data = np.empty(half.shape[2]), np.empty(half.shape[2], np.bool_)
    for z in range(image.shape[0]):
        k, k2 = _parents(z, half.shape[0])
        for y in range(image.shape[1]):
            j, j2 = _parents(y, half.shape[1])
            for i in range(len(row)):
                row[i] = _between(
                    _between(half[k, j, i], half[k, j2, i]),
                    _between(half[k2, j, i], half[k2, j2, i]),
                )
                near_data[i] = half_valid[k, j, i] | half_valid[k, j2, i]
                near_data[i] |= half_valid[k2, j, i] | half_valid[k2, j2, i]
            for x in range(image.shape[2]):
                if not valid[z, y, x]:
                    i, i2 = _parents(x, len(row))
                    mean = np.nan
                    if near_data[i] or near_data[i2]:
                        mean = _neighbours_mean(image, valid, z, y, x)
                    image[z, y, x] = _between(row[i], row[i2]) if np.isnan(mean) else mean
