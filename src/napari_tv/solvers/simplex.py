"""Simplex-constrained TV (Lellmann et al.): min ⟨costs, u⟩ + Σ|Du| over u(x) in the simplex.

D is the capacity-weighted gradient, scaled so that a unit interface costs its capacity. Arrays
are (label, pixel) with a margin at both ends, and kernels run along stretches of pixels.
"""

import math
from collections.abc import Callable

import numpy as np

from ..core.jit import fast_kernel, fast_subroutine, unsigned
from ..core.progress import Monitor
from ..core.results import Report
from ..core.threads import parallel_map, spans
from .label_model import Gap, Interfaces, Solution, Volume, close_gap

_STRETCH = 256  # pixels whose values for all labels stay in the first-level cache
_VALUES_PER_CALL = 1 << 18


@fast_kernel
def ascend(
    u: np.ndarray,
    p: np.ndarray,
    capacity: np.ndarray,
    strides: np.ndarray,
    step: np.ndarray,
    isotropic: bool,
    norm: np.ndarray,
    span: tuple[int, int],
) -> None:
    """p ← project(p + step · Du), onto the unit ball at each pixel or the unit interval."""
    one = np.float32(1)
    for start in range(span[0], span[1], _STRETCH):
        here, length = unsigned(start), unsigned(min(_STRETCH, span[1] - start))
        for x in range(length):
            norm[x] = 0
        limit = np.float32(1e30) if isotropic else one
        for k in range(strides.size):
            there = unsigned(start + strides[k])
            for label in range(u.shape[0]):
                for x in range(length):
                    slope = capacity[k, here + x] * (u[label, there + x] - u[label, here + x])
                    moved = min(max(p[k, label, here + x] + step[here + x] * slope, -limit), limit)
                    p[k, label, here + x] = moved
                    norm[x] += moved * moved
        if isotropic:
            for x in range(length):
                norm[x] = one / np.sqrt(max(norm[x], one))
            for k in range(strides.size):
                for label in range(u.shape[0]):
                    for x in range(length):
                        p[k, label, here + x] *= norm[x]


@fast_subroutine
def _simplex_thresholds(v: np.ndarray, length: int, work: np.ndarray) -> None:
    """work[0] ← θ with Σ(v − θ)⁺ = 1, by Michelot's iteration, exact in at most L rounds."""
    one, zero = np.float32(1), np.float32(0)
    for x in range(length):
        work[0, x], work[3, x] = v[0, x] - one, zero
    for label in range(1, v.shape[0]):
        for x in range(length):
            work[0, x] = max(work[0, x], v[label, x] - one)
    for _ in range(v.shape[0]):
        for x in range(length):
            work[1, x], work[2, x] = -one, zero
        for label in range(v.shape[0]):
            for x in range(length):
                over = v[label, x] - work[0, x]
                work[1, x] += max(over, zero)
                work[2, x] += one if over >= 0 else zero
        moving = False
        for x in range(length):
            work[0, x] += work[1, x] / max(work[2, x], one)
            moving |= work[1, x] > np.float32(1e-6)
        if not moving:
            break


@fast_kernel
def descend(
    u: np.ndarray,
    leading: np.ndarray,
    p: np.ndarray,
    costs: np.ndarray,
    capacity: np.ndarray,
    strides: np.ndarray,
    step: np.ndarray,
    constrained: bool,
    scratch: np.ndarray,
    span: tuple[int, int],
) -> None:
    """v = u + step · (div p − costs). If `constrained`, u ← project(v) and `leading` is
    extrapolated from it; otherwise `leading` ← v and u stays.
    """
    count = u.shape[0]
    v, work = scratch[:count], scratch[count:]
    for start in range(span[0], span[1], _STRETCH):
        here, length = unsigned(start), unsigned(min(_STRETCH, span[1] - start))
        for label in range(count):
            for x in range(length):
                v[label, x] = u[label, here + x] - step[here + x] * costs[label, here + x]
            for k in range(strides.size):
                before = unsigned(start - strides[k])
                for x in range(length):
                    out = capacity[k, here + x] * p[k, label, here + x]
                    into = capacity[k, before + x] * p[k, label, before + x]
                    v[label, x] += step[here + x] * (out - into)
        if not constrained:
            for label in range(count):
                for x in range(length):
                    leading[label, here + x] = v[label, x]
            continue
        _simplex_thresholds(v, length, work)
        for label in range(count):
            for x in range(length):
                new = max(v[label, x] - work[0, x], np.float32(0))
                leading[label, here + x] = new + new - u[label, here + x]
                u[label, here + x] = new


