"""Finding objects in overlapping tiles, and storing them as one label image with its table."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core import arrays
from ..core.layout import Layout
from ..core.progress import Monitor
from .execution import run_calls
from .job import Tile, checksum
from .ome import OmeZarr, Pyramid
from .reading import TemporaryFolder
from .stitching import SEAM, Seam, joined, own_objects, seam_of
from .store import Store, read_arrays, write_atomically
from .tiling import Tiling, box_shape, within

#: From a frame's index, the layout of a block of it, the block, its mask or None, and a monitor:
#: the block's labels on its grid, and plain data on how that went. It must be picklable.
TileSolver = Callable[[tuple[int, ...], Layout, Any, Any, Monitor], tuple[np.ndarray, Any]]

_SOLVING_SHARE = 0.95  # of the progress bar
_TILE_PIXELS = 1 << 21  # by default, without the halo; two such tiles fit in well under 2 GB
_BYTES_PER_PIXEL = 220


class TiledObjects(NamedTuple):
    levels: list[Any]  # of the labels, the finest first
    table: dict[str, np.ndarray]
    notes: dict[Tile, Any]


def tiling_for(layout: Layout, sides: Sequence[int], halo: Sequence[int]) -> Tiling:
    """With these `sides`, or else with the largest that bound the memory."""
    if sides:
        return Tiling(layout.grid, tuple(np.minimum(sides, layout.grid).tolist()))
    least = [2 * reach for reach in halo]
    return Tiling.fitting(layout.grid, lambda shape: math.prod(shape) <= _TILE_PIXELS, least)


@dataclass(frozen=True)
class _Job:
    """It holds no pixels, so it is cheap to send to workers."""

    solve: TileSolver
    layout: Layout
    tiling: Tiling
    halo: tuple[int, ...]
    store: Store

    def path(self, tile: Tile) -> Path:
        return self.store.records / f"{tile.name}.npz"

    def find(self, tile: Tile, monitor: Monitor, parts: list[Any]) -> None:
        """Keep the tile's own objects, unless an interrupted run did so for the same pixels."""
        self.store.require_in_reach()
        image, mask = (None if part is None else arrays.load(part) for part in parts)
        read = checksum([image, mask])
        if self.path(tile).exists() and read_arrays(self.path(tile))["checksum"] == read:
            return
        assert image is not None
        outer = self.tiling.box(tile.place, self.halo)
        core, block = (
            within(self.tiling.box(tile.place), outer),
            replace(self.layout, shape=image.shape),
        )
        labels, note = self.solve(tile.frame, block, image, mask, monitor)
        labels = own_objects(labels.reshape(box_shape(outer)), core)
        pixels = block.as_frame(image).reshape(-1, *labels.shape)
        corner = [part.start for part in self.tiling.box(tile.place)]
        kept: dict[str, Any] = {"labels": labels[core], "checksum": read, "note": json.dumps(note)}
        kept["sums"] = _sums(labels[core], pixels[:, *core], corner)
        for axis, side in self.sides(tile):
            seam = seam_of(labels, core, axis, (core[axis].start, core[axis].stop)[side])
            kept[f"seam {axis} {side}"] = np.array(seam)
        write_atomically(self.path(tile), lambda file: np.savez_compressed(file, **kept))

    def sides(self, tile: Tile) -> list[tuple[int, int]]:
        """The axes and ends at which the tile has a neighbour."""
        ends = zip(tile.place, self.tiling.counts, strict=True)
        return [
            (axis, side)
            for axis, (number, count) in enumerate(ends)
            for side in (0, 1)
            if number != side * (count - 1)
        ]

    def write(self, tile: Tile, ids: np.ndarray, *_: Any) -> None:
        layout = _of_pixels(self.layout)
        index = layout.index(tile.frame, self.tiling.box(tile.place))
        shape = [len(range(n)[part]) for part, n in zip(index, layout.shape, strict=True)]
        self.store.write(index, ids[read_arrays(self.path(tile))["labels"]].reshape(shape))


