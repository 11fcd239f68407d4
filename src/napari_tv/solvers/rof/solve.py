"""ROF denoising of one frame: closed forms, the iterative methods and graph cuts."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import value_range
from ...core.progress import Monitor
from ...core.results import Checkpoint, Report
from ...core.stencils import Stencil, total_variation
from ...core.warm_start import WarmStart, keep_state, take_state
from ..maxflow.graph import GridGraph
from ..maxflow.parametric import Levels, solve_parametric
from .levelling import levelling_load
from .oscillation import PIXEL, oscillation, oscillation_graph
from .schedules import advance, iterate_to
from .state import RofState

ITERATION_LIMIT = 200_000
_FLOW_ITERATION_LIMIT = 3000
_WARM_SKIP = 10  # the first steps of a schedule would wipe out a good start


@dataclass(frozen=True)
class RofProblem:
    """min ½‖u − g‖² + TV(u), and how to solve it. The stencil carries the weight."""

    stencil: Stencil
    method: str
    tol: float
    max_num_iter: int | None = None
    oscillation: bool = False
    levels: np.ndarray | None = None

    def bytes_per_value(self) -> int:
        directions = len(self.stencil.weights)
        if self.oscillation:
            return 3 * (60 + 16 * (2**directions + 1 + directions))
        return 56 + 20 * directions if self.method == "graph_cut" else 24 + 8 * directions

    def energy(self, image: np.ndarray, frame: np.ndarray) -> float:
        misfit = np.subtract(image, frame, dtype=np.float64).ravel()
        fit = float(np.einsum("i,i", misfit, misfit)) / 2
        if self.oscillation:
            return fit + oscillation(image[0], self.stencil)
        return fit + total_variation(image, self.stencil)


def solve_rof(
    frame: np.ndarray,
    problem: RofProblem,
    dtype: Any,
    monitor: Monitor,
    warm_start: WarmStart | None = None,
) -> tuple[np.ndarray, Report]:
    """Denoise a (channels, *grid) frame. Graph cuts take one channel."""
    limits = value_range(frame)
    if (known := _closed_form(frame, limits, problem)) is not None:
        return known[0].astype(dtype), known[1]
    if problem.method == "graph_cut":
        image, report = _by_graph_cut(frame, limits, problem, monitor, warm_start)
        return image.astype(dtype, copy=False), report
    state, report = _by_iteration(frame, limits, problem, monitor, warm_start)
    return state.image(dtype), report


def _closed_form(
    frame: np.ndarray, limits: tuple[float, float], problem: RofProblem
) -> tuple[np.ndarray, Report] | None:
    """The input for a negligible weight and the mean for an overwhelming one, with proof."""
    span = limits[1] - limits[0]
    # No pixel can move further than the edges round it can carry.
    reach = 2 * float(problem.stencil.weights.sum()) * (2 if problem.oscillation else 1)
    negligible = 0.0 if problem.levels is not None else min(problem.tol, 1e-6 * span)
    if span == 0 or reach <= max(negligible, 1e-17 * span):
        image, bound = frame, min(reach, span)
    elif 2 * reach >= span and _mean_is_optimal(frame, problem):
        mean = frame.mean(axis=tuple(range(1, frame.ndim)), dtype=np.float64, keepdims=True)
        image, bound = np.broadcast_to(np.clip(mean, *limits), frame.shape), 0.0
    else:
        return None
    if problem.levels is not None:
        image = _quantise(image, problem.levels)
    energy = problem.energy(image, frame)
    last = Checkpoint(0, energy, energy - frame.size * bound * bound / 2, bound)
    norm = "max" if problem.method == "graph_cut" else "rms"
    return image, Report(*last[1:], error_norm=norm, history=(last,))


def _mean_is_optimal(frame: np.ndarray, problem: RofProblem) -> bool:
    load = levelling_load(frame.astype(np.float64), problem.stencil.weights)
    # A cell's oscillation is at least the mean difference along its (at most 12) edges.
    return load * (12 if problem.oscillation else 1) <= 1


def _quantise(image: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Rounding the exact minimiser solves the quantised problem (Chambolle §2.5)."""
    return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, image)]


def attainable_error(span: float, weight: float, dtype: Any) -> float:
    """Rounding u leaves a gap of about weight · epsilon a pixel."""
    epsilon = float(np.finfo(dtype).eps)
    return max(math.sqrt(2 * epsilon * weight) * math.sqrt(span), 30 * epsilon * span)


def working_type(span: float, weight: float, tol: float) -> Any:
    return np.float32 if tol > attainable_error(span, weight, np.float32) else np.float64


