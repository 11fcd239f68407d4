"""Maximum flow by push-relabel, in phases that each start from exact distances.

Supply moves in bulk, which suits wide plateaus where every pixel holds a little of it. A phase
works on one region, `nodes[start:stop]`, touches nothing else and takes linear time, so regions
can run on separate threads and a run can pause after any phase.
"""

from typing import NamedTuple

import numpy as np

from ...core.jit import borrowing_kernel
from ...core.progress import Monitor
from .graph import GridGraph, Network, across

UNREACHED = np.iinfo(np.int32).max - 1

#: Nodes visited in one kernel call, a few hundredths of a second.
BUDGET = 1 << 20


class Workspace(NamedTuple):
    """Per-node work arrays. A region uses the stretch of each list that matches its nodes."""

    distance: np.ndarray  # arcs to the nearest demand
    marked: np.ndarray  # all False between kernels
    parent: np.ndarray
    order: np.ndarray
    queue: np.ndarray


def new_workspace(size: int) -> Workspace:
    types = (np.int32, np.bool_, np.uint8, np.uint32, np.uint32)
    return Workspace(*(np.zeros(size, dtype) for dtype in types))


@borrowing_kernel
def flow_phase(network: Network, work: Workspace, nodes: np.ndarray, start: int, stop: int) -> int:
    """Move supply towards demand, and return at how many nodes it could still reach any.

    At 0 the flow is maximal, and the nodes at distance UNREACHED are the source side of the cut.
    """
    jumps, residual, excess, region = network
    distance, marked, _, order, queue = work
    home, size = region[nodes[start]], stop - start

    # Search backwards from all demand.
    reached = start
    for i in nodes[start:stop]:
        distance[i] = UNREACHED
        if excess[i] < 0:
            distance[i], order[reached] = 0, i
            reached += 1
    place, supplies = start, 0
    while place < reached:
        i = order[place]
        place += 1
        supplies += excess[i] > 0
        for k in range(residual.shape[1]):
            j = across(jumps, i, k)
            if region[j] == home and distance[j] == UNREACHED and residual[j, k ^ 1] > 0:
                distance[j], order[reached] = distance[i] + 1, j
                reached += 1
    if supplies == 0:
        return 0

    # Discharge every node once, farthest first, so that supply gathers on its way. Then serve
    # those that filled up again, until the distances have probably gone stale.
    head, queued, turns = 0, 0, size // 2 + 8
    while reached > start or (queued > 0 and turns > 0):
        sweeping = reached > start
        if sweeping:
            reached -= 1
            i = order[reached]
        else:
            i = queue[start + head]
            head, queued, turns = (head + 1 if head + 1 < size else 0), queued - 1, turns - 1
            marked[i] = False
        supply = excess[i]
        if supply <= 0 or distance[i] >= size:
            continue
        nearest = size
        for k in range(residual.shape[1]):
            j = across(jumps, i, k)
            if residual[i, k] <= 0 or region[j] != home:
                continue
            if distance[j] >= distance[i]:
                nearest = min(nearest, distance[j])
                continue
            amount = min(supply, residual[i, k])
            residual[i, k] -= amount
            residual[j, k ^ 1] += amount
            excess[j] += amount
            supply -= amount
            if not sweeping and excess[j] > 0 and not marked[j]:
                tail = head + queued
                marked[j], queue[start + (tail if tail < size else tail - size)] = True, j
                queued += 1
            if supply == 0:
                break
        excess[i] = supply
        if supply > 0:
            if not sweeping:
                distance[i] = nearest + 1
            tail = head + queued
            marked[i], queue[start + (tail if tail < size else tail - size)] = True, i
            queued += 1
    for place in range(head, head + queued):
        marked[queue[start + (place if place < size else place - size)]] = False
    return supplies


def minimum_cut(graph: GridGraph, monitor: Monitor) -> np.ndarray:
    """The largest set S that minimises capacity(S → rest) − Σ_S excess, as a grid mask."""
    nodes, work = graph.network.nodes(), new_workspace(graph.size)
    while len(nodes) and (supplies := flow_phase(graph.network, work, nodes, 0, len(nodes))):
        monitor.update(1 - np.log1p(supplies) / np.log1p(len(nodes)))
    return graph.view(work.distance) == UNREACHED
