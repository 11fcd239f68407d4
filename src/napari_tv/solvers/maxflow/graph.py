"""A flow network on a grid, with implicit neighbours."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.jit import subroutine
from ...core.stencils import edge_slices, flat_strides

OUTSIDE = -1


class Network(NamedTuple):
    """Arc k of node i leads to `across(jumps, i, k)`, and arc k ^ 1 leads back."""

    jumps: np.ndarray
    residual: np.ndarray  # (nodes, arcs) capacity left
    excess: np.ndarray  # supply from the source if positive, demand of the sink if negative
    region: np.ndarray  # flow only moves between nodes of one region

    def nodes(self) -> np.ndarray:
        return np.flatnonzero(self.region != OUTSIDE).astype(np.uint32)


@subroutine
def across(jumps: np.ndarray, i: Any, k: Any) -> Any:
    """On a grid all nodes share their jumps; a band lists each node's neighbours instead."""
    if jumps.ndim == 1:  # decided when compiling
        return np.uint32(i + jumps[k])
    return np.uint32(jumps[i, k])


class GridGraph:
    """Builds a `Network` from grid-shaped arrays.

    Arcs that would leave the grid have no capacity either way, so only the two ends of the
    flat node array need a margin. Nodes outside `mask` take no part.
    """

    def __init__(
        self, grid: tuple[int, ...], offsets: np.ndarray, mask: np.ndarray | None = None
    ) -> None:
        self.grid, self.offsets = grid, offsets
        jumps = np.outer(offsets @ flat_strides(grid), (1, -1)).ravel().astype(np.int64)
        self._margin = int(np.abs(jumps).max())
        self.size = math.prod(grid) + 2 * self._margin
        if self.size >= 2**31:
            raise MemoryError(
                f"A graph cut holds at most 2³¹ nodes and this one needs {self.size:,}; "
                "solve it slice by slice, or choose another method."
            )
        self.network = Network(
            jumps,
            np.zeros((self.size, len(jumps))),
            np.zeros(self.size),
            np.full(self.size, OUTSIDE, np.int32),
        )
        self.view(self.network.region)[...] = 0 if mask is None else np.where(mask, 0, OUTSIDE)

    def view(self, per_node: np.ndarray) -> np.ndarray:
        """A per-node array in the shape of the grid."""
        inner = per_node[self._margin : self.size - self._margin]
        return inner.reshape(*self.grid, *per_node.shape[1:])

    def set_edges(
        self,
        k: int,
        forward: float | np.ndarray,
        backward: float | np.ndarray,
        flow: np.ndarray | None = None,
    ) -> None:
        """Give capacities to x → x + offsets[k] and back, each a scalar or an array indexed by x.

        `flow` is what already runs forward, as a share of the capacity between −1 and 1.
        """
        here, there = edge_slices(self.offsets[k], self.grid)
        forward, backward = (np.broadcast_to(c, self.grid)[here] for c in (forward, backward))
        residual, excess = self.view(self.network.residual), self.view(self.network.excess)
        out, back = residual[..., 2 * k][here], residual[..., 2 * k + 1][there]
        if flow is None:
            out[...], back[...] = forward, backward
            return
        moved = np.clip(flow[here], -1, 1, dtype=np.float64)
        moved *= forward
        np.subtract(forward, moved, out=out)
        np.add(backward, moved, out=back)
        excess[here] -= moved
        excess[there] += moved
