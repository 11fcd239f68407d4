"""Frames that are solved when they are looked at."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from ..core import arrays
from ..core.layout import Layout

Axes = Sequence[int]


def is_lazy_batch(source: Any, layout: Layout) -> bool:
    return arrays.is_dask(source) and math.prod(layout.batch_shape) > 1


def lazy_frames(
    solve: Callable[..., Mapping[str, np.ndarray]],
    layout: Layout,
    inputs: Mapping[str, tuple[Any, Axes]],
    outputs: Mapping[str, Any],
    output_axes: Axes,
) -> dict[str, Any]:
    """One dask array, with a chunk for each frame, for each name: dtype of `outputs`.

    `inputs` are (array or None, the layout's axes that it has). `solve` gets a frame's index, and
    by name its part of each input, with every axis kept. It returns such parts of the outputs.
    """
    import dask.array as da

    batch, given = layout.batch_axes, {k: v for k, v in inputs.items() if v[0] is not None}
    operands: list[Any] = []
    for axis in batch:
        operands += [da.arange(layout.shape[axis], chunks=1), (axis,)]
    for array, axes in given.values():
        chunks = tuple(1 if axis in batch else -1 for axis in axes)
        operands += [arrays.as_dask(array, chunks).rechunk(chunks), tuple(axes)]
    solved = da.blockwise(
        partial(_solve_frame, solve, list(given)),
        batch,
        *operands,
        concatenate=True,
        meta=np.empty((0,) * len(batch), object),
        name=f"napari-tv-{arrays.unique_token()}",  # a model's arrays need not be hashed
    )
    new_axes = {axis: layout.shape[axis] for axis in output_axes if axis not in batch}
    return {
        name: da.blockwise(
            itemgetter(name),
            tuple(output_axes),
            solved,
            batch,
            new_axes=new_axes,
            meta=np.empty((0,) * len(output_axes), dtype),
        )
        for name, dtype in outputs.items()
    }


def _solve_frame(solve: Callable[..., Any], names: list[str], *blocks: np.ndarray) -> Any:
    count = len(blocks) - len(names)
    index = tuple(int(block[0]) for block in blocks[:count])
    return solve(index, **dict(zip(names, blocks[count:], strict=True)))
