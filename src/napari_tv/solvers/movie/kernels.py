"""Chambolle and Pock's iteration on a movie, its duality gap, and a box filter.

Arrays are flat views of `shape` = (frames, channels, planes, rows, columns). `px` has one spare
entry in front, so that the divergence along a row needs no special start.
"""

import math
from typing import Any

import numpy as np

from ...core.jit import fast_kernel, fast_subroutine, kernel, subroutine, unsigned

Array = np.ndarray
Shape = tuple[int, ...]


@fast_subroutine
def _ascend(
    p: Array, at: int, bar: Array, i: int, j: int, step: Any, keep: Any, norm: Array, count: int
) -> None:
    for x in range(unsigned(count)):
        value = keep * (p[unsigned(at) + x] + step * (bar[unsigned(j) + x] - bar[unsigned(i) + x]))
        p[unsigned(at) + x] = value
        norm[x] += value * value


@fast_subroutine
def _scale(p: Array, at: int, factor: Array) -> None:
    for x in range(unsigned(factor.size)):
        p[unsigned(at) + x] *= factor[x]


@fast_subroutine
def _diverge(p: Array, at: int, before: int, own: Any, other: Any, total: Array) -> None:
    for x in range(unsigned(total.size)):
        total[x] += own * p[unsigned(at) + x] - other * p[unsigned(before) + x]


@fast_kernel
def sweep(
    fields: tuple[Array, ...], shape: Shape, numbers: Array, frames: tuple[int, int], parts: int
) -> None:
    """One iteration on a range of frames. `parts` is 1 for the dual step, 2 for the primal one,
    and 3 for both, which then share one pass through memory."""
    f, links, drift, u, bar, px, py, pz, q, shares = fields
    hz, hy, hx, radius, keep, stiffness, cap, sigma, pull, theta, zero = numbers
    count, channels, planes, rows, columns = shape
    plane = rows * columns
    volume = planes * plane
    frame = channels * volume
    row = np.empty(columns, u.dtype)
    for t in range(frames[0], frames[1]):
        for z in range(planes):
            for y in range(rows):
                first = t * frame + z * plane + y * columns
                starts = range(first, first + frame, volume)
                if parts & 1:
                    row[:] = 0
                    for i in starts:
                        _ascend(px, i + 1, bar, i, i + 1, sigma * hx, keep, row, columns - 1)
                        if y + 1 < rows:
                            _ascend(py, i, bar, i, i + columns, sigma * hy, keep, row, columns)
                        if z + 1 < planes:
                            _ascend(pz, i, bar, i, i + plane, sigma * hz, keep, row, columns)
                    pixel = t * volume + z * plane + y * columns
                    for x in range(unsigned(columns)):
                        own = radius * shares[unsigned(pixel) + x]
                        row[x] = own / max(own, np.sqrt(row[x]))
                    for i in starts:
                        _scale(px, i + 1, row)
                        _scale(py, i, row)
                        if z + 1 < planes:
                            _scale(pz, i, row)
                        if t + 1 < count:
                            for x in range(unsigned(columns)):
                                k = unsigned(i) + x
                                change = bar[unsigned(i + frame) + x] - bar[k] - drift[k]
                                stiff, most = stiffness * links[k], cap * links[k]
                                value = (q[k] + sigma * change) * stiff / (stiff + sigma)
                                q[k] = min(max(value, -most), most)
                if parts & 2:
                    for i in starts:
                        before = i - frame if t else i
                        for x in range(unsigned(columns)):
                            row[x] = f[unsigned(i) + x] + q[unsigned(i) + x]
                        if t:
                            for x in range(unsigned(columns)):
                                row[x] -= q[unsigned(before) + x]
                        _diverge(px, i + 1, i, hx, hx, row)
                        _diverge(py, i, i - columns if y else i, hy, hy if y else zero, row)
                        if planes > 1:
                            _diverge(pz, i, i - plane if z else i, hz, hz if z else zero, row)
                        for x in range(unsigned(columns)):
                            k = unsigned(i) + x
                            move = pull * (row[x] - u[k])
                            u[k] += move
                            bar[k] = u[k] + theta * move


