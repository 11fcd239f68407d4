"""Reading lazy labels, which are solved anew at each reading, once and for all."""

from pathlib import Path
from typing import Any

import numpy as np

from ..core import arrays
from ..core.progress import Monitor


def gather(lazy: Any, into: Any, monitor: Monitor) -> Any:
    """Fill an array, in memory or on disk, from a dask array, one chunk at a time."""
    edges, count = [np.cumsum((0, *sides)) for sides in lazy.chunks], lazy.npartitions
    for number, block in enumerate(np.ndindex(lazy.numblocks)):
        monitor.update(number / count, f"Part {number + 1} of {count}")
        box = tuple(slice(*ends[n : n + 2]) for ends, n in zip(edges, block, strict=True))
        into[box] = arrays.load(lazy.blocks[block])
    return into


def gather_on_disk(lazy: Any, folder: Path, monitor: Monitor) -> Any:
    """Into a store, where a full disk raises an error. With a mapped file it kills the process."""
    import zarr

    path = folder / f"{arrays.unique_token()}.zarr"
    store = zarr.create_array(path, shape=lazy.shape, chunks=lazy.chunksize, dtype=lazy.dtype)
    return arrays.as_dask(gather(lazy, store, monitor))
