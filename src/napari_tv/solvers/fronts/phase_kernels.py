"""Sharing pixels out among phases, and measuring phases to a fraction of a pixel.

Node 0 of every band here is the dummy that stands for a missing neighbour.
"""

from typing import NamedTuple

import numpy as np

from ...core.jit import fast_borrowing_kernel, unsigned
from .redistancing import TINY

FAR = np.float32(1e30)  # the value of a rival that is not there; fastmath rules out infinity
NOBODY = 0

#: A pixel is a sliver if the values rise to both sides by this share of its slope. A smooth
#: boundary that only grazes a pixel's centre also has two crossings, but they are far flatter.
_RIDGE = 0.6
_HALF = np.float32(0.5)


class Bids(NamedTuple):
    """By pixel: the two lowest values that any phases have there."""

    leader: np.ndarray  # the phase with the lowest, plus 1, or NOBODY
    values: np.ndarray  # (pixels, 2)


@fast_borrowing_kernel
def bid(
    phase: np.ndarray, pixel: np.ndarray, u: np.ndarray, counted: np.ndarray, bids: Bids
) -> None:
    leader, values = bids
    for n in range(1, len(u)):
        if counted[n]:
            i = unsigned(pixel[n])
            if leader[i] == NOBODY:
                leader[i], values[i, 0], values[i, 1] = phase[n] + 1, u[n], FAR
                continue
            lowest, second = values[i, 0], values[i, 1]
            higher = lowest if u[n] < lowest else u[n]
            leader[i] += (u[n] < lowest) * (phase[n] + 1 - leader[i])
            values[i, 0] = u[n] if u[n] < lowest else lowest
            values[i, 1] = higher if higher < second else second


@fast_borrowing_kernel
def compete(
    phase: np.ndarray,
    pixel: np.ndarray,
    u: np.ndarray,
    bids: Bids,
    owner: np.ndarray,
    resting: np.ndarray,
    gaps: bool,
    value: np.ndarray,
) -> None:
    """value ← half the lead of the lowest other phase, negative for a pixel's winner.

    With `gaps`, a phase also needs u < 0; without, a pixel always goes to the lowest.
    """
    leader, values = bids
    for n in range(1, len(u)):
        i = unsigned(pixel[n])
        leads = leader[i] == phase[n] + 1
        rival = FAR if leader[i] == NOBODY else values[i, unsigned(leads)]
        lead = (u[n] - rival) * _HALF
        if gaps:
            floor = _HALF if resting[unsigned(owner[i])] else lead  # what rests keeps its pixels
            value[n] = u[n] if u[n] > floor else floor
        elif rival < FAR:
            value[n] = lead - TINY * np.float32(leads)
        else:  # at the rim of the bands nothing changes hands
            value[n] = -abs(u[n]) if owner[i] == phase[n] else abs(u[n])


@fast_borrowing_kernel
def measure(
    value: np.ndarray,
    links: np.ndarray,
    spacing: np.ndarray,
    nodes: np.ndarray,
    slopes: np.ndarray,
    widths: np.ndarray,
    sizes: np.ndarray,
) -> int:
    """List the `nodes` next to the boundary, and return their number. `sizes` gets three rows: the
    share of each pixel on its own side of the nearest boundary, the same counting a boundary
    opposite too, and its area.

    The area is |∇value| times a hat function of the value, one pixel's change wide. Only ratios of
    changes enter, each at most 1, so it stays near a pixel's face however flat the values are.
    It is left at −1 for a sliver, which has boundary on opposite sides and so no one normal.

    By node and axis, `slopes` gets the value's change a pixel, and `widths` the share of the pixel
    between two boundaries.
    """
    ndim, count = len(spacing), 0
    for n in range(1, len(value)):
        crossed = False
        for s in range(2 * ndim):
            crossed |= (links[s, n] != 0) & ((value[links[s, n]] < 0) != (value[n] < 0))
        nodes[unsigned(count)] = n
        count += crossed
    for place in range(count):
        node = nodes[place]
        here = np.float64(value[node])
        extent, steepest, squares, ridge, sliver = 0.0, 0.0, 0.0, 0.0, 1.0
        for axis in range(ndim):
            ahead, behind = links[axis, node], links[axis + ndim, node]
            up, down = (value[ahead] - here) * (ahead != 0), (here - value[behind]) * (behind != 0)
            over = (ahead != 0) & ((value[ahead] < 0) != (here < 0))
            under = (behind != 0) & ((value[behind] < 0) != (here < 0))
            both = (ahead != 0) & (behind != 0)
            slope = up * over + down * under + (over == under) * (up + down) * (1 - 0.5 * both)
            across, width = abs(slope) * over + abs(slope) * under, 1.0
            if over & under:
                slope, across = (up + down) / 2, abs(up) if abs(up) > abs(down) else abs(down)
                width = abs(here / up) + abs(here / down)
                width = width if width < 1 else 1.0
                ridge = across / spacing[axis] if across / spacing[axis] > ridge else ridge
            extent = across if across > extent else extent
            steepest = abs(slope) if abs(slope) > steepest else steepest
            squares += (slope / spacing[axis]) * (slope / spacing[axis])
            slopes[node, axis], widths[node, axis], sliver = slope, width, sliver * width
        depth, size = abs(here) / extent, np.sqrt(squares)
        sizes[0, place] = sizes[1, place] = side = 0.5 + depth if depth < 0.5 else 1.0
        sizes[2, place] = (1 - depth) * size / steepest
        if ridge > _RIDGE * size:
            sizes[1, place], sizes[2, place] = side if side < sliver else sliver, -1
    return count


def sliver_areas(
    value: np.ndarray,
    links: np.ndarray,
    spacing: np.ndarray,
    nodes: np.ndarray,
    slopes: np.ndarray,
    widths: np.ndarray,
) -> np.ndarray:
    """The areas that `measure` leaves open.

    In pixel volumes, a unit of area with normal ν crosses Σ |νₐ| · spacingₐ steps along the axes,
    so each crossing stands for the inverse. A step's two pixels share that by their nearness.
    """
    others = links[:, nodes]
    step, place = np.nonzero((others != 0) & ((value[others] < 0) != (value[nodes] < 0)))
    node, other = nodes[place], others[step, place]
    here, along = value[node].astype(float), step[:, None] % len(spacing) == range(len(spacing))
    rise = value[other] - here
    changes = np.where(along, rise[:, None], (slopes[node] + slopes[other]) / 2)
    share = (1 - abs(here / rise)) * np.where(along, 1, widths[node]).prod(axis=1)
    areas = share * np.sqrt(np.square(changes / spacing).sum(axis=1)) / abs(changes).sum(axis=1)
    return np.bincount(place, areas, len(nodes))
