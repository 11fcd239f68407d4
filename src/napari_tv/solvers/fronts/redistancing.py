"""Signed distance in a band round each phase, from values whose zero level is its boundary.

Pixels next to the boundary keep their value, divided by its slope, so the zero level does not
move. The others take their distance from those: Euclidean to the nearest small patch of surface,
or in the anisotropy's polar norm along lattice steps (Chambolle and Darbon (21)).
"""

from typing import NamedTuple

import numpy as np

from ...core.jit import fast_kernel, fast_subroutine

WALL = -1  # the owner of pixels beyond the border, or out of bounds to every phase
NONE = -1
TINY = np.float32(1e-20)  # pixels; stands for 0 where a value must keep its sign, or divide

_IMPROVEMENT = np.float32(0.9999)  # a distance must fall below this share, or rounding would cycle
#: Pixels of the coarsest axis. Discs of half a pixel's diagonal cover the surface without gaps.
_PATCH_RADIUS = np.float32(0.7)


class Lattice(NamedTuple):
    owner: np.ndarray  # flat and padded: each pixel's phase
    slot: np.ndarray  # scratch, NONE between kernels: a pixel's node
    ndim: int
    jumps: np.ndarray  # the steps; those along the axes come first, forwards and then backwards
    vectors: np.ndarray  # (steps, 3)
    lengths: np.ndarray
    isotropic: bool
    link_jumps: np.ndarray  # the perimeter's stencil, each offset forwards and backwards


class Band(NamedTuple):
    """Phase n's nodes are `start[n]` to `start[n + 1]`."""

    start: np.ndarray
    pixel: np.ndarray
    value: np.ndarray


class Buffers(NamedTuple):
    links: np.ndarray
    foot: np.ndarray  # (nodes, 3) from the nearest patch to the node
    normal: np.ndarray  # (nodes, 3)
    source: np.ndarray  # the first-layer node that owns that patch
    queue: np.ndarray
    waiting: np.ndarray


@fast_subroutine
def _first_layer(
    lattice: Lattice, old: Band, new: Band, work: Buffers, phase: int, count: int
) -> int:
    owner, slot, ndim = lattice.owner, lattice.slot, lattice.ndim
    for n in range(old.start[phase], old.start[phase + 1]):
        i, u = old.pixel[n], old.value[n]
        inside, slope, across = owner[i] == phase, np.float32(0), 0
        for s in range(lattice.jumps.size):
            j = i + lattice.jumps[s]
            if (owner[j] == phase) != inside and owner[j] != WALL:
                rise = abs(u) + abs(old.value[slot[j]] if slot[j] != NONE else u) + TINY
                if rise > slope * lattice.lengths[s]:
                    slope, across = rise / lattice.lengths[s], s
        if slope == 0:
            continue
        if lattice.isotropic:
            square = np.float32(0)
            for axis in range(ndim):
                ahead, behind = slot[i + lattice.jumps[axis]], slot[i - lattice.jumps[axis]]
                rise = (old.value[ahead] if ahead != NONE else u) - (
                    old.value[behind] if behind != NONE else u
                )
                work.normal[count, axis] = rise / (2 * lattice.lengths[axis])
                square += work.normal[count, axis] ** 2
            size = np.sqrt(square)
            for axis in range(3):
                if size > slope / 2:
                    part = work.normal[count, axis] / size if axis < ndim else 0
                else:  # on a ridge the central difference says nothing
                    part = (
                        lattice.vectors[across, axis]
                        / lattice.lengths[across]
                        * (1 if inside else -1)
                    )
                work.normal[count, axis] = part
                work.foot[count, axis] = part * u / max(slope, size)
            slope = max(slope, size)
        new.pixel[count], new.value[count], work.source[count] = i, abs(u) / slope, count
        count += 1
    return count


@fast_subroutine
def _spread(
    lattice: Lattice, new: Band, work: Buffers, first: int, count: int, width: float
) -> int:
    """Pass distances outwards until none improves. Returns the node count, or NONE if full."""
    owner, slot, value, foot = lattice.owner, lattice.slot, new.value, work.foot
    queue, waiting, room = work.queue, work.waiting, len(new.pixel) - 1
    fixed, head, queued = count, 0, count - first
    for n in range(first, count):
        queue[n - first], slot[new.pixel[n]] = n, n
    while queued:
        n = queue[head]
        head, queued, waiting[n] = (head + 1 if head + 1 < room else 0), queued - 1, False
        for s in range(2 * lattice.ndim if lattice.isotropic else lattice.jumps.size):
            j = new.pixel[n] + lattice.jumps[s]
            m = slot[j]
            if m != NONE and (m < fixed or value[m] <= value[n]):
                continue
            reach = value[n] + lattice.lengths[s]
            if lattice.isotropic:
                reach = np.float32(0)
                for axis in range(3):
                    reach += (foot[n, axis] + lattice.vectors[s, axis]) ** 2
                reach = np.sqrt(reach)
            if reach >= (width if m == NONE else value[m] * _IMPROVEMENT) or owner[j] == WALL:
                continue
            if m == NONE:
                if count == room:
                    for n in range(first, count):
                        slot[new.pixel[n]] = NONE
                    return NONE
                m, slot[j], new.pixel[count], waiting[count] = count, count, j, False
                count += 1
            value[m], work.source[m] = reach, work.source[n]
            for axis in range(3):
                foot[m, axis] = foot[n, axis] + lattice.vectors[s, axis]
            if not waiting[m]:
                waiting[m], queue[(head + queued) % room] = True, m
                queued += 1
    if lattice.isotropic:
        radius = _PATCH_RADIUS * lattice.lengths[: lattice.ndim].max()
        for n in range(fixed, count):
            height = np.float32(0)
            for axis in range(3):
                height += foot[n, axis] * work.normal[work.source[n], axis]
            aside = max(np.sqrt(max(value[n] ** 2 - height**2, 0)) - radius, 0)
            value[n] = np.sqrt(height**2 + aside**2)
    return count


@fast_kernel
def rebuild_bands(
    lattice: Lattice,
    old: Band,
    new: Band,
    work: Buffers,
    moving: np.ndarray,
    width: float,
    phase: int,
    budget: int,
) -> int:
    """Build the bands from `phase` on, until about `budget` nodes are made.

    Returns the next phase, or NONE if `new` is too small. Missing links are left as NONE.
    """
    slot, limit = lattice.slot, new.start[phase] + budget
    while phase < moving.size and new.start[phase] < limit:
        first = count = new.start[phase]
        if first + old.start[phase + 1] - old.start[phase] >= len(new.pixel):
            return NONE
        if moving[phase]:
            for n in range(old.start[phase], old.start[phase + 1]):
                slot[old.pixel[n]] = n
            count = _first_layer(lattice, old, new, work, phase, count)
            for n in range(old.start[phase], old.start[phase + 1]):
                slot[old.pixel[n]] = NONE
            count = _spread(lattice, new, work, first, count, width)
            if count == NONE:
                return NONE
        for n in range(first, count):
            for k in range(lattice.link_jumps.size):
                work.links[n, k] = slot[new.pixel[n] + lattice.link_jumps[k]]
        for n in range(first, count):
            slot[new.pixel[n]] = NONE
            if lattice.owner[new.pixel[n]] == phase:
                new.value[n] = -max(new.value[n], TINY)
        phase += 1
        new.start[phase] = count
    return phase