class SimplexState:
    """The problem and its variables u and p."""

    def __init__(self, volume: Volume, interfaces: Interfaces) -> None:
        self.grid, self.isotropic, self.strides = (
            interfaces.grid,
            interfaces.isotropic,
            interfaces.strides,
        )
        self._margin, self._size = int(self.strides[0]), math.prod(self.grid)
        self.costs = self.flatten(np.moveaxis(volume.costs, -1, 0))
        # An interface changes two labels' indicators at once.
        self.capacity = self.flatten(volume.capacity / (math.sqrt(2) if self.isotropic else 2))
        self.u = (self.costs == 0).astype(np.float32)
        self.u /= self.u.sum(axis=0)
        self.p = np.zeros((len(self.grid), *self.u.shape), np.float32)
        parts = spans(self._size, 2 * (self.u.size // _VALUES_PER_CALL))
        self._spans = [(a + self._margin, b + self._margin) for a, b in parts]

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

    def ascend(self, u: np.ndarray, step: np.ndarray) -> None:
        def run(span: tuple[int, int]) -> None:
            norm = np.empty(_STRETCH, np.float32)
            ascend(u, self.p, self.capacity, self.strides, step, self.isotropic, norm, span)

        parallel_map(run, self._spans)

    def descend(self, u: np.ndarray, out: np.ndarray, step: np.ndarray, constrained: bool) -> None:
        def run(span: tuple[int, int]) -> None:
            scratch = np.empty((len(u) + 4, _STRETCH), np.float32)
            descend(
                u,
                out,
                self.p,
                self.costs,
                self.capacity,
                self.strides,
                step,
                constrained,
                scratch,
                span,
            )

        parallel_map(run, self._spans)

    def gap(self) -> Gap:
        """In float64, with p shrunk by its projection's rounding error."""
        shrink = 1 - np.finfo(np.float32).eps * (4 + self.p.shape[0] * self.p.shape[1] / 4)

        def part(span: tuple[int, int]) -> tuple[float, float]:
            here = slice(*span)
            u, reduced = self.u[:, here], self.costs[:, here].astype(float)
            primal, squares = float((reduced * u).sum()), np.zeros(u.shape[1])
            for capacity, p, stride in zip(self.capacity, self.p, self.strides, strict=True):
                ahead, before = (slice(span[0] + s, span[1] + s) for s in (stride, -stride))
                slope = capacity[here] * (self.u[:, ahead] - u)
                if self.isotropic:
                    squares += np.einsum("lx,lx->x", slope, slope)
                else:
                    primal += float(np.abs(slope).sum(dtype=float))
                reduced -= (shrink * capacity[here].astype(float)) * p[:, here]
                reduced += (shrink * capacity[before].astype(float)) * p[:, before]
            return primal + np.sqrt(squares).sum(), reduced.min(axis=0).sum()

        parts = spans(self._size, self.u.size >> 16)
        primal, dual = np.sum(
            parallel_map(part, [(a + self._margin, b + self._margin) for a, b in parts]), axis=0
        )
        return Gap(float(primal), float(dual), float(dual))

    def solution(self, report: Report) -> Solution:
        soft = np.ascontiguousarray(np.moveaxis(self.planes(self.u), 0, -1))
        soft /= self.planes(self.u).sum(axis=0)[..., None]
        return Solution(soft.argmax(axis=-1).astype(np.int32), report, soft, report.energy)


def primal_dual_step(state: SimplexState) -> Callable[[], None]:
    """Chambolle and Pock's iteration with diagonal preconditioning."""
    dual_step = 1 / np.maximum(2 * state.capacity.max(axis=0), np.float32(1e-6))
    primal_step = 1 / np.maximum(state.incident(), np.float32(1e-6))
    leading = state.u.copy()

    def advance() -> None:
        state.ascend(leading, dual_step)
        state.descend(state.u, leading, primal_step, constrained=True)

    return advance


def solve_simplex(
    state: SimplexState,
    advance: Callable[[], None],
    tol: float,
    max_num_iter: int,
    monitor: Monitor,
) -> Solution:
    return state.solution(close_gap(advance, state.gap, tol, max_num_iter, monitor))
