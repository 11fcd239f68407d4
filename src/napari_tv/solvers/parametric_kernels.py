"""Kernels of the parametric max-flow (Chambolle and Darbon §4.3).

A node's value under the present flow is `level + excess`. Regions are runs of `nodes`, and a
region's id is one of its own nodes, so ids are unique without any shared counter.
"""

from typing import NamedTuple

import numpy as np

from ..core.jit import kernel
from .grid_graph import OUTSIDE, Network
from .max_flow import UNREACHED, Workspace, flow_phase

# The entries of a job. It has nodes[START:END] left; the cut of nodes[START:STOP] is under way.
START, STOP, END = range(3)


class Problem(NamedTuple):
    level: np.ndarray
    group: np.ndarray
    is_pixel: np.ndarray  # False for helper nodes, which have no data term
    values: np.ndarray  # the allowed values in rising order; empty if any value is
    thresholds: np.ndarray  # their midpoints
    tol: float
    rounding: float


@kernel
def gather_groups(
    network: Network, problem: Problem, seen: np.ndarray, seeds: np.ndarray, nodes: np.ndarray
) -> int:
    """List the groups of `seeds` in `nodes`, one region each, and return how many nodes that is.

    Groups are joined across every edge that could still carry flow downhill, or both ways.
    """
    jumps, residual, _, region = network
    level, group = problem.level, problem.group
    count = 0
    for seed in seeds:
        if seen[seed]:
            continue
        place, nodes[count], seen[seed] = count, seed, True
        count += 1
        while place < count:
            i = nodes[place]
            place += 1
            for k in range(jumps.size):
                j = np.uint32(i + jumps[k])
                if seen[j] or region[j] == OUTSIDE:
                    continue
                out, back = residual[i, k] > 0, residual[j, k ^ 1] > 0
                if (
                    (out and (back or level[i] > level[j]))
                    or (back and level[j] > level[i])
                    or ((out or back) and group[j] == group[i])
                ):
                    nodes[count], seen[j] = j, True
                    count += 1
            region[i] = seed
    for i in nodes[:count]:
        seen[i], group[i] = False, region[i]
    return count


@kernel
def find_conflicts(network: Network, problem: Problem, nodes: np.ndarray, found: np.ndarray) -> int:
    """List the `nodes` with an edge to another group that could still carry flow downhill."""
    jumps, residual, _, region = network
    level, group = problem.level, problem.group
    count = 0
    for i in nodes:
        for k in range(jumps.size):
            j = np.uint32(i + jumps[k])
            if group[j] != group[i] and region[j] != OUTSIDE and level[i] != level[j]:
                downhill = residual[i, k] if level[i] > level[j] else residual[j, k ^ 1]
                if downhill > 0:
                    found[count] = i
                    count += 1
                    break
    return count


@kernel
def _measure_from(network: Network, problem: Problem, members: np.ndarray, level: float) -> bool:
    """Express a region's values as excess over `level`. Returns whether all are within `tol`."""
    close = True
    for i in members:
        if problem.is_pixel[i]:
            network.excess[i] += problem.level[i] - level
        problem.level[i] = level
        close &= abs(network.excess[i]) <= (
            problem.tol if problem.is_pixel[i] else problem.rounding
        )
    return close


@kernel
def _spread_along_trees(
    network: Network, problem: Problem, work: Workspace, members: np.ndarray, start: int
) -> None:
    """Even out each plateau along a spanning tree, as far as capacities allow.

    One pass does what would take an augmenting path for every pixel.
    """
    jumps, residual, excess, region = network
    seen, parent, order = work.marked, work.parent, work.order
    count = start
    for root in members:
        if seen[root]:
            continue
        first, place, total, pixels = count, count, 0.0, 0
        order[count], seen[root] = root, True
        count += 1
        while place < count:
            i = order[place]
            place += 1
            total, pixels = total + excess[i], pixels + problem.is_pixel[i]
            for k in range(jumps.size):
                j = np.uint32(i + jumps[k])
                if region[j] == region[i] and not seen[j]:
                    out, back = residual[i, k] > 0, residual[j, k ^ 1] > 0
                    if (out and back) or (out if excess[i] > excess[j] else back):
                        order[count], seen[j], parent[j] = j, True, k ^ 1
                        count += 1
        mean = total / max(pixels, 1)
        for place in range(count - 1, first, -1):
            i = order[place]
            k = parent[i]
            j = np.uint32(i + jumps[k])
            wanted = excess[i] - mean * problem.is_pixel[i]
            amount = min(max(wanted, -residual[j, k ^ 1]), residual[i, k])
            residual[i, k] -= amount
            residual[j, k ^ 1] += amount
            excess[i] -= amount
            excess[j] += amount
    for i in members:
        seen[i] = False


