"""Whether a weight is so large that the minimiser is flat.

It is if the dual field can carry the pull of the data. One such field is built here, axis by
axis, and its size is the load.
"""

import math

import numpy as np


def levelling_load(pull: np.ndarray, capacities: np.ndarray) -> float:
    """At most 1 if edges of these capacities, by axis, can even out (channels, *grid) `pull`."""
    load = 0.0
    for axis in reversed(range(1, pull.ndim)):
        mean = pull.mean(axis=axis, keepdims=True)
        load = math.hypot(load, peak(np.cumsum(pull - mean, axis)) / capacities[axis - 1])
        pull = mean
    return load


def peak(field: np.ndarray) -> float:
    return math.hypot(*np.abs(field).max(axis=tuple(range(1, field.ndim))))
