"""Reading lazy labels, which are solved anew at each reading, once and for all."""

from typing import Any

import numpy as np

from ..core import arrays
from ..core.progress import Monitor


def gather(lazy: Any, into: np.ndarray, monitor: Monitor) -> np.ndarray:
    """Fill an array, in memory or mapped from disk, from a dask array, one chunk at a time."""
    edges, count = [np.cumsum((0, *sides)) for sides in lazy.chunks], lazy.npartitions
    for number, block in enumerate(np.ndindex(lazy.numblocks)):
        monitor.update(number / count, f"Part {number + 1} of {count}")
        box = tuple(slice(*ends[n : n + 2]) for ends, n in zip(edges, block, strict=True))
        into[box] = arrays.load(lazy.blocks[block])
    return into
