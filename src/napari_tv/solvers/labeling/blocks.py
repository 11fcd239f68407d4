"""Moving between a grid and a coarser one made of whole blocks."""

import math

import numpy as np

Factors = tuple[int, ...]

_GROWTH = 1.1  # of the block's side from one try to the next; small, so as not to overshoot


def block_factors(grid: tuple[int, ...], spacing: tuple[float, ...], pixels: int) -> Factors:
    """Block sizes, as even in space as they can be, that leave about `pixels` blocks at most."""
    size = min(spacing)
    while True:
        factors = tuple(min(n, max(1, round(size / h))) for n, h in zip(grid, spacing, strict=True))
        if math.prod(grid) / math.prod(factors) <= pixels:
            return factors
        size *= _GROWTH


def reduce_blocks(array: np.ndarray, factors: Factors, combine: np.ufunc = np.add) -> np.ndarray:
    """Combine each block of the trailing axes. Blocks at the far borders repeat the last pixel."""
    for axis, factor in enumerate(factors, start=array.ndim - len(factors)):
        first = np.arange(0, array.shape[axis], factor)
        result = array.take(first, axis)
        for shift in range(1, factor):
            combine(result, array.take(first + shift, axis, mode="clip"), out=result)
        array = result
    return array


def shrink(array: np.ndarray, factors: Factors) -> np.ndarray:
    """Block means of a floating-point array."""
    return reduce_blocks(array, factors) / math.prod(factors)


def enlarge(array: np.ndarray, factors: Factors, grid: tuple[int, ...]) -> np.ndarray:
    """Repeat each value of the trailing axes over its block."""
    for axis, factor, length in zip(range(-len(grid), 0), factors, grid, strict=True):
        array = array.take(np.arange(length) // factor, axis)
    return array
