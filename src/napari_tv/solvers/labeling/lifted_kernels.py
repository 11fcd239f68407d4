"""Kernels of the lifted relaxation (Baeza et al.), on a band of levels that differs by pixel.

w[x, l] stands for "label(x) > l". Pixel x stores w and the dual σ for levels
`first[x]`, `first[x] + 1`, … in cells `start[x]` to `start[x + 1]`. Below them w is 1, above 0.
A band has few cells a pixel, so the iterations call subroutines once a span, not once a pixel.
"""

from typing import NamedTuple

import numpy as np

from ...core.jit import kernel, subroutine, unsigned

Span = tuple[int, int]

#: In largest capacities. Steps are inverse capacities, and this keeps them finite.
LEAST_CAPACITY = 1e-6

_DYKSTRA_CYCLES = 50
_DYKSTRA_CHANGE = 1e-5  # in radii of the ball; the bound pays for what is left outside it
_DUAL_STEP = 0.5  # over the capacity: an edge has two ends (Pock and Chambolle's preconditioner)
_PROBE_STEP = 2.0  # likewise; any gives an upper bound, and a longer one a tighter one


class Lifted(NamedTuple):
    strides: np.ndarray
    capacity: np.ndarray  # (axis, pixel)
    first: np.ndarray
    start: np.ndarray
    low: np.ndarray  # the labels allowed at a pixel, inclusive
    high: np.ndarray
    rise: np.ndarray  # by cell: cost of label l + 1 minus cost of label l
    w: np.ndarray
    leading: np.ndarray
    sigma: np.ndarray  # (axis, cell)
    isotropic: bool
    potts: bool


class Iterate(NamedTuple):
    """What one band hands on to the next."""

    first: np.ndarray
    start: np.ndarray
    w: np.ndarray
    sigma: np.ndarray


@kernel
def resume(state: Lifted, earlier: Iterate) -> None:
    """Take over σ, and w at the free levels. Dropping levels keeps σ within either set."""
    for i in range(state.first.size):
        stored = earlier.start[i + 1] - earlier.start[i]
        for cell in range(state.start[i], state.start[i + 1]):
            level = state.first[i] + cell - state.start[i]
            m = level - earlier.first[i]
            if 0 <= m < stored:
                for k in range(state.strides.size):
                    state.sigma[k, cell] = earlier.sigma[k, earlier.start[i] + m]
            if state.low[i] <= level < state.high[i]:
                w = 1.0 if m < 0 else 0.0 if m >= stored else earlier.w[earlier.start[i] + m]
                state.w[cell] = state.leading[cell] = w


@subroutine
def _gradient(state: Lifted, w: np.ndarray, span: Span) -> np.ndarray:
    """By axis and cell of the span: capacity · (w[neighbour] − w[pixel]) at the same level."""
    strides, capacities, first, start = state.strides, state.capacity, state.first, state.start
    origin = start[span[0]]
    out = np.empty((strides.size, start[span[1]] - origin))
    for k in range(strides.size):
        for i in range(unsigned(span[0]), unsigned(span[1])):
            capacity = capacities[k, i]
            j = unsigned(i + strides[k] * (capacity > 0))
            mine, theirs, count = start[i], start[j], start[unsigned(i + 1)] - start[i]
            shift, stored = first[i] - first[j], start[unsigned(j + 1)] - theirs
            for n in range(count):
                m = n + shift
                beyond = 1.0 if m < 0 else 0.0 if m >= stored else w[unsigned(theirs + m)]
                out[k, unsigned(mine - origin + n)] = capacity * (beyond - w[unsigned(mine + n)])
    return out


@subroutine
def _slopes(state: Lifted, span: Span) -> np.ndarray:
    """By cell of the span: rise − div σ at the free levels. Neighbours store σ for all of those."""
    strides, capacities, first, start = state.strides, state.capacity, state.first, state.start
    low, high, sigma, origin = state.low, state.high, state.sigma, start[span[0]]
    out = state.rise[origin : start[span[1]]].copy()
    for k in range(strides.size):
        for i in range(unsigned(span[0]), unsigned(span[1])):
            j = unsigned(max(np.int64(i) - strides[k], 0))
            leaving = np.float64(capacities[k, i])
            entering = np.float64(capacities[k, j]) if i >= strides[k] else 0.0
            mine = unsigned(start[i] + low[i] - first[i])
            theirs = unsigned(start[j] + low[i] - first[j]) if entering > 0 else mine
            at = mine - unsigned(origin)
            for n in range(unsigned(high[i] - low[i])):
                out[at + n] += entering * sigma[k, theirs + n] - leaving * sigma[k, mine + n]
    return out


