"""The pixels round each phase's boundary, and how they are shared out among threads.

A step works on parts that fit a core's cache: a run of small phases, or a slab of a large one.
The parts depend on the data alone, so the number of threads does not change a result.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.jit import borrowing_kernel, unsigned
from ...core.stencils import edge_slices, flat_strides
from .anisotropy import Anisotropy

WALL = -1  # the owner of pixels beyond the border, or out of bounds to every phase
PAD = 2  # pixels; the longest lattice step
PART_NODES = 32_000  # about as many as fit the cache of one core

_FEWEST_NODES = 4_000  # in a part; with fewer, Python would take longer than the kernels
_PARTS = 8  # of a smaller band, so that threads finish at about the same time
_SLAB_HALOS = 12  # a slab is this many times thicker than its halo, which is work done twice


class Band(NamedTuple):
    """By node. The nodes of a phase follow each other, and values are negative inside it."""

    phase: np.ndarray  # int32
    pixel: np.ndarray  # in the flat, padded grid
    value: np.ndarray  # float32

    def take(self, nodes: slice | np.ndarray) -> "Band":
        return Band(*(each[nodes] for each in self))

    def within(self, start: int, stop: int) -> np.ndarray:
        return (self.pixel >= start) & (self.pixel < stop)

    def starts(self) -> np.ndarray:
        """Where each phase's nodes begin, and at last where they all end."""
        changes = np.flatnonzero(self.phase[1:] != self.phase[:-1]) + 1
        return np.concatenate([[0], changes, [len(self.phase)]])


DUMMY = Band(np.full(1, -1, np.int32), np.zeros(1, np.int64), np.zeros(1, np.float32))


def joined(bands: Sequence[Band]) -> Band:
    return Band(*map(np.concatenate, zip(DUMMY.take(slice(0)), *bands, strict=True)))


class Share(NamedTuple):
    """A thread's share of a band. A slab is the pixels within `halo` of `core`, which counts."""

    band: Band
    core: range | None = None
    halo: int = 0

    def nodes(self) -> Band:
        """With the dummy in front, which as node 0 stands for every missing neighbour."""
        band = self.band
        if self.core is not None:
            band = band.take(band.within(self.core.start - self.halo, self.core.stop + self.halo))
        return joined([DUMMY, band])


