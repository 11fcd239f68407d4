"""Interfaces that move by curvature (Chambolle and Darbon §5), in a narrow band.

A step of length h takes each phase's signed distance d, solves ROF with weight h on
d − h · force, and keeps the zero level. Lengths are in units of the finest spacing.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...core.progress import Monitor
from ...core.stencils import edge_slices, flat_strides
from ..rof import sparse
from .anisotropy import Anisotropy
from .phase_kernels import commit, compete, measure
from .redistancing import NONE, TINY, WALL, Band, Buffers, Lattice, rebuild_bands

#: Takes the nodes' flat padded pixels and their phases, and gives the outward force on each.
Force = Callable[[np.ndarray, np.ndarray], np.ndarray | float]
#: Moves a front, and yields the time and the share of the work done after each step.
Steps = Iterator[tuple[float, float]]

BYTES_PER_PIXEL = 40
LONGEST_TRAVEL = 1.5  # pixels that a force may move the front in one step, as it is explicit

_PAD = 2  # pixels; the longest lattice step
_NODES_PER_CALL = 200_000  # bounds a kernel's work, so that Cancel is heard
_SPARE_NODES = 1024  # beyond twice the last band, so that a small one seldom outgrows its buffers
_ROUNDING = 1e-6  # of a step; a remainder this small is rounding, and gets no step of its own

#: The band's rim flattens u to a depth of √(2h) for each curved direction, and curvature moves the
#: front too. This many such depths keep the two apart.
_BAND_DEPTHS = 1.5
_BAND_MARGIN = 2.2  # pixels of the coarsest axis: the two layers that give a slope, with slack
#: Iterations of a step h: some to settle the warm start, and more for each pixel of √h, the
#: distance over which the step smooths.
_ITERATIONS, _ITERATIONS_PER_PIXEL = 14, 12

_VOLUME_ROUNDS = 24  # at most, in a step; what is still missing is made up in the next
_VOLUME_SHARE, _VOLUME_PIXELS = 2e-4, 0.05  # their sum is close enough to a target volume
_GAIN_GROWTH = 1.2  # a round, until a correction overshoots: neighbours may push back
_LONGEST_SHIFT = 0.5  # pixels a round; the area predicts the change of volume no further
_COUNT_SLACK = 0.002  # share by which a pixel count may be off before pixels are traded
_TIE_DECIMALS = 2  # distances that agree this far are one facet, which is traded in order
_TRADED_DEPTH = 1e-3  # pixels; a traded pixel lies only just on its new side


def field_force(flat: np.ndarray) -> Force:
    return lambda pixels, _: flat[pixels]


def count_steps(time: float, longest: float) -> int:
    return math.ceil(time / longest - _ROUNDING)


class Front:
    """Phases 1, 2, … and the background 0.

    With `gaps` the phases only keep out of each other. Without, the background is a phase like
    any other, so that neighbours stay in touch.
    """

    def __init__(
        self,
        phases: np.ndarray,
        spacing: tuple[float, ...],
        anisotropy: Anisotropy,
        *,
        level_set: np.ndarray | None = None,
        gaps: bool = False,
    ) -> None:
        self.grid, self.spacing, self._stencil = phases.shape, spacing, anisotropy.stencil
        self._padded = tuple(length + 2 * _PAD for length in self.grid)
        strides = flat_strides(self._padded)
        owner = self.pad(phases, WALL, np.int32)
        self._lattice = Lattice(
            owner,
            np.full(owner.size, NONE, np.int32),
            phases.ndim,
            anisotropy.steps @ strides,
            np.pad(anisotropy.steps * spacing, ((0, 0), (0, 3 - phases.ndim))).astype(np.float32),
            anisotropy.lengths.astype(np.float32),
            self._stencil.isotropic,
            np.outer(self._stencil.offsets @ strides, (1, -1)).ravel(),
        )
        count = max(int(phases.max()), 1) + 1
        self.counts = np.bincount(owner + 1, minlength=count + 1)[1:]
        self._gaps = gaps or count == 2
        self.moving = np.arange(count) >= self._gaps
        self._shifts, self._steps_taken = np.zeros(count, np.float32), 0
        self.band = self._first_band(phases, level_set)
        self.volumes, self.areas, self.fill = self._measure()

    def pad(self, array: np.ndarray, filler: float = 0, dtype: type = np.float32) -> np.ndarray:
        """A grid-shaped array as the flat one that node pixels index."""
        flat: np.ndarray = np.full(math.prod(self._padded), filler, dtype)
        self.unpad(flat)[...] = array
        return flat

    def unpad(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(self._padded)[np.s_[_PAD:-_PAD,] * len(self.grid)]

    @property
    def phases(self) -> np.ndarray:
        return self.unpad(self._lattice.owner)

    def at_rest(self) -> bool:
        return not self.moving.any()

    def _node_phases(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.counts)), np.diff(self.band.start))

    def _first_band(self, phases: np.ndarray, level_set: np.ndarray | None) -> Band:
        """Each phase's boundary pixels and their surroundings, valued by the level set or ±½."""
        owner, lattice = self._lattice.owner, self._lattice
        rim = np.zeros(owner.size, bool)
        for offset in np.eye(phases.ndim, dtype=int):
            here, there = edge_slices(offset, self.grid)
            differ = phases[here] != phases[there]
            self.unpad(rim)[here] |= differ
            self.unpad(rim)[there] |= differ
        pixel = np.flatnonzero(rim)
        pixel = pixel[(owner[pixel] != WALL) & self.moving[owner[pixel]]]
        keys = owner[pixel].astype(np.int64) * owner.size + pixel
        # A level set's slope is read from one more layer.
        for jumps in (lattice.jumps, lattice.jumps[: 2 * phases.ndim * (level_set is not None)]):
            keys = np.sort((keys[:, None] + np.append(jumps, 0)).ravel())
            keys = keys[(np.diff(keys, prepend=-1) > 0) & (owner[keys % owner.size] != WALL)]
        phase, pixel = np.divmod(keys, owner.size)
        value = np.where(owner[pixel] == phase, -0.5, 0.5)
        if level_set is not None and len(pixel):
            value = level_set[tuple(np.array(np.unravel_index(pixel, self._padded)) - _PAD)].astype(
                float
            )
            value /= np.median(np.abs(value)) or 1
        return Band(
            np.searchsorted(phase, np.arange(len(self.counts) + 1)), pixel, value.astype(np.float32)
        )

    def _measure(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        volumes, areas = np.empty((2, len(self.counts)))
        fill = np.empty(len(self.band.value), np.float32)
        measure(self._lattice, self.band, self.counts, volumes, areas, fill)
        return volumes, areas, fill

    def redistance(self, width: float, monitor: Monitor) -> np.ndarray:
        """Make `band` the signed distances out to `width`. Returns its links, dummy included."""
        room, phase = 2 * len(self.band.pixel) + _SPARE_NODES, NONE
        while phase < len(self.counts):
            if phase == NONE:
                new = Band(
                    np.zeros_like(self.band.start),
                    np.empty(room, np.int64),
                    np.empty(room, np.float32),
                )
                work = Buffers(
                    np.empty((room, self._lattice.link_jumps.size), np.int32),
                    np.zeros((room, 3), np.float32),
                    np.empty((room, 3), np.float32),
                    np.empty(room, np.int32),
                    np.empty(room, np.int32),
                    np.zeros(room, bool),
                )
                room, phase = 3 * room, 0
            phase = rebuild_bands(
                self._lattice, self.band, new, work, self.moving, width, phase, _NODES_PER_CALL
            )
            monitor.poll()
        count = int(new.start[-1])
        self.band = Band(new.start, new.pixel[:count], new.value[:count])
        work.links[count] = NONE
        return np.minimum(work.links[: count + 1].view(np.uint32), np.uint32(count))

    def band_width(self, step: float, travel: float = 0.0) -> float:
        depth = math.sqrt(2 * step * max(len(self.grid) - 1, 1))
        return _BAND_DEPTHS * depth + travel + _BAND_MARGIN * max(self.spacing)

    def advance(
        self,
        step: float,
        monitor: Monitor,
        *,
        force: Force | None = None,
        travel: float = 0.0,
        metric: np.ndarray | None = None,
        targets: np.ndarray | None = None,
        anchors: np.ndarray | None = None,
        effort: float = 1.0,
    ) -> None:
        """One step. `travel` bounds how far the force moves the front, `targets` are volumes to
        keep, and `anchors` names the phase that a pixel may not leave. Arrays are padded.
        """
        links = self.redistance(self.band_width(step, travel), monitor)
        data = np.append(self.band.value, np.float32(0))
        if force is not None:
            phase = self._node_phases()
            data[:-1] -= step * np.where(phase > 0, 1, -1) * force(self.band.pixel, phase)
        stencil = self._stencil.scaled(step)
        self._steps_taken += 1
        if stencil.isotropic and self._steps_taken % 2:
            # Forward and backward differences in turn cancel each other's drift.
            links = np.ascontiguousarray(links[:, np.arange(links.shape[1]) ^ 1])
        problem = sparse.new_problem(
            links, stencil, data, None if metric is None else np.append(metric[self.band.pixel], 0)
        )
        sparse.start_along_gradient(problem)
        iterations = effort * (_ITERATIONS + _ITERATIONS_PER_PIXEL * math.sqrt(step))
        sparse.iterate(problem, 0, math.ceil(iterations), monitor)
        u = problem.u if stencil.isotropic else sparse.finish_exactly(problem, monitor.part(0, 0))
        if anchors is not None:
            # With values of ∓½, the boundary rests on the faces of the pixels that hold it.
            anchored = anchors[self.band.pixel] == self._node_phases()
            holding = np.flatnonzero(anchored & (u[:-1] > -0.5))
            u[links[holding]] = u[links[holding]].clip(max=0.5)
            u[holding] = -0.5
        self._settle(u.astype(np.float32, copy=False), targets)

    def _settle(self, u: np.ndarray, targets: np.ndarray | None) -> None:
        """Keep the zero level or, as in §6.2, the levels that give each phase its volume."""
        rival = np.empty_like(u)

        def assign_zones() -> None:
            compete(self._lattice, self.band, u, self._shifts, self.moving, self._gaps, rival)
            self.volumes, areas, self.fill = self._measure()
            self.areas = np.where(self.moving, areas, self.areas)

        assign_zones()
        if targets is not None:
            self._seek_volumes(targets, assign_zones)
        commit(self._lattice.owner, self.band, self.counts)

    def _seek_volumes(self, targets: np.ndarray, assign_zones: Callable[[], None]) -> None:
        """Newton's method on each phase's level, with its area for the derivative.

        A small object's u is nearly flat, so its volume leaps. After an overshoot the next move
        is therefore at most half the last, as in bisection.
        """
        kept = (np.arange(len(targets)) > 0) & (np.diff(self.band.start) > 0)
        gain, move = np.ones(len(targets)), np.zeros(len(targets))
        reach = np.full(len(targets), _LONGEST_SHIFT)
        best, least = self._shifts.copy(), np.full(len(targets), np.inf)
        for _ in range(_VOLUME_ROUNDS):
            missing = np.where(kept, targets - self.volumes, 0)
            if (np.abs(missing) <= _VOLUME_SHARE * targets + _VOLUME_PIXELS).all():
                return
            # Too much volume is put right in the next step, but an object that is gone stays gone.
            closer = (np.abs(missing) < least) & (self.volumes > _VOLUME_PIXELS)
            best[closer], least[closer] = self._shifts[closer], np.abs(missing[closer])
            overshot = missing * move < 0
            gain = np.where(overshot, gain / 2, gain * _GAIN_GROWTH)
            reach = np.where(overshot, np.abs(move) / 2, reach * _GAIN_GROWTH)
            reach = reach.clip(max=_LONGEST_SHIFT)
            move = (gain * missing / np.maximum(self.areas, 1)).clip(-reach, reach)
            self._shifts += move
            assign_zones()
        self._shifts = best
        assign_zones()

    def round_volumes(self, targets: np.ndarray) -> None:
        """A facet crosses a whole row of pixel centres at once. Trade the pixels nearest to each
        boundary with the background, until the pixel counts are right too.
        """
        owner, (start, pixel, value) = self._lattice.owner, self.band
        for phase in range(1, len(targets)):
            missing = round(targets[phase]) - self.counts[phase]
            if abs(missing) > _COUNT_SLACK * targets[phase]:
                giver, taker = (0, phase) if missing > 0 else (phase, 0)
                nodes = np.arange(start[phase], start[phase + 1])
                near = (
                    owner[pixel[nodes, None] + self._lattice.jumps[: 2 * len(self.grid)]] == taker
                )
                nodes = nodes[(owner[pixel[nodes]] == giver) & near.any(axis=1)]
                distances = np.abs(value[nodes]).round(_TIE_DECIMALS)
                nodes = nodes[np.lexsort((pixel[nodes], distances))][: abs(missing)]
                owner[pixel[nodes]], value[nodes] = taker, -_TRADED_DEPTH * np.sign(missing)
                self.counts[[giver, taker]] += (-len(nodes), len(nodes))

    def filled(self) -> np.ndarray:
        """The share of each pixel that phase 1 fills."""
        flat = (self._lattice.owner == 1).astype(np.float32)
        flat[self.band.pixel] = self.fill
        return self.unpad(flat)

    def distance(self, width: float, monitor: Monitor) -> np.ndarray:
        """To the nearest boundary, those at rest included: at most `width`, and never quite 0."""
        moving, self.moving = self.moving, self.moving | (np.arange(len(self.moving)) > 0)
        self.redistance(width, monitor)
        self.moving = moving
        flat = np.full(self._lattice.owner.size, width, np.float32)
        np.minimum.at(flat, self.band.pixel, np.abs(self.band.value))
        return np.maximum(self.unpad(flat), TINY)
