"""Signed distance in a band round each phase, from values whose zero level is its boundary.

Pixels next to the boundary keep their value, divided by its slope, so the zero level does not
move. The others take their distance from those: Euclidean to the nearest small patch of surface,
or in the anisotropy's polar norm along lattice steps (Chambolle and Darbon (21)).
"""

import math

import numpy as np

from ...core.jit import fast_borrowing_kernel, unsigned
from .bands import WALL, Band, Lattice

TINY = np.float32(1e-20)  # pixels; stands for 0 where a value must keep its sign, or divide

_IMPROVEMENT = np.float32(0.9999)  # a distance must fall below this share, or rounding would cycle
#: Pixels of the coarsest axis. Discs of half a pixel's diagonal cover the surface without gaps.
_PATCH_RADIUS = np.float32(0.7)
_SPARE_NODES = 1024  # beyond the estimate, so that a small band seldom outgrows its arrays
_ZERO = np.float32(0)


def redistanced(lattice: Lattice, old: Band, width: float) -> Band:
    """The signed distances out to `width`. In both bands, node 0 is the dummy."""
    owner, jumps, lengths, ndim = lattice.owner, lattice.jumps, lattice.lengths, lattice.ndim
    starts, size = old.starts(), len(old.pixel)
    phases, ends = old.phase[starts[:-1]], np.zeros(len(starts), np.int64)
    layer, depth = np.empty(size, np.int64), np.empty(size, np.float32)
    normal = np.zeros((size, 3), np.float32) if lattice.isotropic else None
    with lattice.window(old.pixel, starts, width) as table:
        _first_layer(
            owner, jumps, lengths, lattice.vectors, ndim, table,
            phases, starts, old.pixel, old.value, ends, layer, depth, normal,
            np.empty(len(jumps), np.uint8),
        )  # fmt: skip
        room, done = int(ends[-1]) * math.ceil(width + 1) + _SPARE_NODES, False
        radius = _PATCH_RADIUS * lengths[:ndim].max()
        while not done:
            pixel, value = np.empty(room, np.int64), np.empty(room, np.float32)
            queue = np.empty(1 << room.bit_length(), np.uint32)
            foot, source = np.empty((room, 3), np.float32), np.empty(room, np.uint32)
            done = _spread(
                owner, jumps[: 2 * ndim] if lattice.isotropic else jumps, lengths,
                lattice.vectors, table, phases, ends, layer, depth, normal, np.float32(width),
                radius, starts, pixel, value, foot, source, queue, np.empty(room, bool),
            )  # fmt: skip
            if not done:
                room, table[:] = 3 * room, 0
    pixel[0] = value[0] = 0
    return Band(np.repeat(phases, np.diff(starts)), pixel[: starts[-1]], value[: starts[-1]])


@fast_borrowing_kernel
def _first_layer(
    owner: np.ndarray,
    jumps: np.ndarray,
    lengths: np.ndarray,
    vectors: np.ndarray,
    ndim: int,
    table: np.ndarray,
    phases: np.ndarray,
    starts: np.ndarray,
    pixel: np.ndarray,
    value: np.ndarray,
    ends: np.ndarray,
    layer: np.ndarray,
    depth: np.ndarray,
    normal: np.ndarray | None,
    crossed: np.ndarray,
) -> None:
    """List in `layer` the pixels that have a neighbour across the boundary, phase by phase up to
    `ends`, with their distance from it and the direction in which that grows.
    """
    bits, count = len(table) - 1, 0
    for run in range(1, len(phases)):
        phase, first, last = phases[run], unsigned(starts[run]), unsigned(starts[run + 1])
        for n in range(first, last):
            table[unsigned(pixel[n] & bits)] = n
        for n in range(first, last):
            i, u = pixel[n], value[n]
            inside, crossings = owner[unsigned(i)] == phase, 0
            for s in range(len(jumps)):
                other, crossed[unsigned(crossings)] = owner[unsigned(i + jumps[s])], s
                crossings += ((other == phase) != inside) & (other != WALL)
            if crossings == 0:
                continue
            slope, across, value[0] = _ZERO, crossed[0], u  # a missing neighbour has this value
            for k in range(crossings):
                step = crossed[k]
                m = table[unsigned(i + jumps[step] & bits)]
                rise = (abs(u) + abs(value[m]) + TINY) / lengths[step]
                across = step if rise > slope else across
                slope = rise if rise > slope else slope
            new = unsigned(count)
            if normal is not None:
                square = _ZERO
                for axis in range(ndim):
                    ahead = table[unsigned(i + jumps[axis] & bits)]
                    behind = table[unsigned(i - jumps[axis] & bits)]
                    rise = value[ahead] - value[behind]
                    normal[new, axis] = rise = rise / (lengths[axis] + lengths[axis])
                    square += rise * rise
                size = np.sqrt(square)
                for axis in range(ndim):
                    if size + size > slope:
                        normal[new, axis] /= size * np.float32(1 - 2 * inside)
                    else:  # on a ridge the central difference says nothing
                        normal[new, axis] = -vectors[across, axis] / lengths[across]
                slope = size if size > slope else slope
            layer[new], depth[new] = i, abs(u) / slope
            count += 1
        for n in range(first, last):
            table[unsigned(pixel[n] & bits)] = 0
        ends[run + 1] = count


