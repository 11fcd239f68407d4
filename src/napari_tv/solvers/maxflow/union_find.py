"""Disjoint sets, kept as an array of parents."""

from typing import Any

import numpy as np

from ...core.jit import subroutine


@subroutine
def find_root(parent: np.ndarray, i: Any) -> Any:
    """Halves the path on the way."""
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i
