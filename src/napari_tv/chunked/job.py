"""One restoration in tiles: what every tile's job needs, and the records that let it resume."""

import json
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core import arrays
from ..core.layout import Box, Layout
from ..core.progress import Monitor
from ..estimation.inspection.defect_correction import DefectCorrection
from ..solvers.restoration.frame import Frame
from ..solvers.restoration.model import Model
from .defect_correction import artifacts_path, on_corrected, padded_pixels, with_reach
from .execution import Call, run_calls
from .inputs import Inputs
from .store import Store, write_atomically
from .tiling import Place, Tiling, box_shape, within

Record = dict[str, Any]


class Tile(NamedTuple):
    frame: tuple[int, ...]
    place: Place

    @property
    def name(self) -> str:
        return "-".join(map(str, (*self.frame, *self.place)))


class Piece(NamedTuple):
    """A tile's data, with its halo. Missing values are counted on the tile's own pixels only."""

    frame: Frame
    checksum: int  # of what was read
    fill: int | None = None  # of the filled values, which depend on pixels far away


def checksum(parts: Iterable[Any]) -> int:
    total = 0
    for part in parts:
        if part is not None:
            total = zlib.crc32(np.ascontiguousarray(arrays.load(part)).view(np.uint8).data, total)
    return total


@dataclass(frozen=True)
class TiledJob:
    """It holds no pixels, so it is cheap to send to workers."""

    layout: Layout
    model: Model
    tiling: Tiling
    halo: tuple[int, ...]
    store: Store
    dtype: Any
    limits: tuple[float, float]  # the intensity range, as far as it is known
    has_gaps: bool  # whether missing or masked pixels are known to be there
    correction: DefectCorrection = field(default_factory=DefectCorrection)

    def tiles(self) -> list[Tile]:
        frames = np.ndindex(self.layout.batch_shape)
        return [Tile(frame, place) for frame in frames for place in self.tiling.places()]

    def outer(self, tile: Tile) -> Box:
        return self.tiling.box(tile.place, self.halo)

    def core(self, tile: Tile) -> Box:
        """The tile's own pixels within `outer`."""
        return within(self.tiling.box(tile.place), self.outer(tile))

    def index(self, tile: Tile) -> Box:
        """The tile's own pixels within the image."""
        return self.layout.index(tile.frame, self.tiling.box(tile.place))

    def write(self, tile: Tile, image: np.ndarray) -> None:
        """Store the tile's own pixels, given as (channels, *grid)."""
        index = self.index(tile)
        shape = [len(range(n)[part]) for part, n in zip(index, self.layout.shape, strict=True)]
        block = np.empty(shape, self.dtype)
        padded = padded_pixels(artifacts_path(self.store.records, tile.name))
        self.layout.as_frame(block)[...] = self.correction.put_back(image, padded)
        self.store.write(index, block)

    def run(
        self,
        function: Callable[["TiledJob", Tile, Monitor, list[Any]], Any],
        tiles: Sequence[Tile],
        monitor: Monitor,
        inputs: Inputs | None = None,
        box: Callable[[Tile], Box] | None = None,
    ) -> list[Any]:
        """Call `function` on each tile, with its parts of `inputs` if there are any.

        They cover the tile and its halo, or else its `box`.
        """

        def call(tile: Tile) -> Call:
            work, wanted = partial(function, self, tile), (box or self.outer)(tile)
            if inputs is None or not self.correction.artifacts.change_values:
                return work, inputs.cuts(tile.frame, wanted) if inputs else []
            axes = [inputs.axes_of(array) for array in inputs.by_name().values()]
            # A job without a halo only surveys the frame, in tiles of its own.
            path = artifacts_path(self.store.records, tile.name) if any(self.halo) else None
            boxes = wanted, self.tiling.box(tile.place)
            correction = partial(
                on_corrected, work, self.layout, self.correction, boxes, axes, path
            )
            return correction, inputs.cuts(tile.frame, with_reach(wanted, self.layout.grid))

        size = self.tile_bytes(bool(inputs and inputs.has_maps))
        return run_calls(map(call, tiles), len(tiles), size, monitor)

    def tile_bytes(self, mapped: bool) -> int:
        """The memory that the largest tile takes, with its halo."""
        sides = np.minimum(np.add(self.tiling.shape, 2 * np.array(self.halo)), self.tiling.grid)
        return self.model.working_bytes(self.layout.channels, tuple(sides.tolist()), mapped)

    def once(self, tile: Tile, piece: Piece, work: Callable[[], Record]) -> Record:
        """The record of `work`, which is skipped if it has been done on the same pixels."""
        path = self.store.records / f"{tile.name}.json"
        record, marks = read_record(path) or {}, {"checksum": piece.checksum, "fill": piece.fill}
        same = all(record.get(name) == mark for name, mark in marks.items())
        if not (same and self.store.holds(self.index(tile))):
            path.unlink(missing_ok=True)
            write_record(path, record := work() | marks)
        return record

    def size(self, tile: Tile) -> int:
        return self.layout.channels * int(np.prod(box_shape(self.tiling.box(tile.place))))


def read_record(path: Path) -> Record | None:
    try:
        return dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError):  # a power cut can leave an empty file
        return None


def write_record(path: Path, record: Record) -> None:
    write_atomically(path, lambda file: file.write(json.dumps(record).encode()))
