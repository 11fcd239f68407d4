"""A weighted perimeter for sets of pixels that is a graph cut, and nearly isotropic.

By Cauchy and Crofton, a boundary's size is the mean number of lines that cross it. Here the lines
are the lattice steps to 16 neighbours (26 in 3D), so the perimeter of a set is a sum over the steps
that leave it. A step that would hop over a gap in the domain leaves the set too, so that a barrier
one pixel thick divides it.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...core.stencils import Stencil, make_stencil

PAD = 2  # pixels round the domain; the longest step
NEIGHBORS = {1: 2, 2: 16, 3: 26}

_DISTINCT = 1e-12  # radians; directions come this close only if spacings differ by its inverse


class Perimeter(NamedTuple):
    """On the padded grid, and divided by a pixel's volume. Step k leads from x to x + offset k."""

    inside: np.ndarray
    offsets: np.ndarray
    joined: np.ndarray  # (steps, *grid): whether the step stays in the domain
    costs: np.ndarray  # (steps, *grid): of those that do, and 0 for the others
    exits: np.ndarray  # the summed cost of a pixel's steps, in either direction, that do not

    def ratios(self, labels: np.ndarray, masses: np.ndarray | None = None) -> np.ndarray:
        """Perimeter ÷ volume of the labels 1, 2, …, where a pixel counts its mass, or 1."""
        volumes = np.bincount(labels.ravel(), None if masses is None else masses.ravel())
        totals = np.bincount(labels.ravel(), self.exits.ravel())
        for offset, cost in zip(self.offsets, self.costs, strict=True):
            beyond = shifted(labels, offset)
            cut = labels != beyond
            for side in (labels, beyond):
                totals += np.bincount(side[cut], cost[cut], len(totals))
        return totals[1:] / volumes[1:]


def shifted(padded: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """The values at x + offset. What wraps round stays in the padding."""
    return np.roll(padded, tuple(-offset), tuple(range(padded.ndim)))


def make_perimeter(domain: np.ndarray, metric: np.ndarray, stencil: Stencil) -> Perimeter:
    inside, metric = np.pad(domain, PAD), np.pad(metric, PAD, mode="edge")
    joined = np.array([_walkable(inside, offset) for offset in stencil.offsets])
    costs, exits = np.empty(joined.shape), np.zeros(inside.shape)
    for k, (offset, weight) in enumerate(zip(stencil.offsets, stencil.weights, strict=True)):
        cost = weight * _at_midpoint(metric, offset)
        costs[k], leaving = cost * joined[k], cost * ~joined[k]
        exits += leaving + shifted(leaving, -offset)
    return Perimeter(inside, stencil.offsets, joined, costs, exits * inside)


def crofton_stencil(spacing: tuple[float, ...]) -> Stencil:
    """A step's weight is its share of all directions, over its length."""
    steps = make_stencil(spacing, NEIGHBORS[len(spacing)])
    directions = steps.offsets * spacing * steps.weights[:, np.newaxis]
    shares = np.ones(len(directions))
    if len(spacing) == 2:
        # With tangents for Crofton's half angles, a boundary along any step is measured exactly.
        angles = np.arctan2(*directions.T) % math.pi
        order = np.argsort(angles)
        tangents = np.tan(np.diff(angles[order], append=angles.min() + math.pi) / 2)
        shares[order] = (tangents + np.roll(tangents, 1)) / 2
    elif len(spacing) == 3:
        from scipy.spatial import SphericalVoronoi

        cells = SphericalVoronoi(np.vstack([directions, -directions]), threshold=_DISTINCT)
        shares = cells.calculate_areas()[: len(directions)] / math.pi
    return Stencil(steps.offsets, shares * steps.weights)


def _walkable(inside: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Whether a shortest path along the axes leads from x to x + offset within the domain."""
    if not offset.any():
        return inside
    last_moves = np.diag(np.sign(offset))[offset != 0]
    approached = np.any([_walkable(inside, offset - move) for move in last_moves], axis=0)
    return np.asarray(approached & shifted(inside, offset))


def _at_midpoint(metric: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Linear interpolation at x + offset / 2, which is the mean of the nearest pixels."""
    nearest = list(itertools.product(*({n // 2, -(-n // 2)} for n in offset)))
    return np.asarray(sum(shifted(metric, np.array(pixel)) for pixel in nearest) / len(nearest))
