"""Kernels of the iterative ROF solvers: min ½‖u − g‖² + Σ|Du|, D the weighted differences.

Arrays are flat, ordered (slab, row, channel, x), with zero margins at both ends. Component k
of the dual field p starts at k · u.size. It stays zero on edges that leave the grid, so the
divergence needs no border cases. One iteration is

    p ← project(p + step · Du),    u ← u + relax · (g + div p − u).
"""

from typing import NamedTuple

import numpy as np

from ...core.jit import fast_kernel, fast_subroutine, kernel, unsigned

Span = tuple[int, int]

_VALUES_PER_PASS = 2000  # enough to hide the cost of a call


class RowGrid(NamedTuple):
    slabs: int
    rows: int
    channels: int
    width: int
    margin: int
    reach: int  # how many slabs an edge can span
    group: int  # how many directions share one Euclidean norm
    jumps: np.ndarray  # (K,) distance to the neighbour in the flat array
    weights: np.ndarray  # (K,)
    steps: np.ndarray  # (K,) dual step, for a unit step of the schedule
    row_inside: np.ndarray  # (slabs · rows, K) 1 where the neighbouring row exists
    x_inside: np.ndarray  # (K, width) 1 where the neighbouring column exists


@fast_subroutine
def _ascend_planar(u: np.ndarray, p: np.ndarray, grid: RowGrid, rows: Span, step: float) -> None:
    """The commonest case in a single pass: grey, isotropic, 2D."""
    one, inside = u.dtype.type(1), grid.x_inside
    for row in range(*rows):
        here = unsigned(grid.margin + row * grid.width)
        below, right = here + unsigned(grid.width), here + unsigned(1)
        second = here + unsigned(u.size)
        step_y, step_x = step * grid.steps[0] * grid.row_inside[row, 0], step * grid.steps[1]
        for x in range(unsigned(grid.width)):
            py = p[here + x] + step_y * (u[below + x] - u[here + x])
            px = p[second + x] + step_x * inside[1, x] * (u[right + x] - u[here + x])
            shrink = one / np.sqrt(max(py * py + px * px, one))
            p[here + x], p[second + x] = py * shrink, px * shrink


@fast_subroutine
def _ascend_spatial(u: np.ndarray, p: np.ndarray, grid: RowGrid, rows: Span, step: float) -> None:
    """The same in 3D."""
    one, inside = u.dtype.type(1), grid.x_inside
    for row in range(*rows):
        at = grid.margin + row * grid.width
        here, right = unsigned(at), unsigned(at + 1)
        next_a, next_b = unsigned(at + grid.jumps[0]), unsigned(at + grid.jumps[1])
        second, third = unsigned(at + u.size), unsigned(at + 2 * u.size)
        step_a = step * grid.steps[0] * grid.row_inside[row, 0]
        step_b = step * grid.steps[1] * grid.row_inside[row, 1]
        step_x = step * grid.steps[2]
        for x in range(unsigned(grid.width)):
            pa = p[here + x] + step_a * (u[next_a + x] - u[here + x])
            pb = p[second + x] + step_b * (u[next_b + x] - u[here + x])
            px = p[third + x] + step_x * inside[2, x] * (u[right + x] - u[here + x])
            shrink = one / np.sqrt(max(pa * pa + pb * pb + px * px, one))
            p[here + x], p[second + x], p[third + x] = pa * shrink, pb * shrink, px * shrink


@fast_subroutine
def _ascend_separable(u: np.ndarray, p: np.ndarray, grid: RowGrid, rows: Span, step: float) -> None:
    """Grey and anisotropic, where the projection is a clip."""
    one, inside = u.dtype.type(1), grid.x_inside
    for row in range(*rows):
        at = grid.margin + row * grid.width
        for k in range(grid.jumps.size):
            here, there, dual = (
                unsigned(at),
                unsigned(at + grid.jumps[k]),
                unsigned(at + k * u.size),
            )
            rate = step * grid.steps[k] * grid.row_inside[row, k]
            for x in range(unsigned(grid.width)):
                moved = p[dual + x] + rate * inside[k, x] * (u[there + x] - u[here + x])
                p[dual + x] = min(max(moved, -one), one)


@fast_subroutine
def _ascend_coupled(
    u: np.ndarray,
    p: np.ndarray,
    grid: RowGrid,
    rows: Span,
    step: float,
    semi_implicit: bool,
    norm: np.ndarray,
) -> None:
    """Any stencil and channel count. `semi_implicit` gives Chambolle's (10) instead of (11)."""
    one, inside = u.dtype.type(1), grid.x_inside
    width = unsigned(grid.width)
    kept = u.dtype.type(0 if semi_implicit else 1)
    for row in range(*rows):
        start = grid.margin + row * grid.channels * grid.width
        for first in range(0, grid.jumps.size, grid.group):
            for x in range(width):
                norm[x] = 0
            for k in range(first, first + grid.group):
                rate = step * grid.steps[k] * grid.row_inside[row, k]
                for channel in range(grid.channels):
                    at = start + channel * grid.width
                    here, there = unsigned(at), unsigned(at + grid.jumps[k])
                    dual = unsigned(at + k * u.size)
                    for x in range(width):
                        move = rate * inside[k, x] * (u[there + x] - u[here + x])
                        measured = kept * p[dual + x] + move
                        norm[x] += measured * measured
                        p[dual + x] += move
            if semi_implicit:
                for x in range(width):
                    norm[x] = one / (one + np.sqrt(norm[x]))
            else:
                for x in range(width):
                    norm[x] = one / np.sqrt(max(norm[x], one))
            for k in range(first, first + grid.group):
                for channel in range(grid.channels):
                    dual = unsigned(start + channel * grid.width + k * u.size)
                    for x in range(width):
                        p[dual + x] *= norm[x]


