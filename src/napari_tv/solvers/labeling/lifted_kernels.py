"""Kernels of the lifted relaxation (Baeza et al.), on a band of levels that differs by pixel.

w[x, l] stands for "label(x) > l". Pixel x stores w and the dual σ for levels
`first[x]`, `first[x] + 1`, … in cells `start[x]` to `start[x + 1]`. Below them w is 1, above 0.
"""

from typing import NamedTuple

import numpy as np

from ...core.jit import kernel, subroutine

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


@subroutine
def _gradient(state: Lifted, w: np.ndarray, i: int, out: np.ndarray) -> None:
    """out[k, n] ← capacity · (w[neighbour] − w[i]) at pixel i's n-th level."""
    first, start = state.first, state.start
    for k in range(state.strides.size):
        capacity = state.capacity[k, i]
        j = i + state.strides[k] if capacity > 0 else i
        shift, stored = first[i] - first[j], start[j + 1] - start[j]
        for n in range(start[i + 1] - start[i]):
            m = n + shift
            theirs = 1.0 if m < 0 else 0.0 if m >= stored else w[np.uint64(start[j] + m)]
            out[k, n] = capacity * (theirs - w[np.uint64(start[i] + n)])


@subroutine
def _slopes(state: Lifted, i: int, out: np.ndarray) -> None:
    """out[n] ← rise − div σ at pixel i's n-th free level. Neighbours store σ for all of those."""
    first, start, sigma = state.first, state.start, state.sigma
    low, count = state.low[i], state.high[i] - state.low[i]
    mine = np.uint64(start[i] + low - first[i])
    for n in range(np.uint64(count)):
        out[n] = state.rise[mine + n]
    for k in range(state.strides.size):
        j, capacity = i - state.strides[k], np.float64(state.capacity[k, i])
        for n in range(np.uint64(count)):
            out[n] -= capacity * sigma[k, mine + n]
        if j >= 0 and state.capacity[k, j] > 0:
            theirs, capacity = (
                np.uint64(start[j] + low - first[j]),
                np.float64(state.capacity[k, j]),
            )
            for n in range(np.uint64(count)):
                out[n] += capacity * sigma[k, theirs + n]


@subroutine
def _project_levels(v: np.ndarray, count: int, isotropic: bool) -> None:
    """The linear penalty's set: each level's vector within the unit ball, or the unit box."""
    for n in range(count):
        square = 0.0
        for k in range(v.shape[0]):
            square += v[k, n] * v[k, n]
        if square > 1:
            shrink = 1 / np.sqrt(square)
            for k in range(v.shape[0]):
                v[k, n] = v[k, n] * shrink if isotropic else min(max(v[k, n], -1.0), 1.0)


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
def _dual_point(
    state: Lifted, i: int, step: float, slope: np.ndarray, v: np.ndarray, removed: np.ndarray
) -> float:
    """v ← project(σ + step / largest capacity · slope). Returns the factor on the slope."""
    count, largest = state.start[i + 1] - state.start[i], LEAST_CAPACITY
    for k in range(state.strides.size):
        largest = max(largest, state.capacity[k, i])
    for k in range(state.strides.size):
        for n in range(count):
            v[k, n] = state.sigma[k, state.start[i] + n] + step / largest * slope[k, n]
    if state.potts:
        _project_intervals(v, count, state.isotropic, removed)
    else:
        _project_levels(v, count, state.isotropic)
    return step / largest


@kernel
def ascend(state: Lifted, work: np.ndarray, removed: np.ndarray, span: tuple[int, int]) -> None:
    slope, v = work[0], work[1]
    for i in range(*span):
        _gradient(state, state.leading, i, slope)
        _dual_point(state, i, _DUAL_STEP, slope, v, removed)
        for k in range(state.strides.size):
            for n in range(state.start[i + 1] - state.start[i]):
                state.sigma[k, state.start[i] + n] = v[k, n]


@kernel
def descend(state: Lifted, steps: np.ndarray, work: np.ndarray, span: tuple[int, int]) -> None:
    """w ← the nearest falling sequence in [0, 1] to w − step · slopes, by pooling violators."""
    slopes, sums, sizes = work[0, 0], work[1, 0], work[2, 0]
    w, leading = state.w, state.leading
    for i in range(*span):
        _slopes(state, i, slopes)
        cell, pools = state.start[i] + state.low[i] - state.first[i], 0
        for n in range(state.high[i] - state.low[i]):
            total, size = w[cell + n] - steps[i] * slopes[n], 1.0
            while pools > 0 and sums[pools - 1] * size < total * sizes[pools - 1]:
                pools -= 1
                total, size = total + sums[pools], size + sizes[pools]
            sums[pools], sizes[pools] = total, size
            pools += 1
        for pool in range(pools):
            value = min(max(sums[pool] / sizes[pool], 0.0), 1.0)
            for _ in range(int(sizes[pool])):
                leading[cell], w[cell] = 2 * value - w[cell], value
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
    step, interval = _dual_point(state, i, _PROBE_STEP, slope, v, removed), 0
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
    state: Lifted, work: np.ndarray, removed: np.ndarray, span: tuple[int, int]
) -> tuple[float, float, float]:
    """Primal value, dual value and bound, less the costs of the lowest allowed labels."""
    slope, v, slopes, gains = work[0], work[1], work[2, 0], work[3, 0]
    primal = dual = bound = 0.0
    for i in range(*span):
        _gradient(state, state.w, i, slope)
        primal += _variation(state, i, slope, v, removed)
        # The Lagrangian at w, then what minimising it over this pixel's label gains.
        for k in range(state.strides.size):
            for n in range(state.start[i + 1] - state.start[i]):
                term = state.sigma[k, state.start[i] + n] * slope[k, n]
                dual, bound = dual + term, bound + term
        _slopes(state, i, slopes)
        cell = state.start[i] + state.low[i] - state.first[i]
        level = lowest = present = 0.0
        proved = -_overcharge(state, i, 0, gains) if state.potts else 0.0
        for n in range(state.high[i] - state.low[i]):
            cost = state.rise[cell + n] * state.w[cell + n]
            primal += cost
            present += slopes[n] * state.w[cell + n] - cost
            level += slopes[n]
            lowest = min(lowest, level)
            proved = min(
                proved, level - (_overcharge(state, i, n + 1, gains) if state.potts else 0.0)
            )
        dual, bound = dual + lowest - present, bound + proved - present
    return primal, dual, bound
