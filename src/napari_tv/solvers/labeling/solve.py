"""Labelling one frame from its whole cost volume, by any of the methods."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.progress import Monitor
from ...core.results import Checkpoint, Report
from ...core.warm_start import WarmStart, keep_state, take_state
from .ishikawa import cut_labels
from .lanes import padded
from .lifted import solve_lifted
from .model import Interfaces, Solution, Volume, normalise, pick
from .simplex import SimplexState, primal_dual_step
from .stopping import close_gap
from .trws import new_messages, pass_messages

ITERATION_LIMIT = 20_000
_COST_ROUNDING = 1e-6  # relative; rounding the costs to float32 moved each by less
_SAMPLED_PIXELS = 1024  # enough to rule out most closed forms without a pass over the volume


@dataclass(frozen=True)
class Method:
    name: str
    tol: float
    max_num_iter: int | None = None
    inner_solver: str | None = None

    @property
    def is_soft(self) -> bool:
        return self.name in ("simplex", "douglas_rachford", "lifted")

    def bytes_per_pixel(self, count: int, ndim: int) -> int:
        per_label = {
            "graph_cut": 60 + 16 * ndim,
            "message_passing": 4 * (2 + ndim) * padded(count) // count,
            "simplex": 4 * (5 + ndim),
            "douglas_rachford": 4 * (12 + 3 * ndim),
            "lifted": 4 * (9 + ndim),
        }
        return per_label[self.name] * count + 60 + 16 * ndim


def solve_volume(
    costs: np.ndarray,
    interfaces: Interfaces,
    method: Method,
    monitor: Monitor,
    warm_start: WarmStart | None = None,
) -> Solution:
    """`costs` is (*grid, labels); +inf forbids a label. Energies are in the costs' units."""
    count = costs.shape[-1]
    volume = normalise(
        costs, interfaces, count - 1, np.float64 if method.name == "graph_cut" else np.float32
    )
    cheapest, floor, scale = volume.cheapest, volume.floor, volume.scale
    if (known := _closed_form(costs, cheapest, interfaces)) is not None:
        one_hot = (
            (known[..., None] == np.arange(count)).astype(np.float32) if method.is_soft else None
        )
        solution = Solution(known, Report(None), one_hot)
    else:
        solution = _run(volume, interfaces, method, monitor, warm_start)
    labels = solution.labels
    paid = pick(costs, labels)
    if (forbidden := np.isinf(paid)).any():  # only a run that stopped early leaves any
        labels = np.where(forbidden, cheapest, labels)
        paid = pick(costs, labels)
    energy = float(paid.sum(dtype=float)) + interfaces.energy(labels)

    def true(value: float | None) -> float:
        """Back in the costs' units. Exact methods report nothing but their labels."""
        return energy if value is None else floor + scale * value

    report = solution.report
    bound = min(true(report.lower_bound and report.lower_bound * (1 - _COST_ROUNDING)), energy)
    history = [Checkpoint(n, true(e), true(low), None) for n, e, low, _ in report.history]
    history = history or [Checkpoint(report.iterations, energy, bound, None)]
    report = replace(report, energy=energy, lower_bound=bound, history=tuple(history))
    return Solution(
        labels, report, solution.soft, true(solution.relaxed_energy) if method.is_soft else None
    )


def _closed_form(
    costs: np.ndarray, cheapest: np.ndarray, interfaces: Interfaces
) -> np.ndarray | None:
    """The cheapest labels if interfaces are free, and one label if no interface can pay off."""
    if costs.shape[-1] == 1 or not interfaces.capacity.any():
        return cheapest
    weakest = min(
        capacity[here].min(initial=np.inf)
        for capacity, (here, _) in zip(interfaces.capacity, interfaces.edges(), strict=True)
    )
    flat = costs.reshape(-1, costs.shape[-1])
    for sample in (flat[:: max(1, len(flat) // _SAMPLED_PIXELS)], flat):
        totals = sample.sum(axis=0, dtype=float)
        if not totals.min() - sample.min(axis=1).sum(dtype=float) <= weakest * min(
            interfaces.truncation, 1
        ):
            return None
    return np.full_like(cheapest, totals.argmin())


def _run(
    volume: Volume,
    interfaces: Interfaces,
    method: Method,
    monitor: Monitor,
    warm_start: WarmStart | None,
) -> Solution:
    count, limit = volume.costs.shape[-1], method.max_num_iter or ITERATION_LIMIT
    key = (method.name, volume.costs.shape, interfaces.isotropic, interfaces.truncation)
    earlier = take_state(warm_start, key)
    if method.name == "graph_cut":
        return cut_labels(volume, monitor)
    if method.name == "lifted":
        cheapest = volume.cheapest
        whole = np.zeros_like(cheapest), np.full_like(cheapest, count - 1)
        unit = replace(interfaces, capacity=interfaces.capacity / volume.scale)
        cost_of = partial(pick, volume.costs)
        return solve_lifted(cost_of, unit, whole, cheapest, method.tol, limit, monitor, True)
    if method.name == "message_passing":
        kept = new_messages(interfaces.grid, count) if earlier is None else earlier
        solution = pass_messages(
            volume, interfaces.truncation, method.tol, method.max_num_iter, monitor, messages=kept
        )
        keep_state(warm_start, key, kept)
        return solution
    state = SimplexState(volume, interfaces)
    if earlier is not None:
        state.u, state.p = earlier
    if method.inner_solver is None:
        advance = primal_dual_step(state)
    else:
        from .douglas_rachford import douglas_rachford_step  # imports SciPy's FFT

        advance = douglas_rachford_step(state, method.inner_solver)
    solution = state.solution(close_gap(advance, state.gap, method.tol, limit, monitor))
    keep_state(warm_start, key, (state.u, state.p))
    return solution
