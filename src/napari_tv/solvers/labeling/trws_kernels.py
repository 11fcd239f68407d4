"""Kernels of message passing, on a box of pixels at a time.

A pixel has `width` slots. A slot's label is its number or, in a band, its entry in `candidates`.
Every pixel lies on one chain along each axis. Edges that leave the grid have no capacity, so
their messages stay zero and the borders need no cases of their own.
"""

from typing import NamedTuple

import numpy as np

from ...core.jit import kernel, unsigned
from ..lanes import LANES, lesser, load, magnitude, smallest, splat, store

NEVER = np.float32(1e30)  # the cost of the slots that pad the labels to whole vectors
SCRATCH_ROWS = 6


class Field(NamedTuple):
    """Flat arrays. Edge (pixel, axis) leads to the next pixel, and edges start after a margin."""

    strides: tuple[int, ...]  # a tuple, so that loops over the axes are unrolled
    plane: int  # strides of the first two axes of a box, which is always 3D
    row: int
    width: int
    truncation: float
    costs: np.ndarray  # (pixel, slot)
    capacity: np.ndarray  # (edge)
    messages: np.ndarray  # (edge, slot)


@kernel
def send_messages(
    field: Field,
    candidates: np.ndarray | None,
    scratch: np.ndarray,
    box: np.ndarray,
    direction: int,
) -> float:
    """Send messages onwards from each pixel, and return the box's share of the dual value.

    `scratch` is filled with NEVER, which fences the two buffers that are read at a shift.
    """
    strides, plane, row, width, truncation, costs, capacity, messages = field
    ndim, margin, last = len(strides), strides[0], costs.size // width - 1
    front, back = 2 * width, 4 * width
    share, cut_off = splat(1 / ndim), splat(truncation)
    dual = 0.0
    for z in range(box[0, 0], box[0, 1], direction):
        for y in range(box[1, 0], box[1, 1], direction):
            for x in range(box[2, 0], box[2, 1], direction):
                i = z * plane + y * row + x
                for slot in range(0, width, LANES):
                    belief = load(costs, i * width + slot)
                    for k in range(ndim):
                        after, before = (
                            (margin + i) * ndim + k,
                            (margin + i - strides[k]) * ndim + k,
                        )
                        belief = belief + (
                            load(messages, after * width + slot)
                            + load(messages, before * width + slot)
                        )
                    store(scratch, slot, share * belief)
                for k in range(ndim):
                    j = i + direction * strides[k]
                    edge = (margin + min(i, j)) * ndim + k
                    price, lows = splat(capacity[unsigned(edge)]), splat(NEVER)
                    for slot in range(0, width, LANES):
                        value = load(scratch, slot) - load(messages, edge * width + slot)
                        store(scratch, front + slot, value)
                        lows = lesser(lows, value)
                    low = smallest(lows)
                    dual += low
                    # message[b] = min over a of value[a] + price · min(|a − b|, truncation)
                    source = front
                    if candidates is None:
                        target, reach = back, 1
                        while reach < truncation:  # each round doubles the distance covered
                            climb = price * splat(reach)
                            for at in range(source, source + width, LANES):
                                near = lesser(load(scratch, at - reach), load(scratch, at + reach))
                                store(
                                    scratch,
                                    at - source + target,
                                    lesser(load(scratch, at), near + climb),
                                )
                            source, target, reach = target, source, 2 * reach
                    else:
                        source = back
                        for slot in range(0, width, LANES):
                            theirs = load(candidates, min(max(j, 0), last) * width + slot)
                            lows = splat(NEVER)
                            for mine in range(width):
                                jump = magnitude(
                                    theirs - splat(candidates[unsigned(i * width + mine)])
                                )
                                lows = lesser(
                                    lows, splat(scratch[unsigned(front + mine)]) + price * jump
                                )
                            store(scratch, back + slot, lows)
                    for slot in range(0, width, LANES):
                        value = load(scratch, source + slot) - splat(low)
                        store(messages, edge * width + slot, lesser(value, price * cut_off))
    return dual


@kernel
def choose_labels(
    field: Field,
    candidates: np.ndarray | None,
    numbers: np.ndarray,
    labels: np.ndarray,
    box: np.ndarray,
) -> float:
    """Going forwards, give each pixel its best label given those behind it and the messages from
    ahead. Returns the box's share of the energy. `numbers` is 0, 1, …, width − 1, then scratch.
    """
    strides, plane, row, width, truncation, costs, capacity, messages = field
    ndim, margin, cut_off = len(strides), strides[0], splat(truncation)
    energy = 0.0
    for z in range(box[0, 0], box[0, 1]):
        for y in range(box[1, 0], box[1, 1]):
            for i in range(z * plane + y * row + box[2, 0], z * plane + y * row + box[2, 1]):
                lows = splat(NEVER)
                for slot in range(0, width, LANES):
                    mine = (
                        load(numbers, slot)
                        if candidates is None
                        else load(candidates, i * width + slot)
                    )
                    score = load(costs, i * width + slot)
                    for k in range(ndim):
                        j = margin + i - strides[k]
                        jump = lesser(magnitude(mine - splat(labels[unsigned(j)])), cut_off)
                        onward = load(messages, ((margin + i) * ndim + k) * width + slot)
                        score = score + onward + splat(capacity[unsigned(j * ndim + k)]) * jump
                    store(numbers, width + slot, score)
                    lows = lesser(lows, score)
                low, best = smallest(lows), 0
                while numbers[unsigned(width + best)] > low:
                    best += 1
                label = numbers[best] if candidates is None else candidates[i * width + best]
                labels[unsigned(margin + i)] = label
                energy += costs[unsigned(i * width + best)]
                for k in range(ndim):
                    j = margin + i - strides[k]
                    step = min(abs(label - labels[unsigned(j)]), truncation)
                    energy += capacity[unsigned(j * ndim + k)] * step
    return energy


@kernel
def dual_value(field: Field, count: int, work: np.ndarray, span: tuple[int, int]) -> float:
    """These pixels' share of the bound that the messages prove, in float64. Not for a band.

    Take m(a), an edge's message, from the edge and give it to its first pixel. What is left of
    the edge is at least min over a of penalty(a, b) − m(a), which goes to its second pixel. Then
    no edge is negative, so the pixels' least values add up to a bound, whatever the messages are.
    """
    strides, _, _, width, truncation, costs, capacity, messages = field
    ndim, margin, belief, left = len(strides), strides[0], work[0], work[1]
    total = 0.0
    for i in range(*span):
        for b in range(count):
            belief[b] = costs[i * width + b]
        for k in range(ndim):
            after, before = (margin + i) * ndim + k, (margin + i - strides[k]) * ndim + k
            price, low, reached = np.float64(capacity[before]), np.inf, np.inf
            for b in range(count):
                reached = min(reached + price, -np.float64(messages[before * width + b]))
                left[b], low = reached, min(low, reached)
            for b in range(count - 1, -1, -1):
                reached = min(reached + price, left[b])
                belief[b] += min(reached, low + price * truncation) + messages[after * width + b]
        total += belief.min()
    return total