@fast_subroutine
def _relax(
    g: np.ndarray, u: np.ndarray, p: np.ndarray, grid: RowGrid, rows: Span, relax: float
) -> None:
    """Move u towards g + div p, two directions a pass."""
    line, count = grid.channels * grid.width, grid.jumps.size
    for row in range(*rows):
        at = grid.margin + row * line
        here, pull = unsigned(at), relax
        for a in range(0, count, 2):
            b = min(a + 1, count - 1)
            rate_a, rate_b = relax * grid.weights[a], relax * grid.weights[b] * u.dtype.type(b - a)
            out_a, into_a = unsigned(at + a * u.size), unsigned(at + a * u.size - grid.jumps[a])
            out_b, into_b = unsigned(at + b * u.size), unsigned(at + b * u.size - grid.jumps[b])
            for x in range(unsigned(line)):
                u[here + x] += (
                    pull * (g[here + x] - u[here + x])
                    + rate_a * (p[out_a + x] - p[into_a + x])
                    + rate_b * (p[out_b + x] - p[into_b + x])
                )
            pull = u.dtype.type(0)


@fast_kernel
def iterate_trapezoid(
    g: np.ndarray,
    u: np.ndarray,
    p: np.ndarray,
    grid: RowGrid,
    steps: np.ndarray,
    relaxes: np.ndarray,
    semi_implicit: bool,
    scratch: np.ndarray | None,
    group: int | None,
    trapezoid: tuple[int, int, int, int],
) -> None:
    """Run `len(steps)` iterations on slabs top..bottom, whose ends move by their slopes.

    Strips shrink, so that they need nothing from each other; the seams between them then
    grow to fill what was left. Together they equal plain sweeps over the whole grid, bit for
    bit. Within one, iteration t trails iteration t − 1 closely, so its data is still in cache.

    Without `scratch` the single-pass steps are taken, and without the grid's `group` the planar
    one. numba leaves out the branches that a None rules out, so only those in use are compiled.
    """
    top, top_slope, bottom, bottom_slope = trapezoid
    reach, count = grid.reach, steps.size
    stride = 1 + _VALUES_PER_PASS // (grid.rows * grid.channels * grid.width)
    for front in range(top - reach, bottom + 2 * count * reach, stride):
        for t in range(count):
            low, high = front - t * reach, front - t * reach + stride
            first = top + top_slope * (t + 1) * reach
            stop = bottom + bottom_slope * (t + 1) * reach
            rows = (
                grid.rows * max(low, first - (reach if top_slope > 0 else 0)),
                grid.rows * min(high, stop - (reach if bottom_slope > 0 else 0)),
            )
            if scratch is not None:
                _ascend_coupled(u, p, grid, rows, steps[t], semi_implicit, scratch)
            elif group is None:
                _ascend_planar(u, p, grid, rows, steps[t])
            elif group == 1:
                _ascend_separable(u, p, grid, rows, steps[t])
            else:
                _ascend_spatial(u, p, grid, rows, steps[t])
            rows = (grid.rows * max(low, first), grid.rows * min(high, stop))
            _relax(g, u, p, grid, rows, relaxes[t])


@kernel
def gap_terms(
    g: np.ndarray,
    u: np.ndarray,
    p: np.ndarray,
    grid: RowGrid,
    weights: np.ndarray,
    shrink: float,
    rows: Span,
    sums: np.ndarray,
) -> None:
    """Four float64 sums over some rows, for the feasible field q = shrink · p:

    ‖u − g‖²,  Σ|Du|,  Σ(|Du| − q·Du),  ‖g + div q − u‖².

    `sums` is (7, width) zeros, the last three rows for scratch. Each column has its own
    accumulator, which vectorises without reordering a sum.
    """
    width = unsigned(grid.width)
    square, inner, mismatch = sums[4], sums[5], sums[6]
    inside = grid.x_inside
    for row in range(*rows):
        start = grid.margin + row * grid.channels * grid.width
        for k in range(grid.jumps.size):
            weight = weights[k] * grid.row_inside[row, k]
            for channel in range(grid.channels):
                at = start + channel * grid.width
                here, there = unsigned(at), unsigned(at + grid.jumps[k])
                dual = unsigned(at + k * u.size)
                for x in range(width):
                    slope = weight * inside[k, x] * (np.float64(u[there + x]) - u[here + x])
                    square[x] += slope * slope
                    inner[x] += slope * p[dual + x]
            if (k + 1) % grid.group == 0:
                for x in range(width):
                    size = np.sqrt(square[x])
                    sums[1, x] += size
                    sums[2, x] += size - shrink * inner[x]
                    square[x] = inner[x] = 0.0
        for channel in range(grid.channels):
            at = start + channel * grid.width
            here = unsigned(at)
            for x in range(width):
                mismatch[x] = np.float64(g[here + x]) - u[here + x]
                sums[0, x] += mismatch[x] * mismatch[x]
            for k in range(grid.jumps.size):
                out, into = unsigned(at + k * u.size), unsigned(at + k * u.size - grid.jumps[k])
                weight = shrink * weights[k]
                for x in range(width):
                    mismatch[x] += weight * (np.float64(p[out + x]) - p[into + x])
            for x in range(width):
                sums[3, x] += mismatch[x] * mismatch[x]