@subroutine
def _huber(size: float, slope: float, knee: float) -> float:
    if size < knee:
        return slope * size * size / (2 * knee)
    return slope * (size - knee / 2)


@kernel
def certify(
    fields: tuple[Array, ...], shape: Shape, numbers: Array, t: int, box: Array
) -> tuple[float, float, float, float]:
    """Over a box of one frame: the energy, and the duality gap's parts for the data, for space and
    for time. Each part is a sum of terms that are not negative."""
    f, links, drift, u, _, px, py, pz, q, shares = fields
    hz, hy, hx, weight, delta, stiffness, cap = numbers
    count, channels, planes, rows, columns = shape
    plane = rows * columns
    volume = planes * plane
    frame = channels * volume
    energy = data = space = time = 0.0
    for z in range(box[0, 0], box[0, 1]):
        for y in range(box[1, 0], box[1, 1]):
            for x in range(box[2, 0], box[2, 1]):
                squares = duals = inner = 0.0
                for c in range(channels):
                    i = t * frame + c * volume + z * plane + y * columns + x
                    k = unsigned(i)
                    here, a, b = (
                        np.float64(u[k]),
                        np.float64(px[unsigned(i + 1)]),
                        np.float64(py[k]),
                    )
                    gx = hx * (u[unsigned(i + 1)] - here) if x + 1 < columns else 0.0
                    gy = hy * (u[unsigned(i + columns)] - here) if y + 1 < rows else 0.0
                    squares += gx * gx + gy * gy
                    duals += a * a + b * b
                    inner += a * gx + b * gy
                    flux = np.float64(q[k])
                    total = flux + hx * (a - px[k]) + hy * b
                    if y:
                        total -= hy * py[unsigned(i - columns)]
                    if z + 1 < planes:
                        gz, deep = hz * (u[unsigned(i + plane)] - here), np.float64(pz[k])
                        squares += gz * gz
                        duals += deep * deep
                        inner += deep * gz
                        total += hz * deep
                    if z:
                        total -= hz * pz[unsigned(i - plane)]
                    if t:
                        total -= q[unsigned(i - frame)]
                    residual = here - f[k]
                    energy += residual * residual / 2
                    data += (residual - total) ** 2 / 2
                    if t + 1 < count and links[k] > 0:
                        change = u[unsigned(i + frame)] - here - drift[k]
                        cost = links[k] * _huber(abs(change), cap, cap / stiffness)
                        energy += cost
                        time += cost - flux * change + flux * flux / (2 * stiffness * links[k])
                share = np.float64(shares[unsigned(t * volume + z * plane + y * columns + x)])
                cost = _huber(math.sqrt(squares), weight * share, delta * share)
                energy += cost
                space += cost - inner + duals * (delta / (2 * weight))
    return energy, data, max(space, 0.0), max(time, 0.0)


@fast_kernel
def box_mean(values: Array, radius: int) -> Array:
    """Running means along the middle one of three axes, of as many values as lie inside."""
    out = np.empty_like(values)
    outer, length, inner = values.shape
    total, shares = np.empty(inner), np.empty(length)
    for n in range(length):
        shares[n] = 1 / (min(n + radius + 1, length) - max(n - radius, 0))
    sums = np.zeros(length + 1)
    for a in range(outer):
        if inner == 1:
            running = 0.0
            for n in range(length):
                running += values[a, n, 0]
                sums[n + 1] = running
            for n in range(length):
                low, high = unsigned(max(n - radius, 0)), unsigned(min(n + radius + 1, length))
                out[a, n, 0] = (sums[high] - sums[low]) * shares[n]
            continue
        total[:] = 0
        for n in range(-radius, length):
            if n + radius < length:
                for b in range(inner):
                    total[b] += values[a, unsigned(n + radius), b]
            if n > radius:
                for b in range(inner):
                    total[b] -= values[a, unsigned(n - radius - 1), b]
            if n >= 0:
                share = shares[n]
                for b in range(inner):
                    out[a, unsigned(n), b] = total[b] * share
    return out
