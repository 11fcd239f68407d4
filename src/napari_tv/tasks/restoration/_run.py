"""What `denoise` and `deconvolve` do once their arguments are named: choose, solve, report."""

import itertools
import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...chunked.lazy_frames import is_lazy_batch
from ...chunked.ome import OmeZarr
from ...chunked.tiled import restore_lazily, restore_to_store
from ...core import arrays, checks
from ...core.memory import available_bytes, require_memory
from ...core.progress import Monitor
from ...core.results import ImageResult, Report, combine_reports, warn
from ...core.warm_start import WarmStart
from ...estimation.inspection.defect_correction import DefectCorrection
from ...estimation.inspection.findings import Inspection
from ...estimation.inspection.overrides import ARTIFACTS
from ...solvers.restoration.inputs import Frame, Inputs
from ...solvers.restoration.model import Model
from ...solvers.restoration.solve import judge, restore
from ._adoption import (
    left_open,
    run_to_resume,
    stored_inspection,
    with_stored_choices,
    with_stored_weight,
)
from ._channels import choose
from ._options import RestorationOptions, checked, checked_values
from ._tuning import Tuning, choose_once, split_tuning

_CHOOSING_SHARE, _QUICK_CHOOSING_SHARE = 0.35, 0.03  # of the progress bar
_ATTAINABLE = 1.1  # roundings; a tol below this cannot be met, so no room is left for them


class _Solved(NamedTuple):
    outputs: dict[str, Any]
    report: Report
    limits: tuple[float, float] = (0.0, 0.0)  # of the result, for its rounding
    padded: bool = False
    replaced: int = 0


def split_weight(weight: Any, weight_map: Any) -> tuple[Any, Any]:
    """An array given as the weight is a map with a weight of 1."""
    if np.ndim(weight) == 0:
        return weight, weight_map
    if weight_map is not None:
        raise ValueError("weight must be a single number when there is a weight_map.")
    return 1.0, weight


def run_restoration(
    inputs: Inputs,
    settings: RestorationOptions,
    *,
    stated: Any,
    left_out: tuple[str, ...],
    out: Any,
    tile_shape: Any,
    monitor: Monitor,
    warm_start: WarmStart | None,
) -> ImageResult:
    """`stated` is the `inspection` argument. The task has none for the settings `left_out`."""
    started, given, layout = time.perf_counter(), inputs, inputs.layout
    settings, tuning = split_tuning(checked_values(settings))
    settings = checked(settings, layout, inputs.has_maps)
    out = None if out is None else OmeZarr.of(out)
    tile_shape = _checked_tile_shape(tile_shape, inputs)
    request = {"chosen": left_open(settings), "tuning": tuning._asdict()}
    earlier = None if out is None else run_to_resume(out.path, tuning)
    automatic = settings.weight is None and settings.sigma is None
    stated, settings = (
        stored_inspection(stated, automatic, earlier),
        with_stored_choices(settings, earlier),
    )
    is_dask = arrays.is_dask(inputs.image)
    stored = out is not None or tile_shape is not None or (is_dask and _is_large(inputs, settings))
    lazy = not stored and is_lazy_batch(inputs.image, layout)
    if not (stored or lazy):
        _require_memory(
            inputs,
            settings.model(layout) if settings.psf is None else settings.at_most_costly(layout),
        )
        inputs = inputs.loaded()
    inspection = Inspection(inputs.image, layout, stated, automatic, inputs.mask)
    if settings.psf is not None:  # blurred texture looks just like correlated noise
        inspection.assume(correlation=0.0)
    inputs = replace(
        inputs, correction=DefectCorrection(inspection.artifacts, settings.psf is not None)
    )
    share = (_QUICK_CHOOSING_SHARE if stored or settings.psf is not None else _CHOOSING_SHARE) * (
        settings.weight is None
    )
    choosing, monitor = monitor.part(0, share, "Choosing settings"), monitor.part(share, 1)
    if warm_start is not None and automatic and not (stored or lazy):
        choice, inspection = choose_once(inputs, inspection, settings, choosing, warm_start)
    else:
        choice = choose(inputs, inspection, settings, choosing, stored or lazy)
    if settings.weight is None and tuning != Tuning():  # a stored weight is tuned already
        choice = tuning.applied(choice)
    for caution in choice.cautions:
        warn(caution)
    settings, remarks = with_stored_weight(choice.settings, settings, earlier), [*choice.remarks]
    tol, model = settings.tol or 0.0, _model(settings, inputs, inspection)
    if settings.window is not None:
        settings = replace(settings, weight=None)
    parameters = settings.parameters(*left_out) | layout.parameters
    if lazy:
        solved = _Solved({"image": restore_lazily(inputs, model, tol)}, Report(None))
        solved = solved._replace(
            padded=inspection.artifacts.padding is not None, replaced=inspection.has_outliers()
        )
        monitor.update(1.0)
    elif stored:
        solved = _solve_stored(
            inputs, model, inspection, out, tile_shape, parameters, request, monitor
        )
    else:
        _require_memory(inputs, model)
        solved = _solve_frames(inputs, model, monitor, warm_start)
        if is_dask:
            chunks = arrays.as_dask(given.image).chunks
            solved.outputs["image"] = arrays.as_dask(solved.outputs["image"], chunks)
    if model.saturation is not None and not inspection.is_stated("saturation"):
        remarks.insert(0, f"pixels saturated at {model.saturation:g}, which count as at least that")
    if (
        stated is None
        and settings.psf is not None
        and (padding := inspection.uncorrected_padding) is not None
    ):
        remarks.append(f"padding of value {padding:g}, which rings unless you pass inspection=True")
    inspection.tell(solved.padded, solved.replaced, *remarks)
    report = judge(solved.report, tol, _rounding(solved.limits, inputs))
    parameters |= {"inspection": inspection.parameters, "tile_shape": tile_shape}
    parameters |= {"mask": given.mask, "weight_map": given.weight_map}
    report = replace(report, seconds=time.perf_counter() - started)
    return ImageResult(**solved.outputs, parameters=parameters, report=report)


