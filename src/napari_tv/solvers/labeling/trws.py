"""Sequential tree-reweighted message passing (Kolmogorov's TRW-S) for anisotropic penalties.

Each edge holds one message, which points the way of the last sweep. A sweep ascends the dual of
the same relaxation that the lifted and simplex models solve, and yields its value.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.progress import Monitor, fraction_towards
from ...core.results import Checkpoint, Report
from ...core.threads import parallel_map, spans
from .lanes import padded
from .model import Solution, Volume
from .trws_kernels import NEVER, SCRATCH_ROWS, Field, choose_labels, send_messages

_VALUES_PER_TILE = 1 << 17
_SWEEP_LIMIT = 2000
_CHECK_EVERY = 3


def _wavefronts(shape: tuple[int, ...], width: int) -> list[list[np.ndarray]]:
    """Tiles in anti-diagonals. Those of one diagonal are independent of each other."""
    first, second = sorted(np.argsort(shape)[1:])
    count = math.ceil(math.sqrt(math.prod(shape) * width / _VALUES_PER_TILE))
    rows, columns = spans(shape[first], count), spans(shape[second], count)
    fronts: list[list[np.ndarray]] = [[] for _ in range(len(rows) + len(columns) - 1)]
    for (a, row), (b, column) in itertools.product(enumerate(rows), enumerate(columns)):
        tile = np.array([(0, length) for length in shape])
        tile[first], tile[second] = row, column
        fronts[a + b].append(tile)
    return fronts


def _to_width(array: np.ndarray, width: int, filler: Any) -> np.ndarray:
    if array.shape[-1] == width:
        return np.ascontiguousarray(array, np.float32).ravel()
    wide = np.full((*array.shape[:-1], width), filler, np.float32)
    wide[..., : array.shape[-1]] = array
    return wide.ravel()


def new_messages(grid: tuple[int, ...], count: int) -> np.ndarray:
    return np.zeros((math.prod(grid) + math.prod(grid[1:])) * len(grid) * padded(count), np.float32)


def pass_messages(
    volume: Volume,
    truncation: float,
    tol: float,
    max_num_iter: int | None,
    monitor: Monitor,
    *,
    candidates: np.ndarray | None = None,
    messages: np.ndarray | None = None,
) -> Solution:
    """Sweep until the labels are within `tol` of the bound, or neither improves any more.

    `messages`, from `new_messages` or an earlier run, is updated in place.
    """
    *lengths, count = volume.costs.shape
    grid, width = tuple(lengths), padded(count)
    truncation = min(truncation, count - 1 if candidates is None else float(candidates.max()))
    shape = (1, 1, *grid)[-3:]
    strides = tuple(math.prod(grid[axis + 1 :]) for axis in range(len(grid)))
    capacity = np.zeros((strides[0] + math.prod(grid), len(grid)), np.float32)
    capacity[strides[0] :] = volume.capacity.reshape(len(grid), -1).T
    field = Field(
        strides,
        shape[1] * shape[2],
        shape[2],
        width,
        float(truncation),
        _to_width(volume.costs, width, NEVER),
        capacity.ravel(),
        new_messages(grid, count) if messages is None else messages,
    )
    names = None if candidates is None else _to_width(candidates, width, 0)
    labels = np.zeros(len(capacity), np.float32)
    fronts = _wavefronts(shape, width)

    def forwards(box: np.ndarray) -> float:
        return send_messages(field, names, np.full(SCRATCH_ROWS * width, NEVER), box, 1)

    def backwards(box: np.ndarray) -> float:
        return send_messages(
            field, names, np.full(SCRATCH_ROWS * width, NEVER), box[:, ::-1] - 1, -1
        )

    def choose(box: np.ndarray) -> float:
        return choose_labels(field, names, np.arange(2 * width, dtype=np.float32), labels, box)

    def sweep(visit: Callable[[np.ndarray], float], order: int = 1) -> float:
        return sum(sum(parallel_map(visit, front, monitor.poll)) for front in fronts[::order])

    # Each message takes a few float32 operations on values no larger than its edge can carry.
    rounding = 8 * 2.0**-23 * truncation * float(volume.capacity.sum(dtype=float))
    history: list[Checkpoint] = []
    gaps: list[float] = []
    best, energy, bound, limit = labels, math.inf, 0.0, max_num_iter or _SWEEP_LIMIT
    for iteration in range(1, limit + 1):
        sweep(forwards)
        bound = max(bound, sweep(backwards, -1) - rounding)
        if iteration % _CHECK_EVERY and iteration < limit:
            continue
        if (reached := sweep(choose)) < energy:
            best, energy = labels.astype(np.int32), reached
        history.append(Checkpoint(iteration, energy, bound, None))
        gaps.append(energy - bound)
        allowed = tol * energy + 2 * rounding
        # The relaxation need not be tight: stop when the last third of the run gained little.
        stalled = len(gaps) >= 5 and gaps[len(gaps) * 2 // 3 - 1] - gaps[-1] <= allowed / 4
        if converged := gaps[-1] <= allowed or stalled:
            break
        monitor.update(max(fraction_towards(allowed, gaps[-1], 2), iteration / limit))
    report = Report(
        energy, bound, converged=converged, iterations=iteration, history=tuple(history)
    )
    return Solution(best[strides[0] :].reshape(grid), report)
