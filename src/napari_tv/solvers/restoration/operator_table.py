"""A regulariser's linear operator and its transpose, as the table that the kernels read."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ...core.stencils import edge_slices, flat_strides
from ..lanes import WIDE_LANES, padded
from .regularizers import Regularizer

_STAGGER = 5 * WIDE_LANES
TAPS = 4  # the kernels take this many a pass


class Table(NamedTuple):
    """K and Kᵀ on flat arrays, in which each field or component takes `length` values."""

    length: int
    margin: int  # zeros at both ends of each, longer than any shift by a vector
    reach: int  # the longest shift
    group_start: np.ndarray  # first component of each group, then their count
    reads: np.ndarray  # (components, TAPS) positions among the fields, for pixel 0
    taps: np.ndarray
    mask_at: np.ndarray  # by component
    masks: np.ndarray  # 1 where a component exists
    back_start: np.ndarray  # first row of each field in the next two, then their count
    back_reads: np.ndarray  # (rows, TAPS) positions among the components
    back_taps: np.ndarray


def make_table(regularizer: Regularizer, channels: int, grid: tuple[int, ...], dtype: Any) -> Table:
    """Leading grid axes that the stencil lacks hold independent images."""
    offsets = regularizer.stencil.offsets
    offsets = np.pad(offsets, ((0, 0), (len(grid) - offsets.shape[1], 0)))
    jumps = offsets @ flat_strides(grid)
    reach = max(1, int(np.abs(jumps).max()))
    size, margin = math.prod(grid), padded(reach + WIDE_LANES, WIDE_LANES)
    # An odd number of cache lines keeps the fields out of each other's cache sets.
    length = padded(size + 2 * margin, 2 * WIDE_LANES) + _STAGGER
    masks = [np.zeros(length, np.uint8) for _ in jumps]
    for mask, offset in zip(masks, offsets, strict=True):
        mask[margin : margin + size].reshape(grid)[edge_slices(offset, grid)[0]] = 1
    groups = regularizer.groups(channels, jumps, masks)
    components = list(itertools.chain(*groups))
    forward = [[(f * length + shift, tap) for f, shift, tap in taps] for _, taps in components]
    backward: list[list[tuple[int, float]]] = [[] for _ in range(regularizer.size()[0] * channels)]
    for number, (_, taps) in enumerate(components):
        for f, shift, tap in taps:
            backward[f].append((number * length - shift, tap))
    return Table(
        length,
        margin,
        reach,
        np.cumsum([0, *map(len, groups)]),
        *_in_rows(forward, dtype),
        np.array([row * length for row, _ in components]),
        np.concatenate(masks),
        np.cumsum([0, *(-(-len(taps) // TAPS) for taps in backward)]),
        *_in_rows(backward, dtype),
    )


def _in_rows(lists: list[list[tuple[int, float]]], dtype: Any) -> tuple[np.ndarray, np.ndarray]:
    """Positions and coefficients, each list filled up to whole rows with zero taps."""
    filled = [tap for taps in lists for tap in taps + [(taps[0][0], 0.0)] * (-len(taps) % TAPS)]
    positions, coefficients = zip(*filled, strict=True)
    return (
        np.array(positions, np.int64).reshape(-1, TAPS),
        np.array(coefficients, dtype).reshape(-1, TAPS),
    )
