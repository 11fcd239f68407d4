"""Reading tiles, with their gaps filled exactly as those of the whole frame would be.

Only then do the tiles' certificates add up to one for the problem that a whole solve has. A frame
with gaps is read once more, for a small coarse copy that all its tiles fill from.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core import arrays, filling
from ..core.layout import Box, Layout
from ..core.progress import Monitor
from .inputs import Inputs, frame_from_parts
from .job import Piece, Record, Tile, TiledJob, checksum
from .store import read_arrays, write_atomically
from .tiling import Tiling, within

Work = Callable[[TiledJob, Tile, Monitor, Piece], Record]

_LEAST_DEPTHS = {1: 8, 2: 5, 3: 3}  # halvings; they leave a margin about as wide as a halo
_COARSE_VALUES = 1 << 24  # at most; a larger frame is halved more often
_SURVEY_SHARE = 0.15  # of the progress bar


def run_on_pieces(
    job: TiledJob, work: Work, tiles: Sequence[Tile], monitor: Monitor, inputs: Inputs
) -> list[Record]:
    """Call `work` on each tile with its data."""
    records: dict[Tile, Any] = dict.fromkeys(tiles)
    if job.tiling.is_whole or not job.has_gaps:
        found = job.run(partial(_unless_gaps, work), tiles, monitor, inputs)
        records, monitor = dict(zip(tiles, found, strict=True)), monitor.part(1, 1)
    if waiting := [tile for tile in tiles if records[tile] is None]:
        frames = list(dict.fromkeys(tile.frame for tile in waiting))
        share = _SURVEY_SHARE / len(frames)
        for number, frame in enumerate(frames):
            part = monitor.part(number * share, (number + 1) * share, "Filling missing values")
            _survey(job, frame, part, inputs)
        axes = [inputs.axes_of(array) for array in inputs.by_name().values()]
        function, part = partial(_filled, work, axes), monitor.part(_SURVEY_SHARE, 1)
        found = job.run(function, waiting, part, inputs, partial(_with_margin, job))
        records |= zip(waiting, found, strict=True)
    return [records[tile] for tile in tiles]


def _depth(layout: Layout) -> int:
    depth = _LEAST_DEPTHS[len(layout.grid)]
    while math.prod(-(-n >> depth) for n in layout.grid) > max(
        1, _COARSE_VALUES // layout.channels
    ):
        depth += 1
    return depth


def _coarse_box(box: Box, depth: int) -> Box:
    return tuple(slice(part.start >> depth, -(-part.stop >> depth)) for part in box)


def _with_margin(job: TiledJob, tile: Tile) -> Box:
    """The coarse pixels that the tile and its halo touch, and one more all round."""
    depth = _depth(job.layout)
    return tuple(
        slice(max(part.start - 1, 0) << depth, min((part.stop + 1) << depth, length))
        for part, length in zip(_coarse_box(job.outer(tile), depth), job.layout.grid, strict=True)
    )


def _coarse_path(job: TiledJob, frame: tuple[int, ...]) -> Path:
    return job.store.records / f"{Tile(frame, ()).name}coarse.npy"


def _holes(parts: list[Any], grid: tuple[int, ...]) -> np.ndarray:
    if parts[1] is None:
        return np.zeros(grid, bool)
    return np.asarray(arrays.load(parts[1], masked=0).reshape(grid) != 0)


def _with_gaps(job: TiledJob, parts: list[Any]) -> np.ndarray:
    """A copy of the image's part, with NaN under the mask."""
    image = arrays.load(parts[0]).astype(job.dtype)
    values = job.layout.as_frame(image)
    values[:, _holes(parts, values.shape[1:])] = np.nan
    return image


def _survey(job: TiledJob, frame: tuple[int, ...], monitor: Monitor, inputs: Inputs) -> None:
    """Save the frame's coarse copy, filled."""
    layout, depth = job.layout, _depth(job.layout)
    tiling = Tiling(layout.grid, tuple(-(-side >> depth) << depth for side in job.tiling.shape))
    tiles = [Tile(frame, place) for place in tiling.places()]
    aligned = replace(job, tiling=tiling, halo=(0,) * len(layout.grid))
    coarse = np.empty((layout.channels, *(-(-n >> depth) for n in layout.grid)), job.dtype)
    for tile, block in zip(tiles, aligned.run(_coarsen, tiles, monitor, inputs), strict=True):
        coarse[:, *_coarse_box(tiling.box(tile.place), depth)] = block
    arrays.fill_frame("image", coarse, job.correction.artifacts.padding)
    job.store.require_in_reach()
    write_atomically(_coarse_path(job, frame), lambda file: np.save(file, coarse))


def _coarsen(job: TiledJob, _tile: Tile, _monitor: Monitor, parts: list[Any]) -> np.ndarray:
    values = job.layout.as_frame(_with_gaps(job, parts))
    return np.stack([filling.halved(channel, _depth(job.layout)) for channel in values])


def _unless_gaps(
    work: Work, job: TiledJob, tile: Tile, monitor: Monitor, parts: list[Any]
) -> Record | None:
    job.store.require_in_reach()
    parts = [arrays.load(parts[0]), *parts[1:]]
    grid = job.layout.as_frame(parts[0]).shape[1:]
    if not (job.tiling.is_whole or (arrays.all_finite(parts[0]) and not _holes(parts, grid).any())):
        return None
    frame = frame_from_parts(job.layout, parts, job.correction.artifacts.padding)
    return work(job, tile, monitor, Piece(frame, checksum(parts)))


def _filled(
    work: Work, axes: list[Sequence[int]], job: TiledJob, tile: Tile, monitor: Monitor, wide: list
) -> Record:
    job.store.require_in_reach()
    layout, depth, box = job.layout, _depth(job.layout), _with_margin(job, tile)
    index = layout.index((0,) * len(tile.frame), within(job.outer(tile), box))
    parts = [
        None if part is None else part[tuple(index[axis] for axis in own)]
        for part, own in zip(wide, axes, strict=True)
    ]
    absent = ~np.isfinite(layout.as_frame(arrays.load(parts[0])))
    holes = _holes(parts, absent.shape[1:])
    if not (absent.any() or holes.any()):
        return work(job, tile, monitor, Piece(frame_from_parts(layout, parts), checksum(parts)))
    image = _with_gaps(job, wide)
    coarse = read_arrays(_coarse_path(job, tile.frame))[:, *_coarse_box(box, depth)]
    for channel, coarse_channel in zip(layout.as_frame(image), coarse, strict=True):
        filling.fill(channel, coarse_channel, depth)
    image, missing = image[index], int((absent & ~holes)[:, *job.core(tile)].sum())
    frame = frame_from_parts(layout, [image, *parts[1:]], blank=0.0)
    frame = frame._replace(values=layout.as_frame(image), missing=missing)
    return work(job, tile, monitor, Piece(frame, checksum(parts), checksum([image])))
