"""Running one task on one image: the only route from settings to a task's call."""

import warnings
from collections.abc import Collection
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import napari_tv

from ..core import arrays
from ..core.parameters import Role
from ..core.progress import ProgressCallback
from ..core.results import warn
from ..estimation.inspection.shapes import is_photograph
from ..image.calibrated import CalibratedImage
from .axes import AxisPlan, plan_axes
from .psf_description import EXAMPLE
from .psfs import Beads, make_psf, require_makeable
from .settings import Settings

_FLOW_TIME = 5.0  # squared pixels; takes off bumps of three pixels
_CLASS_SOURCES = {"n_classes", "prototypes", "learned", "scribbles", "probabilities"}


class Call(NamedTuple):
    """A task's keyword `arguments` for one image.

    `code` has the Python expression of each array that was made or converted here, in which
    {name} stands for the array of that name that was given. `notes` describe them for the user.
    """

    arguments: dict[str, Any]
    plan: AxisPlan
    code: dict[str, str]
    notes: tuple[str, ...]


class Step(NamedTuple):
    """An entry of an image's history. `result` is what the task's function returned."""

    settings: Settings
    call: Call
    result: Any


def with_defaults(settings: Settings, given: Collection[str] = ()) -> Settings:
    """With the values that a task cannot do without. `given` names the arrays that it will get."""
    added: dict[str, Any] = {}
    if "time" in settings.spec:
        added = {"time": _FLOW_TIME * settings.finest_spacing**2}
    if settings.task == "segment" and not _CLASS_SOURCES & {*settings.parameters, *given}:
        added = {"n_classes": 2}
    return replace(settings, parameters=added | dict(settings.parameters))


def require_runnable(settings: Settings, seeded: bool = False) -> None:
    """Refuse settings that would fail on every image, without reading any."""
    task = import_module(f"napari_tv.{settings.spec.module}")
    if not seeded:  # with seeds, any value that the table allows can be right
        task.check_settings(with_defaults(settings).parameters)
    if "psf" in settings.spec:
        if settings.psf is None:
            raise ValueError(f"deconvolve needs a PSF in its settings, such as {{{EXAMPLE}}}.")
        with warnings.catch_warnings(action="ignore"):  # they would be about a made-up image
            require_makeable(settings.psf)


def bind(
    settings: Settings, image: CalibratedImage, /, beads: Beads | None = None, **per_image: Any
) -> Call:
    """The call that these settings mean for this image.

    `per_image` are further arguments, such as seeds, and win over the settings. `beads` take the
    place of the PSF that the settings describe.
    """
    settings = with_defaults(settings, per_image)
    spec, data = settings.spec, image.data
    plan = plan_axes(image.calibration, data.shape, settings, image.channel)
    code, notes = {}, list[str]()
    for note in plan.notes:
        warn(note)
    if plan.dropped_axis is not None and plan.channel is not None:
        data = np.moveaxis(data, plan.dropped_axis, 0)[plan.channel.number]
    if plan.has_alpha:
        data = _without_alpha(data, plan)
    if spec.consumes == "labels":
        if plan.channel_axis is not None:
            raise ValueError(f'{spec.name} takes labels, and this has channels. Set "channel".')
        if image.kind != "labels" and _holds_ids_as_floats(data):
            data, code[spec.main] = data.astype(np.int64), f"{{{spec.main}}}.astype(np.int64)"
    layout = {name: getattr(plan, name) for name in spec.names(Role.LAYOUT)}
    arguments = {spec.main: data, **settings.parameters}
    arguments |= layout
    if "psf" in spec:
        psf = make_psf(settings.psf, plan, data.shape, beads)
        arguments["psf"], code["psf"] = psf.array, psf.code
        notes += psf.notes
    return Call(arguments | per_image, plan, code, tuple(notes))


def run_step(
    settings: Settings,
    image: CalibratedImage,
    /,
    progress: ProgressCallback | None = None,
    *,
    scratch: Path | None = None,
    **per_image: Any,
) -> CalibratedImage:
    """Solve an image. The last entry of the result's `history` tells how that went.

    With a `scratch` folder, an image that is too large for memory is solved in pieces: a restored
    image then lies in that folder, and labels are solved when they are read.
    """
    call, spec = bind(settings, image, **per_image), settings.spec
    result = _solve(settings, call.arguments | {"progress": progress}, scratch)
    data, plan = getattr(result, result.main_array), call.plan
    calibration, axes = plan.calibration, plan.spatial_axes
    if plan.channel_axis is not None and data.ndim < len(calibration.axes):
        calibration = calibration.without(plan.channel_axis)
        axes = tuple(axis - 1 if axis > plan.channel_axis else axis for axis in axes)
    elif plan.has_alpha:
        data = np.concatenate([data, image.data[..., -1:]], axis=-1)
    history = (*image.history, Step(settings, call, result))
    parents = getattr(result, "parents", None)
    if spec.consumes == "labels":  # the objects keep their ids
        parents = image.parents
    return CalibratedImage(
        data, calibration, spec.produces, image.notes, plan.channel, history, axes, parents
    )


def as_labels(settings: Settings, image: CalibratedImage) -> CalibratedImage:
    """A file that holds labels, cut and converted as a step with these settings takes it."""
    call = bind(settings, image)
    data, plan = call.arguments[settings.spec.main], call.plan
    if data.dtype.kind == "f":
        raise ValueError("This image has negative or fractional values, so it is no label image.")
    return CalibratedImage(
        data, plan.calibration, "labels", image.notes, solved_axes=plan.spatial_axes
    )


def _solve(settings: Settings, arguments: dict[str, Any], scratch: Path | None) -> Any:
    task, main = getattr(napari_tv, settings.task), settings.spec.main
    if scratch is None:
        return task(**arguments)
    if isinstance(arguments[main], np.ndarray):
        try:
            return task(**arguments)
        except MemoryError:
            pass  # refused before allocating; pieces need less
    if settings.spec.produces == "image":
        return task(**arguments, out=scratch / f"{arrays.unique_token()}.zarr")
    return task(**arguments | {main: arrays.as_dask(arguments[main])})


def _without_alpha(data: Any, plan: AxisPlan) -> Any:
    alpha = data[..., -1]
    if arrays.load(alpha.min() != alpha.max()):
        warn(
            "The fourth channel was taken for transparency, and not solved. If it is data, "
            f'set "axes": "{plan.calibration.axes[:-1]}C".'
        )
    return data[..., :-1]


def _holds_ids_as_floats(data: Any) -> bool:
    """ImageJ keeps labels beyond 65,535 as floats. Raises for an image that describes no shapes.

    Floats with negative values are a level set.
    """
    is_float = is_whole = data.dtype.kind == "f"
    if is_float:
        if (arrays.load(data[tuple(n // 2 for n in data.shape[:-2])]) < 0).any():
            return False  # which spares reading all of a lazy series
        low, is_whole = arrays.compute(np.nanmin(data), (data == data.round()).all())
        if low < 0:
            return False
    if (is_float and not is_whole) or is_photograph(data.astype(np.int64) if is_float else data):
        raise ValueError(
            "This is a grey image: a picture, not labels, a mask or a level set. Outline its "
            "objects first, with Segment or Balloon."
        )
    return bool(is_float)
