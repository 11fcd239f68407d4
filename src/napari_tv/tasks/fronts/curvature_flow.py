"""`curvature_flow`: motion by crystalline or isotropic curvature (Chambolle and Darbon §5–6)."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import arrays, checks
from ...core.layout import Axes, Layout, Spacing
from ...core.progress import Monitor, ProgressCallback
from ...core.results import ConvergenceWarning, FlowResult, warn
from ...solvers.fronts.flow import Speed, automatic_step, flow, missed_volumes, sparing_step
from ._evolution import Evolution, timed_settings
from ._recording import Index, Recording
from ._shapes import label_type, number_phases, read_shape
from .specs import CURVATURE_FLOW

_IDS_SHOWN = 12  # in a warning; more would bury its remedy


def curvature_flow(
    shape: ArrayLike,
    time: float,
    *,
    anisotropy: str = "isotropic",
    step: float | None = None,
    force: float | ArrayLike | Callable[[float], ArrayLike] | None = None,
    preserve_volume: bool = False,
    n_snapshots: int = 0,
    spacing: Spacing = None,
    batch_axes: Axes = None,
    progress: ProgressCallback | bool | None = None,
) -> FlowResult:
    """Move boundaries with velocity force − curvature, so that a disc obeys R² = R₀² − 2t.

    Parameters
    ----------
    shape : array
        A boolean mask, an integer label image, or a float level set that is negative inside.
        Labels keep their ids, never overlap, and stay in touch with their neighbours.
    time : float
        In squared units of `spacing`. Bumps of radius r go after about r² / 2.
    anisotropy : {"isotropic", "square", "hexagonal", "octagonal", "near_isotropic"}
        The shape that the flow favours. "square" is a cube in 3D; "hexagonal" is 2D only.
    step : float, optional
        The longest time step. Sheets thinner than √(8 · step) are lost in one step. With
        `preserve_volume` the default suits the smallest object of any frame; in a lazy series each
        frame chooses its own.
    force : float, array or callable, optional
        Outward speed: a constant, one value a pixel, or a function of time that gives either.
    preserve_volume : bool
        Keep each object's volume. If that fails, the call warns and has not `converged`.
    n_snapshots : int
        Also keep the labels at this many moments, from start to end.
    spacing, batch_axes, progress
        As for `denoise`. `Progress.preview` gives the labels so far.

    Returns
    -------
    FlowResult
        For a dask array with `batch_axes` its images are dask arrays, and its curves are empty.

    Examples
    --------
    >>> import numpy as np, napari_tv as tv
    >>> disc = np.hypot(*(np.indices((64, 64)) - 31.5)) - 20
    >>> round(float(np.sqrt(tv.curvature_flow(disc, 72).volumes[-1] / np.pi)))
    16
    """
    settings = timed_settings(CURVATURE_FLOW, locals())
    monitor = Monitor(progress, "Moving the front")
    source = arrays.array_like("shape", shape)
    layout = Layout.of(source.shape, spacing, None, batch_axes, "shape")
    time, step, force = settings["time"], settings["step"], settings["force"]
    run = Evolution(source, layout, anisotropy, n_snapshots)
    settings |= {"spacing": layout.spatial_spacing, "batch_axes": layout.batch_axes}
    field = arrays.per_pixel("force", force, layout.shape) if np.ndim(force) else None
    constant = force if isinstance(force, float) else None

    def evolve(record: Recording, monitor: Monitor, shape: Any, field: Any = None) -> FlowResult:
        frames = record.layout
        steady = constant if field is None else _checked_force(field, frames.shape)
        labels, level_set = read_shape(shape, frames)
        sparing = math.inf
        if preserve_volume and step is None:
            planes = (frames.plane(labels, index) for index in np.ndindex(frames.batch_shape))
            sparing = min(sparing_step(number_phases(plane)[1], run.spacing) for plane in planes)
        length = step or automatic_step(time, len(frames.grid), run.unit, sparing)
        changed: set[int] = set()
        record.start(labels, arrays.result_dtype(shape))
        for index, part in frames.each_frame(monitor):
            ids, phases = number_phases(frames.plane(labels, index))
            if force is None and not preserve_volume and len(ids) > 2:
                groups = run.groups(phases)
                move = partial(flow, time=time, step=length, unit=run.unit, monitor=part)
                record.follow(index, groups, ids, groups.steps(move), part)
                continue
            values = None if level_set is None else frames.plane(level_set, index)
            front = run.front(phases, level_set=values)
            push = (
                partial(_force_at, force, record, index)
                if callable(force)
                else _in_frame(steady, frames, index)
            )
            steps = flow(
                front, time, length, run.unit, part, force=push, preserve_volume=preserve_volume
            )
            targets = front.volumes.copy()
            record.follow(index, front, ids, steps, part)
            if preserve_volume:
                changed.update(ids[missed_volumes(front, targets)].tolist())
        if changed:
            warn(
                f"The volume of {len(changed)} of the objects could not be kept (ids "
                f"{sorted(changed)[:_IDS_SHOWN]}): they, or the gaps between them, are too thin "
                f"for a step of {length:.3g}. Lower step, or time.",
                ConvergenceWarning,
            )
        return record.result(settings | {"step": length}, converged=not changed)

    outputs = {"labels": label_type(source), "level_set": arrays.result_dtype(source)}
    return run.solve(evolve, {"shape": source, "field": field}, outputs, settings, monitor)


def check_settings(parameters: Mapping[str, Any]) -> None:
    """Refuse parameters with which `curvature_flow` would fail on any shape."""
    force: Any = timed_settings(CURVATURE_FLOW, parameters).get("force")
    if np.ndim(force):
        _checked_force(force, np.shape(force))


def _force_at(force: Callable[[float], Any], record: Recording, index: Index, now: float) -> Speed:
    value = force(now)
    if np.ndim(value):
        value = arrays.array_like("force", value)[record.window]
    return _in_frame(_checked_force(value, record.layout.shape), record.layout, index)


def _in_frame(speed: Speed, layout: Layout, index: Index) -> Speed:
    return layout.plane(speed, index) if isinstance(speed, np.ndarray) else speed


def _checked_force(force: Any, shape: tuple[int, ...]) -> float | np.ndarray:
    if np.ndim(force) == 0:
        return checks.finite("force", force)
    values = arrays.load(arrays.array_like("force", force))
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError(
            f"force must be a number, or finite with shape {shape}; got shape {values.shape}."
        )
    return values
