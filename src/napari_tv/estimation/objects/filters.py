"""Separable filters and the distance transform, in float32 and on all cores.

They give what their namesakes in `scipy.ndimage` give, several times faster: a filter takes one
cache-sized block of rows through all axes, in operations on whole rows. Borders are mirrored.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...core.jit import borrowing_kernel, unsigned
from ...core.threads import parallel_map, spans

_BLOCK = 1 << 16  # pixels; a few arrays of this size fit the cache of one core
_TRUNCATE = 4.0  # sigmas


def gaussian(image: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    radii = [int(_TRUNCATE * sigma + 0.5) for sigma in sigmas]
    bells = [np.exp(-0.5 * (np.arange(r + 1) / s) ** 2) for r, s in zip(radii, sigmas, strict=True)]
    weights = [(bell / (2 * bell.sum() - 1)).astype(np.float32) for bell in bells]

    def blur(block: np.ndarray, axis: int) -> np.ndarray:
        radius = radii[axis]
        moved = partial(_cut, block, axis, block.shape[axis] - 2 * radius)
        total = moved(radius) * weights[axis][0]
        pair = np.empty_like(total)
        for k in range(1, radius + 1):
            np.add(moved(radius - k), moved(radius + k), out=pair)
            pair *= weights[axis][k]
            total += pair
        return np.asarray(total)

    return _separable(image.astype(np.float32, copy=False), radii, blur)


def over_window(combine: np.ufunc, image: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The sum, maximum or minimum in a window of this odd shape round each pixel."""

    def run(block: np.ndarray, axis: int) -> np.ndarray:
        # Runs of 1, 2, 4, … pixels make up the window, as its width's binary digits say.
        length = block.shape[axis] - shape[axis] + 1
        total, covered, size = _cut(block, axis, length, 0), 1, 1
        while covered < shape[axis]:
            moved = partial(_cut, block, axis, block.shape[axis] - size)
            block, size = combine(moved(0), moved(size)), 2 * size
            if shape[axis] & size:
                total, covered = combine(total, _cut(block, axis, length, covered)), covered + size
        return total

    return _separable(image, [width // 2 for width in shape], run)


def _cut(block: np.ndarray, axis: int, length: int, start: int) -> np.ndarray:
    return block[(slice(None),) * axis + (slice(start, start + length),)]


def _separable(
    image: np.ndarray, radii: list[int], along: Callable[[np.ndarray, int], np.ndarray]
) -> np.ndarray:
    """`along` filters a block along an axis, and shortens it by the radius at each end."""
    result = np.empty(image.shape, image.dtype)
    mirrored = [
        np.pad(np.arange(length), radius, "symmetric")
        for length, radius in zip(image.shape, radii, strict=True)
    ]

    def work(rows: tuple[int, int]) -> None:
        start, stop = rows[0] - radii[0], rows[1] + radii[0]
        is_inner = start >= 0 and stop <= len(image)
        block = along(
            image[slice(start, stop) if is_inner else mirrored[0][rows[0] : stop + radii[0]]], 0
        )
        for axis in range(1, image.ndim):
            if radius := radii[axis]:
                before, after = (
                    block.take(end, axis)
                    for end in (mirrored[axis][:radius], mirrored[axis][-radius:])
                )
                block = along(np.concatenate([before, block, after], axis), axis)
        result[rows[0] : rows[1]] = block

    count = min(image.size // _BLOCK, len(image) // (radii[0] + 1))
    parallel_map(work, spans(len(image), count))
    return result


def distance_inside(mask: np.ndarray, steps: Sequence[float] | np.ndarray) -> np.ndarray:
    """The Euclidean distance to the nearest pixel outside the mask, or if there is none, the
    length of the grid's diagonal.
    """
    diagonal = np.float32(np.square(np.multiply(mask.shape, steps)).sum())
    squares = np.multiply(mask, diagonal, order="C")
    for axis, step in enumerate(steps):
        length, stride = mask.shape[axis], math.prod(mask.shape[axis + 1 :])

        def work(
            lines: tuple[int, int], n: int = length, jump: int = stride, h: float = step
        ) -> None:
            scratch = np.empty((3, n))
            _lower_envelope(squares.reshape(-1), n, jump, float(h) ** 2, *lines, *scratch)

        parallel_map(work, spans(mask.size // length, mask.size // _BLOCK))
    return np.asarray(np.sqrt(squares, out=squares))


@borrowing_kernel
def _lower_envelope(
    squares: np.ndarray,
    length: int,
    stride: int,
    scale: float,
    first: int,
    last: int,
    places: np.ndarray,
    heights: np.ndarray,
    begins: np.ndarray,
) -> None:
    """On the lines `first` to `last`, squares[x] ← min over y of squares[y] + scale · (x − y)².

    This is Felzenszwalb and Huttenlocher's envelope of parabolas. Nothing reaches past a zero,
    so it is built for each stretch between zeros.
    """
    for line in range(first, last):
        origin, start = line // stride * stride * length + line % stride, 0
        while start < length:
            if squares[unsigned(origin + start * stride)] == 0:
                start += 1
                continue
            top, stop = -1, start - (start > 0)
            while stop < length:
                height, begin = squares[unsigned(origin + stop * stride)] / scale, -1.0
                while top >= 0:
                    place = places[unsigned(top)]
                    begin = ((height - heights[unsigned(top)]) / (stop - place) + stop + place) / 2
                    if begin > begins[unsigned(top)]:
                        break
                    top, begin = top - 1, -1.0
                top += 1
                at = unsigned(top)
                places[at], heights[at], begins[at] = stop, height, begin
                if height == 0 and stop > start:
                    break
                stop += 1
            for x in range(stop - 1, start - 1, -1):
                while begins[unsigned(top)] > x:
                    top -= 1
                gap = x - places[unsigned(top)]
                squares[unsigned(origin + x * stride)] = scale * (
                    heights[unsigned(top)] + gap * gap
                )
            start = stop
