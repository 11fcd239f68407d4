"""The weight at which the residual is as large as the noise, by a guarded secant in logarithms."""

import math
from collections.abc import Callable

import numpy as np

_CLOSE_ENOUGH = 1e-3  # share of sigma
_NARROWEST_BRACKET = 1e-4  # share of the weight
_LONGEST_MOVE = 3.0  # in the weight's logarithm
_FIRST_SLOPE = 0.5  # of log residual over log weight, as is typical near the answer
_FLAT_SLOPE = 1e-7  # below this the image no longer changes
_LEAST_RESIDUAL = 1e-12  # share of sigma; keeps the logarithm finite
_MOST_TRIALS = 40


def weight_for_residual(residual: Callable[[float], float], sigma: float, start: float) -> float:
    """The weight at which `residual`, which rises with it, equals sigma to 0.1 %.

    Where even a flat image fits that well, a weight that gives the flat image.
    """
    below, above, x = None, None, math.log(start)
    last: tuple[float, float] | None = None
    for _ in range(_MOST_TRIALS):
        y = math.log(max(residual(math.exp(x)) / sigma, _LEAST_RESIDUAL))
        if abs(y) < _CLOSE_ENOUGH:
            break
        below, above = (x, above) if y < 0 else (below, x)
        slope = _FIRST_SLOPE if last is None else (y - last[1]) / (x - last[0])
        move = float(np.clip(-y / max(slope, _FLAT_SLOPE), -_LONGEST_MOVE, _LONGEST_MOVE))
        if below is not None and above is not None:
            if abs(above - below) < _NARROWEST_BRACKET:
                break
            move = move if below < x + move < above else (below + above) / 2 - x
        elif slope < _FLAT_SLOPE:
            break
        last, x = (x, y), x + move
    return math.exp(x)
