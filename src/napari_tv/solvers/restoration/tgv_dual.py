"""Making TGV's dual feasible, so that it gives a bound.

The dual needs Kᵀp = 0 on the slopes, which fixes its first-order part from the second. That part
then exceeds its bound here and there. Shrinking p round those places, smoothly so as to make
little new excess, costs far less of the bound than shrinking all of it. What excess is left, the
certificate measures and takes off, so nothing rests on the arithmetic here.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...core.jit import fast_kernel, kernel, unsigned
from .operator_table import Table
from .primal_dual_kernels import State, add_adjoint

_ROUNDS = 2
_OVERSHRINK = 1.1  # times the excess, since shrinking makes a little new excess
_LEAST_RADIUS = 1e-30  # keeps the excess finite where the weight is 0
_MOST_EXCESS = 1e6  # shrinks p to nothing, and sums of it still fit float32
_WIDEST = 3  # steps: two for the smoothing, and one for the differences in Kᵀ


@kernel
def _balance(state: State, length: int, excess: np.ndarray, start: int, work: np.ndarray) -> None:
    """Set the first-order part, and by how much it exceeds its ball.

    `work` holds Kᵀp on each slope, and then a row of zeros.
    """
    p, square, here, count = state.p, work[-1], unsigned(start), unsigned(work.shape[1])
    for slope in range(len(work) - 1):
        at = unsigned(slope * length + start)
        for i in range(count):
            p[at + i] += work[slope, i]
            square[i] += np.float64(p[at + i]) * p[at + i]
    for i in range(count):
        ratio = np.sqrt(square[i]) / max(state.radius[here + i], _LEAST_RADIUS)
        excess[i] = min(max(ratio - 1, 0.0), _MOST_EXCESS)


@fast_kernel
def _widen(field: np.ndarray, out: np.ndarray, step: int, start: int, stop: int) -> None:
    a, b, c = unsigned(step), unsigned(2 * step), unsigned(3 * step)
    for i in range(unsigned(start), unsigned(stop)):
        near = max(field[i], field[i - a], field[i + a])
        out[i] = max(near, field[i - b], field[i + b], field[i - c], field[i + c])


@fast_kernel
def _smooth(field: np.ndarray, out: np.ndarray, step: int, start: int, stop: int) -> None:
    a, b, ninth = unsigned(step), unsigned(2 * step), np.float32(1 / 9)
    for i in range(unsigned(start), unsigned(stop)):
        inner = field[i - a] + field[i] + field[i + a]
        out[i] = ninth * (field[i - b] + field[i] + field[i + b] + inner + inner)


def make_feasible(
    table: Table,
    state: State,
    channels: int,
    strides: list[int],
    over_pieces: Callable[[Callable[[int, int], Any]], np.ndarray],
) -> None:
    """In place. `over_pieces` calls a function on spans that cover the grid."""
    p, room = state.p.reshape(-1, table.length), _WIDEST * table.reach
    slopes = channels * len(strides)
    excess, wider = np.zeros((2, table.length + 2 * room), np.float32)

    def balance(start: int, stop: int) -> float:
        work = np.zeros((slopes + 1, stop - start))
        add_adjoint(table, state.p, channels, start, work[:-1])
        _balance(state, table.length, own := excess[room + start : room + stop], start, work)
        return float(own.max())

    def filtered(function: Callable[..., None], *fields: Any) -> None:
        run = partial(function, *fields)
        over_pieces(lambda start, stop: run(room + start, room + stop))

    def shrink(start: int, stop: int) -> None:
        p[:, start:stop] *= 1 / (1 + _OVERSHRINK * excess[room + start : room + stop])

    most = over_pieces(balance).max()
    for _ in range(_ROUNDS):
        if not most:
            return
        for stride in strides:  # on the flat grid, since borders do not matter
            filtered(_widen, excess, wider, stride)
            filtered(_smooth, wider, excess, stride)
        over_pieces(shrink)
        most = over_pieces(balance).max()