def _by_iteration(
    frame: np.ndarray,
    limits: tuple[float, float],
    problem: RofProblem,
    monitor: Monitor,
    warm_start: WarmStart | None,
) -> tuple[RofState, Report]:
    stencil, span = problem.stencil, limits[1] - limits[0]
    dtype = working_type(span, stencil.weights.sum(), problem.tol)
    least = 0 if problem.max_num_iter else attainable_error(span, stencil.weights.sum(), float)
    state = RofState(frame, limits, stencil, dtype)
    key = ("rof", frame.shape, dtype, stencil.offsets.tobytes(), stencil.isotropic)
    if (earlier := take_state(warm_start, key)) is not None:
        state.adopt(earlier)
    report = iterate_to(
        state,
        problem.method,
        max(problem.tol, least),
        problem.max_num_iter or ITERATION_LIMIT,
        monitor,
        skip=0 if earlier is None else _WARM_SKIP,
    )
    keep_state(warm_start, key, state)
    assert report.error_bound is not None
    return state, replace(report, converged=report.error_bound <= problem.tol)


def _by_graph_cut(
    frame: np.ndarray,
    limits: tuple[float, float],
    problem: RofProblem,
    monitor: Monitor,
    warm_start: WarmStart | None,
) -> tuple[np.ndarray, Report]:
    centre = limits[0] / 2 + limits[1] / 2
    history: tuple[Checkpoint, ...] = ()
    if problem.oscillation:
        solution = _cut_oscillation(frame[0], centre, problem, monitor)
    else:
        graph, history = _graph_with_flow(frame, limits, problem, monitor.part(0, 0.6), warm_start)
        graph.view(graph.network.excess)[...] += np.subtract(frame[0], centre, dtype=np.float64)
        values = None if problem.levels is None else problem.levels - centre
        solution = solve_parametric(
            graph.network, problem.tol, monitor.part(0.6, 1), values=values
        ).on(graph)
        del graph
    image = solution.level[np.newaxis] + centre
    if problem.levels is None:
        np.clip(image, *limits, out=image)
        energy = problem.energy(image, frame)
        # The final flow is optimal for `image`, so this is the whole duality gap.
        gap = float(np.square(solution.excess).sum()) / 2
        bound = float(np.abs(solution.excess).max())
    else:
        image = _quantise(image, problem.levels)
        energy, gap, bound = problem.energy(image, frame), 0.0, 0.0
    iterations = history[-1].iteration + 1 if history else 1
    last = Checkpoint(iterations, energy, energy - gap, bound)
    return image, Report(*last[1:], "max", iterations=iterations, history=(*history, last))


def _graph_with_flow(
    frame: np.ndarray,
    limits: tuple[float, float],
    problem: RofProblem,
    monitor: Monitor,
    warm_start: WarmStart | None,
) -> tuple[GridGraph, tuple[Checkpoint, ...]]:
    """The dual field is a feasible flow, and vectorised sweeps are far cheaper than pushes."""
    weights, span = problem.stencil.weights, limits[1] - limits[0]
    enough = max(min(5e-4 * span, 5e-3 * weights.sum()), 6e-4 * math.sqrt(span * weights.sum()))
    limit = min(problem.max_num_iter or _FLOW_ITERATION_LIMIT, _FLOW_ITERATION_LIMIT)
    rough = RofProblem(problem.stencil, "dual", enough, limit)
    state, report = _by_iteration(frame, limits, rough, monitor, warm_start)
    advance(state, "projected_gradient", 0, 8, monitor)  # damps what long steps left ringing
    graph = GridGraph(frame.shape[1:], state.offsets)
    for k, field in enumerate(state.field()):
        graph.set_edges(k, weights[k], weights[k], flow=-field[0])
        monitor.poll()
    return graph, tuple(entry._replace(error_bound=None) for entry in report.history)


def _cut_oscillation(
    image: np.ndarray, centre: float, problem: RofProblem, monitor: Monitor
) -> Levels:
    graph = oscillation_graph(image.shape, problem.stencil)
    graph.view(graph.network.excess)[..., PIXEL] = np.subtract(image, centre, dtype=np.float64)
    tol = problem.tol if problem.levels is None else 0.0
    is_pixel = np.zeros(graph.size, bool)
    graph.view(is_pixel)[..., PIXEL] = True
    level, excess = solve_parametric(graph.network, tol, monitor, is_pixel=is_pixel).on(graph)
    return Levels(level[..., PIXEL], excess[..., PIXEL])
