"""ROF on a list of pixels, such as a band: min ½‖u − g‖² + Σ metric · |Du|.

`links[i, 2k]` is node i's neighbour along offset k and `links[i, 2k + 1]` the one against it.
The last node is a dummy that stands for every missing neighbour.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.jit import fast_kernel
from ...core.progress import Monitor
from ...core.stencils import Stencil
from ...core.threads import parallel_map, spans
from ..maxflow.graph import OUTSIDE, Network
from ..maxflow.parametric import solve_parametric
from .schedules import SCHEDULES

_NODES_PER_CALL = 50_000
_TINY = np.float32(1e-30)  # keeps a norm above 0
_SATURATING_STEP = 1e3  # so long that p reaches its bound wherever g has a slope


class SparseRof(NamedTuple):
    links: np.ndarray
    weights: tuple[np.float32, ...]  # a tuple, so that loops over directions are unrolled
    rates: np.ndarray
    isotropic: bool
    metric: np.ndarray
    free: int  # nodes from here on keep their value
    g: np.ndarray
    u: np.ndarray
    p: np.ndarray  # (nodes, directions)


def new_problem(
    links: np.ndarray,
    stencil: Stencil,
    g: np.ndarray,
    metric: np.ndarray | None,
    free: int | None = None,
) -> SparseRof:
    weights, g = stencil.weights, g.astype(np.float32, copy=False)
    rates = (
        weights / (weights @ weights)
        if stencil.isotropic
        else np.full(len(weights), 1 / weights.sum())
    )
    return SparseRof(
        links,
        tuple(weights.astype(np.float32)),
        (rates / 4).astype(np.float32),
        stencil.isotropic,
        np.ones_like(g) if metric is None else metric.astype(np.float32, copy=False),
        len(g) - 1 if free is None else free,
        g,
        g.copy(),
        np.zeros((len(g), len(weights)), np.float32),
    )


@fast_kernel
def _ascend(problem: SparseRof, step: float, span: tuple[int, int]) -> None:
    links, weights, rates, isotropic, metric, _, _, u, p = problem
    dummy, stride = len(u) - 1, np.float32(step)
    for i in range(np.uint32(span[0]), np.uint32(span[1])):
        square, radius = _TINY, metric[i]
        for k in range(len(weights)):
            j = links[i, 2 * k]
            moved = p[i, k] + stride * rates[k] * (u[j if j != dummy else i] - u[i])
            p[i, k] = moved if isotropic else min(max(moved, -radius), radius)
            square += moved * moved
        if isotropic:
            shrink = min(radius / np.sqrt(square), np.float32(1))
            for k in range(len(weights)):
                p[i, k] *= shrink


@fast_kernel
def _relax(problem: SparseRof, u: np.ndarray, relax: float, span: tuple[int, int]) -> None:
    links, weights, p = problem.links, problem.weights, problem.p
    for i in range(np.uint32(span[0]), np.uint32(min(span[1], problem.free))):
        target = problem.g[i]
        for k in range(len(weights)):
            target += weights[k] * (p[i, k] - p[links[i, 2 * k + 1], k])
        u[i] += np.float32(relax) * (target - u[i])


def iterate(problem: SparseRof, start: int, stop: int, monitor: Monitor) -> None:
    """Iterations start..stop of the dense solver's accelerated schedule."""
    parts = spans(len(problem.u) - 1, 2 * (len(problem.u) // _NODES_PER_CALL))
    for step, relax in zip(*SCHEDULES["dual"](np.arange(start, stop, dtype=float)), strict=True):
        for half in (partial(_ascend, problem, step), partial(_relax, problem, problem.u, relax)):
            if len(parts) == 1:
                half(parts[0])
            else:
                parallel_map(half, parts, monitor.poll)


def start_along_gradient(problem: SparseRof) -> None:
    """For a distance function, p = ∇g / |∇g| is nearly the answer."""
    _ascend(problem, _SATURATING_STEP * float(sum(problem.weights)), (0, len(problem.u) - 1))


def finish_exactly(problem: SparseRof, monitor: Monitor) -> np.ndarray:
    """The exact anisotropic minimiser by parametric max-flow, with p as the starting flow."""
    links, dummy = problem.links, len(problem.u) - 1
    weights = np.array(problem.weights, float)
    capacity = weights * problem.metric[:, None] * (links[:, ::2] != dummy)
    inflow = (weights * problem.p).clip(-capacity, capacity)
    residual, excess = np.empty(links.shape), problem.g + inflow.sum(axis=1)
    residual[:, ::2] = capacity + inflow
    for k, behind in enumerate(links[:, 1::2].T):
        residual[:, 2 * k + 1] = (capacity[:, k] - inflow[:, k])[behind]
        excess -= inflow[:, k][behind]
    region = np.zeros(len(links), np.int32)
    region[dummy] = OUTSIDE
    return solve_parametric(Network(links, residual, excess, region), 0.0, monitor).level
