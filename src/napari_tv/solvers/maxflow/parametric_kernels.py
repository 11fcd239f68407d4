"""Kernels of the parametric max-flow (Chambolle and Darbon §4.3).

A node's value under the present flow is `level + excess`. Regions are runs of `nodes`, and a
region's id is one of its own nodes, so ids are unique without any shared counter.
"""

from typing import Literal, NamedTuple

import numpy as np

from ...core.jit import borrowing_kernel, subroutine
from .graph import OUTSIDE, Network, across
from .push_relabel import UNREACHED, Workspace, flow_phase
from .union_find import find_root

# The entries of a job. It has nodes[START:END] left; the cut of nodes[START:STOP] is under way.
START, STOP, END = range(3)


class Plateaus(NamedTuple):
    level: np.ndarray
    group: np.ndarray
    is_pixel: np.ndarray  # False for helper nodes, which have no data term
    tol: float
    rounding: float


@borrowing_kernel
def join_groups(
    network: Network, plateaus: Plateaus, unsolved: np.ndarray, nodes: np.ndarray, arc_step: int
) -> None:
    """Join groups across edges that could carry flow downhill, or both ways, and mark them.

    `group` is a union-find forest. An `arc_step` of 2 visits each edge from one end only.
    """
    jumps, residual, _, region = network
    level, group = plateaus.level, plateaus.group
    for i in nodes:
        for k in range(0, residual.shape[1], arc_step):
            j = across(jumps, i, k)
            if group[j] == group[i] or region[j] == OUTSIDE:
                continue
            out, back = residual[i, k] > 0, residual[j, k ^ 1] > 0
            if (out & back) | (out & (level[i] > level[j])) | (back & (level[j] > level[i])):
                a, b = find_root(group, i), find_root(group, j)
                group[a] = group[b] = group[i] = group[j] = min(a, b)
                unsolved[min(a, b)] = True


@borrowing_kernel
def gather_groups(region: np.ndarray, group: np.ndarray, work: Workspace, nodes: np.ndarray) -> int:
    """List the marked groups in `nodes`, one region each, and return how many nodes that is."""
    unsolved, place = work.marked, work.distance
    for i in range(region.size):
        group[i] = group[group[i]]  # parents come first, so this is the root
        place[i] = 0
        place[group[i]] += region[i] != OUTSIDE
    count = 0
    for i in range(region.size):
        root = group[i]
        if root == i and unsolved[root]:
            place[root], count = count, count + place[root]
        if unsolved[root] and region[i] != OUTSIDE:
            nodes[place[root]], region[i] = i, root
            place[root] += 1
    for i in range(region.size):
        unsolved[i] = False
    return count


@subroutine
def _measure_from(network: Network, plateaus: Plateaus, members: np.ndarray, level: float) -> bool:
    """Express a region's values as excess over `level`. Returns whether all are within `tol`."""
    close = True
    for i in members:
        if plateaus.is_pixel[i]:
            network.excess[i] += plateaus.level[i] - level
        plateaus.level[i] = level
        close &= abs(network.excess[i]) <= (
            plateaus.tol if plateaus.is_pixel[i] else plateaus.rounding
        )
    return close


@subroutine
def _spread_along_trees(
    network: Network, plateaus: Plateaus, work: Workspace, members: np.ndarray, start: int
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
            total, pixels = total + excess[i], pixels + plateaus.is_pixel[i]
            for k in range(residual.shape[1]):
                j = across(jumps, i, k)
                if region[j] == region[i] and not seen[j]:
                    out, back = residual[i, k] > 0, residual[j, k ^ 1] > 0
                    if (out and back) or (out if excess[i] > excess[j] else back):
                        order[count], seen[j], parent[j] = j, True, k ^ 1
                        count += 1
        mean = total / max(pixels, 1)
        for place in range(count - 1, first, -1):
            i = order[place]
            k = parent[i]
            j = across(jumps, i, k)
            wanted = excess[i] - mean * plateaus.is_pixel[i]
            amount = min(max(wanted, -residual[j, k ^ 1]), residual[i, k])
            residual[i, k] -= amount
            residual[j, k ^ 1] += amount
            excess[i] -= amount
            excess[j] += amount
    for i in members:
        seen[i] = False


@subroutine
def _mean_level(network: Network, plateaus: Plateaus, members: np.ndarray) -> tuple[float, int]:
    """§4.3.2: the level to cut at is the mean. Returns it and the number of pixels."""
    base, total, pixels = plateaus.level[members[0]], 0.0, 0
    for i in members:
        total += network.excess[i] + (plateaus.level[i] - base) * plateaus.is_pixel[i]
        pixels += plateaus.is_pixel[i]
    return base + total / pixels if pixels else base, pixels


@subroutine
def _settle_quantised(
    network: Network, plateaus: Plateaus, members: np.ndarray, ladder: np.ndarray
) -> bool:
    """§4.3.1: cut at the middle one of the thresholds that the region still spans."""
    values, thresholds = ladder[::2], ladder[1::2]
    low, high = np.inf, -np.inf
    for i in members:
        value = plateaus.level[i] + network.excess[i]
        low, high = min(low, value), max(high, value)
    last = np.searchsorted(thresholds, high - plateaus.rounding)
    first = min(np.searchsorted(thresholds, low + plateaus.rounding), last)
    level = values[last] if first == last else thresholds[(first + last) // 2]
    _measure_from(network, plateaus, members, level)
    return first == last


@subroutine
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
            for k in range(residual.shape[1]):
                j = across(jumps, i, k)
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


@borrowing_kernel
def region_end(region: np.ndarray, nodes: np.ndarray, start: int, end: int) -> int:
    stop = start + 1
    while stop < end and region[nodes[stop]] == region[nodes[start]]:
        stop += 1
    return stop


@borrowing_kernel
def solve_regions(
    network: Network,
    plateaus: Plateaus,
    work: Workspace,
    nodes: np.ndarray,
    job: np.ndarray,
    budget: int,
    ladder: np.ndarray | None,
    trees: Literal[True] | None,
) -> None:
    """Settle a job's regions in turn, cutting those that are not flat.

    `ladder` holds the allowed values and their midpoints in rising order, if u is quantised.
    Without it, plateaus are first evened out along `trees`. What is None is not compiled.
    """
    while job[START] < job[END] and budget > 0:
        start = job[START]
        if job[STOP] <= start:
            job[STOP] = region_end(network.region, nodes, start, job[END])
            members = nodes[start : job[STOP]]
            budget -= members.size
            if ladder is not None:
                settled = _settle_quantised(network, plateaus, members, ladder)
            else:
                mean, pixels = _mean_level(network, plateaus, members)
                settled = _measure_from(network, plateaus, members, mean) or pixels == 0
                if trees is not None and not settled:
                    _spread_along_trees(network, plateaus, work, members, start)
                    settled = _measure_from(network, plateaus, members, mean)
            if settled:
                job[START] = job[STOP]
                continue
        stop = job[STOP]
        budget -= stop - start
        if flow_phase(network, work, nodes, start, stop) == 0:
            if _split(network, work, nodes[start:stop], start) or ladder is not None:
                job[STOP] = start
            else:
                job[START] = stop  # a breakpoint: what excess is left is rounding
