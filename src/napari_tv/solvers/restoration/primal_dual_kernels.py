"""Kernels of the general primal-dual solver. K is the operator that a `Table` describes.

p stays zero where a component does not exist, so the adjoint needs no border cases.
"""

from typing import NamedTuple

import numpy as np

from ...core.jit import fast_kernel, fast_subroutine, kernel, subroutine, unsigned
from .fidelities import L1, L2
from .operator_table import Table

STRETCH = 1024
HUGE, _TINY = 1e30, 1e-30  # stand for ∞ and +0, which fastmath does not honour
_TINY_SQUARE = 1e-300


class State(NamedTuple):
    x: np.ndarray  # the fields
    leading: np.ndarray  # x, extrapolated
    p: np.ndarray  # the components' dual variables
    g: np.ndarray
    data_weights: np.ndarray  # by pixel, the factor on the data term
    radius: np.ndarray  # by pixel, the factor on the regulariser
    fidelity: int
    constants: np.ndarray  # lowest and highest value allowed, value of no photons, Huber's delta
    primal_steps: np.ndarray  # by field
    dual_steps: np.ndarray  # by group


@subroutine
def _row(reads: np.ndarray, taps: np.ndarray, row: int, start: int) -> tuple:
    return (
        (
            unsigned(reads[row, 0] + start),
            unsigned(reads[row, 1] + start),
            unsigned(reads[row, 2] + start),
            unsigned(reads[row, 3] + start),
        ),
        (taps[row, 0], taps[row, 1], taps[row, 2], taps[row, 3]),
    )


@fast_subroutine
def _ascend(
    table: Table,
    state: State,
    balance: float,
    relax: float,
    start: int,
    count: int,
    work: np.ndarray,
) -> None:
    """Move p towards (p + step · Kx) / (1 + step · delta / radius), projected on each group's ball.

    `work` holds the norms, and then a stretch for each of a group's components.
    """
    norm = work
    x, p, masks, radius = state.leading, state.p, table.masks, state.radius
    one, tiny, here = x.dtype.type(1), x.dtype.type(_TINY), unsigned(start)
    for group in range(state.dual_steps.size):
        components = range(table.group_start[group], table.group_start[group + 1])
        step = state.dual_steps[group] / balance
        for i in range(unsigned(count)):
            norm[i] = tiny
        for n in components:
            (a, b, c, d), (ta, tb, tc, td) = _row(table.reads, table.taps, n, start)
            dual, mask = unsigned(n * table.length + start), unsigned(table.mask_at[n] + start)
            kept = unsigned((1 + n - components.start) * STRETCH)
            for i in range(unsigned(count)):
                slope = ta * x[a + i] + tb * x[b + i] + tc * x[c + i] + td * x[d + i]
                moved = p[dual + i] + step * x.dtype.type(masks[mask + i]) * slope
                work[kept + i] = moved
                norm[i] += moved * moved
        soft = step * state.constants[3] + tiny
        for i in range(unsigned(count)):
            norm[i] = (
                relax
                * radius[here + i]
                * min(one / np.sqrt(norm[i]), one / (radius[here + i] + soft))
            )
        for n in components:
            dual = unsigned(n * table.length + start)
            kept = unsigned((1 + n - components.start) * STRETCH)
            for i in range(unsigned(count)):
                p[dual + i] = (one - relax) * p[dual + i] + norm[i] * work[kept + i]


@fast_subroutine
def _prox(
    fidelity: int,
    excess: np.ndarray,
    g: np.ndarray,
    at: int,
    data_weights: np.ndarray,
    here: int,
    step: float,
    dark: float,
    count: int,
) -> None:
    """The proximal map of step · data_weights · F, in place on values less g."""
    zero, one, half = g.dtype.type(0), g.dtype.type(1), g.dtype.type(0.5)
    if fidelity == L2:
        for i in range(unsigned(count)):
            excess[i] /= one + step * data_weights[here + i]
    elif fidelity == L1:
        for i in range(unsigned(count)):
            limit = step * data_weights[here + i]
            excess[i] -= min(max(excess[i], -limit), limit)
    else:  # the root of a quadratic, in the form that does not cancel
        for i in range(unsigned(count)):
            light = g[at + i] - dark
            middle = half * (light - excess[i] + step * data_weights[here + i])
            root = np.sqrt(max(middle * middle + excess[i] * light, zero))
            excess[i] = excess[i] * light / (middle + root) if middle > 0 else root - middle


@fast_kernel
def reflect_data(
    fidelity: int,
    y: np.ndarray,
    g: np.ndarray,
    data_weights: np.ndarray,
    constants: np.ndarray,
    out: np.ndarray,
) -> None:
    """out ← 2 · prox(y) − y on flat arrays, for `constants` (step, no photons, saturation).

    Where there is no data weight there is no data, and y stays. So it does above a saturated pixel.
    """
    for start in range(0, y.size, STRETCH):
        at, count = unsigned(start), min(STRETCH, y.size - start)
        near = out[start : start + count]
        for i in range(unsigned(count)):
            near[i] = y[at + i] - g[at + i]
        _prox(fidelity, near, g, at, data_weights, at, constants[0], constants[1], count)
        for i in range(unsigned(count)):
            moved = g[at + i] + near[i]
            free = data_weights[at + i] <= 0 or constants[2] <= g[at + i] <= y[at + i]
            near[i] = y[at + i] if free else moved + moved - y[at + i]


