"""Labelling tiles one by one, when they are looked at, each with a halo of its surroundings."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...chunked.tiling import Tiling
from ...core import arrays
from ...core.layout import Layout
from ...estimation.appearance import texture
from ...estimation.inspection.artifacts import REACH

Solve = Callable[[Layout, np.ndarray, np.ndarray | None], np.ndarray]

_LARGE_FRAME = 1 << 24  # values; a lazy frame with more is tiled unasked
_TILE_VALUES = 1 << 22  # with its halo, such a tile takes about a gigabyte in 3D


def can_tile(settings: dict[str, Any], applies_model: bool) -> bool:
    """Whether tiles can be labelled one by one. Refuses a `tile_shape` if they cannot."""
    possible = applies_model and not settings["split"] and not settings["connected"]
    if settings["tile_shape"] is not None and not (possible or settings["split"]):
        raise ValueError(
            "tile_shape needs split, or else learned without connected=True. Paint strokes on a "
            'crop, and pass its result\'s parameters["learned"].'
        )
    return possible


def tile_sides(tile_shape: Any, image: Any, layout: Layout) -> tuple[int, ...]:
    """Along each axis of the grid; empty if the frames are to be solved whole."""
    if tile_shape is None:
        if isinstance(image, np.ndarray) or layout.frame_size <= _LARGE_FRAME:
            return ()
        return Tiling.fitting(
            layout.grid, lambda sides: layout.channels * math.prod(sides) <= _TILE_VALUES
        ).shape
    return layout.tile_sides(tile_shape)


def halo(layout: Layout) -> tuple[int, ...]:
    """The margin that texture features and defect correction read. Boundaries pull less far."""
    return tuple(reach + REACH for reach in texture.reach(layout.spacing))


def largest_tile(layout: Layout, sides: tuple[int, ...]) -> tuple[int, ...]:
    """With its halo."""
    return tuple(np.minimum(np.add(sides, 2 * np.array(halo(layout))), layout.grid).tolist())


def lazy_tiles(
    solve: Solve, image: Any, strokes: Any, layout: Layout, sides: tuple[int, ...], dtype: Any
) -> Any:
    """A dask array of labels. `solve` gets a block of one frame, with its layout and strokes."""
    import dask.array as da

    ndim, axes = len(layout.shape), layout.pixel_axes
    sizes = dict.fromkeys(layout.batch_axes, 1) | dict(zip(layout.grid_axes, sides, strict=True))
    depths = {
        axis: min(depth, layout.shape[axis])
        for axis, depth in zip(layout.grid_axes, halo(layout), strict=True)
        if sizes[axis] < layout.shape[axis]
    }

    def depth(own: Any) -> dict[int, int]:
        return {place: depths.get(axis, 0) for place, axis in enumerate(own)}

    def with_halo(array: Any, own: Any) -> Any:
        chunks = tuple(sizes.get(axis, -1) for axis in own)
        return da.overlap.overlap(arrays.as_dask(array, chunks).rechunk(chunks), depth(own), "none")

    operands = [with_halo(image, range(ndim)), tuple(range(ndim))]
    operands += [None, None] if strokes is None else [with_halo(strokes, axes), axes]
    labels = da.blockwise(
        partial(_solve_block, solve, layout),
        axes,
        *operands,
        concatenate=True,
        meta=np.empty((0,) * len(axes), dtype),
        name=f"napari-tv-{arrays.unique_token()}",
    )
    return da.overlap.trim_internal(labels, depth(axes), "none")


def _solve_block(solve: Solve, whole: Layout, image: np.ndarray, strokes: Any) -> np.ndarray:
    layout = Layout.of(image.shape, whole.spatial_spacing, whole.channel_axis, whole.batch_axes)
    return solve(layout, image, strokes)