def shares(band: Band, halo: int | None) -> list[Share]:
    """Cut a band up. Slabs overlap by `halo` flat pixels. If that is None, phases stay whole."""
    if 0 < len(band.pixel) <= _FEWEST_NODES:
        return [Share(band)]
    starts, found = band.starts(), []
    size = min(max(len(band.pixel) // _PARTS, _FEWEST_NODES), PART_NODES)
    large = np.flatnonzero(np.diff(starts) > 2 * PART_NODES)
    cuts = np.searchsorted(starts, [*range(0, starts[-1], size), starts[-1]])
    for first, last in pairwise(np.unique(starts[np.concatenate([cuts, large, large + 1])])):
        run = band.take(slice(first, last))
        is_large = first in starts[large]
        found += _slabs(run, halo) if is_large and halo else [Share(run)]
    return found


def _slabs(band: Band, halo: int) -> list[Share]:
    low, high = int(band.pixel.min()), int(band.pixel.max()) + 1
    count = min(len(band.pixel) // PART_NODES, (high - low) // (_SLAB_HALOS * halo))
    if count < 2:
        return [Share(band)]
    # The nodes come slab by slab from the last step, so only a few blocks of them are searched.
    blocks = np.arange(0, len(band.pixel), _FEWEST_NODES)
    lows, highs = np.minimum.reduceat(band.pixel, blocks), np.maximum.reduceat(band.pixel, blocks)
    found = []
    # A front may leave the range that its band has now.
    edges = [0, *np.linspace(low, high, count + 1)[1:-1].astype(int).tolist(), high + halo]
    for start, stop in pairwise(edges):
        near = blocks[(highs >= start - halo) & (lows < stop + halo)]
        if len(near):
            run = band.take(slice(near[0], near[-1] + _FEWEST_NODES))
            found.append(Share(run, range(start, stop), halo))
    return found


class Lattice:
    """The flat, padded grid: each pixel's phase, and the steps between pixels."""

    def __init__(
        self, phases: np.ndarray, spacing: tuple[float, ...], anisotropy: Anisotropy
    ) -> None:
        self.grid, self.ndim = phases.shape, phases.ndim
        self.padded = tuple(length + 2 * PAD for length in self.grid)
        self.strides = flat_strides(self.padded)
        self.owner = self.pad(phases, WALL, np.int32)
        self.isotropic = anisotropy.stencil.isotropic
        #: The steps along the axes come first, forwards and then backwards.
        self.jumps = anisotropy.steps @ self.strides
        self.vectors = np.zeros((len(self.jumps), 3), np.float32)
        self.vectors[:, : self.ndim] = anisotropy.steps * spacing
        self.lengths = anisotropy.lengths.astype(np.float32)
        self.longest_step = float(self.lengths.max())
        self._flat_rate = self.ndim * float((np.abs(self.jumps) / self.lengths).max())
        self._tables: list[np.ndarray] = []

    def pad(self, array: np.ndarray, filler: float = 0, dtype: type = np.float32) -> np.ndarray:
        """A grid-shaped array as the flat one that node pixels index."""
        flat: np.ndarray = np.full(math.prod(self.padded), filler, dtype)
        self.unpad(flat)[...] = array
        return flat

    def unpad(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(self.padded)[np.s_[PAD:-PAD,] * self.ndim]

    def first_band(self, moving: np.ndarray, level_set: np.ndarray | None) -> Band:
        """Each phase's boundary pixels and their surroundings, valued by the level set or ±½."""
        owner, phases = self.owner, self.unpad(self.owner)
        rim = np.zeros(owner.size, bool)
        for offset in np.eye(self.ndim, dtype=int):
            here, there = edge_slices(offset, self.grid)
            differ = phases[here] != phases[there]
            self.unpad(rim)[here] |= differ
            self.unpad(rim)[there] |= differ
        pixel, bits = np.flatnonzero(rim), owner.size.bit_length()
        pixel = pixel[(owner[pixel] != WALL) & moving[owner[pixel]]]
        keys = owner[pixel].astype(np.int64) << bits | pixel
        # A level set's slope is read from one more layer.
        for jumps in [self.jumps] + ([] if level_set is None else [self.jumps[: 2 * self.ndim]]):
            keys = (np.append(jumps, 0)[:, None] + keys).ravel()
            keys.sort()
            keys = keys[np.append(True, keys[1:] != keys[:-1])[: len(keys)]]
            keys = keys[owner[keys & (1 << bits) - 1] != WALL]
        phase, pixel = (keys >> bits).astype(np.int32), keys & (1 << bits) - 1
        value = np.where(owner[pixel] == phase, -0.5, 0.5)
        if level_set is not None and len(pixel):
            places = np.array(np.unravel_index(pixel, self.padded)) - PAD
            value = level_set[tuple(places)].astype(float)
            value /= np.median(np.abs(value)) or 1
        return Band(phase, pixel, value.astype(np.float32))

    def flat_reach(self, distance: float) -> int:
        """More than two pixels' indices can differ if they lie within `distance` and a step."""
        return math.ceil(self._flat_rate * (distance + self.longest_step))

    @contextmanager
    def window(self, pixel: np.ndarray, starts: np.ndarray, width: float) -> Iterator[np.ndarray]:
        """Lend a table of nodes, which is all 0 between kernels, for one phase at a time.

        It is indexed by the last bits of a pixel. These tell apart all the pixels within `width`
        of any one phase, so that small objects need only a small table.
        """
        highs, lows = (each.reduceat(pixel, starts[:-1]) for each in (np.maximum, np.minimum))
        extent = min(int((highs - lows).max()) + 4 * self.flat_reach(width), self.owner.size)
        size = 1 << extent.bit_length()
        try:
            table = self._tables.pop()
        except IndexError:
            table = np.zeros(size, np.uint32)
        table = table if len(table) >= size else np.zeros(size, np.uint32)
        yield table[:size]
        self._tables.append(table)

    def links(self, nodes: Band, jumps: np.ndarray) -> np.ndarray:
        """(jumps, nodes): each node's neighbours in its own phase. Node 0 is the dummy."""
        links, starts = np.empty((len(jumps), len(nodes.pixel)), np.uint32), nodes.starts()
        links[:, 0] = 0
        with self.window(nodes.pixel, starts, 0) as table:
            _link(starts, nodes.pixel, jumps, table, links)
        return links


@borrowing_kernel
def _link(
    starts: np.ndarray, pixel: np.ndarray, jumps: np.ndarray, table: np.ndarray, links: np.ndarray
) -> None:
    bits = len(table) - 1
    for run in range(2, len(starts)):
        first, last = unsigned(starts[run - 1]), unsigned(starts[run])
        for n in range(first, last):
            table[unsigned(pixel[n] & bits)] = n
        for k in range(len(jumps)):
            jump = jumps[k]
            for n in range(first, last):
                links[k, n] = table[unsigned(pixel[n] + jump & bits)]
        for n in range(first, last):
            table[unsigned(pixel[n] & bits)] = 0
