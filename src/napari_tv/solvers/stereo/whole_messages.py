"""TRW-S in 16-bit whole numbers, for a 2D volume of small costs and jumps cut off at 8 labels.

It follows `labeling.trws`. Nothing is rounded away, so the energy and the bound are exact.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...core.iteration import Verdict, iterate_until
from ...core.jit import kernel, unsigned
from ...core.progress import Monitor, fraction_towards
from ...core.results import Checkpoint
from ...core.threads import parallel_map, spans
from ..labeling.model import Solution
from ..labeling.solve import Method
from ..labeling.trws import wavefronts
from ..lanes import padded
from .shorts import (
    SHORTS,
    UNIT,
    below,
    greater,
    halved,
    lesser,
    load,
    magnitude,
    nearby,
    smallest,
    splat,
    store,
)

# Within these limits four messages and a cost below 8 · UNIT add up to less than 2¹⁵.
LARGEST_MESSAGE, LARGEST_JUMP = 14 * UNIT, 8

_FAR = 1 << 14  # more than any message, with room to add a few prices
_MOST = (1 << 15) - 1
_STALL_GAIN = 0.99  # a gap above this share of the last one no longer closes


@kernel
def _send(
    costs: np.ndarray,
    prices: np.ndarray,
    messages: np.ndarray,
    scratch: np.ndarray,
    truncation: int,
    box: tuple[int, int, int, int],
    step: int,
) -> int:
    """Send messages onwards from each pixel, and return the box's share of the bound.

    Edges are numbered (pixel, axis) after a margin of one row.
    """
    _, row, width = costs.shape
    far, bound = splat(_FAR), 0
    for y in range(box[0], box[1], step):
        for i in range(y * row + box[2], y * row + box[3], step):
            down, along = 2 * (row + i), 2 * (row + i) + 1
            above, behind = down - 2 * row, along - 2
            if step < 0:
                down, along, above, behind = above, behind, down, along
            low_down = low_along = splat(_MOST)
            for slot in range(0, width, SHORTS):
                one, other = (
                    load(messages, down * width + slot),
                    load(messages, along * width + slot),
                )
                belief = load(costs, i * width + slot) + one + other
                belief = belief + load(messages, above * width + slot)
                belief = belief + load(messages, behind * width + slot)
                one, other = halved(belief) - one, belief - halved(belief) - other
                store(scratch, slot, one)
                store(scratch, width + slot, other)
                low_down, low_along = lesser(low_down, one), lesser(low_along, other)
            for axis in range(2):
                edge, source = (down, 0) if axis else (along, width)
                least = smallest(low_down if axis else low_along)
                bound += least
                low, price = splat(least), splat(prices[unsigned(edge)])
                cap = price * splat(truncation)
                twice = lesser(price + price, cap)
                fourfold = lesser(twice + twice, cap)
                # Spread by 1, 2 and 4 labels, each stage one vector behind the last.
                a0 = b0 = b1 = c0 = c1 = far
                a1 = lesser(load(scratch, source) - low, cap)
                for slot in range(SHORTS, width + 3 * SHORTS, SHORTS):
                    a2 = lesser(load(scratch, source + slot) - low, cap) if slot < width else far
                    b2 = lesser(a1, nearby(a0, a1, a2, 1) + price)
                    c2 = lesser(b1, nearby(b0, b1, b2, 2) + twice)
                    if slot >= 3 * SHORTS:
                        message = lesser(c1, nearby(c0, c1, c2, 4) + fourfold)
                        store(messages, edge * width + slot - 3 * SHORTS, message)
                    a0, a1, b0, b1, c0, c1 = a1, a2, b1, b2, c1, c2
    return bound


@kernel
def _choose(
    costs: np.ndarray,
    prices: np.ndarray,
    messages: np.ndarray,
    numbers: np.ndarray,
    truncation: int,
    box: tuple[int, int, int, int],
    labels: np.ndarray,
) -> tuple[int, int]:
    """Going forwards, give each pixel its best label given those behind it and the messages from
    ahead. Returns the box's share of the energy, and of the cheapest labels' costs.
    """
    _, row, width = costs.shape
    cut_off, energy, floor = splat(truncation), 0, 0
    for y in range(box[0], box[1]):
        for x in range(box[2], box[3]):
            i = y * row + x
            edge = 2 * (row + i)
            above, behind = labels[unsigned(i)], labels[unsigned(row + i - 1)]
            price_above, price_behind = prices[unsigned(2 * i)], prices[unsigned(edge - 1)]
            lows = cheapest = best = splat(_MOST)
            for slot in range(0, width, SHORTS):
                mine, cost = load(numbers, slot), load(costs, i * width + slot)
                score = cost + load(messages, edge * width + slot)
                score = score + load(messages, (edge + 1) * width + slot)
                score = score + splat(price_above) * lesser(magnitude(mine - splat(above)), cut_off)
                score = score + splat(price_behind) * lesser(
                    magnitude(mine - splat(behind)), cut_off
                )
                best = best + ((mine - best) & below(score, lows))
                lows, cheapest = lesser(lows, score), lesser(cheapest, cost)
            label = smallest(greater(best, below(splat(smallest(lows)), lows) & splat(_MOST)))
            labels[unsigned(row + i)] = label
            energy += costs[y, x, label] + price_above * min(abs(label - above), truncation)
            energy += price_behind * min(abs(label - behind), truncation)
            floor += smallest(cheapest)
    return energy, floor


class Workspace(NamedTuple):
    """Both views use one in turn, since touching fresh memory takes longer than a sweep."""

    costs: np.ndarray  # (y, x, slots)
    messages: np.ndarray

    @classmethod
    def of(cls, grid: tuple[int, ...], count: int) -> "Workspace":
        (height, row), width = grid, padded(count, SHORTS)
        return cls(
            np.empty((height, row, width), np.int16),
            np.empty((height + 1, 2 * row * width), np.int16),
        )


def solve_whole(
    room: Workspace,
    count: int,
    prices: np.ndarray,
    truncation: int,
    method: Method,
    monitor: Monitor,
) -> Solution:
    """`prices` is laid out like `Interfaces.capacity`. It and the costs are in 1 / UNIT.

    Slots from `count` on must cost more than any label, so that they cannot lower the minimum.
    """
    costs, messages = room
    height, row, width = costs.shape
    parallel_map(lambda rows: messages[slice(*rows)].fill(0), spans(height + 1, costs.size >> 21))
    edges = np.zeros((height + 1, row, 2), np.int16)
    edges[1:-1, :, 0], edges[1:, :-1, 1] = prices[0, :-1], prices[1, :, :-1]
    field = costs, edges.ravel(), messages.ravel()
    numbers = np.arange(width).clip(max=count - 1).astype(np.int16)
    labels = np.zeros((height + 1) * row, np.int16)
    fronts = [
        [tuple(tile[1:].ravel().tolist()) for tile in front]
        for front in wavefronts((1, height, row), width // 8)  # a value takes so much less time
    ]

    def forwards(box: tuple[int, int, int, int]) -> int:
        return _send(*field, np.empty(2 * width, np.int16), truncation, box, 1)

    def backwards(box: tuple[int, int, int, int]) -> int:
        turned = box[1] - 1, box[0] - 1, box[3] - 1, box[2] - 1
        return _send(*field, np.empty(2 * width, np.int16), truncation, turned, -1)

    def choose(box: tuple[int, int, int, int]) -> tuple[int, int]:
        return _choose(*field, numbers, truncation, box, labels)

    def sweep(visit: Callable[..., Any], order: int = 1) -> Any:
        parts = [parallel_map(visit, front, monitor.poll) for front in fronts[::order]]
        return np.concatenate(parts).sum(axis=0).tolist()

    best, energy, bound, gap = labels, math.inf, -math.inf, math.inf
    stalled_at = None

    def run(start: int, stop: int) -> None:
        nonlocal bound
        for _ in range(start, stop):
            sweep(forwards)
            bound = max(bound, sweep(backwards, -1))

    def check(done: int) -> Verdict:
        nonlocal best, energy, bound, gap, stalled_at
        reached, floor = sweep(choose)
        if reached < energy:
            best, energy = labels[row:].astype(np.int32), reached
        bound = max(bound, floor)
        earlier, gap, allowed = gap, energy - bound, method.tol * (energy - floor)
        if stuck := gap > max(allowed, _STALL_GAIN * earlier):
            stalled_at = gap / (energy - floor)
        checkpoint = Checkpoint(done, energy / UNIT, bound / UNIT, None)
        share = fraction_towards(allowed, gap, order=2)
        return Verdict(checkpoint, gap <= allowed, share, done + 1 + done // 3, stuck=stuck)

    report = iterate_until(run, check, 1, method.limit, monitor)
    return Solution(best.reshape(height, row), report, stalled_at=stalled_at)