@subroutine
def _project_intervals(v: np.ndarray, count: int, isotropic: bool, removed: np.ndarray) -> None:
    """The Potts set K of §8.2, by Dykstra's algorithm: the sum over every interval of levels
    lies in the unit ball, or box. `removed` is what each interval has taken off so far.
    """
    ndim = v.shape[0]
    total = removed[-1]
    for cycle in range(_DYKSTRA_CYCLES):
        change, interval = 0.0, 0
        for a in range(count):
            for k in range(ndim):
                total[k] = 0.0
            for b in range(a, count):
                square = 0.0
                for k in range(ndim):
                    if cycle == 0:
                        removed[interval, k] = 0.0
                    total[k] += v[k, b]
                    square += (total[k] + removed[interval, k]) ** 2
                shrink = 1 / np.sqrt(square) if square > 1 else 1.0
                for k in range(ndim):
                    whole = total[k] + removed[interval, k]
                    kept = whole * shrink if isotropic else min(max(whole, -1.0), 1.0)
                    if square > 1 or removed[interval, k] != 0:
                        for n in range(a, b + 1):
                            v[k, n] += (kept - total[k]) / (b + 1 - a)
                        change = max(change, abs(kept - total[k]))
                        total[k], removed[interval, k] = kept, whole - kept
                interval += 1
        if change < _DYKSTRA_CHANGE:
            break


@subroutine
def _potts_dual_point(
    state: Lifted, i: int, step: float, slope: np.ndarray, v: np.ndarray, removed: np.ndarray
) -> float:
    """v ← project(σ + step / largest capacity · slope). Returns the factor on the slope."""
    count, largest = state.start[i + 1] - state.start[i], LEAST_CAPACITY
    for k in range(state.strides.size):
        largest = max(largest, state.capacity[k, i])
    for k in range(state.strides.size):
        for n in range(count):
            v[k, n] = state.sigma[k, state.start[i] + n] + step / largest * slope[k, n]
    _project_intervals(v, count, state.isotropic, removed)
    return step / largest


@kernel
def ascend_potts(state: Lifted, work: np.ndarray, removed: np.ndarray, span: Span) -> None:
    slopes, v, start = _gradient(state, state.leading, span), work[0], state.start
    for i in range(*span):
        _potts_dual_point(state, i, _DUAL_STEP, slopes[:, start[i] - start[span[0]] :], v, removed)
        for k in range(state.strides.size):
            for n in range(start[i + 1] - start[i]):
                state.sigma[k, start[i] + n] = v[k, n]


@kernel
def ascend_linear(state: Lifted, span: Span) -> None:
    """The linear penalty's set has each level's vector within the unit ball, or the unit box."""
    capacity, start, sigma = state.capacity, state.start, state.sigma
    v, origin = _gradient(state, state.leading, span), unsigned(start[span[0]])
    step = np.empty(v.shape[1])
    for i in range(unsigned(span[0]), unsigned(span[1])):
        largest = LEAST_CAPACITY
        for k in range(len(v)):
            largest = max(largest, capacity[k, i])
        for cell in range(unsigned(start[i]), unsigned(start[unsigned(i + 1)])):
            step[cell - origin] = _DUAL_STEP / largest
    square = np.zeros(v.shape[1])
    for k in range(len(v)):
        for n in range(unsigned(step.size)):
            v[k, n] = sigma[k, origin + n] + step[n] * v[k, n]
            square[n] += v[k, n] * v[k, n]
    for k in range(len(v)):
        if state.isotropic:
            for n in range(unsigned(step.size)):
                sigma[k, origin + n] = v[k, n] / np.sqrt(max(square[n], 1.0))
        else:
            for n in range(unsigned(step.size)):
                sigma[k, origin + n] = min(max(v[k, n], -1.0), 1.0)


@kernel
def descend(state: Lifted, steps: np.ndarray, work: np.ndarray, span: Span) -> None:
    """w ← the nearest falling sequence in [0, 1] to w − step · slopes, by pooling violators."""
    slopes, sums, sizes = _slopes(state, span), work[0, 0], work[1, 0]
    first, start, low, high = state.first, state.start, state.low, state.high
    w, leading, origin = state.w, state.leading, start[span[0]]
    for i in range(unsigned(span[0]), unsigned(span[1])):
        cell, pools = start[i] + low[i] - first[i], 0
        for n in range(cell, cell + high[i] - low[i]):
            total, size = w[unsigned(n)] - steps[i] * slopes[unsigned(n - origin)], 1.0
            while pools > 0 and sums[pools - 1] * size < total * sizes[pools - 1]:
                pools -= 1
                total, size = total + sums[pools], size + sizes[pools]
            sums[pools], sizes[pools] = total, size
            pools += 1
        for pool in range(pools):
            value = min(max(sums[pool] / sizes[pool], 0.0), 1.0)
            for _ in range(int(sizes[pool])):
                at = unsigned(cell)
                leading[at], w[at] = 2 * value - w[at], value
                cell += 1


