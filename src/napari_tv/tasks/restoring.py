"""What `denoise` and `deconvolve` do once their arguments are named: choose, solve, report."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..core import arrays
from ..core.inputs import Inputs
from ..core.memory import require_memory
from ..core.progress import Monitor
from ..core.results import ImageResult, combine_reports
from ..core.warm_start import WarmStart
from ..solvers.model import Model
from ..solvers.restoration import judge, restore
from .restoration_choice import Chooser
from .restoration_settings import Settings, checked

_CHOOSING_SHARE = 0.35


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
    monitor: Monitor,
    warm_start: WarmStart | None,
) -> ImageResult:
    """`left_out` names the settings that the calling task has no argument for."""
    started, layout = time.perf_counter(), inputs.layout
    maps = {"mask": inputs.mask, "weight_map": inputs.weight_map}
    settings = checked(settings, layout, inputs.has_maps)
    _require_memory(inputs, settings.model(layout))
    inputs = inputs.loaded()
    share = _CHOOSING_SHARE if settings.weight is None else 0.0
    chooser = Chooser(inputs, settings, monitor.part(0, share, "Choosing settings"))
    settings = chooser.complete()
    tol, rounding = settings.tol or 0.0, chooser.rounding()
    model = replace(settings.model(layout), tol=tol - rounding if tol > 1.1 * rounding else tol)
    _require_memory(inputs, model)
    result = _solve_frames(inputs, model, monitor.part(share, 1), warm_start)
    if settings.window is not None:
        settings = replace(settings, weight=None)
    report = replace(judge(result.report, tol, rounding), seconds=time.perf_counter() - started)
    parameters = settings.parameters(*left_out) | maps | layout.parameters
    return replace(result, parameters=parameters, report=report)


def _require_memory(inputs: Inputs, model: Model) -> None:
    source, layout = inputs.image, inputs.layout
    loaded = 0 if isinstance(source, np.ndarray) else source.dtype.itemsize
    per_value = loaded + np.dtype(arrays.result_dtype(source)).itemsize
    working = model.working_bytes(layout.channels, layout.grid, inputs.has_maps)
    require_memory(
        math.prod(layout.shape) * per_value + working,
        "Crop the image, or solve it slice by slice with batch_axes.",
    )


def _solve_frames(
    inputs: Inputs, model: Model, monitor: Monitor, warm_start: WarmStart | None
) -> ImageResult:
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
    return ImageResult(**outputs, parameters={}, report=combine_reports(reports))
