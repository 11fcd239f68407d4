"""ROF on a list of pixels, such as a band: min ½‖u − g‖² + Σ metric · |Du|.

Node 0 is a dummy that stands for every missing neighbour.
"""

from functools import cache, partial
from typing import Literal, NamedTuple

import numpy as np

from ...core.jit import fast_borrowing_kernel, unsigned
from ...core.progress import Monitor
from ...core.stencils import Stencil
from ...core.threads import parallel_map, spans
from ..maxflow.graph import OUTSIDE, Network
from ..maxflow.parametric import solve_parametric
from .schedules import SCHEDULES

_NODES_PER_CALL = 100_000  # a problem of twice this size is shared among threads
_TINY = np.float32(1e-30)  # keeps a norm above 0
_SATURATING_STEP = 1e3  # so long that p reaches its bound wherever g has a slope


class SparseRof(NamedTuple):
    ahead: np.ndarray  # (directions, nodes): the neighbour along each offset, or else the node
    behind: np.ndarray  # the one against it, or else the dummy
    weights: tuple[np.float32, ...]  # a tuple, so that loops over directions are unrolled
    isotropic: bool
    metric: np.ndarray
    g: np.ndarray
    u: np.ndarray
    p: np.ndarray  # (directions, nodes)


def new_problem(
    ahead: np.ndarray,
    behind: np.ndarray,
    stencil: Stencil,
    g: np.ndarray,
    metric: np.ndarray | None,
) -> SparseRof:
    """`ahead` and `behind` list each node's neighbours as uint32. `g` and `metric` are float32."""
    return SparseRof(
        np.where(ahead, ahead, np.arange(len(g), dtype=np.uint32)),
        behind,
        tuple(stencil.weights.astype(np.float32)),
        stencil.isotropic,
        np.ones_like(g) if metric is None else metric,
        g,
        g.copy(),
        np.zeros(ahead.shape, np.float32),
    )


@fast_borrowing_kernel
def _sweep(
    problem: SparseRof,
    isotropic: Literal[True] | None,
    rates: tuple[np.float32, ...],
    steps: np.ndarray,
    relaxes: np.ndarray,
    halves: tuple[int, int],
    span: tuple[int, int],
) -> None:
    """Half 2n of the iteration moves p by `steps[n]`, and half 2n + 1 moves u by `relaxes[n]`."""
    ahead, behind, weights, _, metric, g, u, p = problem
    first, last = unsigned(span[0]), unsigned(span[1])
    for half in range(halves[0], halves[1]):
        n = unsigned(half >> 1)
        if half & 1:
            relax = relaxes[n]
            for i in range(first, last):
                target = g[i]
                for k in range(len(weights)):
                    target += weights[k] * (p[k, i] - p[k, behind[k, i]])
                u[i] += relax * (target - u[i])
            continue
        step = steps[n]
        for i in range(first, last):
            here = u[i]
            for k in range(len(weights)):
                p[k, i] += step * rates[k] * (u[ahead[k, i]] - here)
        # The projection has loops of its own, which can be vectorised as they follow no links.
        if isotropic is not None:  # decided when compiling
            for i in range(first, last):
                square = _TINY
                for k in range(len(weights)):
                    square += p[k, i] * p[k, i]
                shrink = metric[i] / np.sqrt(square)
                for k in range(len(weights)):
                    p[k, i] *= shrink if shrink < 1 else np.float32(1)
        else:
            for k in range(len(weights)):
                for i in range(first, last):
                    raised = p[k, i] if p[k, i] > -metric[i] else -metric[i]
                    p[k, i] = raised if raised < metric[i] else metric[i]


@cache
def _schedule(count: int) -> tuple[np.ndarray, np.ndarray]:
    return SCHEDULES["dual"](np.arange(count, dtype=float))


def iterate(problem: SparseRof, count: int, monitor: Monitor) -> None:
    """Run `count` iterations of the dense solver's accelerated schedule.

    They start from p = ∇g / |∇g|, which for a distance function is nearly the answer.
    """
    weights, (steps, relaxes) = np.array(problem.weights, float), _schedule(count)
    rates = weights / (weights @ weights) if problem.isotropic else weights**0 / weights.sum()
    steps = np.append(_SATURATING_STEP * weights.sum(), steps)
    sweep = partial(
        _sweep,
        problem,
        problem.isotropic or None,
        tuple((rates / 4).astype(np.float32)),
        steps.astype(np.float32),
        np.append(0, relaxes).astype(np.float32),
    )
    parts = spans(len(problem.u), len(problem.u) // (2 * _NODES_PER_CALL) * 2)
    if len(parts) == 1:
        sweep((0, 2 * len(steps)), parts[0])
        return
    for half in range(2 * len(steps)):
        parallel_map(partial(sweep, (half, half + 1)), parts, monitor.poll)


def finish_exactly(problem: SparseRof, chosen: np.ndarray, tol: float, monitor: Monitor) -> None:
    """Make u the anisotropic minimiser at the `chosen` nodes, to `tol`, by parametric max-flow.

    Each level set of the minimiser solves a problem of its own. So if the chosen nodes are those
    whose u lies in a range, the others matter only by lying above or below them.
    """
    ahead, behind, weights, _, metric, g, u, p = problem
    nodes = np.append(0, np.flatnonzero(chosen[1:]) + 1)
    number = np.zeros(len(u), np.uint32)
    number[nodes] = np.arange(len(nodes))
    # By direction, way along it and node. An edge's capacity and flow are kept at its tail.
    others = np.stack([ahead.take(nodes, 1), behind.take(nodes, 1)], axis=1).astype(np.intp)
    others = np.where(others, others, nodes)
    tails, exists = others.copy(), others != nodes
    tails[:, 0] = nodes
    heads, scale = number[others] * exists, np.array(weights, float)[:, None, None]
    capacity = scale * metric[tails]
    inflow = scale * [[1], [-1]] * p.take(tails + len(u) * np.arange(len(p))[:, None, None])
    inflow = np.where(heads, inflow, capacity * np.sign(u[others] - u[nodes]))
    links, residual = (
        np.ascontiguousarray(each.reshape(-1, len(nodes)).T)
        for each in (heads, (capacity + inflow) * (heads > 0))
    )
    excess = g[nodes] + inflow.sum(axis=(0, 1))
    region = np.zeros(len(nodes), np.int32)
    region[0] = OUTSIDE
    network = Network(links, residual, excess, region)
    u[nodes] = solve_parametric(network, tol, monitor, trees=False).level
