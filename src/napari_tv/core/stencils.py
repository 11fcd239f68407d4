"""Neighbourhoods on a grid: which pixels are compared, and with what weight."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from . import checks

_PLANAR = {
    4: [(1, 0), (0, 1)],
    "hexagonal": [(1, 0), (0, 1), (1, -1)],
    8: [(1, 0), (0, 1), (1, 1), (1, -1)],
    16: [(1, 0), (0, 1), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1)],
}
_CUBE = [step for step in itertools.product((1, 0, -1), repeat=3) if step > (0, 0, 0)]
_SPATIAL = {
    count: [step for order in range(1, reach + 1) for step in _CUBE if np.abs(step).sum() == order]
    for count, reach in ((6, 1), (18, 2), (26, 3))
}
_STEPS: dict[int, dict] = {1: {2: [(1,)]}, 2: _PLANAR, 3: _SPATIAL}

Neighbors = int | str | None


@dataclass(frozen=True, eq=False)
class Stencil:
    """Difference k at pixel x is `weights[k] * (u[x + offsets[k]] - u[x])`, or 0 off the grid.

    Isotropic TV sums the Euclidean norm of a pixel's differences, anisotropic TV their
    absolute values.
    """

    offsets: np.ndarray
    weights: np.ndarray
    isotropic: bool = False

    def scaled(self, factor: float) -> "Stencil":
        return Stencil(self.offsets, self.weights * factor, self.isotropic)


def any_neighbors(name: str, value: Neighbors) -> int | str:
    """Check a neighbourhood before it is known how many axes the image has."""
    return checks.one_of(name, value, [each for steps in _STEPS.values() for each in steps])


def check_neighbors(neighbors: Neighbors, ndim: int, nominal_ndim: int) -> int | str:
    """Validate `neighbors` for a grid of `ndim` axes, `nominal_ndim` counting those of length 1."""
    if neighbors is None:
        return 2 * ndim
    options = [name for n in range(ndim, min(nominal_ndim, 3) + 1) for name in _STEPS[n]]
    return checks.one_of("neighbors", neighbors, options, f" for {ndim}D data")


def make_stencil(
    spacing: tuple[float, ...], neighbors: Neighbors = None, *, isotropic: bool = False
) -> Stencil:
    """Each difference is divided by the distance between its two pixels."""
    ndim = len(spacing)
    if neighbors not in _STEPS[ndim]:
        # A single slice of a volume keeps the neighbours that lie in its plane.
        neighbors = 8 if ndim == 2 and neighbors in (18, 26) else 2 * ndim
    offsets = np.array(_STEPS[ndim][neighbors])
    lengths = np.hypot.reduce(np.abs(offsets * np.array(spacing, dtype=float)), axis=1)
    return Stencil(offsets, 1 / lengths, isotropic)


def flat_strides(grid: tuple[int, ...]) -> np.ndarray:
    """How far apart neighbours along each axis lie in a flat array. `offsets @ this` are jumps."""
    return np.array([math.prod(grid[axis + 1 :]) for axis in range(len(grid))], np.int64)


def edge_slices(
    offset: np.ndarray | tuple[int, ...], grid: tuple[int, ...]
) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Slices of the pixels x, and of their neighbours x + offset, for all edges on the grid."""

    def ends(sign: int) -> tuple[slice, ...]:
        return tuple(
            slice(max(-sign * step, 0), max(length - max(sign * step, 0), 0))
            for step, length in zip(offset, grid, strict=True)
        )

    return ends(1), ends(-1)


def total_variation(frame: np.ndarray, stencil: Stencil) -> float:
    """TV of a (channels, *grid) array, channels coupled, in float64."""
    total, squares = 0.0, np.zeros(frame.shape[1:] if stencil.isotropic else 0)
    for offset, weight in zip(stencil.offsets, stencil.weights, strict=True):
        here, there = edge_slices(offset, frame.shape[1:])
        step = np.subtract(frame[:, *there], frame[:, *here], dtype=np.float64)
        size = np.abs(step[0], out=step[0]) if len(step) == 1 else np.linalg.norm(step, axis=0)
        if stencil.isotropic:
            squares[here] += (weight * size) ** 2
        else:
            total += weight * size.sum()
    return float(total + np.sqrt(squares).sum())
