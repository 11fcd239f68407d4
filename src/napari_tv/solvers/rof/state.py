"""The primal and dual variables of an ROF problem, laid out for the kernels."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import aligned_zeros
from ...core.layout import Box
from ...core.stencils import Stencil, edge_slices, flat_strides
from ...core.threads import parallel_map, spans, thread_count
from .certificate import GapSums
from .kernels import RowGrid, gap_terms, iterate_trapezoid

_UPDATES_PER_CALL = 1 << 25
_UPDATES_PER_THREAD = 1 << 18  # below this, waking a thread costs more than it saves
_CACHE_BYTES = 1 << 20
_VALUES_PER_CERTIFICATE_CALL = 1 << 17


class RofState:
    """min ½‖u − g‖² + TV(u) for a (channels, *grid) frame; the stencil carries the weight.

    Values are held centred and scaled into [−1, 1], and the grid's longest axis runs fastest.
    Tiles of one frame pass the same grid as `like`, so that they order their axes alike.
    """

    def __init__(
        self,
        frame: np.ndarray,
        limits: tuple[float, float],
        stencil: Stencil,
        dtype: Any,
        like: tuple[int, ...] | None = None,
    ) -> None:
        self._shape, self._limits = frame.shape, limits
        # Both are exact in the type that they are applied in; a power of two scales exactly.
        working = np.promote_types(frame.dtype, dtype).type
        self._centre = float(working(limits[0] / 2 + limits[1] / 2))
        radius = max(limits[1] - self._centre, self._centre - limits[0])
        self._scale = math.ldexp(1.0, math.frexp(radius)[1])
        self._working = working
        self._weights = stencil.weights / self._scale
        self._axes = _axis_order(like or frame.shape[1:])
        #: The stencil's offsets, some reversed so that none points to an earlier slab.
        self.offsets = stencil.offsets.copy()
        if self._axes[0] < frame.ndim - 1:
            self.offsets[self.offsets[:, self._axes[0]] < 0] *= -1
        scaled = Stencil(self.offsets, self._weights, stencil.isotropic)
        self._grid = _row_grid(frame.shape, self._axes, scaled, dtype)
        size = frame.size + 2 * self._grid.margin
        self._g = aligned_zeros(size, dtype)
        g = self._view(self._g)
        if working is dtype:
            np.subtract(frame, self._centre, out=g, dtype=working)
            self._g /= self._scale
        else:  # scaled before it is narrowed, or it could overflow
            for part, target in zip(frame, g, strict=True):
                np.divide(
                    part - working(self._centre), self._scale, out=target, casting="same_kind"
                )
        self._u = aligned_zeros(size, dtype)
        self._u[:] = self._g
        self._p = aligned_zeros(len(stencil.weights) * size, dtype)
        # The fast projection can overshoot the unit ball by its rounding error.
        self._shrink = 1 - float(np.finfo(dtype).eps) * (4 + self._grid.group * len(frame) / 4)

    def _view(self, flat: np.ndarray) -> np.ndarray:
        """A flat array seen in the frame's own axis order."""
        grid = self._grid
        block = flat[grid.margin : -grid.margin].reshape(grid.slabs, grid.rows, grid.channels, -1)
        places = [(0, 1, 3)[self._axes.index(axis)] for axis in range(3)]
        return block.transpose(2, *places).squeeze(tuple(range(len(self._shape), 4)))

    def field(self) -> list[np.ndarray]:
        """Views of the dual field, one (channels, *grid) array for each of `offsets`."""
        return [self._view(part) for part in self._p.reshape(-1, self._u.size)]

    def image(self, dtype: Any, box: Box = ()) -> np.ndarray:
        out = np.multiply(self._view(self._u)[:, *box], self._scale, dtype=self._working, order="C")
        out += self._centre
        return np.clip(out, *self._limits, out=out).astype(dtype, copy=False)

    def adopt(self, earlier: "RofState") -> None:
        """Start from the solution of a similar problem on the same grid and stencil."""
        self._p, self._u = earlier._p, earlier._u
        if (earlier._centre, earlier._scale) != (self._centre, self._scale):
            self._u[:] = self._g

    def iterate(
        self, steps: np.ndarray, relaxes: np.ndarray, semi_implicit: bool, poll: Callable[[], None]
    ) -> None:
        """One iteration for each step. The result does not depend on how the work is cut up."""
        grid = self._grid
        depth, strips = self._tiling(len(steps))
        last = len(strips) - 1
        shrinking = [(a, int(n > 0), b, -int(n < last)) for n, (a, b) in enumerate(strips)]
        seams = [(a, -1, a, 1) for a, _ in strips[1:]]
        steps, relaxes = steps.astype(self._u.dtype), relaxes.astype(self._u.dtype)
        x_is_last = grid.group == 1 or self._axes[2] == grid.group - 1
        single_pass = grid.channels == 1 and x_is_last and not semi_implicit
        group = grid.group if single_pass and grid.group != 2 else None

        def run(block: slice, trapezoid: tuple[int, int, int, int]) -> None:
            schedule = steps[block], relaxes[block], semi_implicit
            scratch = None if single_pass else np.empty(grid.width, steps.dtype)
            iterate_trapezoid(self._g, self._u, self._p, grid, *schedule, scratch, group, trapezoid)

        for span in spans(len(steps), -(-len(steps) // depth)):
            parallel_map(partial(run, slice(*span)), shrinking, poll)
            parallel_map(partial(run, slice(*span)), seams, poll)

    def _tiling(self, iterations: int) -> tuple[int, list[tuple[int, int]]]:
        """How many iterations one kernel call runs, and on which strips of slabs."""
        grid, size = self._grid, self._u.size
        if size * iterations < _UPDATES_PER_THREAD * 2 or self._p.nbytes < _CACHE_BYTES / 16:
            return max(1, _UPDATES_PER_CALL // size), [(0, grid.slabs)]
        slab_bytes = (2 * self._u.nbytes + self._p.nbytes) / grid.slabs
        depth = int(np.clip(_CACHE_BYTES / (slab_bytes * grid.reach), 4, 32))
        threads = thread_count()
        count = threads * math.ceil(size * depth / (_UPDATES_PER_CALL * threads))
        strips = spans(grid.slabs, min(count, grid.slabs // (2 * grid.reach)))
        if len(strips) > 1:
            depth = min(depth, max(1, grid.slabs // len(strips) // (4 * grid.reach)))
        return depth, strips

    def gap_sums(self, poll: Callable[[], None], box: Box | None = None) -> GapSums:
        """Over the whole grid or a box of it. They stay in `last_sums`."""
        grid = self._grid
        # The minimiser lies within the range of the data.
        low, high = ((limit - self._centre) / self._scale for limit in self._limits)
        np.clip(self._u, low, high, out=self._u)
        padded = (*(box or (slice(0, n) for n in self._shape[1:])), slice(0, 1), slice(0, 1))
        slabs, rows, columns = (padded[axis] for axis in self._axes)
        lengths = [part.stop - part.start for part in (slabs, rows, columns)]
        size, first = grid.channels * math.prod(lengths), slabs.start * grid.rows + rows.start
        if lengths[1] == grid.rows:
            pieces = spans(lengths[0] * grid.rows, -(-size // _VALUES_PER_CERTIFICATE_CALL))
        else:
            pieces = [(n * grid.rows, n * grid.rows + lengths[1]) for n in range(lengths[0])]

        def piece_sums(piece: tuple[int, int]) -> np.ndarray:
            sums, span = np.zeros((7, grid.width)), (first + piece[0], first + piece[1])
            gap_terms(self._g, self._u, self._p, grid, self._weights, self._shrink, span, sums)
            return sums[:4, columns].sum(axis=1)

        terms = np.sum(parallel_map(piece_sums, pieces, poll), axis=0)
        # Storing g moved each value by at most epsilon.
        stored = size * float(np.finfo(self._u.dtype).eps) ** 2
        self.last_sums = GapSums._make(
            [*(np.append(terms, stored) * self._scale**2).tolist(), size]
        )
        return self.last_sums

    def primal(self, box: Box) -> np.ndarray:
        """u on a box, in float64, exactly as the gap reads it."""
        return np.asarray(self._view(self._u)[:, *box].astype(float) * self._scale + self._centre)

    def flux(self, k: int, box: Box) -> np.ndarray:
        """Likewise the weighted dual field along `offsets[k]`."""
        factor = self._shrink * self._weights[k] * self._scale
        return np.asarray(self.field()[k][:, *box].astype(float) * factor)

    def snapshot(self, box: Box) -> np.ndarray:
        """u and the dual field on a box, for a state with the same limits to `resume` from."""
        return np.stack([part[:, *box] for part in (self._view(self._u), *self.field())])

    def resume(self, snapshot: np.ndarray) -> None:
        self._view(self._u)[...] = snapshot[0]
        for offset, field, saved in zip(self.offsets, self.field(), snapshot[1:], strict=True):
            inside = edge_slices(offset, self._shape[1:])[0]
            field[:, *inside] = saved[:, *inside]


def _axis_order(grid: tuple[int, ...]) -> list[int]:
    """Which axes (padded to three) become slab, row and x."""
    lengths = (*grid, 1, 1)[:3]
    if len(grid) < 3:
        return [0, 2, 1] if lengths[1] >= min(lengths[0], 32) and len(grid) == 2 else [1, 2, 0]
    x = 2 if lengths[2] >= 32 else int(np.argmax(lengths))
    row, slab = sorted((axis for axis in range(3) if axis != x), key=lambda a: (lengths[a], -a))
    return [slab, row, x]


def _row_grid(shape: tuple[int, ...], axes: list[int], stencil: Stencil, dtype: Any) -> RowGrid:
    channels = shape[0]
    slabs, rows, width = ((*shape[1:], 1, 1)[axis] for axis in axes)
    offsets = np.pad(stencil.offsets, ((0, 0), (0, 4 - len(shape))))[:, axes]
    jumps = offsets @ flat_strides((slabs, rows, channels, width))[[0, 1, 3]]

    def inside(length: int, axis: int) -> np.ndarray:
        target = np.arange(length)[:, None] + offsets[:, axis]
        return (target >= 0) & (target < length)

    row_inside = (inside(slabs, 0)[:, None] & inside(rows, 1)).reshape(slabs * rows, -1)
    weights = stencil.weights
    # Steps sum to 1 / ‖D‖². A shared Euclidean ball needs one step size; clips need not.
    steps = (
        weights / (weights @ weights)
        if stencil.isotropic
        else np.full_like(weights, 1 / weights.sum())
    )
    return RowGrid(
        slabs,
        rows,
        channels,
        width,
        margin=16 * (int(np.abs(jumps).max()) // 16 + 5),
        reach=max(1, int(np.abs(offsets[:, 0]).max())),
        group=len(weights) if stencil.isotropic else 1,
        jumps=jumps.astype(np.int64),
        weights=weights.astype(dtype),
        steps=(steps / 4).astype(dtype),
        row_inside=np.ascontiguousarray(row_inside, dtype),
        x_inside=np.ascontiguousarray(inside(width, 2).T, dtype),
    )