@fast_borrowing_kernel
def _spread(
    owner: np.ndarray,
    jumps: np.ndarray,
    lengths: np.ndarray,
    vectors: np.ndarray,
    table: np.ndarray,
    phases: np.ndarray,
    ends: np.ndarray,
    layer: np.ndarray,
    depth: np.ndarray,
    normal: np.ndarray | None,
    width: np.float32,
    radius: np.float32,
    starts: np.ndarray,
    pixel: np.ndarray,
    value: np.ndarray,
    foot: np.ndarray,
    source: np.ndarray,
    queue: np.ndarray,
    waiting: np.ndarray,
) -> bool:
    """Pass distances outwards from the first layer until none improves, and write the new band's
    `starts`, `pixel` and `value`. Returns False if those are too short.

    With normals, `foot` leads to a node from the nearest patch, which belongs to `source` in the
    layer, and values are squared on the way. The first layer's are negated, so that they stay.
    """
    bits, ring, count = len(table) - 1, len(queue) - 1, 1
    value[0] = width if normal is None else width * width  # the dummy's value is the limit
    for run in range(1, len(phases)):
        first, head, tail = count, 0, 0
        if count + ends[run + 1] - ends[run] > len(pixel):
            return False
        for old in range(unsigned(ends[run]), unsigned(ends[run + 1])):
            new = unsigned(count)
            pixel[new], value[new], queue[tail] = layer[old], -depth[old], new
            table[unsigned(layer[old] & bits)] = new
            if normal is not None:
                value[new], source[new] = -depth[old] * depth[old], old
                for axis in range(3):
                    foot[new, axis] = normal[old, axis] * depth[old]
            count, tail = count + 1, tail + 1
        while head < tail:
            n = queue[unsigned(head & ring)]
            i, here, waiting[n], head = pixel[n], abs(value[n]), False, head + 1
            if normal is not None:
                foot_z, foot_y, foot_x, patch = foot[n, 0], foot[n, 1], foot[n, 2], source[n]
            for s in range(len(jumps)):
                j = i + jumps[s]
                m = table[unsigned(j & bits)]
                if normal is None:
                    reach = here + lengths[s]
                else:
                    z, y, x = foot_z + vectors[s, 0], foot_y + vectors[s, 1], foot_x + vectors[s, 2]
                    reach = z * z + y * y + x * x
                if not (reach if reach > here else here) < value[m] * _IMPROVEMENT:
                    continue
                if m == 0:
                    if owner[unsigned(j)] == WALL:
                        continue
                    if count == len(pixel):
                        return False
                    m, count = np.uint32(count), count + 1
                    table[unsigned(j & bits)], pixel[m], waiting[m] = m, j, False
                value[m] = reach
                if normal is not None:
                    source[m], foot[m, 0], foot[m, 1], foot[m, 2] = patch, z, y, x
                queue[unsigned(tail & ring)] = m
                tail, waiting[m] = tail + 1 - waiting[m], True
        for node in range(unsigned(first), unsigned(count)):
            distance = abs(value[node])
            if normal is not None:
                height = _ZERO
                for axis in range(3):
                    height += foot[node, axis] * normal[source[node], axis]
                aside = np.sqrt(abs(distance - height * height)) - radius
                distance = np.sqrt(height * height + (aside * aside if aside > 0 else _ZERO))
            inside = owner[unsigned(pixel[node])] == phases[run]
            value[node] = (distance + TINY) * np.float32(1 - 2 * inside)
            table[unsigned(pixel[node] & bits)] = 0
        starts[run + 1] = count
    return True
