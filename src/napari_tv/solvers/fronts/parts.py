"""What one thread holds of a front during a step."""

from typing import NamedTuple

import numpy as np

from .bands import Band, Lattice
from .phase_kernels import measure, sliver_areas


class Sizes(NamedTuple):
    """For the phases from `first` on: the volume in pixels beyond those owned, and the area."""

    first: int
    gains: np.ndarray
    areas: np.ndarray


class Part:
    """Nodes and their `links`, which begin with the axes. Node 0 is the dummy.

    Of a slab, the nodes outside `core` only give the others their surroundings.
    """

    def __init__(self, lattice: Lattice, nodes: Band, core: range | None, jumps: np.ndarray):
        self.phase, self.pixel, self.value = nodes
        self.links, self._ndim = lattice.links(nodes, jumps), lattice.ndim
        self._spacing = lattice.vectors.diagonal()[: lattice.ndim].astype(float)
        self._held, self._is_slab = self.value < 0, core is not None
        self.counted = np.ones(len(self.pixel), bool)
        if core is not None:
            self.counted = nodes.within(core.start, core.stop)
        self.counted[0] = False
        self.u = self.value  # the step's minimiser, before phases compete
        self.changes = nodes.take(slice(0))  # the nodes that `sizes` found across the boundary

    def drop_stencil(self) -> None:
        """Keep only the links along the axes."""
        if len(self.links) > 2 * self._ndim:
            self.links = self.links[: 2 * self._ndim].copy()

    def band(self) -> Band:
        kept = self.counted if self._is_slab else slice(1, None)
        return Band(self.phase, self.pixel, self.value).take(kept)

    def boundary(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes next to the boundary, and the three rows that `measure` gives for them."""
        size, links = len(self.value), self.links[: 2 * self._ndim]
        nodes, sizes = np.empty(size, np.uint32), np.empty((3, size))
        slopes, widths = np.empty((2, size, self._ndim))
        count = measure(self.value, links, self._spacing, nodes, slopes, widths, sizes)
        nodes, sizes = nodes[:count], sizes[:, :count]
        if len(thin := np.flatnonzero(sizes[2] < 0)):
            sizes[2, thin] = sliver_areas(
                self.value, links, self._spacing, nodes[thin], slopes, widths
            )
        if self._is_slab:
            kept = np.flatnonzero(self.counted[nodes])
            return nodes[kept], sizes[:, kept]
        return nodes, sizes

    def sizes(self) -> Sizes:
        first, count = int(self.phase[:2][-1]), int(self.phase[-1] - self.phase[:2][-1]) + 1
        crossed = np.flatnonzero(((self.value < 0) != self._held) & self.counted)
        self.changes = changes = Band(self.phase, self.pixel, self.value).take(crossed)
        nodes, (_, shares, areas) = self.boundary()
        phase = self.phase.take(nodes) - first
        gains = np.bincount(
            phase, np.where(self.value.take(nodes) < 0, shares - 1, 1 - shares), count
        )
        gains = gains + np.bincount(
            changes.phase - first, np.where(changes.value < 0, 1, -1), count
        )
        return Sizes(max(first, 0), gains, np.bincount(phase, areas, count))
