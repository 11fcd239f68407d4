"""The oscillation TV: max − min over every 2 × 2 (× 2) cell (Chambolle and Darbon (13)).

With uneven spacing a cell counts 1 / (largest spacing), and plain differences along the finer
axes make up the rest, so that a ramp costs the same however it is sampled.
"""

import numpy as np

from ...core.stencils import Stencil, total_variation
from ..maxflow.graph import GridGraph

LOWER, PIXEL, UPPER = range(3)


def _parts(stencil: Stencil) -> tuple[float, Stencil]:
    cell = float(stencil.weights.min())
    return cell, Stencil(stencil.offsets, stencil.weights - cell)


def oscillation(image: np.ndarray, stencil: Stencil) -> float:
    """The weighted oscillation of a grid-shaped image; `stencil` holds nearest neighbours."""
    cell, rest = _parts(stencil)
    high = low = image
    for axis in range(image.ndim):
        before, after = (np.s_[:,] * axis + (part,) for part in (np.s_[:-1], np.s_[1:]))
        high, low = np.maximum(high[before], high[after]), np.minimum(low[before], low[after])
    spread = np.subtract(high, low, dtype=np.float64).sum()
    return float(cell * spread) + total_variation(image[np.newaxis], rest)


def oscillation_graph(grid: tuple[int, ...], stencil: Stencil) -> GridGraph:
    """Appendix B's graph, on `(*grid, 3)`: each cell has a node for its max and one for its min.

    The max sits at the cell's first corner and the min at its last, so that pixel → max and
    min → pixel use the same offsets.
    """
    cell, rest = _parts(stencil)
    ndim = len(grid)
    corners = [(*(-np.array(corner)), 1) for corner in np.ndindex((2,) * ndim)]
    uneven = np.flatnonzero(rest.weights > 0)
    offsets = [*corners, (*(1,) * ndim, LOWER - UPPER), *((*rest.offsets[k], 0) for k in uneven)]
    present = np.zeros((*grid, 3), bool)
    present[..., PIXEL] = True
    present[..., UPPER][np.s_[:-1,] * ndim] = present[..., LOWER][np.s_[1:,] * ndim] = True
    graph = GridGraph(present.shape, np.array(offsets), present)
    for k in range(len(corners) + 1):
        graph.set_edges(k, cell, 0.0)
    for k, weight in enumerate(rest.weights[uneven], start=len(corners) + 1):
        capacity = np.where(np.arange(3) == PIXEL, weight, 0.0)
        graph.set_edges(k, capacity, capacity)
    return graph
