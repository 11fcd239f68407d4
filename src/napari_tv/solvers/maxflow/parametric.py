"""ROF on a graph by parametric max-flow, with a worst-pixel bound.

Any feasible flow may be the start. Its saturated edges suggest groups of nodes, which are
solved independently: cut at a level, then cut each piece again, keeping the flow. Groups whose
levels contradict the edge between them are joined and solved again, until none does.

The levels are then the exact minimiser for data that differs from the given data by the excess
left over. ROF is non-expansive in the maximum norm, so the largest excess bounds the error.
"""

from typing import NamedTuple

import numpy as np

from ...core.progress import Monitor
from ...core.threads import parallel_map, thread_count
from .graph import GridGraph, Network
from .parametric_kernels import (
    END,
    START,
    STOP,
    Plateaus,
    gather_groups,
    join_groups,
    region_end,
    solve_regions,
)
from .push_relabel import BUDGET, new_workspace

_NODES_PER_JOB = 1 << 12
_ROUNDING = 2.0**-46  # of the largest value: what some dozens of float64 sums leave
_ROUND_SHARE = 0.8  # of the progress bar that is left; later rounds are much shorter


class Levels(NamedTuple):
    """By node; `level + excess` is the data plus the divergence of the final flow."""

    level: np.ndarray
    excess: np.ndarray

    def on(self, graph: GridGraph) -> "Levels":
        return Levels(graph.view(self.level), graph.view(self.excess))


def solve_parametric(
    network: Network,
    tol: float,
    monitor: Monitor,
    *,
    values: np.ndarray | None = None,
    is_pixel: np.ndarray | None = None,
    trees: bool = True,
) -> Levels:
    """Minimise ½ Σ(u − data)² + Σ capacity(i → j) (uᵢ − uⱼ)⁺, the data given as the excess.

    Either `values` restricts u to a sorted set, or `is_pixel` is False at nodes without data.
    Evening plateaus out along spanning `trees` pays on images, but not in a narrow band.
    """
    size = len(network.excess)
    ladder = None
    if values is not None:
        ladder = np.interp(np.arange(2 * len(values) - 1) / 2, np.arange(len(values)), values)
    rounding = _ROUNDING * float(max(network.excess.max(), -network.excess.min()))
    plateaus = Plateaus(
        level=network.excess.copy(),
        group=np.arange(size, dtype=np.uint32),
        is_pixel=np.ones(size, bool),
        tol=max(tol, rounding),
        rounding=rounding,
    )
    network.excess[:] = 0
    nodes, space = network.nodes(), new_workspace(size)
    if is_pixel is not None:
        plateaus.is_pixel[:] = is_pixel
        plateaus.group[nodes] = nodes[0]  # helper nodes have no value yet to guess groups from

    def work(job: np.ndarray) -> None:
        solve_regions(network, plateaus, space, nodes, job, BUDGET, ladder, trees or None)

    def regroup(count: int, arc_step: int) -> int:
        for start in range(0, count, BUDGET):
            join_groups(
                network, plateaus, space.marked, nodes[start : min(start + BUDGET, count)], arc_step
            )
            monitor.poll()
        return (
            gather_groups(network.region, plateaus.group, space, nodes) if space.marked.any() else 0
        )

    space.marked[:] = True
    count, done = regroup(len(nodes), 2), 0.0
    while count:
        jobs = _new_jobs(network.region, nodes, 0, count)
        while jobs:
            parallel_map(work, jobs, monitor.poll)
            jobs = [rest for job in jobs for rest in _remainder(network.region, nodes, job)]
            left = sum(int(job[END] - job[START]) for job in jobs)
            monitor.update(done + (1 - done) * _ROUND_SHARE * (1 - left / count))
        done += (1 - done) * _ROUND_SHARE
        count = regroup(count, 1)
    return Levels(plateaus.level, network.excess)


def _new_jobs(region: np.ndarray, nodes: np.ndarray, start: int, end: int) -> list[np.ndarray]:
    """Share out whole regions, the longest runs first."""
    stride = max(_NODES_PER_JOB, (end - start) // (8 * thread_count()))
    jobs = []
    while start < end:
        job = np.zeros(3, np.int64)
        job[START] = start
        job[END] = start = region_end(region, nodes, min(start + stride, end) - 1, end)
        jobs.append(job)
    return sorted(jobs, key=lambda job: job[START] - job[END])


def _remainder(region: np.ndarray, nodes: np.ndarray, job: np.ndarray) -> list[np.ndarray]:
    """What a paused job has left, shared out anew. A cut under way stays with its job."""
    if job[STOP] <= job[START]:
        return _new_jobs(region, nodes, job[START], job[END])
    rest = _new_jobs(region, nodes, job[STOP], job[END])
    job[END] = job[STOP]
    return [job, *rest]
