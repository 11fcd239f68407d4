"""The lifted relaxation of Baeza et al., for the linear and Potts penalties, whole or on a band."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...core.progress import Monitor
from ...core.threads import parallel_map, spans
from . import lifted_kernels as kernels
from .model import Attempt, CostFunction, DualityGap, Interfaces
from .stiff_edges import Ties
from .stopping import close_gap

_CELLS_PER_CALL = 1 << 16
_THRESHOLDS = (0.5, 0.3, 0.7, 0.1, 0.9)  # levels of w whose sets are tried as labels


def stored_levels(
    interfaces: Interfaces, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's first level and level count: all where it may differ from a next neighbour."""
    first, last = low.copy(), high.copy()
    for here, there in interfaces.edges():
        np.minimum(first[here], low[there], out=first[here])
        np.maximum(last[here], high[there], out=last[here])
    return first.ravel(), (last - first).ravel()


def solve_lifted(
    cost_of: CostFunction,
    interfaces: Interfaces,
    band: tuple[np.ndarray, np.ndarray],
    labels: np.ndarray,
    tol: float,
    max_num_iter: int,
    monitor: Monitor,
    keep_soft: bool = False,
    ties: Ties | None = None,
    carried: list[kernels.Iterate] | None = None,
) -> Attempt:
    """Start from `labels`, which may move within `band` = (lowest, highest).

    Costs must be finite and, like the capacities, of order 1. The bound holds, and `keep_soft`
    and `ties` make sense, only if the band is the whole range. The iteration resumes from
    what `carried` holds, if anything, and leaves its own variables there.
    """
    state, base = _lift(cost_of, interfaces, band, labels, monitor)
    if carried is not None:
        if carried:
            kernels.resume(state, carried.pop())
        carried.append(kernels.Iterate(state.first, state.start, state.w, state.sigma))
    ndim, size, depth = len(interfaces.grid), labels.size, int(np.diff(state.start).max()) + 1
    steps = 1 / np.maximum(interfaces.incident.ravel(), kernels.LEAST_CAPACITY)
    effort = state.w.size * (depth if state.potts else 1)
    parts = spans(size, 2 * (effort // _CELLS_PER_CALL))

    def each(run: Callable[..., object]) -> list:
        def part(span: tuple[int, int]) -> object:
            removed = np.empty((depth * depth // 2 + 1 if state.potts else 1, ndim))
            return run(np.empty((2, ndim, max(depth, 3))), removed, span)

        return parallel_map(part, parts, monitor.poll)

    def advance(_settle: bool) -> None:
        if state.potts:
            each(partial(kernels.ascend_potts, state))
        else:
            each(lambda _work, _removed, span: kernels.ascend_linear(state, span))
        each(lambda work, _, span: kernels.descend(state, steps, work, span))

    def measure() -> DualityGap:
        primal, dual, bound = base + np.sum(each(partial(kernels.gap_terms, state)), axis=0)
        return DualityGap(float(primal), float(dual), float(bound))

    def level_set(threshold: float) -> np.ndarray:
        above = np.concatenate([[0], np.cumsum(state.w > threshold, dtype=np.int64)])
        return (state.first + np.diff(above[state.start])).astype(np.int32).reshape(labels.shape)

    def energy_of(option: np.ndarray) -> float:
        return float(cost_of(option).sum(dtype=float)) + interfaces.energy(option)

    def costs_nothing() -> bool:
        return keep_soft and any(energy_of(level_set(level)) == 0 for level in _THRESHOLDS)

    report, gap = close_gap(advance, measure, costs_nothing, tol, max_num_iter, monitor)
    if ties is not None:
        ties.level(state.w.reshape(size, -1))
        gap = measure()
    options = [level_set(threshold) for threshold in _THRESHOLDS]
    soft = None
    if keep_soft:
        soft = -np.diff(
            state.w.reshape(*labels.shape, -1), prepend=np.float32(1), append=np.float32(0)
        )
        options.append(soft.argmax(axis=-1).astype(np.int32))
    return Attempt(min(options, key=energy_of), report, soft, gap)


def _lift(
    cost_of: CostFunction,
    interfaces: Interfaces,
    band: tuple[np.ndarray, np.ndarray],
    labels: np.ndarray,
    monitor: Monitor,
) -> tuple[kernels.Lifted, float]:
    """The state with w set from `labels`, and the total cost of the lowest allowed labels."""
    first, counts = stored_levels(interfaces, *band)
    low, high = (limit.ravel() for limit in band)
    start = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
    rise = np.zeros(start[-1])  # in float32, a dear label's rounding would reach all above it
    below = cost_of(band[0]).ravel()
    base = float(below.sum(dtype=float))
    for n in range(int((high - low).max())):
        above = cost_of(np.minimum(band[0] + n + 1, band[1])).ravel()
        at = np.flatnonzero(low + n < high)
        rise[(start[:-1] + low - first)[at] + n] = np.subtract(above[at], below[at], dtype=float)
        below = above
        monitor.poll()
    runs = np.stack([labels.ravel() - first, counts - (labels.ravel() - first)], axis=1)
    w = np.repeat(np.tile(np.array([1, 0], np.float32), labels.size), runs.ravel())
    ndim = len(interfaces.grid)
    state = kernels.Lifted(
        interfaces.strides,
        interfaces.capacity.reshape(ndim, -1).astype(np.float32),
        first.astype(np.int64),
        start,
        low.astype(np.int64),
        high.astype(np.int64),
        rise,
        w,
        w.copy(),
        np.zeros((ndim, w.size), np.float32),
        interfaces.isotropic,
        interfaces.truncation == 1,
    )
    return state, base
