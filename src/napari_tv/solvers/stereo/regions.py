"""Averaging within regions, by the recursive filter of Gastal and Oliveira's domain transform.

A link between 0 and 1 says how much of a pixel's average carries on to its next neighbour, so a
region of one colour shares its values widely and texture keeps them local.
"""

import numpy as np

from ...core.jit import fast_kernel, fast_subroutine, unsigned
from ...core.threads import parallel_map, spans

_VALUES_PER_CALL = 1 << 21


def contrast(image: np.ndarray) -> np.ndarray:
    """The largest step of any channel to the next pixel down, and to the next on the right."""
    out = np.zeros((2, *image.shape[1:]), image.dtype)
    np.abs(image[:, 1:] - image[:, :-1]).max(axis=0, out=out[0, :-1])
    np.abs(image[..., 1:] - image[..., :-1]).max(axis=0, out=out[1, :, :-1])
    return out


@fast_subroutine
def _carry(values: np.ndarray, y: int, x: int, from_y: int, from_x: int, link: float) -> None:
    target, source = values[y, x], values[from_y, from_x]
    for n in range(unsigned(len(target))):
        target[n] += link * (source[n] - target[n])


@fast_kernel
def _along_rows(values: np.ndarray, links: np.ndarray, rows: tuple[int, int]) -> None:
    for y in range(*rows):
        for x in range(1, values.shape[1]):
            _carry(values, y, x, y, x - 1, links[y, x - 1])
        for x in range(values.shape[1] - 2, -1, -1):
            _carry(values, y, x, y, x + 1, links[y, x])


@fast_kernel
def _along_columns(values: np.ndarray, links: np.ndarray, columns: tuple[int, int]) -> None:
    for y in range(1, len(values)):
        for x in range(*columns):
            _carry(values, y, x, y - 1, x, links[y - 1, x])
    for y in range(len(values) - 2, -1, -1):
        for x in range(*columns):
            _carry(values, y, x, y + 1, x, links[y, x])


def average(values: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Smooth (y, x, n) `values` in place. `links` is laid out like `contrast`."""
    parts = 1 + values.size // _VALUES_PER_CALL
    parallel_map(lambda rows: _along_rows(values, links[1], rows), spans(len(values), parts))
    parallel_map(lambda part: _along_columns(values, links[0], part), spans(values.shape[1], parts))
    return values
