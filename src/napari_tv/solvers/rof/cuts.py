"""ROF by graph cuts, with a bound for the worst pixel.

The dual field of a rough iterative solution is a feasible flow, and vectorised sweeps are far
cheaper than pushes. So the parametric max-flow starts from it, and only has to finish.
"""

import math

import numpy as np

from ...core.progress import Monitor
from ...core.results import Checkpoint, Report
from ...core.warm_start import WarmStart
from ..maxflow.graph import GridGraph
from ..maxflow.parametric import Levels, solve_parametric
from .iterations import by_iteration
from .oscillation import PIXEL, oscillation_graph
from .problem import RofProblem, quantise
from .schedules import advance

#: The RMS error at which sweeps stop paying: the lesser of a share of the range and of the weight,
_FLOW_TOL_OF_RANGE, _FLOW_TOL_OF_WEIGHT = 5e-4, 5e-3
#: but never below this share of their geometric mean, which is what float32 can reach.
_LEAST_FLOW_TOL = 6e-4
_FLOW_ITERATION_LIMIT = 3000
_DAMPING_STEPS = 8  # short steps, which damp what the long ones left ringing
_FLOW_SHARE = 0.6  # of the progress bar


def by_graph_cut(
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
        graph, history = _graph_with_flow(
            frame, limits, problem, monitor.part(0, _FLOW_SHARE), warm_start
        )
        graph.view(graph.network.excess)[...] += np.subtract(frame[0], centre, dtype=np.float64)
        values = None if problem.levels is None else problem.levels - centre
        solution = solve_parametric(
            graph.network, problem.tol, monitor.part(_FLOW_SHARE, 1), values=values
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
        image = quantise(image, problem.levels)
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
    weights, span = problem.stencil.weights, limits[1] - limits[0]
    enough = min(_FLOW_TOL_OF_RANGE * span, _FLOW_TOL_OF_WEIGHT * weights.sum())
    enough = max(enough, _LEAST_FLOW_TOL * math.sqrt(span * weights.sum()))
    limit = min(problem.max_num_iter or _FLOW_ITERATION_LIMIT, _FLOW_ITERATION_LIMIT)
    rough = RofProblem(problem.stencil, "dual", enough, limit)
    state, report = by_iteration(frame, limits, rough, monitor, warm_start)
    advance(state, "projected_gradient", 0, _DAMPING_STEPS, monitor)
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
