"""Kernels of simplex-constrained TV: min ⟨costs, u⟩ + Σ|Du| over u(x) in the simplex.

D is the capacity-weighted gradient. Arrays are (label, pixel) with a margin at both ends, and
kernels run along stretches of pixels. A step goes `relax` times as far as its projection.
"""

from typing import NamedTuple

import numpy as np

from ...core.jit import fast_kernel, fast_subroutine, kernel, unsigned

Span = tuple[int, int]

STRETCH = 1024  # long enough for the prefetcher, and short enough for the cache
_NO_LIMIT = np.float32(1e30)  # stands for infinity, which fastmath rules out
_SIMPLEX_SLACK = np.float32(1e-6)  # how far a pixel's shares may sum past 1; a few roundings


class SimplexTerms(NamedTuple):
    """The two terms of the energy."""

    costs: np.ndarray
    capacity: np.ndarray  # (axis, pixel)
    strides: np.ndarray
    isotropic: bool


@fast_kernel
def ascend(
    terms: SimplexTerms,
    u: np.ndarray,
    p: np.ndarray,
    step: np.ndarray,
    relax: float,
    scratch: np.ndarray,
    span: Span,
) -> None:
    """p ← project(p + step · Du), onto the unit ball at each pixel or the unit interval."""
    _, capacity, strides, isotropic = terms
    one, norm = np.float32(1), scratch[0]
    limit = _NO_LIMIT if isotropic else one
    for start in range(span[0], span[1], STRETCH):
        here, length = unsigned(start), unsigned(min(STRETCH, span[1] - start))
        for x in range(length):
            norm[x] = 0
        for k in range(strides.size if isotropic else 0):
            there = unsigned(start + strides[k])
            for label in range(u.shape[0]):
                for x in range(length):
                    slope = capacity[k, here + x] * (u[label, there + x] - u[label, here + x])
                    moved = p[k, label, here + x] + step[here + x] * slope
                    norm[x] += moved * moved
        for x in range(length):
            norm[x] = relax / np.sqrt(max(norm[x], one))
        for k in range(strides.size):
            there = unsigned(start + strides[k])
            for label in range(u.shape[0]):
                for x in range(length):
                    old = p[k, label, here + x]
                    slope = capacity[k, here + x] * (u[label, there + x] - u[label, here + x])
                    moved = min(max(old + step[here + x] * slope, -limit), limit)
                    p[k, label, here + x] = (one - relax) * old + norm[x] * moved


@fast_subroutine
def _simplex_thresholds(v: np.ndarray, length: int, work: np.ndarray) -> None:
    """work[0] ← θ with Σ(v − θ)⁺ = 1, by Michelot's iteration, exact in at most L rounds."""
    one, zero = np.float32(1), np.float32(0)
    for x in range(length):
        work[0, x] = v[0, x] - one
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
            moving |= work[1, x] > _SIMPLEX_SLACK
        if not moving:
            break


@fast_kernel
def descend(
    terms: SimplexTerms,
    u: np.ndarray,
    leading: np.ndarray,
    p: np.ndarray,
    step: np.ndarray,
    relax: float,
    scratch: np.ndarray,
    span: Span,
) -> None:
    """v = u + step · (div p − costs). Then u ← project(v), and `leading` is extrapolated through
    that; or, if `relax` is 0, `leading` ← v and u stays.
    """
    costs, capacity, strides, _ = terms
    count, beyond = u.shape[0], relax - np.float32(1)
    v, work = scratch[:count], scratch[count:]
    for start in range(span[0], span[1], STRETCH):
        here, length = unsigned(start), unsigned(min(STRETCH, span[1] - start))
        for label in range(count):
            for x in range(length):
                v[label, x] = u[label, here + x] - step[here + x] * costs[label, here + x]
            for k in range(strides.size):
                before = unsigned(start - strides[k])
                for x in range(length):
                    out = capacity[k, here + x] * p[k, label, here + x]
                    into = capacity[k, before + x] * p[k, label, before + x]
                    v[label, x] += step[here + x] * (out - into)
        if relax == 0:
            for label in range(count):
                for x in range(length):
                    leading[label, here + x] = v[label, x]
            continue
        _simplex_thresholds(v, length, work)
        for label in range(count):
            for x in range(length):
                old, new = u[label, here + x], max(v[label, x] - work[0, x], np.float32(0))
                leading[label, here + x] = new + new - old
                u[label, here + x] = new + beyond * (new - old)


@fast_kernel
def sweep(
    terms: SimplexTerms,
    u: np.ndarray,
    leading: np.ndarray,
    p: np.ndarray,
    steps: tuple[np.ndarray, np.ndarray],
    relax: float,
    scratch: np.ndarray,
    span: Span,
) -> None:
    """Both half steps in one pass over memory. The span's last slab has ascended already."""
    for start in range(span[0], span[1], STRETCH):
        stop = min(start + STRETCH, span[1])
        fresh = start, min(stop, span[1] - terms.strides[0])
        ascend(terms, leading, p, steps[0], relax, scratch, fresh)
        descend(terms, u, leading, p, steps[1], relax, scratch, (start, stop))


@kernel
def gap_terms(
    terms: SimplexTerms, u: np.ndarray, p: np.ndarray, shrink: float, start: int, work: np.ndarray
) -> None:
    """In float64 and by pixel: the energy at u, and the dual's value at shrink · p.

    `work` is (4, pixels) zeros, the last two rows for scratch.
    """
    costs, capacity, strides, isotropic = terms
    primal, dual, squares, reduced = work[0], work[1], work[2], work[3]
    here, length = unsigned(start), unsigned(work.shape[1])
    for label in range(u.shape[0]):
        for x in range(length):
            reduced[x] = costs[label, here + x]
            primal[x] += reduced[x] * u[label, here + x]
        for k in range(strides.size):
            there, before = unsigned(start + strides[k]), unsigned(start - strides[k])
            for x in range(length):
                rise = np.float64(u[label, there + x]) - u[label, here + x]
                slope = abs(capacity[k, here + x] * rise)
                squares[x] += slope * slope if isotropic else 0.0
                primal[x] += 0.0 if isotropic else slope
            for x in range(length):
                out = np.float64(capacity[k, here + x]) * p[k, label, here + x]
                into = np.float64(capacity[k, before + x]) * p[k, label, before + x]
                reduced[x] -= shrink * (out - into)
        for x in range(length):
            dual[x] = min(dual[x], reduced[x]) if label else reduced[x]
    for x in range(length):
        primal[x] += np.sqrt(squares[x])
