"""Exact labelling by one minimum cut: two labels, or Ishikawa's graph for the linear penalty."""

import numpy as np

from ...core.progress import Monitor
from ...core.results import Report
from ..maxflow.graph import GridGraph
from ..maxflow.push_relabel import minimum_cut
from .model import Attempt, Volume


def cut_labels(volume: Volume, monitor: Monitor) -> Attempt:
    """Node (x, l) is on the source side where label(x) > l (Chambolle §3.4)."""
    *grid, count = volume.costs.shape
    directions = np.eye(len(grid) + 1, dtype=int)[: len(grid) + (count > 2)]
    graph = GridGraph((*grid, count - 1), directions)
    np.subtract(volume.costs[..., :-1], volume.costs[..., 1:], out=graph.view(graph.network.excess))
    for axis, capacity in enumerate(volume.capacity):
        graph.set_edges(axis, capacity[..., None], capacity[..., None])
    if count > 2:
        graph.set_edges(len(grid), 0.0, np.inf)  # above a level means above all below it
    labels = minimum_cut(graph, monitor).sum(axis=-1, dtype=np.int32)
    return Attempt(labels, Report(None, iterations=1))
