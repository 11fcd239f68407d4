"""Sharing pixels out among phases, and measuring phases to a fraction of a pixel."""

import numpy as np

from ...core.jit import fast_kernel
from .redistancing import NONE, TINY, Band, Lattice

FAR = np.float32(1e30)  # the value of a rival that is not there; fastmath rules out infinity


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


@fast_kernel
def measure(
    lattice: Lattice,
    band: Band,
    counts: np.ndarray,
    volumes: np.ndarray,
    areas: np.ndarray,
    fill: np.ndarray,
) -> None:
    """Each phase's volume in pixels and its boundary's area, and each node's filled share."""
    owner, slot, pixel, value = lattice.owner, lattice.slot, band.pixel, band.value
    reach = 2 * lattice.lengths[: lattice.ndim].max()
    for phase in range(counts.size):
        volume, area = np.float64(counts[phase]), 0.0
        for n in range(band.start[phase], band.start[phase + 1]):
            slot[pixel[n]] = n
        for n in range(band.start[phase], band.start[phase + 1]):
            fill[n] = value[n] < 0
            if abs(value[n]) < reach:
                # The largest change to a neighbour across the boundary is the pixel's extent.
                extent, slope = np.float32(0), np.float32(0)
                for axis in range(lattice.ndim):
                    rise, crossing = np.float32(0), np.float32(0)
                    for m in (
                        slot[pixel[n] + lattice.jumps[axis]],
                        slot[pixel[n] - lattice.jumps[axis]],
                    ):
                        if m != NONE:
                            change = abs(value[m] - value[n])
                            rise += change / 2
                            if (value[m] < 0) != (value[n] < 0):
                                crossing = max(crossing, change)
                    extent = max(extent, crossing)
                    slope += (max(rise, crossing) / lattice.lengths[axis]) ** 2
                if extent > 0:
                    fill[n] = min(max(0.5 - value[n] / extent, 0), 1)
                    area += max(1 - abs(value[n]) / extent, 0) / extent * np.sqrt(slope)
            volume += fill[n] - (owner[pixel[n]] == phase)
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
