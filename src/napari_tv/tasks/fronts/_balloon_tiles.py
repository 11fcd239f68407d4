"""`balloon` on frames that are too large for memory, in overlapping tiles."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...chunked.objects import objects_in_tiles, tiling_for
from ...core import arrays
from ...core.layout import Layout
from ...core.progress import Monitor
from ...core.results import ConvergenceWarning, FlowResult, Report, warn
from ...estimation.inspection import cleaning
from ...estimation.inspection.artifacts import Artifacts
from ._balloon_frame import FrameSolver, ObjectSource, Outcome
from ._balloon_warnings import warn_of
from ._recording import Index, Recording

_HALO = 3.0  # diameters; an object on a seam and the background round it lie within this
_DOUBTED = 0.25  # share of a frame's tiles; among many, a few with only a rim of tissue will be


@dataclass(frozen=True)
class _TileSolver:
    solver: FrameSolver
    sources: Mapping[Index, ObjectSource]  # by frame
    artifacts: Artifacts

    def __call__(
        self, frame: Index, layout: Layout, image: Any, mask: Any, monitor: Monitor
    ) -> tuple[np.ndarray, Any]:
        only, data = (0,) * len(frame), cleaning.clean("image", image, layout, self.artifacts)
        valid = data.known_in(layout, only)
        walls = np.zeros(layout.grid, bool) if valid is None else ~valid
        if mask is not None:
            walls |= arrays.whole_numbers("mask", mask).reshape(layout.grid) == 0
        record, start = Recording(layout, 0), np.zeros(layout.grid, np.int32)
        record.start(start.reshape(layout.pixel_shape))
        solve, follow = (
            replace(self.solver, source=self.sources[frame]),
            partial(record.follow, only),
        )
        outcome = solve(layout.frame(data.values, only), valid, start, walls, 0, follow, monitor)
        return record.labels, [outcome.rested, outcome.doubt, bool(record.labels.any())]


def balloon_in_tiles(
    solver: FrameSolver,
    sources: Mapping[Index, ObjectSource],
    image: Any,
    layout: Layout,
    artifacts: Artifacts,
    sides: tuple[int, ...],
    reach: tuple[int, ...],
    settings: dict[str, Any],
    out: Any,
    monitor: Monitor,
) -> FlowResult:
    """`reach` is how far, in pixels, a learned model looks beyond an object."""
    started = time.perf_counter()
    widths = [math.ceil(_HALO * settings["diameter"] / step) for step in layout.spacing]
    # Tiles that start at a multiple of 16 bin their pixels as the whole frame does.
    halo = [16 * math.ceil(max(pair) / 16) for pair in zip(widths, reach, strict=True)]
    tiling, mask = tiling_for(layout, sides, halo), settings["mask"]
    plain = {name: x for name, x in settings.items() if name not in ("mask", "learned")}
    plain["learned"] = (settings["learned"] or {}).get("seen")
    solve = _TileSolver(solver, sources, artifacts)
    found = objects_in_tiles(solve, image, mask, layout, tiling, halo, out, plain, monitor)

    outcomes = {}
    for frame in sources:
        notes = [note for tile, note in found.notes.items() if tile.frame == frame]
        doubts = [doubt for _, doubt, has_objects in notes if has_objects]
        is_doubted = sum(map(bool, doubts)) > _DOUBTED * len(doubts)
        doubt = next(filter(None, doubts)) if is_doubted else ""
        outcomes[frame] = Outcome(all(note[0] for note in notes), doubt=doubt)
    warn_of(outcomes)
    if not len(found.table["label"]):
        warn("No objects were found. Give their diameter or polarity, or learn them on a crop.")
    if not (rested := all(outcome.rested for outcome in outcomes.values())):
        warn("Some balloons still moved; raise max_num_iter.", ConvergenceWarning)
    is_kept = out is None and isinstance(image, np.ndarray)
    return FlowResult(
        labels=arrays.load(found.levels[0]) if is_kept else found.levels[0],
        level_set=None,
        times=np.zeros(0),
        volumes=np.zeros(0),
        perimeters=np.zeros(0),
        vanished={},
        table=found.table,
        pyramid=None if is_kept else found.levels,
        parameters=settings | {"tile_shape": layout.along_spatial_axes(tiling.shape)},
        report=Report(None, converged=rested, iterations=1, seconds=time.perf_counter() - started),
    )
