"""Weighted Cheeger sets from one ROF problem (Caselles, Chambolle and Novaga §7.1).

The perimeter P is a graph cut, and parametric max-flow finds the v that minimises ½‖v − exits‖²
plus the TV of the steps inside the domain. Each {v < μ} then minimises P − μ · volume, so a lowest
plateau of v is a Cheeger set, and its height is that set's ratio.

For any flow within the steps' costs, exits + inflow sums over a set to no more than its perimeter.
So the least value of exits + inflow is a lower bound on every set's ratio.

With the volume weight h of (63)–(65), a pixel counts h in a volume and in the squared norm, and
exits and inflow are divided by h.

One solve resolves v over about ten decades. If the metric spans more, the lowest values are solved
again with costs cut off at μ · the domain's volume. No set of ratio under μ can afford such a step,
so v stays the same below μ; and lower costs keep the bound true.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.iteration import Verdict, iterate_until
from ...core.progress import Monitor
from ...core.results import Checkpoint, Report
from ...core.stencils import Stencil, flat_strides
from ..maxflow.graph import GridGraph
from ..maxflow.parametric import solve_parametric
from ..maxflow.weighted import solve_weighted
from .basins import label_basins
from .perimeter import PAD, Perimeter, crofton_stencil, make_perimeter, shifted

#: Times the ratio that the domain would have under the metric's mean. Local minima above it are
#: specks, and are left out.
_CEILING = 5.2
_DEPTH = 1.15  # a local minimum counts if v rises by this factor all round it; less is texture
_PLATEAU = 1.04  # v up to this factor above a local minimum is its plateau, rounded by the grid
_RESOLUTION = 2.0**-34  # of the largest exit; some thousand times the rounding of the max-flow
_ROUNDING = 2.0**-44  # of the flow through a pixel; covers the float64 sums of bound and ratio
_SOLVING_SHARE = 0.9  # of the progress bar, for the first solve, which is nearly always the last


class CheegerSets(NamedTuple):
    """Label n has `ratios[n - 1]`, and these rise."""

    labels: np.ndarray
    ratios: np.ndarray
    report: Report


def find_sets(
    domain: np.ndarray,
    metric: np.ndarray,
    volume_weights: np.ndarray | None,
    spacing: tuple[float, ...],
    tol: float,
    max_num_iter: int,
    monitor: Monitor,
) -> CheegerSets:
    """Solves until the lowest ratio is proved to be within the share `tol` of the least."""
    scale = math.ldexp(1, math.frexp(metric.max())[1] - 1)  # a power of two divides exactly
    metric, stencil = metric / scale, crofton_stencil(spacing)
    ceiling = _CEILING * metric[domain].mean() * _plain_ratio(domain, stencil)
    perimeter = make_perimeter(domain, metric, stencil)
    level, masses = float(perimeter.exits.max()), None
    if volume_weights is not None:
        mean = float(volume_weights[domain].mean())
        masses = np.pad(np.where(domain, volume_weights / mean, 1), PAD, constant_values=1)
        level, scale = float((perimeter.exits / masses).max()), scale / mean
    v, bound = np.zeros(perimeter.inside.shape), 0.0
    labels, ratios = np.zeros(0, np.int32), np.zeros(0)

    def advance(*_: int) -> None:
        nonlocal bound
        fine, proved = _solve_below(level, perimeter, masses, monitor.part(0, _SOLVING_SHARE))
        np.copyto(v, fine.clip(max=level), where=v <= level)
        bound = max(bound, proved)

    def check(done: int) -> Verdict:
        nonlocal labels, ratios, level
        labels, ratios = _lowest_plateaus(v, perimeter, masses, ceiling, tol)
        lowest, solved_below = float(ratios[0]), level
        level = 2 * max(lowest, float(v[perimeter.inside].min()))
        return Verdict(
            Checkpoint(done, lowest * scale, bound * scale, None),
            converged=lowest - bound <= tol * lowest,
            share=_SOLVING_SHARE,
            next_check=done + 1,
            stuck=level >= solved_below / 2,
        )

    report = iterate_until(advance, check, 1, max_num_iter, monitor)
    return CheegerSets(labels[np.s_[PAD:-PAD,] * domain.ndim], ratios * scale, report)


def _plain_ratio(domain: np.ndarray, stencil: Stencil) -> float:
    """Of the whole domain under the metric 1, hops over its gaps aside."""
    inside = np.pad(domain, PAD)
    cuts = [np.count_nonzero(inside != shifted(inside, offset)) for offset in stencil.offsets]
    return float(stencil.weights @ cuts / np.count_nonzero(domain))


def _solve_below(
    level: float, perimeter: Perimeter, masses: np.ndarray | None, monitor: Monitor
) -> tuple[np.ndarray, float]:
    """v, right where it lies under `level` and raised to what is resolved; and the bound.

    The masses' mean over the domain is 1.
    """
    inside, offsets = perimeter.inside, perimeter.offsets
    dearest = level * np.count_nonzero(inside)
    graph, exits = GridGraph(inside.shape, offsets, inside), perimeter.exits.clip(max=dearest)
    graph.view(graph.network.excess)[...] = exits
    for k, cost in enumerate(perimeter.costs):
        capacity = cost.clip(max=dearest)
        graph.set_edges(k, capacity, capacity)
    if masses is None:
        v = solve_parametric(graph.network, 0.0, monitor).on(graph).level
    else:
        by_node = np.ones(graph.size)
        graph.view(by_node)[...] = masses
        v = graph.view(solve_weighted(graph.network, by_node, monitor))

    # The flow is read back and clipped, so the bound takes nothing of the solver on trust.
    residual, balance, traffic = graph.view(graph.network.residual), exits.copy(), exits.copy()
    for k, (offset, cost) in enumerate(zip(offsets, perimeter.costs, strict=True)):
        outflow = (cost.clip(max=dearest) - residual[..., 2 * k]).clip(-cost, cost)
        inflow = shifted(outflow, -offset)
        balance += inflow - outflow
        traffic += np.abs(inflow) + np.abs(outflow)
        monitor.poll()
    balance -= _ROUNDING * traffic
    bound = float((balance if masses is None else balance / masses)[inside].min())
    return v.clip(min=_RESOLUTION * exits.max()), max(bound, 0.0)


def _lowest_plateaus(
    v: np.ndarray, perimeter: Perimeter, masses: np.ndarray | None, ceiling: float, tol: float
) -> tuple[np.ndarray, np.ndarray]:
    """Label the deep local minima of v in the order of their measured ratios, and give those."""
    pixels = np.flatnonzero(perimeter.inside)
    labels = label_basins(
        v.ravel(),
        pixels[np.argsort(v.ravel()[pixels], kind="stable")],
        perimeter.offsets @ flat_strides(v.shape),
        perimeter.joined.reshape(len(perimeter.offsets), -1),
        _DEPTH,
        _PLATEAU,
        min(1 + tol / 2, _PLATEAU),  # a set's ratio is the mean of v on it, so this meets tol
    ).reshape(v.shape)
    ratios = perimeter.ratios(labels, masses)
    kept = np.argsort(ratios, kind="stable")[: max(np.count_nonzero(ratios < ceiling), 1)]
    rank = np.zeros(len(ratios) + 1, np.int32)
    rank[kept + 1] = np.arange(1, len(kept) + 1)
    return rank[labels], ratios[kept]