@subroutine
def _length(vectors: np.ndarray, n: int, isotropic: bool) -> float:
    total = 0.0
    for k in range(vectors.shape[0]):
        total += vectors[k, n] ** 2 if isotropic else abs(vectors[k, n])
    return np.sqrt(total) if isotropic else total


@subroutine
def _variation(
    state: Lifted, i: int, slope: np.ndarray, v: np.ndarray, removed: np.ndarray
) -> float:
    """Pixel i's share of the relaxed interface term.

    For Potts that has no closed form. But projecting σ + step · slope writes the slope as a sum
    of jumps between two labels, whose lengths bound it from above, tightly at the optimum.
    """
    count, total = state.start[i + 1] - state.start[i], 0.0
    if not state.potts:
        for n in range(count):
            total += _length(slope, n, state.isotropic)
        return total
    step, interval = _potts_dual_point(state, i, _PROBE_STEP, slope, v, removed), 0
    for a in range(count):
        for k in range(v.shape[0]):
            v[k, a] -= state.sigma[k, state.start[i] + a]
        total += _length(v, a, state.isotropic)
        for b in range(a, count):
            total += _length(removed.T, interval, state.isotropic) / (b + 1 - a)
            interval += 1
    return total / step


@subroutine
def _overcharge(state: Lifted, i: int, label: int, gains: np.ndarray) -> float:
    """The most that σ can charge pixel i at `label` beyond the Potts energy of its edges.

    K prices a meeting of three labels above the Euclidean norm that the energy uses, and
    Dykstra's algorithm stops a little outside K. Taking this off keeps the bound true.
    """
    ndim, cell, count = state.strides.size, state.start[i], state.start[i + 1] - state.start[i]
    for k in range(ndim):
        potential = peak = mine = 0.0
        for n in range(count):
            potential += state.sigma[k, cell + n]
            peak = max(peak, potential)
            mine = potential if n + 1 == label else mine
        gains[k] = state.capacity[k, i] * (peak - mine)
    worst = 0.0
    for axes in range(1, 1 << ndim):  # which neighbours differ
        gain = price = 0.0
        for k in range(ndim):
            if axes >> k & 1:
                capacity = np.float64(state.capacity[k, i])
                gain, price = (
                    gain + gains[k],
                    price + (capacity**2 if state.isotropic else capacity),
                )
        worst = max(worst, gain - (np.sqrt(price) if state.isotropic else price))
    return worst


@kernel
def gap_terms(
    state: Lifted, work: np.ndarray, removed: np.ndarray, span: Span
) -> tuple[float, float, float]:
    """Primal value, dual value and bound, less the costs of the lowest allowed labels."""
    gradient, slopes = _gradient(state, state.w, span), _slopes(state, span)
    v, gains, origin = work[0], work[1, 0], state.start[span[0]]
    primal = dual = bound = 0.0
    for i in range(*span):
        slope = gradient[:, state.start[i] - origin :]
        primal += _variation(state, i, slope, v, removed)
        # The Lagrangian at w, then what minimising it over this pixel's label gains.
        for k in range(state.strides.size):
            for n in range(state.start[i + 1] - state.start[i]):
                term = state.sigma[k, state.start[i] + n] * slope[k, n]
                dual, bound = dual + term, bound + term
        cell = state.start[i] + state.low[i] - state.first[i]
        level = lowest = present = 0.0
        proved = -_overcharge(state, i, 0, gains) if state.potts else 0.0
        for n in range(state.high[i] - state.low[i]):
            cost = state.rise[cell + n] * state.w[cell + n]
            primal += cost
            present += slopes[cell - origin + n] * state.w[cell + n] - cost
            level += slopes[cell - origin + n]
            lowest = min(lowest, level)
            proved = min(
                proved, level - (_overcharge(state, i, n + 1, gains) if state.potts else 0.0)
            )
        dual, bound = dual + lowest - present, bound + proved - present
    return primal, dual, bound
