"""What `denoise` and `deconvolve` do once their arguments are named: choose, solve, report."""

import itertools
import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...chunked.inputs import Inputs
from ...chunked.lazy_frames import is_lazy_batch
from ...chunked.movie import Target, restore_movie
from ...chunked.ome import OmeZarr
from ...chunked.tiled import restore_lazily, restore_to_store
from ...core import arrays, checks
from ...core.layout import Layout
from ...core.memory import available_bytes, require_memory
from ...core.parameters import TaskSpec
from ...core.progress import Monitor
from ...core.results import ImageResult, Report, combine_reports, warn
from ...core.warm_start import WarmStart
from ...estimation.inspection.defect_correction import DefectCorrection
from ...estimation.inspection.findings import Inspection
from ...estimation.inspection.overrides import ARTIFACTS
from ...solvers.restoration.frame import Frame
from ...solvers.restoration.model import Model
from ...solvers.restoration.solve import judge, restore
from ._adoption import (
    left_open,
    run_to_resume,
    stored_inspection,
    with_stored_choices,
    with_stored_weight,
)
from ._channel_psfs import read_psfs
from ._channels import choose
from ._consistency import for_layout, read_options, split_weight
from ._misfits import warn_if_flat, warn_of_camera
from ._movie_choice import choose_for_movie
from ._movie_options import check_for_movie, movie_model
from ._options import RestorationOptions, Tuning
from ._tuning import choose_once, tuned
from .specs import LEAST_TILE_SIDE

_CHOOSING_SHARE, _QUICK_CHOOSING_SHARE = 0.35, 0.03  # of the progress bar
_LOADED_BYTES, _MOST_LOADED = 12, 500e6  # a value and in all; a larger lazy movie stays on disk
_ATTAINABLE = 1.1  # roundings; a tol below this cannot be met, so no room is left for them


class _Solved(NamedTuple):
    outputs: dict[str, Any]
    report: Report
    limits: tuple[float, float] = (0.0, 0.0)  # of the result, for its rounding
    padded: bool = False
    replaced: int = 0


def run_restoration(spec: TaskSpec, arguments: Mapping[str, Any], label: str) -> ImageResult:
    """Run the task that `spec` describes. `label` is for the progress bar."""
    started, monitor = time.perf_counter(), Monitor(arguments["progress"], label)
    given, asked, tuning = _read(spec, arguments)
    inputs, layout, warm_start = given, given.layout, arguments["warm_start"]
    out = None if arguments["out"] is None else OmeZarr.of(arguments["out"])
    tile_shape = _tile_shape_on_grid(spec["tile_shape"].checked(arguments["tile_shape"]), layout)
    earlier = None if out is None else run_to_resume(out.path, tuning)
    automatic = asked.weight is None and asked.sigma is None
    overrides = stored_inspection(arguments["inspection"], automatic, earlier)
    settings = with_stored_choices(asked, earlier)
    is_dask = arrays.is_dask(inputs.image)
    stored = out is not None or tile_shape is not None or (is_dask and _is_large(inputs, settings))
    linked = layout.time_axis is not None
    if linked and is_dask:
        stored |= _LOADED_BYTES * math.prod(layout.shape) > min(_MOST_LOADED, available_bytes() / 3)
    lazy = not (stored or linked) and is_lazy_batch(inputs.image, layout)
    if not (stored or lazy):
        least = settings.at_most_costly(layout) if settings.blurred else settings.model(layout)
        _require_memory(inputs, least)
        inputs = inputs.loaded()

    inspection = Inspection(inputs.image, layout, overrides, automatic, inputs.mask)
    if settings.blurred:  # blurred texture looks just like correlated noise
        inspection.assume(correlation=0.0)
    share = 0.0
    if settings.weight is None:
        share = _QUICK_CHOOSING_SHARE if stored or settings.blurred else _CHOOSING_SHARE
    choosing, monitor = monitor.part(0, share, "Choosing settings"), monitor.part(share, 1)
    inputs = replace(inputs, correction=DefectCorrection(inspection.artifacts, settings.blurred))
    if linked:
        choice = choose_for_movie(inputs, inspection, settings, choosing, stored, warm_start)
        if choice.settings.time_step is None:  # the frames are better off by themselves
            linked, layout = False, replace(layout, time_axis=None)
            inputs = replace(inputs, layout=layout)
    elif warm_start is not None and automatic and not (stored or lazy):
        choice, inspection = choose_once(inputs, inspection, settings, choosing, warm_start)
    else:
        choice = choose(inputs, inspection, settings, choosing, stored or lazy)
    if settings.weight is None and tuning != Tuning():  # a stored weight is tuned already
        choice = tuned(choice, tuning)
    for caution in choice.cautions:
        warn(caution)
    settings = with_stored_weight(choice.settings, settings, earlier)
    if not (lazy and inspection.is_stated("range")):  # which promises that nothing is read yet
        warn_of_camera(asked, settings, inspection)

    tol, model = settings.tol or 0.0, _model(settings, inputs, inspection)
    if settings.window is not None:
        settings = replace(settings, weight=None)
    parameters = {name: value for name, value in settings.parameters().items() if name in spec}
    parameters |= layout.parameters
    if "time_axis" in spec:
        parameters["time_axis"] = layout.time_axis
    check, padding = None, inspection.artifacts.padding
    if fixed_weight := asked.weight or tuning.weight:
        low, high = inspection.limits
        # An offset or background that leaves nothing above it is not the weight's fault.
        low = max(low, *(each for each in (model.floor, settings.offset) if each is not None))
        check = partial(warn_if_flat, fixed_weight, high - low, padding, layout)
    request = {"chosen": left_open(asked), "tuning": tuning._asdict()}
    if linked:
        movie = movie_model(settings, model, inspection, layout)
        target = Target(
            out, tile_shape, stored and (is_dask or out is not None), parameters, request
        )
        outputs, report, record = restore_movie(inputs, movie, target, monitor)
        solved = _Solved(outputs, report, record["range"], record["padded"], record["replaced"])
    elif lazy:
        outputs = {"image": restore_lazily(inputs, model, tol, check)}
        report = Report(None, converged=None)
        solved = _Solved(outputs, report, (0, 0), padding is not None, inspection.has_outliers())
        monitor.update(1.0)
    elif stored:
        solved = _solve_stored(
            inputs, model, inspection, out, tile_shape, parameters, request, monitor
        )
    else:
        _require_memory(inputs, model)
        solved = _solve_frames(inputs, model, monitor, warm_start)

    outputs, report = solved.outputs, solved.report
    remarks = _remarks(model, inspection, overrides is None, choice.remarks)
    inspection.tell(solved.padded, solved.replaced, *remarks)
    if not lazy:
        if check is not None:
            check(inputs.image, *(outputs.get("pyramid") or [outputs["image"]]))
        report = judge(report, model, tol, _rounding(solved.limits, inputs))
    if is_dask and not (stored or lazy):
        outputs["image"] = arrays.as_dask(outputs["image"], arrays.as_dask(given.image).chunks)
    parameters |= {"inspection": inspection.parameters, "tile_shape": tile_shape}
    parameters |= {"mask": given.mask, "weight_map": given.weight_map}
    report = replace(report, seconds=time.perf_counter() - started)
    return ImageResult(**outputs, parameters=parameters, report=report)


