"""The primal-dual iteration for what a default denoising needs, with nothing looked up in a table:
one channel in 2D or 3D, float32, the quadratic data term, and one weight for isotropic TV, Huber
or TGV. With slopes v for TGV, and bars for extrapolated values, one iteration is

    p ← project(p + σp · (Dū − v̄)),    q ← project(q + σq · Ev̄),
    u ← (u + τu · (g + div p)) / (1 + τu),    v ← v + τv · (p − Eᵀq).

The arrays are those of `primal_dual_kernels`. Rows of x hold u, (vz,) vy, vx, and rows of p hold
(pz,) py, px, (qzz, qzy, qzx,) qyy, qyx, qxx. Sixteen pixels are taken at a time.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from ...core.jit import fast_kernel, fast_subroutine
from ..lanes import WIDE_LANES, greater, lesser, over_root, store
from ..lanes import wide_load as load
from ..lanes import wide_splat as splat

_STRETCH = 4096  # pixels, a multiple of the lanes; shorter runs do not get the prefetcher going
_ROOT_HALF = math.sqrt(0.5)
TAU_U, TAU_V, SIGMA_P, SIGMA_Q, RELAX = range(5)  # the columns of a schedule
#: True in 3D and None in 2D, since numba does not even compile a branch that None rules out.
_Deep = Literal[True] | None


class Fused(NamedTuple):
    length: int  # of a row
    reach: int  # the longest jump, as a multiple of the lanes
    jumps: tuple[int, ...]  # tuples, so that the third axis is compiled away in 2D
    weights: tuple[float, ...]
    bending: float  # second_order, or 0 without slopes
    radius: float
    delta: float
    low: float
    high: float
    inside: np.ndarray  # a row for each axis: 1 where the next pixel exists
    g: np.ndarray
    x: np.ndarray
    leading: np.ndarray
    p: np.ndarray


@fast_subroutine
def _ascend_first(
    state: Fused, deep: _Deep, sigma: float, relax: float, start: int, stop: int
) -> None:
    n, _, jumps, weights, bending, radius, delta, _, _, inside, _, _, lead, p = state
    y, x = (len(jumps) - 2) * n, (len(jumps) - 1) * n
    wz, wy, wx = splat(weights[0]), splat(weights[-2]), splat(weights[-1])
    step, kept, reached = splat(sigma), splat(1 - relax), splat(relax * radius)
    least = splat((radius + sigma * delta) ** 2)
    for i in range(start, stop, WIDE_LANES):
        u = load(lead, i)
        dy, dx = wy * (load(lead, i + jumps[-2]) - u), wx * (load(lead, i + 1) - u)
        if bending:
            dy, dx = dy - load(lead, n + y + i), dx - load(lead, n + x + i)
        py = load(p, y + i) + step * load(inside, y + i) * dy
        px = load(p, x + i) + step * load(inside, x + i) * dx
        pz = square = py * py + px * px
        if deep is not None:
            dz = wz * (load(lead, i + jumps[0]) - u)
            if bending:
                dz = dz - load(lead, n + i)
            pz = load(p, i) + step * load(inside, i) * dz
            square = square + pz * pz
        shrink = over_root(reached, greater(square, least))
        if deep is not None:
            store(p, i, kept * load(p, i) + shrink * pz)
        store(p, y + i, kept * load(p, y + i) + shrink * py)
        store(p, x + i, kept * load(p, x + i) + shrink * px)


@fast_subroutine
def _ascend_second(
    state: Fused, deep: _Deep, sigma: float, relax: float, start: int, stop: int
) -> None:
    n, _, jumps, weights, bending, radius, _, _, _, inside, _, _, lead, p = state
    y, x = (len(jumps) - 2) * n, (len(jumps) - 1) * n
    jz, jy, rate = jumps[0], jumps[-2], sigma * bending
    zz, yy = 3 * n, (2 if deep is None else 6) * n
    wz, wy, wx = splat(rate * weights[0]), splat(rate * weights[-2]), splat(rate * weights[-1])
    kept, reached, least = splat(1 - relax), splat(relax * radius), splat(radius**2)
    shear = splat(_ROOT_HALF)
    for i in range(start, stop, WIDE_LANES):
        at_y, at_x = n + y + i, n + x + i
        vy, vx, in_y, in_x = (
            load(lead, at_y),
            load(lead, at_x),
            load(inside, y + i),
            load(inside, x + i),
        )
        eyy = in_y * load(inside, y + i - jy) * wy * (vy - load(lead, at_y - jy))
        exx = in_x * load(inside, x + i - 1) * wx * (vx - load(lead, at_x - 1))
        eyx = wx * (load(lead, at_y + 1) - vy) + wy * (load(lead, at_x + jy) - vx)
        qyy, qxx = load(p, yy + i) + eyy, load(p, yy + 2 * n + i) + exx
        qyx = load(p, yy + n + i) + in_y * in_x * shear * eyx
        square = qyy * qyy + qyx * qyx + qxx * qxx
        qzz = qzy = qzx = square
        if deep is not None:
            vz, in_z = load(lead, n + i), load(inside, i)
            ezz = in_z * load(inside, i - jz) * wz * (vz - load(lead, n + i - jz))
            ezy = wy * (load(lead, n + i + jy) - vz) + wz * (load(lead, at_y + jz) - vy)
            ezx = wx * (load(lead, n + i + 1) - vz) + wz * (load(lead, at_x + jz) - vx)
            qzz = load(p, zz + i) + ezz
            qzy = load(p, zz + n + i) + in_z * in_y * shear * ezy
            qzx = load(p, zz + 2 * n + i) + in_z * in_x * shear * ezx
            square = square + qzz * qzz + qzy * qzy + qzx * qzx
        shrink = over_root(reached, greater(square, least))
        if deep is not None:
            store(p, zz + i, kept * load(p, zz + i) + shrink * qzz)
            store(p, zz + n + i, kept * load(p, zz + n + i) + shrink * qzy)
            store(p, zz + 2 * n + i, kept * load(p, zz + 2 * n + i) + shrink * qzx)
        store(p, yy + i, kept * load(p, yy + i) + shrink * qyy)
        store(p, yy + n + i, kept * load(p, yy + n + i) + shrink * qyx)
        store(p, yy + 2 * n + i, kept * load(p, yy + 2 * n + i) + shrink * qxx)


@fast_subroutine
def _descend_image(
    state: Fused, deep: _Deep, tau: float, relax: float, start: int, stop: int
) -> None:
    n, _, jumps, weights, _, _, _, low, high, _, g, fields, lead, p = state
    y, x = (len(jumps) - 2) * n, (len(jumps) - 1) * n
    wz, wy, wx = splat(weights[0]), splat(weights[-2]), splat(weights[-1])
    share, further, lowest, highest = splat(tau / (1 + tau)), splat(relax), splat(low), splat(high)
    for i in range(start, stop, WIDE_LANES):
        u = load(fields, i)
        div = wy * (load(p, y + i) - load(p, y + i - jumps[-2]))
        div = div + wx * (load(p, x + i) - load(p, x + i - 1))
        if deep is not None:
            div = div + wz * (load(p, i) - load(p, i - jumps[0]))
        move = lesser(greater(u + share * (load(g, i) - u + div), lowest), highest) - u
        store(fields, i, u + further * move)
        store(lead, i, u + move + move)


@fast_subroutine
def _descend_slopes(
    state: Fused, deep: _Deep, tau: float, relax: float, start: int, stop: int
) -> None:
    n, _, jumps, weights, bending, _, _, _, _, _, _, fields, lead, p = state
    y, x = (len(jumps) - 2) * n, (len(jumps) - 1) * n
    jz, jy, zz, yy = jumps[0], jumps[-2], 3 * n, (2 if deep is None else 6) * n
    zy, zx, yx, xx = zz + n, zz + 2 * n, yy + n, yy + 2 * n
    wz, wy = splat(bending * weights[0]), splat(bending * weights[-2])
    wx, shear, step, further = (
        splat(bending * weights[-1]),
        splat(_ROOT_HALF),
        splat(tau),
        splat(relax),
    )
    for i in range(start, stop, WIDE_LANES):
        qyx = load(p, yx + i)
        across_y, across_x = wx * (qyx - load(p, yx + i - 1)), wy * (qyx - load(p, yx + i - jy))
        if deep is not None:
            qzy, qzx = load(p, zy + i), load(p, zx + i)
            across_y = across_y + wz * (qzy - load(p, zy + i - jz))
            across_x = across_x + wz * (qzx - load(p, zx + i - jz))
            across_z = wy * (qzy - load(p, zy + i - jy)) + wx * (qzx - load(p, zx + i - 1))
            along_z = wz * (load(p, zz + i + jz) - load(p, zz + i))
            vz, move_z = load(fields, n + i), step * (load(p, i) + along_z + shear * across_z)
            store(fields, n + i, vz + further * move_z)
            store(lead, n + i, vz + move_z + move_z)
        along_y = wy * (load(p, yy + i + jy) - load(p, yy + i))
        along_x = wx * (load(p, xx + i + 1) - load(p, xx + i))
        vy, move_y = load(fields, n + y + i), step * (load(p, y + i) + along_y + shear * across_y)
        vx, move_x = load(fields, n + x + i), step * (load(p, x + i) + along_x + shear * across_x)
        store(fields, n + y + i, vy + further * move_y)
        store(fields, n + x + i, vx + further * move_x)
        store(lead, n + y + i, vy + move_y + move_y)
        store(lead, n + x + i, vx + move_x + move_x)


@fast_kernel
def iterate_trapezoid(
    state: Fused, deep: _Deep, schedule: np.ndarray, trapezoid: tuple[int, int, int, int]
) -> None:
    """As in `primal_dual_kernels`, with one iteration for each row of the schedule."""
    first, first_slope, stop, stop_slope = trapezoid
    reach, halves = state.reach, 2 * len(schedule)
    for front in range(first - reach, stop + 2 * halves * reach, _STRETCH):
        for h in range(halves):
            start = max(front - h * reach, first + first_slope * h * reach)
            end = min(front - h * reach + _STRETCH, stop + stop_slope * h * reach)
            t, relax = h // 2, schedule[h // 2, RELAX]
            if start < end and h % 2 == 0:
                _ascend_first(state, deep, schedule[t, SIGMA_P], relax, start, end)
                if state.bending:
                    _ascend_second(state, deep, schedule[t, SIGMA_Q], relax, start, end)
            elif start < end:
                _descend_image(state, deep, schedule[t, TAU_U], relax, start, end)
                if state.bending:
                    _descend_slopes(state, deep, schedule[t, TAU_V], relax, start, end)