@fast_kernel
def reflect_spectra(
    spectra: np.ndarray, along: np.ndarray, forth: np.ndarray, back: np.ndarray
) -> None:
    """Multiply each pair of (2, images, frequencies) by [[along, forth], [back, −along]]."""
    for n in range(spectra.shape[1]):
        for k in range(spectra.shape[2]):
            y, u = spectra[0, n, k], spectra[1, n, k]
            spectra[0, n, k] = along[k] * y + forth[k] * u
            spectra[1, n, k] = back[k] * y - along[k] * u


@fast_subroutine
def _descend(
    table: Table, state: State, balance: float, relax: float, start: int, count: int, v: np.ndarray
) -> None:
    """Move x towards prox(x − step · Kᵀp), and extrapolate `leading` through that."""
    x, leading, p, g, data_weights = state.x, state.leading, state.p, state.g, state.data_weights
    low, high, dark = state.constants[0], state.constants[1], state.constants[2]
    zero, beyond, here = x.dtype.type(0), relax - x.dtype.type(1), unsigned(start)
    for field in range(state.primal_steps.size):
        at, step = unsigned(field * table.length + start), state.primal_steps[field] * balance
        for i in range(unsigned(count)):
            v[i] = zero
        for row in range(table.back_start[field], table.back_start[field + 1]):
            (a, b, c, d), (ta, tb, tc, td) = _row(table.back_reads, table.back_taps, row, start)
            for i in range(unsigned(count)):
                v[i] -= step * (ta * p[a + i] + tb * p[b + i] + tc * p[c + i] + td * p[d + i])
        if field * table.length >= g.size:  # a slope has no data term
            for i in range(unsigned(count)):
                old = x[at + i]
                x[at + i], leading[at + i] = old + relax * v[i], old + v[i] + v[i]
            continue
        for i in range(unsigned(count)):
            v[i] += x[at + i] - g[at + i]
        _prox(state.fidelity, v, g, at, data_weights, here, step, dark, count)
        for i in range(unsigned(count)):
            old, new = x[at + i], min(max(g[at + i] + v[i], low), high)
            x[at + i], leading[at + i] = new + beyond * (new - old), new + new - old


@fast_kernel
def iterate_trapezoid(
    table: Table,
    state: State,
    balances: np.ndarray,
    relaxes: np.ndarray,
    work: np.ndarray,
    trapezoid: tuple[int, int, int, int],
) -> None:
    """One iteration for each balance on pixels first..stop, whose ends move by their slopes.

    As in `rof/kernels.py`, each half step trails the one before closely, so its data is in cache.
    """
    first, first_slope, stop, stop_slope = trapezoid
    reach, halves = table.reach, 2 * balances.size
    for front in range(first - reach, stop + 2 * halves * reach, STRETCH):
        for h in range(halves):
            start = max(front - h * reach, first + first_slope * h * reach)
            count = min(front - h * reach + STRETCH, stop + stop_slope * h * reach) - start
            if count > 0 and h % 2 == 0:
                _ascend(table, state, balances[h // 2], relaxes[h // 2], start, count, work)
            elif count > 0:
                _descend(table, state, balances[h // 2], relaxes[h // 2], start, count, work)


@kernel
def penalty_terms(table: Table, state: State, start: int, work: np.ndarray) -> None:
    """In float64, by pixel: the regulariser at x, its conjugate at p, and the square of the
    factor by which p exceeds its ball. `work` is (5, pixels) zeros, the last two for scratch.
    """
    x, p, delta = state.x, state.p, np.float64(state.constants[3])
    size, square, count = work[3], work[4], unsigned(work.shape[1])
    for group in range(state.dual_steps.size):
        for n in range(table.group_start[group], table.group_start[group + 1]):
            (a, b, c, d), taps = _row(table.reads, table.taps, n, start)
            ta, tb, tc, td = _widened(taps)
            dual, mask = unsigned(n * table.length + start), unsigned(table.mask_at[n] + start)
            for i in range(count):
                slope = ta * x[a + i] + tb * x[b + i] + tc * x[c + i] + td * x[d + i]
                size[i] += table.masks[mask + i] * slope * slope
                square[i] += np.float64(p[dual + i]) * p[dual + i]
        for i in range(count):
            t, r = np.sqrt(size[i]), np.float64(state.radius[unsigned(start) + i])
            share = square[i] / (r * r + _TINY_SQUARE)
            work[0, i] += r * (t - delta / 2 if t >= delta else size[i] / (2 * delta))
            work[1, i] += delta / 2 * r * share
            work[2, i] = max(work[2, i], share)
            size[i] = square[i] = 0.0


@kernel
def add_adjoint(table: Table, p: np.ndarray, first: int, start: int, out: np.ndarray) -> None:
    """Add Kᵀp to the float64 `out`, which is (fields from `first` on, pixels from `start` on)."""
    for field in range(out.shape[0]):
        for row in range(table.back_start[first + field], table.back_start[first + field + 1]):
            (a, b, c, d), taps = _row(table.back_reads, table.back_taps, row, start)
            ta, tb, tc, td = _widened(taps)
            for i in range(unsigned(out.shape[1])):
                out[field, i] += ta * p[a + i] + tb * p[b + i] + tc * p[c + i] + td * p[d + i]


@subroutine
def _widened(taps: tuple) -> tuple:
    return np.float64(taps[0]), np.float64(taps[1]), np.float64(taps[2]), np.float64(taps[3])
