"""`segment`'s separate objects in frames that are too large for memory, in overlapping tiles."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...chunked.objects import objects_in_tiles, tiling_for
from ...core import arrays
from ...core.layout import Layout
from ...core.progress import Monitor
from ...core.results import LabelResult, Report, warn_if_unfinished
from ...estimation.appearance.unseeded_components import background_of
from ...estimation.objects.windows import telling_windows
from . import _classes as classes
from . import _tiles as tiles
from ._objects import separate_objects

Segment = Callable[..., LabelResult]

_OBJECT_PIXELS = 64  # of the finest axis; a wider object on a seam may be cut at another neck


@dataclass(frozen=True)
class _TileSolver:
    segment: Segment
    parameters: dict[str, Any]  # with which every tile gets the same classes
    ids: np.ndarray
    split: bool | int
    background: int

    def __call__(
        self, frame: tuple[int, ...], layout: Layout, image: Any, mask: Any, monitor: Monitor
    ) -> tuple[np.ndarray, Any]:
        padding = self.parameters["inspection"].get("padding")
        if not (np.isfinite(image) & (image != padding)).any():
            return np.zeros(layout.grid, np.int32), True
        result = self.segment(image, **self.parameters, progress=lambda _: monitor.poll())
        numbers = classes.painted_classes(result.labels.reshape(layout.grid), self.ids)
        objects = separate_objects(numbers, self.ids, self.split, self.background, layout.spacing)
        return objects + 1, bool(result.report.converged)


def objects_by_tiles(
    segment: Segment,
    image: Any,
    layout: Layout,
    settings: dict[str, Any],
    out: Any,
    monitor: Monitor,
) -> LabelResult:
    """The classes are chosen once, on a few windows that are laid side by side."""
    started, split = time.perf_counter(), settings["split"]
    parts = [
        arrays.load(image[layout.index(frame, box)])
        for frame in layout.sample_indices()
        for box in telling_windows(image, layout, frame)
    ]
    options = settings | layout.parameters | {"split": False, "tile_shape": None}
    trial = segment(np.concatenate(parts, layout.grid_axes[0]), **options)
    parameters, learned = trial.parameters, trial.parameters["learned"]
    ids = np.array(learned["ids"]) if learned else np.arange(1, parameters["n_classes"] + 1)
    classes.require_class(split, ids)
    seen = classes.painted_classes(trial.labels.squeeze(), ids)
    background = learned["background"] if learned else ids[background_of(seen.clip(0), seen >= 0)]

    widths = [round(_OBJECT_PIXELS * min(layout.spacing) / step) for step in layout.spacing]
    halo = np.maximum(tiles.halo(layout), widths).tolist()
    sides = () if settings["tile_shape"] is None else layout.tile_sides(settings["tile_shape"])
    tiling = tiling_for(layout, sides, halo)
    solve = _TileSolver(segment, parameters, ids, split, int(background))
    parameters = parameters | {
        "split": split,
        "tile_shape": layout.along_spatial_axes(tiling.shape),
    }
    with warnings.catch_warnings(action="ignore"):  # the trial has told what each tile would
        found = objects_in_tiles(solve, image, None, layout, tiling, halo, out, parameters, monitor)
    seconds = time.perf_counter() - started
    report = Report(None, converged=all(found.notes.values()), iterations=1, seconds=seconds)
    warn_if_unfinished(report)
    is_kept = out is None and isinstance(image, np.ndarray)
    return LabelResult(
        labels=arrays.load(found.levels[0]) if is_kept else found.levels[0],
        table=found.table,
        pyramid=None if is_kept else found.levels,
        parameters=parameters,
        report=report,
    )