def _read(
    spec: TaskSpec, arguments: Mapping[str, Any]
) -> tuple[Inputs, RestorationOptions, Tuning]:
    """Check the arguments, without reading the image."""
    source, arguments = arrays.array_like("image", arguments["image"]), split_weight(arguments)
    axes = arguments["channel_axis"], arguments["batch_axes"]
    time_axis = arguments.get("time_axis")
    layout = Layout.of(source.shape, arguments["spacing"], *axes, time_axis=time_axis)
    if time_axis is not None:
        check_for_movie(arguments)
    elif arguments.get("time_step") is not None:
        raise ValueError(
            "time_step applies to a movie; name its time_axis, or leave time_step out."
        )
    settings, tuning = read_options(spec, arguments)
    if layout.time_axis is not None and layout.shape[layout.time_axis] == 1:  # nothing to link
        layout, settings = replace(layout, time_axis=None), replace(settings, time_step=None)
    if settings.blurred:
        shared, own = read_psfs(arguments["psf"], layout)
        settings = replace(settings, psf=shared, own_psfs=own)
    inputs = Inputs.of(source, layout, arguments["mask"], arguments["weight_map"])
    return inputs, for_layout(settings, layout), tuning


def _remarks(
    model: Model, inspection: Inspection, by_default: bool, from_choice: tuple[str, ...]
) -> list[str]:
    """What the image "has", besides the defects that were corrected."""
    remarks = list(from_choice)
    if model.saturation is not None and not inspection.is_stated("saturation"):
        remarks.insert(0, f"pixels saturated at {model.saturation:g}, which count as at least that")
    padding = inspection.uncorrected_padding if by_default and model.psf is not None else None
    if padding is not None:
        remarks.append(f"padding of value {padding:g}, which rings unless you pass inspection=True")
    return remarks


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


def _tile_shape_on_grid(tile_shape: Any, layout: Layout) -> tuple[int, ...] | None:
    if tile_shape is None:
        return None
    sides = [tile_shape] * len(layout.grid) if np.ndim(tile_shape) == 0 else list(tile_shape)
    if len(sides) == len(layout.spatial_axes):
        sides = [sides[layout.spatial_axes.index(axis)] for axis in layout.grid_axes]
    if len(sides) != len(layout.grid):
        raise ValueError(
            f"tile_shape must be one number, or one for each of the {len(layout.spatial_axes)} "
            f"spatial axes, got {tile_shape!r}."
        )
    return tuple(checks.whole("tile_shape", side, LEAST_TILE_SIDE) for side in sides)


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