def _model(settings: RestorationOptions, inputs: Inputs, inspection: Inspection) -> Model:
    """Its `tol` leaves room for the rounding of the result, which may lie beyond the range."""
    tol, rounding = settings.tol or 0.0, _rounding(inspection.limits, inputs)
    model = settings.model(inputs.layout, inspection.artifacts.saturation)
    return replace(
        model,
        tol=max(tol - 2 * rounding, (tol - rounding) / 2) if tol > _ATTAINABLE * rounding else tol,
    )


def _solve_stored(
    inputs: Inputs,
    model: Model,
    inspection: Inspection,
    out: OmeZarr | None,
    tile_shape: tuple[int, ...] | None,
    parameters: dict[str, Any],
    request: dict[str, Any],
    monitor: Monitor,
) -> _Solved:
    # Of the findings, only those that change the problem belong to a store's identity.
    artifacts = {name: getattr(inspection.artifacts, name) for name in ARTIFACTS} | {
        "saturation": model.saturation
    }
    has_artifacts = inspection.artifacts.change_values or model.saturation is not None
    identity = parameters | {"inspection": artifacts if has_artifacts else None}
    levels, report, record = restore_to_store(
        inputs, model, out, tile_shape, identity, request, inspection.limits, monitor
    )
    outputs = {"image": levels[0], "pyramid": levels if out else None}
    if out is None and not arrays.is_dask(inputs.image):
        outputs["image"] = arrays.compute(levels[0], scheduler="threads")[0]
    padded, replaced = bool(record.get("padded")), record.get("replaced", 0)
    return _Solved(outputs, report, tuple(record["range"]), padded, replaced)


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


def _is_large(inputs: Inputs, settings: RestorationOptions) -> bool:
    """Whether a frame is better tiled."""
    layout = inputs.layout
    size = settings.at_most_costly(layout).working_bytes(
        layout.channels, layout.grid, inputs.has_maps
    )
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
) -> _Solved:
    layout, dtype = inputs.layout, arrays.result_dtype(inputs.image)
    outputs: dict[str, np.ndarray] = {}
    reports, ends, missing, replaced, padded = [], list[float](), 0, 0, False
    for index, part in layout.each_frame(monitor):
        frame = inputs.read(index)

        def shown(estimate: np.ndarray, frame: Frame = frame, index: tuple = index) -> np.ndarray:
            """The frames that are still to come are shown as they were given."""
            whole = inputs.image.astype(dtype)
            for done in itertools.takewhile(index.__ne__, np.ndindex(layout.batch_shape)):
                layout.frame(whole, done)[...] = layout.frame(outputs["image"], done)
            layout.frame(whole, index)[...] = inputs.correction.put_back(estimate, frame.padded)
            return np.asarray(whole)

        restored = restore(frame, model.for_frame(index), dtype, part.showing(shown), warm_start)
        ends += arrays.value_range(restored.image)
        restored = restored._replace(image=inputs.correction.put_back(restored.image, frame.padded))
        for name in ("image", "multipliers") if model.local_noise else ("image",):
            if name not in outputs:  # only now, when the solver has let go of its memory
                outputs[name] = np.empty(layout.shape, dtype)
            layout.frame(outputs[name], index)[...] = getattr(restored, name)
        reports.append(restored.report)
        missing, replaced = missing + frame.missing, replaced + frame.replaced
        padded |= frame.padded is not None
    arrays.warn_missing("image", missing)
    return _Solved(outputs, combine_reports(reports), (min(ends), max(ends)), padded, replaced)
