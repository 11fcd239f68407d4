"""Geodesic distance from seed pixels, by raster scans."""

import numpy as np

from ...core.jit import fast_kernel, unsigned
from ...core.stencils import edge_slices, flat_strides, make_stencil

_FAR = 1e30  # stands for infinity, which fastmath rules out


@fast_kernel
def _scan(distance: np.ndarray, lengths: np.ndarray, jumps: np.ndarray, margin: int) -> None:
    """One pass forwards and one backwards. Edges that leave the grid are very long."""
    for i in range(margin, distance.size - margin):
        best = distance[unsigned(i)]
        for k in range(jumps.size):
            j = unsigned(i - jumps[k])
            best = min(best, distance[j] + lengths[k, j])
        distance[unsigned(i)] = best
    for i in range(distance.size - margin - 1, margin - 1, -1):
        best = distance[unsigned(i)]
        for k in range(jumps.size):
            best = min(best, distance[unsigned(i + jumps[k])] + lengths[k, unsigned(i)])
        distance[unsigned(i)] = best


class GeodesicMetric:
    """An edge is as long as its step in space plus the change of the features along it."""

    def __init__(self, features: np.ndarray, spacing: tuple[float, ...], per_step: float) -> None:
        self._grid = grid = features.shape[1:]
        stencil = make_stencil(spacing, 8 if len(grid) == 2 else None)
        self._jumps = stencil.offsets @ flat_strides(grid)
        self._margin = max(1, int(np.abs(self._jumps).max()))
        size = features[0].size + 2 * self._margin
        self._lengths = np.full((len(self._jumps), size), _FAR, np.float32)
        for flat, offset, weight in zip(
            self._lengths, stencil.offsets, stencil.weights, strict=True
        ):
            here, there = edge_slices(offset, grid)
            change = np.square(features[:, *there] - features[:, *here]).sum(axis=0)
            self._view(flat)[here] = np.sqrt(change) + per_step / weight

    def _view(self, flat: np.ndarray) -> np.ndarray:
        return flat[self._margin : -self._margin].reshape(self._grid)

    def distance(self, seeds: np.ndarray, passes: int = 3) -> np.ndarray:
        """Paths that wind back and forth more than `passes` times come out too long."""
        flat = np.full(self._lengths.shape[1], _FAR, np.float32)
        self._view(flat)[seeds] = 0
        for _ in range(passes):
            _scan(flat, self._lengths, self._jumps, self._margin)
        return self._view(flat)
