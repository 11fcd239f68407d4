"""α-expansion (Boykov, Veksler and Zabih), to mend labels where message passing has stalled.

Where the relaxation is not tight, labels read from the messages are poor in whole patches. One
minimum cut finds the best set of pixels to give the label α. The penalties are metrics, so the
capacities of that cut are not negative, and keeping all labels is one of its options.
"""

import numpy as np

from ...core.progress import Monitor
from ..maxflow.graph import GridGraph
from ..maxflow.push_relabel import minimum_cut
from .model import Interfaces, pick


def expand(
    costs: np.ndarray, interfaces: Interfaces, labels: np.ndarray, alpha: int, monitor: Monitor
) -> np.ndarray:
    """For finite costs and an anisotropic penalty. The source side of the cut takes `alpha`."""
    graph = GridGraph(labels.shape, np.eye(labels.ndim, dtype=int))
    gain = graph.view(graph.network.excess)
    np.subtract(pick(costs, labels), costs[..., alpha], out=gain, dtype=float)
    away = np.minimum(np.abs(labels - alpha), interfaces.truncation, dtype=float)
    for axis, (here, there) in enumerate(interfaces.edges()):
        capacity = interfaces.capacity[axis][here]
        now = np.minimum(np.abs(labels[here] - labels[there]), interfaces.truncation)
        # Both ends moving saves the present jump. One end alone pays the arc on top of its share.
        arcs = np.zeros(labels.shape)
        arcs[here] = capacity * (away[here] + away[there] - now) / 2
        gain[here] += arcs[here] - capacity * (away[there] - now)
        gain[there] += arcs[here] - capacity * (away[here] - now)
        graph.set_edges(axis, arcs, arcs)
    return np.where(minimum_cut(graph, monitor), np.int32(alpha), labels)
