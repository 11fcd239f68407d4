"""ROF on a graph whose nodes have unequal masses, by Eisner and Severance's splitting.

Each group of nodes is cut at its mean level, keeping the flow. A group that does not split is a
plateau. All groups of a round share one max-flow, with the arcs between them set aside.
"""

import numpy as np

from ...core.progress import Monitor
from .graph import Network
from .push_relabel import UNREACHED, flow_phase, new_workspace


def solve_weighted(network: Network, masses: np.ndarray, monitor: Monitor) -> np.ndarray:
    """Minimise ½ Σ mass (u − excess / mass)² + Σ capacity(i → j) (uᵢ − uⱼ)⁺ on a grid's network.

    Returns u by node, and leaves the optimal flow in the network.
    """
    jumps, residual, excess, _ = network
    nodes, work = network.nodes(), new_workspace(len(excess))
    level, set_aside = np.zeros(len(excess)), np.zeros_like(residual)
    group, total = np.zeros(len(nodes), np.intp), len(nodes)
    while len(nodes):
        rise = (np.bincount(group, excess[nodes]) / np.bincount(group, masses[nodes]))[group]
        level[nodes] += rise
        excess[nodes] -= rise * masses[nodes]
        while flow_phase(network, work, nodes, 0, len(nodes)):
            monitor.poll()
        above = work.distance[nodes] == UNREACHED
        below = nodes[~above]
        for k, jump in enumerate(jumps):  # the arcs that lead down are saturated already
            tails = below[work.distance[below + jump] == UNREACHED]
            set_aside[tails, k] += residual[tails, k]
            residual[tails, k] = 0
        share_above = (np.bincount(group, above) / np.bincount(group))[group]
        splits = (share_above > 0) & (share_above < 1)
        nodes = nodes[splits]
        group = np.unique((2 * group + above)[splits], return_inverse=True)[1]
        monitor.update(1 - len(nodes) / total)
    residual += set_aside
    return level
