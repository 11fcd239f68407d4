"""Sequential tree-reweighted message passing (Kolmogorov's TRW-S) for anisotropic penalties.

Each edge holds one message, which points the way of the last sweep. A sweep ascends the dual of
the same relaxation that the lifted and simplex models solve, and yields its value.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.progress import Monitor
from ...core.stencils import flat_strides
from ...core.threads import parallel_map, spans
from ..lanes import padded
from .model import Attempt, Volume
from .stopping import raise_bound
from .trws_kernels import NEVER, SCRATCH_ROWS, Field, choose_labels, dual_value, send_messages

SWEEP_LIMIT = 2000

_VALUES_PER_TILE = 1 << 17
_ROUNDING = 32 * 2.0**-24  # relative: a message enters two pixels, and up to 16 roundings in each


def wavefronts(shape: tuple[int, ...], width: int) -> list[list[np.ndarray]]:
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
) -> Attempt:
    """Sweep until the labels are within `tol` of the bound, or neither improves any more.

    `messages`, from `new_messages` or an earlier run, is updated in place.
    """
    *lengths, count = volume.costs.shape
    grid, width = tuple(lengths), padded(count)
    truncation = min(truncation, count - 1 if candidates is None else float(candidates.max()))
    shape = (1, 1, *grid)[-3:]
    strides = tuple(flat_strides(grid).tolist())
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
    fronts = wavefronts(shape, width)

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

    def there_and_back() -> float:
        sweep(forwards)
        return sweep(backwards, -1)

    best, energy = labels, math.inf

    def best_energy() -> float:
        nonlocal best, energy
        if (reached := sweep(choose)) < energy:
            best, energy = labels.astype(np.int32), reached
        return energy

    def exact_bound() -> float:
        parts = spans(math.prod(grid), field.costs.size // _VALUES_PER_TILE)
        return sum(parallel_map(bound_share, parts, monitor.poll))

    def bound_share(span: tuple[int, int]) -> float:
        return dual_value(field, count, np.empty((2, count)), span)

    # A message is no larger than its edge can carry. A band's bound only says when to stop.
    carried = truncation * float(volume.capacity.sum(dtype=float))
    rounding = _ROUNDING * carried if candidates is None else 0.0
    limit = max_num_iter or SWEEP_LIMIT
    report = raise_bound(there_and_back, best_energy, rounding, exact_bound, tol, limit, monitor)
    return Attempt(best[strides[0] :].reshape(grid), report)
