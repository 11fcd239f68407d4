"""Telling an image that describes shapes from a photograph."""

from typing import Any

import numpy as np

_SIDE = 256  # pixels of the middle plane that are looked at, along each axis
_FEW_VALUES = 16  # a picture has more grey levels than this
_FLAT_SHARE = 0.5  # of an object's pixels equal their neighbour, even in small labels
_ROUGH = 0.8  # second differences ÷ first; noise has 1.7, and a distance function nearly 0


def _sample(data: Any) -> np.ndarray:
    plane = tuple(slice(max(n - _SIDE, 0) // 2, (n + _SIDE) // 2) for n in data.shape[-2:])
    return np.nan_to_num(np.asarray(data[(*(n // 2 for n in data.shape[:-2]), *plane)], float))


def is_photograph(data: Any, or_noisy: bool = False) -> bool:
    """Neither labels, nor a mask, nor a level set. `or_noisy` doubts a rough level set too."""
    values = _sample(data)
    steps, drawn = np.diff(values), values[..., 1:] != 0
    if len(np.unique(values)) <= _FEW_VALUES or not drawn.any():
        return False
    if np.mean(steps[drawn] == 0) > _FLAT_SHARE:
        return False
    if np.dtype(data.dtype).kind != "f":
        return True
    if or_noisy and np.abs(np.diff(steps)).sum() > _ROUGH * np.abs(steps).sum():
        return True
    return bool(values.min() >= 0 and isinstance(data, np.ndarray) and np.nanmin(data) >= 0)
