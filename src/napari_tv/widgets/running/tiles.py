"""A labelling whose image is too large to solve at once, though its labels fit in memory."""

import math
import time
from dataclasses import replace

import numpy as np

import napari_tv

from ...core.arrays import compute
from ...core.memory import require_memory
from ...core.progress import Progress, ProgressCallback
from .job import Finished, Job


class TileByTile(Job):
    """Gathers the tiles in the worker; napari would ask for all of them on the GUI thread."""

    def run(self, progress: ProgressCallback) -> Finished:
        started = time.perf_counter()
        arrays = {name: source.read() for name, source in self.inputs.items()}
        result = getattr(napari_tv, self.task)(**arrays, **self.options, progress=progress)
        lazy = result.labels
        dtype = np.min_scalar_type(max(result.parameters["learned"]["ids"]))
        require_memory(lazy.size * dtype.itemsize, "Solve the current slice, or a coarser level.")
        labels, count = np.empty(lazy.shape, dtype), math.prod(lazy.numblocks)
        edges = [np.cumsum((0, *sizes)) for sizes in lazy.chunks]
        for number, place in enumerate(np.ndindex(lazy.numblocks)):
            progress(Progress(number / count, f"Tile {number + 1} of {count}"))
            box = tuple(slice(edge[n], edge[n + 1]) for edge, n in zip(edges, place, strict=True))
            (labels[box],) = compute(lazy.blocks[place])
        report = replace(result.report, seconds=time.perf_counter() - started)
        result = replace(result, labels=labels, report=report)
        return Finished(self, result, self.outputs(result, arrays), False)