def objects_in_tiles(
    solve: TileSolver,
    image: Any,
    mask: Any,
    layout: Layout,
    tiling: Tiling,
    halo: Sequence[int],
    out: Any,
    parameters: Mapping[str, Any],
    monitor: Monitor,
) -> TiledObjects:
    """Ids run on through all frames. A run into `out` that was interrupted carries on.

    `parameters` are the plain settings that must be the same for that.
    """
    temporary = TemporaryFolder() if out is None else None
    target = OmeZarr(temporary.path / "objects.zarr") if temporary else OmeZarr.of(out)
    pyramid = Pyramid(_without_channels(target, layout), _of_pixels(layout), tiling)
    identity = {"parameters": parameters, "tile_shape": tiling.shape}
    store = Store(target.path, [pyramid], np.int32, identity)
    if store.finished() is not None:
        raise FileExistsError(f"{store.path} holds objects already. Delete it, or choose another.")
    store.begin({"chosen": [], "spacing": layout.spatial_spacing})
    job = _Job(solve, layout, tiling, tuple(max(reach, SEAM) for reach in halo), store)
    tiles = [Tile(at, place) for at in np.ndindex(layout.batch_shape) for place in tiling.places()]

    def cuts(tile: Tile) -> list[tuple[Any, tuple]]:
        index = layout.index(tile.frame, tiling.box(tile.place, job.halo))
        return [(image, index), (mask, tuple(index[axis] for axis in layout.pixel_axes))]

    size = _BYTES_PER_PIXEL * float(np.prod(np.add(tiling.shape, np.multiply(2, job.halo))))
    calls = ((partial(job.find, tile), cuts(tile)) for tile in tiles)
    run_calls(calls, len(tiles), size, monitor.part(0, _SOLVING_SHARE, "Finding objects in tiles"))
    ids, sums, notes = _stitched(job, tiles, monitor)
    writes: Any = ((partial(job.write, tile, ids[tile]), []) for tile in tiles)
    run_calls(writes, len(tiles), size, monitor.part(_SOLVING_SHARE, 1, "Writing the objects"))
    store.finish(checksum=arrays.unique_token())
    return TiledObjects(store.levels(temporary), _table(sums, layout), notes)


def _stitched(
    job: _Job, tiles: list[Tile], monitor: Monitor
) -> tuple[dict[Tile, np.ndarray], np.ndarray, dict[Tile, Any]]:
    """Each tile's ids; each object's frame and `_sums`; and each tile's note."""
    ids, notes, rows, last = {}, {}, [], 0
    count = len(job.tiling.places())
    for frame in (tiles[start : start + count] for start in range(0, len(tiles), count)):
        sums, seams = {}, {}
        for tile in frame:
            monitor.poll()
            kept = read_arrays(job.path(tile))
            sums[tile.place], notes[tile] = kept["sums"], json.loads(str(kept["note"]))
            for axis, side in job.sides(tile):
                seams[tile.place, axis, side] = Seam(*kept[f"seam {axis} {side}"])
        numbers = joined({place: len(each) for place, each in sums.items()}, seams)
        owners = np.concatenate([each[1:] for each in numbers.values()]) - 1
        parts = np.concatenate(list(sums.values()))
        totals = np.transpose([np.bincount(owners, column) for column in parts.T])
        rows.append(np.column_stack([np.tile(frame[0].frame, (len(totals), 1)), totals]))
        for tile in frame:
            ids[tile] = np.where(numbers[tile.place] > 0, numbers[tile.place] + last, 0).astype(
                "i4"
            )
        last += len(totals)
    return ids, np.concatenate(rows), notes


def _sums(labels: np.ndarray, channels: np.ndarray, corner: list[int]) -> np.ndarray:
    """For each object: its pixels, their places, and each channel's sum and count of values."""
    places = np.nonzero(labels)
    values = channels[:, labels != 0].astype(float)
    known = np.isfinite(values)
    columns = [np.ones(len(places[0])), *np.add(places, np.array(corner)[:, None])]
    columns += [*np.where(known, values, 0), *known]
    return np.transpose([np.bincount(labels[places] - 1, column) for column in columns])


def _table(sums: np.ndarray, layout: Layout) -> dict[str, np.ndarray]:
    """Lengths are in the units of the spacing."""
    frames, (sizes, *rest) = sums.T[: len(layout.batch_axes)], sums.T[len(layout.batch_axes) :]
    ndim, count = len(layout.grid), layout.channels
    table = {"label": np.arange(1, len(sums) + 1, dtype=np.int32)}
    table["volume" if ndim == 3 else "area"] = sizes * np.prod(layout.spacing)
    table |= {
        f"frame (axis {a})": n.astype(int) for a, n in zip(layout.batch_axes, frames, strict=True)
    }
    for name, total, step in zip("zyx"[-ndim:], rest, layout.spacing, strict=False):
        table[f"centroid {name}"] = total / sizes * step
    for number in range(count):
        total, known = rest[ndim + number], rest[ndim + count + number]
        title = "mean intensity" if count == 1 else f"mean intensity {number}"
        table[title] = np.divide(total, known, out=np.full(len(sums), np.nan), where=known > 0)
    return table


def _of_pixels(layout: Layout) -> Layout:
    """That of the labels, which have no channels."""
    batch = [layout.pixel_axes.index(axis) for axis in layout.batch_axes]
    return Layout.of(layout.pixel_shape, layout.spatial_spacing, None, batch)


def _without_channels(target: OmeZarr, layout: Layout) -> OmeZarr:
    changes: dict[str, Any] = {}
    for name in ("scale", "translate", "units", "axis_names"):
        if (values := getattr(target, name)) is not None and len(values) == len(layout.shape):
            changes[name] = [values[axis] for axis in layout.pixel_axes]
    return replace(target, **changes)
