"""Regularisers as tables: Σ over groups of radius · huber(‖components of the group‖).

The unknowns are fields: the image's channels, then TGV's slope for each axis and channel.
A component is a few taps on those fields, so one pair of kernels serves every regulariser.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...core.stencils import Stencil, edge_slices, flat_strides
from ..lanes import WIDE_LANES, padded

_STAGGER = 5 * WIDE_LANES
TAPS = 4  # the kernels take this many a pass


@dataclass(frozen=True)
class Regularizer:
    """`weight` · Σ huber(|Du|), or with `second_order` Bredies, Kunisch and Pock's TGV:

    min over v of weight · Σ (|Du − v| + second_order · finest spacing · |Ev|),

    E being the symmetrised gradient. huber(t) is t² / (2 delta) up to delta, then t − delta / 2.
    """

    stencil: Stencil
    weight: float
    delta: float = 0.0
    second_order: float | None = None

    def rescaled(self, scale: float, factor: float) -> "Regularizer":
        """For values divided by `scale`, energy divided by `factor`, and a finest spacing of 1."""
        finest = float(self.stencil.weights.max())
        return replace(
            self,
            stencil=self.stencil.scaled(1 / finest),
            weight=self.weight * finest * scale / factor,
            delta=self.delta / (finest * scale),
        )

    def size(self) -> tuple[int, int]:
        """How many fields and components there are for each channel."""
        count = len(self.stencil.weights)
        return (1 + count, count * (count + 3) // 2) if self.second_order else (1, count)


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


Tap = tuple[int, int, float]  # field, shift, coefficient
Component = tuple[int, list[Tap]]  # row of the masks, taps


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
    groups = _groups(regularizer, channels, jumps, masks)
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


def _groups(
    regularizer: Regularizer, channels: int, jumps: np.ndarray, masks: list[np.ndarray]
) -> list[list[Component]]:
    """TGV appends its own masks. Its taps carry `second_order`, so all groups share a radius."""
    stencil, ratio = regularizer.stencil, regularizer.second_order

    def difference(field: int, k: int, factor: float = 1.0, back: int = 0) -> list[Tap]:
        tap = factor * stencil.weights[k]
        return [(field, jumps[k] - back, tap), (field, -back, -tap)]

    def slope(k: int, channel: int) -> int:
        return (k + 1) * channels + channel

    first = [
        [
            (k, difference(c, k) + ([(slope(k, c), 0, -1.0)] if ratio else []))
            for c in range(channels)
        ]
        for k in range(len(jumps))
    ]
    groups = [list(itertools.chain(*first))] if stencil.isotropic else first
    if not ratio:
        return groups
    second, shared = [], ratio / math.sqrt(2)
    for k, m in itertools.combinations_with_replacement(range(len(jumps)), 2):
        # Only differences of slopes that exist, so a ramp is free right up to the border.
        masks.append(masks[k] * (np.roll(masks[k], jumps[k]) if k == m else masks[m]))
        for c in range(channels):
            if k == m:
                taps = difference(slope(k, c), k, ratio, jumps[k])
            else:
                taps = difference(slope(k, c), m, shared) + difference(slope(m, c), k, shared)
            second.append((len(masks) - 1, taps))
    return [*groups, second]


def _in_rows(lists: list[list[tuple[int, float]]], dtype: Any) -> tuple[np.ndarray, np.ndarray]:
    """Positions and coefficients, each list filled up to whole rows with zero taps."""
    filled = [tap for taps in lists for tap in taps + [(taps[0][0], 0.0)] * (-len(taps) % TAPS)]
    positions, coefficients = zip(*filled, strict=True)
    return (
        np.array(positions, np.int64).reshape(-1, TAPS),
        np.array(coefficients, dtype).reshape(-1, TAPS),
    )
