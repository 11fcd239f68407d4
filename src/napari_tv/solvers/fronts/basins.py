"""The deep local minima of a function on a graph, found by flooding it.

Pixels go under water from the lowest up. Where two lakes meet, the one with the higher floor ends,
and the water's height there tells how deep it was.
"""

import numpy as np

from ...core.jit import kernel, subroutine
from ..maxflow.union_find import find_root

_DRY = -1


@subroutine
def _neighbour(jumps: np.ndarray, joined: np.ndarray, i: int, arc: int) -> int:
    """Arc 2k is step k, and arc 2k + 1 its reverse. One that is not joined leads back to i."""
    j = i - jumps[arc // 2] if arc % 2 else i + jumps[arc // 2]
    return j if joined[arc // 2, j if arc % 2 else i] else i


@kernel
def label_basins(
    v: np.ndarray,
    rising: np.ndarray,
    jumps: np.ndarray,
    joined: np.ndarray,
    depth: float,
    plateau: float,
    lowest_plateau: float,
) -> np.ndarray:
    """Label each floor round which v ≥ 0 rises by more than the factor `depth`, out to `plateau`
    times its height, or `lowest_plateau` times for the lowest. `rising` sorts the pixels by v.
    """
    lake, deep = np.full(v.size, _DRY), np.zeros(v.size, np.bool_)
    for i in rising:
        lake[i], deep[i] = i, True
        for arc in range(2 * len(jumps)):
            j = _neighbour(jumps, joined, i, arc)
            if lake[j] == _DRY:
                continue
            low, high = find_root(lake, j), find_root(lake, i)
            if v[high] < v[low]:
                low, high = high, low
            if low != high:
                lake[high], deep[high] = low, v[i] > depth * v[high]

    labels, stack, count = np.zeros(v.size, np.int32), lake, 0
    for floor in rising:
        if not deep[floor]:
            continue
        lowest = v[floor] <= lowest_plateau * v[rising[0]]
        shore = v[floor] * (lowest_plateau if lowest else plateau)
        count += 1
        labels[floor], stack[0], waiting = count, floor, 1
        while waiting:
            waiting -= 1
            i = stack[waiting]
            for arc in range(2 * len(jumps)):
                j = _neighbour(jumps, joined, i, arc)
                if labels[j] == 0 and v[j] <= shore:
                    labels[j], stack[waiting] = count, j
                    waiting += 1
    return labels
