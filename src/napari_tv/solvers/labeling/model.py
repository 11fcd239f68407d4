"""The labelling energy, Σ cost[x, label(x)] + Σ interface terms, and what its solvers share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...core.jit import kernel, unsigned
from ...core.results import Report
from ...core.stencils import edge_slices, flat_strides
from ...core.threads import parallel_map, spans

#: Takes one label for each pixel, and returns what each costs.
CostFunction = Callable[[np.ndarray], np.ndarray]

#: Added to each cap on the costs, in largest capacities, so that a pixel with no edges still
#: prefers its cheapest label.
CAP_MARGIN = 1e-6
_COSTS_PER_CALL = 1 << 18


@dataclass(frozen=True, eq=False)
class Interfaces:
    """A jump of n labels from x to its next neighbour along axis k costs
    `capacity[k, x] · min(n, truncation)`. Capacities are zero at the far borders.

    The isotropic model joins a pixel's axes by the Euclidean norm, once for Potts
    (truncation 1) and once for every level set for the linear penalty (no truncation).
    """

    capacity: np.ndarray
    truncation: float
    isotropic: bool

    @classmethod
    def of(
        cls,
        grid: tuple[int, ...],
        spacing: tuple[float, ...],
        weights: float | np.ndarray,
        truncation: float = 1.0,
        isotropic: bool = False,
    ) -> "Interfaces":
        capacity = np.empty((len(grid), *grid))
        capacity[...] = weights
        for axis, step in enumerate(spacing):
            capacity[axis] /= step
            np.moveaxis(capacity[axis], axis, 0)[-1] = 0
        return cls(capacity, truncation, isotropic)

    @property
    def grid(self) -> tuple[int, ...]:
        return self.capacity.shape[1:]

    @property
    def strides(self) -> np.ndarray:
        return flat_strides(self.grid)

    def edges(self) -> list[tuple[tuple[slice, ...], tuple[slice, ...]]]:
        return [edge_slices(offset, self.grid) for offset in np.eye(len(self.grid), dtype=int)]

    @cached_property
    def incident(self) -> np.ndarray:
        """The capacity of all edges at each pixel."""
        total = self.capacity.sum(axis=0)
        for capacity, (here, there) in zip(self.capacity, self.edges(), strict=True):
            total[there] += capacity[here]
        return total

    def energy(self, labels: np.ndarray) -> float:
        flat, total = labels.ravel(), 0.0
        jumps = np.zeros((len(self.grid), flat.size), np.int32)
        for jump, stride in zip(jumps, self.strides, strict=True):
            np.subtract(flat[stride:], flat[: flat.size - stride], out=jump[: flat.size - stride])
        at = np.flatnonzero(jumps.any(axis=0))
        jumps, capacity = jumps[:, at], self.capacity.reshape(len(jumps), -1)[:, at]
        if not self.isotropic:
            return float((capacity * np.minimum(np.abs(jumps), self.truncation)).sum())
        if self.truncation == 1:
            return float(np.hypot.reduce(capacity * (jumps != 0), axis=0).sum())
        for rise in (jumps.clip(0), (-jumps).clip(0)):
            below = 0
            for level in np.sort(rise, axis=0):
                total += (
                    (level - below) * np.hypot.reduce(capacity * (rise >= level), axis=0)
                ).sum()
                below = level
        return float(total)


class Volume(NamedTuple):
    """Costs ready for float32 kernels: (costs − cheapest) / scale, capped where they cannot win.

    The cap only lowers costs, so a lower bound for these holds for the true ones.
    """

    costs: np.ndarray  # (*grid, labels)
    capacity: np.ndarray
    scale: float
    cheapest: np.ndarray  # each pixel's cheapest label
    floor: float  # what those cost in all


@kernel
def _reduce(
    costs: np.ndarray,
    ceiling: np.ndarray,
    scale: float,
    out: np.ndarray,
    cheapest: np.ndarray,
    span: tuple[int, int],
) -> float:
    floor, rate = 0.0, 1 / scale
    for i in range(unsigned(span[0]), unsigned(span[1])):
        low, best = costs[i, 0], 0
        for label in range(1, costs.shape[1]):
            if costs[i, label] < low:
                low, best = costs[i, label], label
        for label in range(costs.shape[1]):
            out[i, label] = min((np.float64(costs[i, label]) - low) * rate, ceiling[i])
        cheapest[i] = best
        floor += low
    return floor


def normalise(
    costs: np.ndarray,
    interfaces: Interfaces,
    span: int,
    dtype: type = np.float32,
    overwrite: bool = False,
) -> Volume:
    """`span` is the largest jump that can occur."""
    scale = float(interfaces.capacity.max()) or 1.0
    ceiling = (
        interfaces.incident.ravel() * (2 * min(interfaces.truncation, span) / scale) + CAP_MARGIN
    )
    rows = np.require(costs, requirements=["C", "W"]).reshape(-1, costs.shape[-1])
    reduced: np.ndarray = rows if overwrite and rows.dtype == dtype else np.empty(rows.shape, dtype)
    cheapest = np.empty(len(rows), np.int32)
    parts = spans(len(rows), costs.size // _COSTS_PER_CALL)
    floor = sum(parallel_map(partial(_reduce, rows, ceiling, scale, reduced, cheapest), parts))
    capacity = np.divide(interfaces.capacity, scale, out=np.empty_like(interfaces.capacity, dtype))
    return Volume(
        reduced.reshape(costs.shape), capacity, scale, cheapest.reshape(interfaces.grid), floor
    )


def pick(costs: np.ndarray, labels: np.ndarray) -> np.ndarray:
    if not costs.flags.c_contiguous:
        return np.take_along_axis(costs, labels[..., None], axis=-1)[..., 0]
    return costs.take(np.arange(0, costs.size, costs.shape[-1]).reshape(labels.shape) + labels)


class DualityGap(NamedTuple):
    """A relaxation's primal and dual values, and the bound that follows for labels."""

    primal: float
    dual: float
    lower_bound: float


class Attempt(NamedTuple):
    """What a method returns. Its energies are those of its `Volume`."""

    labels: np.ndarray
    report: Report
    soft: np.ndarray | None = None
    relaxed: DualityGap | None = None  # at `soft`


class Solution(NamedTuple):
    """One frame's result. Its energies are those of the stated problem."""

    labels: np.ndarray
    report: Report
    soft: np.ndarray | None = None
    relaxed_energy: float | None = None
    #: The gap, as a share like `tol`, if it missed that and more iterations would not help.
    stalled_at: float | None = None
