"""Simplex-constrained TV (Lellmann et al.), scaled so that a unit interface costs its capacity."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.results import Report
from ...core.threads import parallel_map, spans
from . import simplex_kernels as kernels
from .model import Attempt, DualityGap, Interfaces, Volume
from .simplex_kernels import Span
from .stiff_edges import Ties
from .stopping import Advance

#: In largest capacities. Steps are inverse capacities, and this keeps them finite.
LEAST_CAPACITY = 1e-6

_VALUES_PER_CALL = 1 << 19
_EARLY_SPLIT = 0.25  # calls; a second thread pays from a quarter of a call's values on
_PIXELS_PER_SUM = 1 << 13
_RELAXATION = 1.7  # saves about a third of the iterations


class SimplexState:
    """The problem and its variables u and p."""

    def __init__(self, volume: Volume, interfaces: Interfaces) -> None:
        self.grid, self.isotropic, self.strides = (
            interfaces.grid,
            interfaces.isotropic,
            interfaces.strides,
        )
        # The odd part of the margin keeps the labels' rows out of each other's cache sets.
        self._margin, self._size = 16 * (int(self.strides[0]) // 16) + 144, math.prod(self.grid)
        self.costs = self.flatten(np.moveaxis(volume.costs, -1, 0))
        # An interface changes two labels' indicators at once.
        self.capacity = self.flatten(volume.capacity / (math.sqrt(2) if self.isotropic else 2))
        self.u = (self.costs == 0).astype(np.float32)
        self.u /= self.u.sum(axis=0)
        self.p = np.zeros((len(self.grid), *self.u.shape), np.float32)
        self._terms = kernels.SimplexTerms(self.costs, self.capacity, self.strides, self.isotropic)
        self._spans = self._cut(2 * round(self.u.size / _VALUES_PER_CALL + _EARLY_SPLIT))

    def flatten(self, planes: np.ndarray) -> np.ndarray:
        flat = np.zeros((len(planes), self._size + 2 * self._margin), np.float32)
        self.planes(flat)[...] = planes
        return flat

    def planes(self, flat: np.ndarray) -> np.ndarray:
        return flat[..., self._margin : -self._margin].reshape(*flat.shape[:-1], *self.grid)

    def incident(self) -> np.ndarray:
        total = self.capacity.sum(axis=0)
        for capacity, stride in zip(self.capacity, self.strides, strict=True):
            total[stride:] += capacity[:-stride]
        return total

    def _cut(self, count: int) -> list[Span]:
        return [(a + self._margin, b + self._margin) for a, b in spans(self._size, count)]

    def run(self, kernel: Callable[..., None], *arguments: Any, rims: bool = False) -> None:
        """On all spans side by side, or on the last slab of each."""

        def part(span: Span) -> None:
            start = max(span[0], span[1] - int(self.strides[0])) if rims else span[0]
            # Rows a little longer than a stretch do not compete for the same cache sets.
            scratch = np.empty((len(self.u) + 3, kernels.STRETCH + 16), np.float32)
            kernel(self._terms, *arguments, scratch, (start, span[1]))

        parallel_map(part, self._spans)

    def ascend(self, u: np.ndarray, step: np.ndarray) -> None:
        self.run(kernels.ascend, u, self.p, step, np.float32(1))

    def descend(self, u: np.ndarray, out: np.ndarray, step: np.ndarray, constrained: bool) -> None:
        self.run(kernels.descend, u, out, self.p, step, np.float32(constrained))

    def gap(self) -> DualityGap:
        """With p shrunk by its projection's rounding error."""
        shrink = 1 - float(np.finfo(np.float32).eps) * (4 + self.p.shape[0] * self.p.shape[1] / 4)

        def part(span: Span) -> np.ndarray:
            work = np.zeros((4, span[1] - span[0]))
            kernels.gap_terms(self._terms, self.u, self.p, shrink, span[0], work)
            return work[:2].sum(axis=1)

        primal, dual = np.sum(parallel_map(part, self._cut(self._size // _PIXELS_PER_SUM)), axis=0)
        return DualityGap(float(primal), float(dual), float(dual))

    def labels(self) -> np.ndarray:
        return self.planes(self.u).argmax(axis=0).astype(np.int32)

    def attempt(self, report: Report, gap: DualityGap, ties: Ties | None) -> Attempt:
        if ties is not None:
            ties.level(self.u[:, self._margin : -self._margin].T)
            gap = self.gap()
        soft = np.ascontiguousarray(np.moveaxis(self.planes(self.u), 0, -1))
        soft /= self.planes(self.u).sum(axis=0)[..., None]
        return Attempt(soft.argmax(axis=-1).astype(np.int32), report, soft, gap)


def primal_dual_step(state: SimplexState) -> Advance:
    """Chambolle and Pock's iteration, over-relaxed and with diagonal preconditioning."""
    dual_step = 1 / np.maximum(2 * state.capacity.max(axis=0), np.float32(LEAST_CAPACITY))
    primal_step = 1 / np.maximum(state.incident(), np.float32(LEAST_CAPACITY))
    leading = state.u.copy()

    def advance(settle: bool) -> None:
        relax = np.float32(1 if settle else _RELAXATION)
        state.run(kernels.ascend, leading, state.p, dual_step, relax, rims=True)
        state.run(kernels.sweep, state.u, leading, state.p, (dual_step, primal_step), relax)

    return advance
