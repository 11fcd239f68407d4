"""Chambolle and Pock's method for min Σ data_weights · F(u; g) + regulariser."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import aligned_zeros, value_range
from ...core.stencils import flat_strides
from ...core.threads import parallel_map, spans
from ..lanes import WIDE_LANES, padded
from . import fused_kernels
from . import primal_dual_kernels as kernels
from .fidelities import Fidelity
from .operator_table import make_table
from .protocol import Energies
from .regularizers import Regularizer
from .tgv_dual import make_feasible

_BOX_ROOM = 0.05  # of the range
_SLOPE_SCALE = 0.6  # TGV's slopes are smaller than the image, and take smaller steps
_VALUES_PER_STRIP = 1 << 20
_VALUES_PER_THREAD = 1 << 16
_CACHE_BYTES = 1 << 20
_PIXELS_PER_SUM = 1 << 15

Trapezoid = tuple[int, int, int, int]  # first pixel and its slope, stop and its slope


class PrimalDual:
    """For a (channels, *grid) frame with values of order 1, unit gain and a finest spacing of 1.

    `g`, `data_weights`, `radius` and `u` are grid-shaped views, and may change between iterations.
    """

    def __init__(
        self,
        frame: np.ndarray,
        regularizer: Regularizer,
        fidelity: Fidelity,
        limits: tuple[float, float],
        dtype: Any,
    ) -> None:
        self.regularizer, self.fidelity, self.limits = regularizer, fidelity, limits
        self._channels, self._grid = len(frame), frame.shape[1:]
        self._table = table = make_table(regularizer, len(frame), self._grid, dtype)
        fields, components = (count * len(frame) for count in regularizer.size())
        rows = (fields, fields, components, len(frame), 1, 1)
        # Pock and Chambolle's diagonal preconditioning.
        scales = np.where(np.arange(fields) < len(frame), 1, _SLOPE_SCALE)
        columns = np.add.reduceat(np.abs(table.back_taps).sum(axis=1), table.back_start[:-1])
        lines = (np.abs(table.taps) * scales[(table.reads + table.margin) // table.length]).sum(1)
        constants = [
            *np.clip(limits, -kernels.HUGE, kernels.HUGE),
            fidelity.dark,
            regularizer.delta,
        ]
        x, leading, p, g, data_weights, radius = (
            aligned_zeros(n * table.length, dtype) for n in rows
        )
        self.state = kernels.State(
            *(x, leading, p, g, data_weights, radius),
            fidelity.code,
            np.array(constants, dtype),
            (scales / columns).astype(dtype),
            (1 / np.maximum.reduceat(lines, table.group_start[:-1])).astype(dtype),
        )
        self.u, self.g = self._view(x)[: len(frame)], self._view(g)
        self.data_weights, self.radius = self._view(data_weights)[0], self._view(radius)[0]
        self.g[...] = self.u[...] = self._view(leading)[: len(frame)] = frame
        self.data_weights[...], self.radius[...] = 1, regularizer.weight

    def _rows(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(-1, self._table.length)

    def _view(self, flat: np.ndarray) -> np.ndarray:
        margin = self._table.margin
        return self._rows(flat)[:, margin : margin + math.prod(self._grid)].reshape(-1, *self._grid)

    def _spans(self, count: int) -> list[tuple[int, int]]:
        margin = self._table.margin
        return [(a + margin, b + margin) for a, b in spans(math.prod(self._grid), count)]

    def iterate(self, balances: np.ndarray, poll: Callable[[], None], relax: float = 1.0) -> None:
        """One iteration for each balance, which multiplies primal steps and divides dual ones.

        All but the last two go `relax` times as far, so the state ends within its constraints.
        """
        table, state = self._table, self.state
        balances = balances.astype(state.x.dtype)
        relaxes = self._relaxes(len(balances), relax)
        stretches = 1 + int(np.diff(table.group_start).max())

        def run(block: slice, trapezoid: Trapezoid) -> None:
            work = np.empty(stretches * kernels.STRETCH, balances.dtype)
            kernels.iterate_trapezoid(
                table, state, balances[block], relaxes[block], work, trapezoid
            )

        self._sweep(run, len(balances), poll)

    @property
    def can_fuse(self) -> bool:
        stencil = self.regularizer.stencil
        grey = self._channels == 1 and stencil.isotropic and len(stencil.weights) > 1
        fits = self.state.x.dtype == np.float32
        return bool(grey and fits and self.fidelity.is_quadratic)

    def iterate_fused(self, balances: np.ndarray, poll: Callable[[], None], relax: float) -> None:
        """As `iterate`, if `can_fuse` with data weights of 1 and the same radius everywhere."""
        table, state, regularizer = self._table, self.state, self.regularizer
        weights = regularizer.stencil.weights
        fused = fused_kernels.Fused(
            table.length,
            padded(table.reach, WIDE_LANES),
            tuple(flat_strides(self._grid)[-len(weights) :].tolist()),
            tuple(weights.tolist()),
            float(regularizer.second_order or 0),
            float(self.radius.flat[0]),
            float(regularizer.delta),
            float(state.constants[0]),
            float(state.constants[1]),
            table.masks,
            state.g,
            state.x,
            state.leading,
            state.p,
        )
        primal = np.outer(
            balances, [state.primal_steps[0], state.primal_steps[-len(weights) :].min()]
        )
        dual = np.outer(1 / balances, state.dual_steps[[0, -1]])
        schedule = np.column_stack([primal, dual, self._relaxes(len(balances), relax)])

        def run(block: slice, trapezoid: Trapezoid) -> None:
            deep = len(fused.jumps) == 3 or None
            fused_kernels.iterate_trapezoid(fused, deep, schedule[block], trapezoid)

        self._sweep(run, len(balances), poll, WIDE_LANES)

    def _relaxes(self, count: int, relax: float) -> np.ndarray:
        return np.where(np.arange(count) < count - 2, relax, 1).astype(self.state.x.dtype)

    def _sweep(
        self,
        run: Callable[[slice, Trapezoid], None],
        iterations: int,
        poll: Callable[[], None],
        lanes: int = 1,
    ) -> None:
        """Blocks of iterations, on strips that start at multiples of `lanes`, and then on seams."""
        state, pixels, margin = self.state, math.prod(self._grid), self._table.margin
        reach = padded(self._table.reach, lanes)
        # The cuts depend on the problem alone, so the thread count cannot change the rounding.
        count = 2 * -(-state.p.size // (2 * _VALUES_PER_STRIP * lanes))
        count = min(count, pixels // (4 * reach), state.p.size // _VALUES_PER_THREAD)
        strips = [
            (margin + a * lanes, margin + b * lanes) for a, b in spans(-(-pixels // lanes), count)
        ]
        pixel_bytes = 4 * (state.x.nbytes + state.p.nbytes) / self._table.length
        depth = int(np.clip(_CACHE_BYTES / (pixel_bytes * reach), 2, 32))
        if len(strips) > 1:
            depth = min(depth, pixels // len(strips) // (4 * reach))
        last = len(strips) - 1
        shrinking = [(a, int(n > 0), b, -int(n < last)) for n, (a, b) in enumerate(strips)]
        seams = [(a, -1, a, 1) for a, _ in strips[1:]]
        for start in range(0, iterations, depth):
            parallel_map(partial(run, slice(start, start + depth)), shrinking, poll)
            parallel_map(partial(run, slice(start, start + depth)), seams, poll)

    def _over_pieces(self, function: Callable[[int, int], Any]) -> np.ndarray:
        pieces = self._spans(math.prod(self._grid) // _PIXELS_PER_SUM)
        return np.array(parallel_map(lambda piece: function(*piece), pieces))

    def penalty(self) -> tuple[float, float, float]:
        """The regulariser, its conjugate at p, and the factor by which p exceeds its bounds."""

        def part(start: int, stop: int) -> tuple[float, float, float]:
            work = np.zeros((5, stop - start))
            kernels.penalty_terms(self._table, self.state, start, work)
            return work[0].sum(), work[1].sum(), work[2].max()

        parts = self._over_pieces(part)
        return float(parts[:, 0].sum()), float(parts[:, 1].sum()), math.sqrt(parts[:, 2].max())

    def largest_dual(self) -> float:
        """No pixel's group of components has a larger norm."""
        low, high = value_range(self.state.p)
        return max(-low, high) * math.sqrt(np.diff(self._table.group_start).max())

    def _adjoint(self, first: int, count: int, start: int, stop: int) -> np.ndarray:
        out = np.zeros((count, stop - start))
        kernels.add_adjoint(self._table, self.state.p, first, start, out)
        return out

    def certify(self) -> Energies:
        slopes = self.state.x.size // self._table.length - self._channels
        kept = self.state.p.copy() if slopes else self.state.p
        if slopes:
            strides = flat_strides(self._grid)[-slopes // self._channels :].tolist()
            make_feasible(self._table, self.state, self._channels, strides, self._over_pieces)
        penalty, conjugate, excess = self.penalty()
        shrink = 1 / max(excess, 1.0)
        terms = self._over_pieces(partial(self._data_terms, shrink, self._box()))
        misfit, dual, mismatch, moved, boxed = terms.sum(axis=0)
        if slopes:
            self.state.p[...] = kept
        # The taps, the radius and the feasible p are all rounded to the working precision.
        fields = self._rows(self.state.x)[self._channels :]
        tilt = self._over_pieces(lambda a, b: np.abs(fields[:, a:b]).sum()).sum() if slopes else 0
        rounding = (
            2 * np.finfo(kept.dtype).eps * (penalty + (tilt and self.largest_dual() * tilt)) + moved
        )
        energy, bound = float(misfit + penalty), float(dual - shrink**2 * conjugate)
        return Energies(
            energy=energy,
            lower=None if boxed else bound - float(rounding),
            gap=energy - bound,
            mismatch=float(mismatch),
        )

    def infeasible_gap(self) -> float:
        """TGV's duality gap without making the dual feasible, the slopes being kept to a box.

        Under a weight map, feasibility can cost the dual all of its value, and then only this
        estimate shows how near the end is.
        """
        count = self.state.x.size // self._table.length - self._channels

        def slope_terms(start: int, stop: int) -> float:
            pull = self._adjoint(self._channels, count, start, stop)
            slopes = self._rows(self.state.x)[self._channels :, start:stop]
            return float((pull * slopes - _BOX_ROOM * np.abs(pull)).sum())

        misfit, dual, *_ = self._over_pieces(partial(self._data_terms, 1.0, self._box())).sum(
            axis=0
        )
        return float(misfit + self.penalty()[0] - dual - self._over_pieces(slope_terms).sum())

    def _box(self) -> tuple[float, float]:
        """Limits for u. Where there are none and the data term is no parabola, the dual is −∞
        until it is exactly feasible. A box with room round u still tells how near that is."""
        if self.fidelity.is_quadratic and self.data_weights.all():
            return self.limits
        low, high = value_range(np.array([*value_range(self.u), *value_range(self.g)]))
        return max(self.limits[0], low - _BOX_ROOM), min(self.limits[1], high + _BOX_ROOM)

    def _data_terms(
        self, shrink: float, box: tuple[float, float], start: int, stop: int
    ) -> tuple[float, ...]:
        u, g, data_weights = (
            self._rows(flat)[: self._channels, start:stop].astype(float)
            for flat in (self.state.x, self.state.g, self.state.data_weights)
        )
        pull = shrink * self._adjoint(0, self._channels, start, stop)
        best = self.fidelity.minimiser(g, data_weights, pull, *box)
        boxed = any(edge not in self.limits and (best == edge).any() for edge in box)
        misfit = (data_weights * self.fidelity.value(u, g)).sum()
        dual = (data_weights * self.fidelity.value(best, g) + pull * best).sum()
        # Storing g moved it by under half an epsilon, against a force that equals the pull.
        moved = np.finfo(self.g.dtype).eps / 2 * np.abs(pull).sum()
        return misfit, dual, np.square(best - u).sum(), moved, boxed
