"""What `denoise` and `deconvolve` do once their arguments are named: choose, solve, report."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ...chunked.identity import earlier_run
from ...chunked.lazy_frames import is_lazy_batch
from ...chunked.ome import OmeZarr
from ...chunked.tiled import restore_lazily, restore_to_store
from ...core import arrays, checks
from ...core.memory import available_bytes, require_memory
from ...core.progress import Monitor
from ...core.results import ImageResult, Report, combine_reports
from ...core.warm_start import WarmStart
from ...solvers.restoration.inputs import Inputs
from ...solvers.restoration.model import Model
from ...solvers.restoration.solve import judge, restore
from ._adoption import left_open, with_stored_choices, with_stored_weight
from ._choice import Chooser
from ._settings import Settings, checked

_CHOOSING_SHARE, _STORED_CHOOSING_SHARE = 0.35, 0.03  # of the progress bar
_ATTAINABLE = 1.1  # roundings; a tol below this cannot be met, so no room is left for them


def split_weight(weight: Any, weight_map: Any) -> tuple[Any, Any]:
    """An array given as the weight is a map with a weight of 1."""
    if np.ndim(weight) == 0:
        return weight, weight_map
    if weight_map is not None:
        raise ValueError("weight must be a single number when there is a weight_map.")
    return 1.0, weight


def run_restoration(
    inputs: Inputs,
    settings: Settings,
    left_out: tuple[str, ...],
    out: Any,
    tile_shape: Any,
    monitor: Monitor,
    warm_start: WarmStart | None,
) -> ImageResult:
    """`left_out` names the settings that the calling task has no argument for."""
    started, given, layout = time.perf_counter(), inputs, inputs.layout
    settings = checked(settings, layout, inputs.has_maps)
    out = None if out is None else OmeZarr.of(out)
    tile_shape = _checked_tile_shape(tile_shape, inputs)
    chosen, earlier = left_open(settings), None if out is None else earlier_run(out.path)
    settings = with_stored_choices(settings, earlier)
    is_dask = arrays.is_dask(inputs.image)
    stored = out is not None or tile_shape is not None or (is_dask and _is_large(inputs, settings))
    lazy = not stored and is_lazy_batch(inputs.image, layout)
    if not (stored or lazy):
        _require_memory(inputs, settings.model(layout))
        inputs = inputs.loaded()
    share = (
        0.0
        if settings.weight is not None
        else _STORED_CHOOSING_SHARE
        if stored
        else _CHOOSING_SHARE
    )
    chooser = Chooser(inputs, settings, monitor.part(0, share, "Choosing settings"), stored or lazy)
    settings = with_stored_weight(chooser.complete(), settings, earlier)
    tol, rounding = settings.tol or 0.0, _rounding(chooser.limits, inputs)
    model = replace(
        settings.model(layout), tol=tol - rounding if tol > _ATTAINABLE * rounding else tol
    )
    if settings.window is not None:
        settings = replace(settings, weight=None)
    parameters, monitor = settings.parameters(*left_out) | layout.parameters, monitor.part(share, 1)
    outputs: dict[str, Any]
    if lazy:
        outputs, report = {"image": restore_lazily(inputs, model, tol, rounding)}, Report(None)
        monitor.update(1.0)
    elif stored:
        levels, report, limits = restore_to_store(
            inputs, model, out, tile_shape, parameters, chosen, monitor
        )
        outputs = {"image": levels[0], "pyramid": levels if out else None}
        if out is None and not is_dask:
            outputs["image"] = arrays.compute(levels[0], scheduler="threads")[0]
        rounding = _rounding(limits, inputs)
    else:
        _require_memory(inputs, model)
        outputs, report = _solve_frames(inputs, model, monitor, warm_start)
        if is_dask:
            outputs["image"] = arrays.as_dask(outputs["image"], arrays.as_dask(given.image).chunks)
    report = replace(judge(report, tol, rounding), seconds=time.perf_counter() - started)
    parameters |= {"mask": given.mask, "weight_map": given.weight_map, "tile_shape": tile_shape}
    return ImageResult(**outputs, parameters=parameters, report=report)


def _checked_tile_shape(tile_shape: Any, inputs: Inputs) -> tuple[int, ...] | None:
    if tile_shape is None:
        return None
    layout = inputs.layout
    sides = [tile_shape] * len(layout.grid) if np.ndim(tile_shape) == 0 else list(tile_shape)
    if len(sides) == len(layout.spatial_axes):
        sides = [sides[layout.spatial_axes.index(axis)] for axis in layout.grid_axes]
    if len(sides) != len(layout.grid):
        raise ValueError(
            f"tile_shape must be one number, or one for each of the {len(layout.spatial_axes)} "
            f"spatial axes, got {tile_shape!r}."
        )
    return tuple(checks.whole("tile_shape", side, minimum=4) for side in sides)


def _is_large(inputs: Inputs, settings: Settings) -> bool:
    """Whether a frame is better tiled. A model that is still open may turn out to be TGV."""
    if settings.regularizer in (None, "tgv"):
        settings = replace(settings, second_order=1.0, stabilize=settings.stabilize is not False)
    layout = inputs.layout
    size = settings.model(layout).working_bytes(layout.channels, layout.grid, inputs.has_maps)
    return size > available_bytes() / 3


def _rounding(limits: tuple[float, float], inputs: Inputs) -> float:
    return arrays.rounding(limits, arrays.result_dtype(inputs.image))


def _require_memory(inputs: Inputs, model: Model) -> None:
    source, layout = inputs.image, inputs.layout
    loaded = 0 if isinstance(source, np.ndarray) else source.dtype.itemsize
    per_value = loaded + np.dtype(arrays.result_dtype(source)).itemsize
    working = model.working_bytes(layout.channels, layout.grid, inputs.has_maps)
    require_memory(
        math.prod(layout.shape) * per_value + working,
        "Write to disk with out=, which works in tiles, or go slice by slice with batch_axes.",
    )


def _solve_frames(
    inputs: Inputs, model: Model, monitor: Monitor, warm_start: WarmStart | None
) -> tuple[dict[str, np.ndarray], Report]:
    layout, dtype = inputs.layout, arrays.result_dtype(inputs.image)
    outputs: dict[str, np.ndarray] = {}
    reports, missing = [], 0
    for index, part in layout.each_frame(monitor):
        frame = inputs.read(index)
        restored = restore(frame, model, dtype, part, warm_start)
        for name in ("image", "multipliers") if model.local_noise else ("image",):
            if name not in outputs:  # only now, when the solver has let go of its memory
                outputs[name] = np.empty(layout.shape, dtype)
            layout.frame(outputs[name], index)[...] = getattr(restored, name)
        reports.append(restored.report)
        missing += frame.missing
    arrays.warn_missing("image", missing)
    return outputs, combine_reports(reports)
