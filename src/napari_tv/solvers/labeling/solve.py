"""Labelling one frame from its whole cost volume, by any of the methods."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.progress import Monitor
from ...core.results import Checkpoint, Report
from ...core.warm_start import WarmStart, keep_state, take_state
from ..lanes import padded
from .incumbent import FLOAT32_ROUNDING, Incumbent
from .ishikawa import cut_labels
from .lifted import solve_lifted
from .model import Attempt, Interfaces, Solution, Volume, normalise, pick
from .simplex import SimplexState, primal_dual_step
from .stiff_edges import Ties, sample, softened
from .stopping import close_gap
from .trws import SWEEP_LIMIT, new_messages, pass_messages

ITERATION_LIMIT = 20_000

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

    @property
    def is_exact(self) -> bool:
        return self.name == "graph_cut"

    @property
    def limit(self) -> int:
        default = SWEEP_LIMIT if self.name == "message_passing" else ITERATION_LIMIT
        return self.max_num_iter or default

    def bytes_per_pixel(self, count: int, ndim: int) -> int:
        per_label = {
            "graph_cut": 60 + 16 * ndim,
            "message_passing": 4 * (2 + ndim) * padded(count) // count,
            "simplex": 4 * (5 + ndim),
            "douglas_rachford": 4 * (12 + 3 * ndim),
            "lifted": 4 * (10 + ndim),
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
    if (labels := _closed_form(costs, interfaces)) is not None:
        return _proved_optimal(labels, costs, interfaces, method.is_soft)
    tol, best = 0.0 if method.is_exact else method.tol, Incumbent(costs, interfaces)
    for capped in softened(interfaces, _margins(costs)):
        ties = None if capped is interfaces else Ties(interfaces, capped)
        # Aim a little closer than tol, to leave room for rounding and for levelling the ties.
        aim = max(tol / (1 if ties is None else 2) - 2 * FLOAT32_ROUNDING, FLOAT32_ROUNDING)
        left = max(method.limit - best.iterations, 1)
        dtype = np.float64 if method.is_exact else np.float32
        volume = normalise(costs, capped, costs.shape[-1] - 1, dtype)
        attempt = _run(
            volume, capped, ties, replace(method, tol=aim, max_num_iter=left), monitor, warm_start
        )
        cap_too_low = best.add(attempt, volume, capped, ties)
        spent = best.iterations >= method.limit and not method.is_exact
        if method.name == "message_passing" and not spent and not cap_too_low:
            best.expand_until(tol, volume, capped, monitor)
        if best.gap <= tol or spent or not cap_too_low:
            break
    return best.solution(tol, spent)


def _excess(rows: np.ndarray) -> np.ndarray:
    return np.subtract(rows, rows.min(axis=1, keepdims=True), dtype=float)


def _margins(costs: np.ndarray) -> np.ndarray:
    """For some pixels, how much dearer the next label is than the cheapest."""
    excess = _excess(sample(costs.reshape(-1, costs.shape[-1])))
    return excess.min(axis=1, where=excess > 0, initial=np.inf)


def _closed_form(costs: np.ndarray, interfaces: Interfaces) -> np.ndarray | None:
    """The cheapest labels if interfaces are free, and one label if no interface can pay off."""
    if costs.shape[-1] == 1 or not interfaces.capacity.any():
        return costs.argmin(axis=-1).astype(np.int32)
    weakest = min(
        capacity[here].min(initial=np.inf)
        for capacity, (here, _) in zip(interfaces.capacity, interfaces.edges(), strict=True)
    )
    flat = costs.reshape(-1, costs.shape[-1])
    for rows in (flat[:: max(1, len(flat) // _SAMPLED_PIXELS)], flat):
        totals = _excess(rows).sum(axis=0)
        if not totals.min() <= weakest:
            return None
    return np.full(interfaces.grid, totals.argmin(), np.int32)


def _proved_optimal(
    labels: np.ndarray, costs: np.ndarray, interfaces: Interfaces, with_soft: bool
) -> Solution:
    energy = float(pick(costs, labels).sum(dtype=float)) + interfaces.energy(labels)
    report = Report(energy, energy, history=(Checkpoint(0, energy, energy, None),))
    if not with_soft:
        return Solution(labels, report)
    one_hot = (labels[..., None] == np.arange(costs.shape[-1])).astype(np.float32)
    return Solution(labels, report, one_hot, energy)


def _run(
    volume: Volume,
    interfaces: Interfaces,
    ties: Ties | None,
    method: Method,
    monitor: Monitor,
    warm_start: WarmStart | None,
) -> Attempt:
    count, tol, limit = volume.costs.shape[-1], method.tol, method.limit
    key = (method.name, volume.costs.shape, interfaces.isotropic, interfaces.truncation)
    earlier = take_state(warm_start, key)
    if method.name == "graph_cut":
        return cut_labels(volume, monitor)
    if method.name == "lifted":
        cheapest = volume.cheapest
        whole = np.zeros_like(cheapest), np.full_like(cheapest, count - 1)
        unit = replace(interfaces, capacity=interfaces.capacity / volume.scale)
        cost_of = partial(pick, volume.costs)
        return solve_lifted(cost_of, unit, whole, cheapest, tol, limit, monitor, True, ties)
    if method.name == "message_passing":
        kept = new_messages(interfaces.grid, count) if earlier is None else earlier
        attempt = pass_messages(volume, interfaces.truncation, tol, limit, monitor, messages=kept)
        keep_state(warm_start, key, kept)
        return attempt
    state = SimplexState(volume, interfaces)
    if earlier is not None:
        state.u, state.p = earlier
    if method.inner_solver is None:
        advance = primal_dual_step(state)
    else:
        from .douglas_rachford import douglas_rachford_step  # imports SciPy's FFT

        advance = douglas_rachford_step(state, method.inner_solver)

    def costs_nothing() -> bool:
        labels = state.labels()
        return not pick(volume.costs, labels).any() and interfaces.energy(labels) == 0

    report, gap = close_gap(advance, state.gap, costs_nothing, tol, limit, monitor)
    keep_state(warm_start, key, (state.u, state.p))
    return state.attempt(report, gap, ties)
