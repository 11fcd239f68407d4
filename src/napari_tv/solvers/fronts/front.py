"""Interfaces that move by curvature (Chambolle and Darbon §5), in a narrow band.

A step of length h takes each phase's signed distance d, solves ROF with weight h on
d − h · force, and keeps the zero level. Lengths are in units of the finest spacing.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import chain
from threading import Lock
from typing import Literal, TypeVar

import numpy as np

from ...core.progress import Monitor
from ...core.threads import parallel_map
from ..rof import sparse
from .anisotropy import Anisotropy
from .bands import PART_NODES, Band, Lattice, Share, joined, shares
from .parts import Part, Sizes
from .phase_kernels import NOBODY, Bids, bid, compete
from .redistancing import TINY, redistanced

Value = TypeVar("Value")

#: Takes the nodes' flat padded pixels and their phases, and gives the outward force on each.
Force = Callable[[np.ndarray, np.ndarray], np.ndarray | float]
#: Moves a front, and yields the time and the share of the work done after each step.
Steps = Iterator[tuple[float, float]]

BYTES_PER_PIXEL = 48
LONGEST_TRAVEL = 1.5  # pixels that a force may move the front in one step, as it is explicit

_ROUNDING = 1e-6  # of a step; a remainder this small is rounding, and gets no step of its own

#: The band's rim flattens u to a depth of √(2h) for each curved direction, and curvature moves the
#: front too. This many such depths keep the two apart.
_BAND_DEPTHS = 1.5
_BAND_MARGIN = 2.2  # pixels of the coarsest axis: the two layers that give a slope, with slack
#: Iterations of a step h: some to settle the warm start, and more for each pixel of √h, the
#: distance over which the step smooths.
_ITERATIONS, _ITERATIONS_PER_PIXEL = 1, 18
_FEWEST_TO_KEEP_VOLUME = 24  # iterations; a small object's level is read off a nearly flat u
_HALO_DEPTHS = 4.0  # times √h beyond the band's width; a slab's cut ends are not felt further
_HALO_ROWS = 2  # on top of that: the neighbours, and theirs, that a boundary is measured by
#: Longest lattice steps. A crystalline step is exact this far from the zero level, which takes in
#: the pixels that place the boundary.
_EXACT_REACH = 1.75
_EXACT_TOL = 1e-4  # pixels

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

    If `contact` is "kept", the background is a phase like any other, so that neighbours stay in
    touch. With "gaps" the phases only keep out of each other, and with "none" they never meet.
    """

    def __init__(
        self,
        phases: np.ndarray,
        spacing: tuple[float, ...],
        anisotropy: Anisotropy,
        *,
        level_set: np.ndarray | None = None,
        contact: Literal["kept", "gaps", "none"] = "kept",
    ) -> None:
        self.grid, self.spacing, self._stencil = phases.shape, spacing, anisotropy.stencil
        self._lattice = lattice = Lattice(phases, spacing, anisotropy)
        self.pad, self.unpad = lattice.pad, lattice.unpad
        # Nodes are linked along the axes, for measuring, and along the stencil.
        offsets = np.outer((1, -1), self._stencil.offsets @ lattice.strides).tolist()
        jumps = [*dict.fromkeys(chain(lattice.jumps[: 2 * phases.ndim].tolist(), *offsets))]
        self._jumps = np.array(jumps, np.int64)
        self._rows = [[jumps.index(jump) for jump in way] for way in offsets]
        count = max(int(phases.max()), 1) + 1
        self.counts = np.bincount(lattice.owner[lattice.owner > 0], minlength=count)
        self.counts[0] = np.count_nonzero(lattice.owner == 0)
        self._contact = "none" if count == 2 else contact
        self.moving = np.arange(count) >= (self._contact != "kept")
        self._shifts, self._steps_taken = np.zeros(count, np.float32), 0
        self.band = lattice.first_band(self.moving, level_set)
        self._rested: list[Band] = []  # the last bands of the phases that no longer move
        self.volumes, self.areas = np.zeros((2, count))
        self._add_up(self._each_share(self._size_up, self.band, 0.0, Monitor()))

    @property
    def phases(self) -> np.ndarray:
        return self.unpad(self._lattice.owner)

    @property
    def perimeter(self) -> float:
        """Of all boundaries. If the background is a phase, each is measured from both sides."""
        return float(self.areas.sum()) / (2 if self._contact == "kept" else 1)

    def at_rest(self) -> bool:
        return not self.moving.any()

    @cached_property
    def _bids(self) -> Bids:
        size = self._lattice.owner.size
        return Bids(np.zeros(size, np.int32), np.zeros((size, 2), np.float32))

    def _each_share(
        self,
        work: Callable[[Monitor, Share], Value],
        band: Band,
        halo: float | None,
        monitor: Monitor,
    ) -> list[Value]:
        """Work on all of a band, with slabs that overlap by the distance `halo`, or with none.

        What cannot be cut small is left to the calling thread, where it can be cancelled.
        """
        jump, length = int(self._lattice.jumps[0]), float(self._lattice.lengths[0])
        cut = shares(band, None if halo is None else (int(halo / length) + _HALO_ROWS) * jump)
        is_large = [each.core is None and len(each.band.pixel) > 4 * PART_NODES for each in cut]
        small = [each for each, large in zip(cut, is_large, strict=True) if not large]
        done = iter(
            parallel_map(
                partial(work, monitor.part(0, 0) if len(small) == 1 else Monitor()),
                small,
                monitor.poll,
            )
        )
        return [
            work(monitor.part(0, 0), each) if large else next(done)
            for each, large in zip(cut, is_large, strict=True)
        ]

    def _as_it_is(self, share: Share) -> Part:
        return Part(self._lattice, share.nodes(), share.core, self._jumps[: 2 * len(self.grid)])

    def _size_up(self, _: Monitor, share: Share) -> Sizes:
        return self._as_it_is(share).sizes()

    def _add_up(self, sizes: list[Sizes]) -> None:
        """Set the moving phases' volumes, in pixels, and the areas of their boundaries."""
        volumes, areas = self.counts.astype(float), np.zeros(len(self.counts))
        for first, gains, patches in sizes:
            volumes[first : first + len(gains)] += gains
            areas[first : first + len(gains)] += patches
        self.volumes = np.where(self.moving, volumes, self.volumes)
        self.areas = np.where(self.moving, areas, self.areas)

    def _set_resting_aside(self) -> None:
        if not self.moving[1:].all() and not (moves := self.moving[self.band.phase]).all():
            self._rested.append(self.band.take(~moves))
            self.band = self.band.take(moves)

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
        lattice, stencil = self._lattice, self._stencil.scaled(step)
        width = self.band_width(step, travel)
        iterations = math.ceil(effort * (_ITERATIONS + _ITERATIONS_PER_PIXEL * math.sqrt(step)))
        if targets is not None:
            iterations = max(iterations, _FEWEST_TO_KEEP_VOLUME)
        self._steps_taken += 1
        # Forward and backward differences in turn cancel each other's drift.
        ahead, behind = self._rows[:: -1 if stencil.isotropic and self._steps_taken % 2 else 1]

        def solve(monitor: Monitor, share: Share) -> Part:
            nodes = redistanced(lattice, share.nodes(), width)
            part, (phase, pixel, data) = Part(lattice, nodes, share.core, self._jumps), nodes
            monitor.poll()
            if force is not None:
                push = force(pixel[1:], phase[1:])
                data[1:] -= np.where(phase[1:] > 0, np.float32(step), np.float32(-step)) * push
            links = part.links[ahead], part.links[behind]
            weights = None if metric is None else metric[pixel]
            problem = sparse.new_problem(*links, stencil, data, weights)
            sparse.iterate(problem, iterations, monitor)
            part.u = u = problem.u
            if not stencil.isotropic:
                near = np.abs(u - self._shifts[phase]) < _EXACT_REACH * lattice.longest_step
                sparse.finish_exactly(problem, near, _EXACT_TOL, monitor)
            if anchors is not None:
                # With values of ∓½, the boundary rests on the faces of the pixels that hold it.
                holding = np.flatnonzero((anchors[pixel] == phase) & (u > -0.5) & (phase > 0))
                beside = np.concatenate([each[:, holding].ravel() for each in links])
                u[beside] = u[beside].clip(max=0.5)
                u[holding] = -0.5
            part.drop_stencil()
            return part

        self._set_resting_aside()
        # A facet moves as one, however wide it is, so it cannot be cut into slabs.
        halo = width + _HALO_DEPTHS * math.sqrt(step) if stencil.isotropic else None
        parts = self._each_share(solve, self.band, halo, monitor)
        self.band = joined([])  # the old band, the parts and the new band need not all fit at once
        self._settle(parts, targets, monitor)
        self.band = joined([parts.pop(0).band() for _ in range(len(parts))])

    def _settle(self, parts: list[Part], targets: np.ndarray | None, monitor: Monitor) -> None:
        """Keep the zero level or, as in §6.2, the levels that give each phase its volume."""
        owner, resting = self._lattice.owner, ~self.moving
        resting[0], gaps = False, self._contact == "gaps"

        def shifted(part: Part) -> np.ndarray:
            return part.u if targets is None else part.u - self._shifts[part.phase]

        def decide(part: Part) -> Sizes:
            if self._contact == "none":
                part.value = shifted(part)
            else:
                u, bids = shifted(part), self._bids
                compete(part.phase, part.pixel, u, bids, owner, resting, gaps, part.value)
            return part.sizes()

        def withdraw(part: Part) -> None:
            self._bids.leader[part.pixel] = NOBODY

        def assign_zones() -> None:
            rivals = [] if self._contact == "none" else parts
            for part in rivals:
                bid(part.phase, part.pixel, shifted(part), part.counted, self._bids)
            self._add_up(parallel_map(decide, parts, monitor.poll))
            if rivals:
                parallel_map(withdraw, rivals)

        bounded = self.areas > 0
        assign_zones()
        if targets is not None:
            self._seek_volumes(targets, bounded, assign_zones)
        self._commit(joined([part.changes for part in parts]))

    def _commit(self, changes: Band) -> None:
        """Make the owners agree with the values' signs. Pixels that nobody wins go to phase 0."""
        owner, won, size = self._lattice.owner, changes.value < 0, len(self.counts)
        pixels = np.unique(changes.pixel)
        self.counts -= np.bincount(owner[pixels], minlength=size)
        owner[pixels] = 0
        owner[changes.pixel[won]] = changes.phase[won]
        self.counts += np.bincount(owner[pixels], minlength=size)

    def _seek_volumes(
        self, targets: np.ndarray, bounded: np.ndarray, assign_zones: Callable[[], None]
    ) -> None:
        """Newton's method on each phase's level, with its area for the derivative.

        A small object's u is nearly flat, so its volume leaps. After an overshoot the next move
        is therefore at most half the last, as in bisection.
        """
        kept = (np.arange(len(targets)) > 0) & bounded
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
        owner, (phases, pixel, value) = self._lattice.owner, self.band
        start = np.searchsorted(phases, np.arange(len(targets) + 1))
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
        """The share of each pixel that phase 1 fills, by the nearest boundary alone."""
        flat = (self._lattice.owner == 1).astype(np.float32)
        part = self._as_it_is(Share(self.band))
        nodes, (sides, _, _) = part.boundary()
        flat[part.pixel[nodes]] = np.where(part.value[nodes] < 0, sides, 1 - sides)
        return self.unpad(flat)

    def distance(self, width: float, monitor: Monitor) -> np.ndarray:
        """To the nearest boundary, those at rest included: at most `width`, and never quite 0."""
        flat, lock = np.full(self._lattice.owner.size, width, np.float32), Lock()

        def lower(_: Monitor, share: Share) -> None:
            band = redistanced(self._lattice, share.nodes(), width)
            if share.core is not None:
                band = band.take(band.within(share.core.start, share.core.stop))
            with lock:  # the dummy's pixel lies in the padding
                np.minimum.at(flat, band.pixel, np.abs(band.value))

        # The background's boundaries are the other phases' too.
        objects = self.band.take(slice(np.searchsorted(self.band.phase, 1), None))
        for band in [*self._rested, objects]:
            self._each_share(lower, band, width, monitor)
        return np.maximum(self.unpad(flat), TINY)
