"""Sharing pixels out among phases, and measuring phases to a fraction of a pixel."""

import numpy as np

from ...core.jit import fast_kernel, fast_subroutine
from .redistancing import NONE, TINY, Band, Lattice

FAR = np.float32(1e30)  # the value of a rival that is not there; fastmath rules out infinity

#: A pixel is a sliver if the values rise to both sides by this share of its slope. A smooth
#: boundary that only grazes a pixel's centre also has two crossings, but they are far flatter.
_RIDGE = 0.6


@fast_kernel
def compete(
    lattice: Lattice,
    band: Band,
    u: np.ndarray,
    shifts: np.ndarray,
    moving: np.ndarray,
    gaps: bool,
    rival: np.ndarray,
) -> None:
    """band.value ← half the lead of the lowest other phase, negative for a pixel's winner.

    With `gaps`, a phase also needs u < 0; without, a pixel always goes to the lowest.
    """
    owner, slot, pixel, value = lattice.owner, lattice.slot, band.pixel, band.value
    for phase in range(moving.size):
        for n in range(band.start[phase], band.start[phase + 1]):
            value[n], best = u[n] - shifts[phase], slot[pixel[n]]
            if best == NONE or value[n] < value[best]:
                rival[n], slot[pixel[n]] = FAR if best == NONE else value[best], n
            else:
                rival[best] = min(rival[best], value[n])
    for n in range(band.start[-1]):
        if slot[pixel[n]] != n:
            rival[n] = value[slot[pixel[n]]]
    for phase in range(moving.size):
        for n in range(band.start[phase], band.start[phase + 1]):
            holder, lead = owner[pixel[n]], (value[n] - rival[n]) / 2
            if holder > 0 and not moving[holder]:  # a phase at rest keeps its pixels
                value[n] = max(value[n], np.float32(0.5))
            elif gaps:
                value[n] = max(value[n], lead)
            elif rival[n] < FAR:
                value[n] = min(lead, -TINY) if slot[pixel[n]] == n else lead
            else:  # at the rim of the bands nothing changes hands
                value[n] = -abs(value[n]) if holder == phase else abs(value[n])
    for n in range(band.start[-1]):
        slot[pixel[n]] = NONE


@fast_subroutine
def _along(lattice: Lattice, value: np.ndarray, i: int, axis: int) -> tuple[float, float, float]:
    """At pixel i and along an axis: the value's change a pixel, its largest change across the
    boundary, and the width in pixels of a sliver between two boundaries, or FAR.
    """
    here = np.float64(value[lattice.slot[i]])
    total, sides, across, crossings, extent, width = 0.0, 0, 0.0, 0, 0.0, 0.0
    for sign in (1, -1):
        m = lattice.slot[i + sign * lattice.jumps[axis]]
        if m != NONE:
            change = value[m] - here
            total, sides = total + sign * change, sides + 1
            if (value[m] < 0) != (here < 0):
                across, crossings = sign * change, crossings + 1
                extent, width = max(extent, abs(change)), width + abs(here / change)
    slope = across if crossings == 1 else total / max(sides, 1)
    return slope, extent, width if crossings == 2 else np.float64(FAR)


@fast_subroutine
def _sliver_area(lattice: Lattice, value: np.ndarray, i: int) -> float:
    """The area that falls to a pixel with boundary on opposite sides, which has no one normal.

    In pixel volumes, a unit of area with normal ν crosses Σ |νₐ| · spacingₐ steps along the axes,
    so each crossing stands for the inverse. A step's two pixels share that by their nearness.
    """
    here, area = np.float64(value[lattice.slot[i]]), 0.0
    for s in range(2 * lattice.ndim):
        j = i + lattice.jumps[s]
        if lattice.slot[j] == NONE or (value[lattice.slot[j]] < 0) == (here < 0):
            continue
        rise = value[lattice.slot[j]] - here
        squares, changes, share = 0.0, 0.0, 1 - abs(here / rise)
        for axis in range(lattice.ndim):
            change = rise
            if axis != s % lattice.ndim:
                slope, _, width = _along(lattice, value, i, axis)
                change = (slope + _along(lattice, value, j, axis)[0]) / 2
                share *= min(width, 1)
            squares += (change / lattice.vectors[axis, axis]) ** 2
            changes += abs(change)
        area += share * np.sqrt(squares) / changes
    return area


@fast_subroutine
def _measure_pixel(lattice: Lattice, value: np.ndarray, i: int) -> tuple[float, float, float]:
    """For a pixel next to the boundary: the share of it on its own side of the nearest
    boundary, the same counting a boundary opposite too, and its area.

    The area is |∇value| times a hat function of the value, one pixel's change wide. Only ratios of
    changes enter, each at most 1, so it stays near a pixel's face however flat the values are.
    """
    extent, steepest, squares, ridge, sliver = 0.0, 0.0, 0.0, 0.0, 1.0
    for axis in range(lattice.ndim):
        slope, across, width = _along(lattice, value, i, axis)
        extent, steepest = max(extent, across), max(steepest, abs(slope))
        squares += (slope / lattice.vectors[axis, axis]) ** 2
        if width < FAR:
            ridge, sliver = max(ridge, across / lattice.vectors[axis, axis]), sliver * min(width, 1)
    depth = abs(value[lattice.slot[i]]) / extent
    side = min(0.5 + depth, 1)
    if ridge > _RIDGE * np.sqrt(squares):
        return side, min(side, sliver), _sliver_area(lattice, value, i)
    return side, side, (1 - depth) * np.sqrt(squares) / steepest


@fast_kernel
def measure(
    lattice: Lattice,
    band: Band,
    counts: np.ndarray,
    volumes: np.ndarray,
    areas: np.ndarray,
    fill: np.ndarray,
) -> None:
    """Each phase's volume in pixels and its boundary's area, and each node's filled share.

    That share goes by the nearest boundary alone, so a sliver fills at least half its pixel.
    """
    owner, slot, pixel, value = lattice.owner, lattice.slot, band.pixel, band.value
    for phase in range(counts.size):
        volume, area = np.float64(counts[phase]), 0.0
        for n in range(band.start[phase], band.start[phase + 1]):
            slot[pixel[n]] = n
        for n in range(band.start[phase], band.start[phase + 1]):
            inside, side, share = value[n] < 0, 1.0, 1.0
            for s in range(2 * lattice.ndim):
                m = slot[pixel[n] + lattice.jumps[s]]
                if m != NONE and (value[m] < 0) != inside:
                    side, share, patch = _measure_pixel(lattice, value, pixel[n])
                    area += patch
                    break
            fill[n] = side if inside else 1 - side
            volume += (share if inside else 1 - share) - (owner[pixel[n]] == phase)
        for n in range(band.start[phase], band.start[phase + 1]):
            slot[pixel[n]] = NONE
        volumes[phase], areas[phase] = volume, area


@fast_kernel
def commit(owner: np.ndarray, band: Band, counts: np.ndarray) -> None:
    """Make the owners agree with the values' signs. Pixels that nobody wins go to phase 0."""
    for phase in range(counts.size):
        for n in range(band.start[phase], band.start[phase + 1]):
            holder = owner[band.pixel[n]]
            winner = phase if band.value[n] < 0 else 0 if holder == phase else holder
            owner[band.pixel[n]] = winner
            counts[holder] -= 1
            counts[winner] += 1