@kernel
def _settle_at_mean(
    network: Network, problem: Problem, work: Workspace, members: np.ndarray, start: int
) -> bool:
    """§4.3.2: the level to cut at is the mean. Returns True if no cut is needed."""
    base, total, pixels = problem.level[members[0]], 0.0, 0
    for i in members:
        total += network.excess[i] + (problem.level[i] - base) * problem.is_pixel[i]
        pixels += problem.is_pixel[i]
    mean = base + total / pixels if pixels else base
    if _measure_from(network, problem, members, mean) or pixels == 0:
        return True
    _spread_along_trees(network, problem, work, members, start)
    return _measure_from(network, problem, members, mean)


@kernel
def _settle_quantised(network: Network, problem: Problem, members: np.ndarray) -> bool:
    """§4.3.1: cut at the middle one of the thresholds that the region still spans."""
    low, high = np.inf, -np.inf
    for i in members:
        value = problem.level[i] + network.excess[i]
        low, high = min(low, value), max(high, value)
    last = np.searchsorted(problem.thresholds, high - problem.rounding)
    first = min(np.searchsorted(problem.thresholds, low + problem.rounding), last)
    level = problem.values[last] if first == last else problem.thresholds[(first + last) // 2]
    _measure_from(network, problem, members, level)
    return first == last


@kernel
def _split(network: Network, work: Workspace, members: np.ndarray, start: int) -> bool:
    """Make each connected piece of each side of the cut a region. Returns False if there is one."""
    jumps, residual, _, region = network
    seen, order, distance = work.marked, work.order, work.distance
    count, pieces, home = start, 0, region[members[0]]
    for seed in members:
        if seen[seed]:
            continue
        place, order[count], seen[seed] = count, seed, True
        count, pieces, above = count + 1, pieces + 1, distance[seed] == UNREACHED
        while place < count:
            i = order[place]
            place += 1
            for k in range(jumps.size):
                j = np.uint32(i + jumps[k])
                if region[j] != home or seen[j] or (distance[j] == UNREACHED) != above:
                    continue
                if residual[i, k] > 0 or residual[j, k ^ 1] > 0:
                    order[count], seen[j] = j, True
                    count += 1
            region[i] = seed
    for place in range(members.size):
        members[place] = order[start + place]
        seen[members[place]] = False
    return pieces > 1


@kernel
def region_end(region: np.ndarray, nodes: np.ndarray, start: int, end: int) -> int:
    stop = start + 1
    while stop < end and region[nodes[stop]] == region[nodes[start]]:
        stop += 1
    return stop


@kernel
def solve_regions(
    network: Network,
    problem: Problem,
    work: Workspace,
    nodes: np.ndarray,
    job: np.ndarray,
    budget: int,
) -> None:
    """Settle a job's regions in turn, cutting those that are not flat."""
    while job[START] < job[END] and budget > 0:
        start = job[START]
        if job[STOP] <= start:
            job[STOP] = region_end(network.region, nodes, start, job[END])
            members = nodes[start : job[STOP]]
            budget -= members.size
            if problem.values.size:
                settled = _settle_quantised(network, problem, members)
            else:
                settled = _settle_at_mean(network, problem, work, members, start)
            if settled:
                job[START] = job[STOP]
                continue
        stop = job[STOP]
        budget -= stop - start
        if flow_phase(network, work, nodes, start, stop) == 0:
            if _split(network, work, nodes[start:stop], start) or problem.values.size:
                job[STOP] = start
            else:
                job[START] = stop  # a breakpoint: what excess is left is rounding
