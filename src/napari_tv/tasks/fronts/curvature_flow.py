"""`curvature_flow`: motion by crystalline or isotropic curvature (Chambolle and Darbon §5–6)."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import arrays, checks
from ...core.layout import Axes, Layout, Spacing
from ...core.progress import Monitor, ProgressCallback
from ...core.results import FlowResult
from ...solvers.fronts.front import Front
from ._evolution import (
    LONGEST_TRAVEL,
    Evolution,
    Index,
    field_force,
    label_type,
    number_phases,
    read_shape,
)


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
    progress: ProgressCallback | None = None,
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
        The longest time step. Sheets thinner than √(8 · step) are lost in one step.
    force : float, array or callable, optional
        Outward speed: a constant, one value a pixel, or a function of time that gives either.
    preserve_volume : bool
        Keep each object's volume.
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
    monitor = Monitor(progress, "Moving the front")
    source = arrays.array_like("shape", shape)
    layout = Layout.of(source.shape, spacing, None, batch_axes, "shape")
    time = checks.non_negative("time", time)
    preserve_volume = checks.one_of("preserve_volume", preserve_volume, (True, False))
    run = Evolution(source, layout, anisotropy, n_snapshots)
    if step is None:
        step = _automatic_step(time, source, preserve_volume, run)
    step = checks.positive("step", step)
    settings: dict[str, Any] = {
        "time": time,
        "anisotropy": anisotropy,
        "step": step,
        "force": force,
    }
    settings |= {"preserve_volume": preserve_volume, "spacing": layout.spatial_spacing}
    settings |= {"batch_axes": layout.batch_axes}
    if run.lazy:
        return _lazily(source, run, settings)
    force_at = force if callable(force) else None
    steady = None if force is None or force_at else _checked_force(force, layout)
    labels, level_set = read_shape(source, layout)
    run.start(labels, arrays.result_dtype(source))

    def steps(
        index: Index, front: Front, targets: np.ndarray | None, part: Monitor
    ) -> Iterator[tuple[float, float]]:
        def on_nodes(value: Any) -> tuple[Any, float]:
            """The force in the front's units, and its largest size."""
            if value is None:
                return None, 0.0
            if np.ndim(value) == 0:
                return (lambda *_: value * run.unit), abs(value) * run.unit
            flat = front.pad(layout.plane(value, index) * run.unit)
            return field_force(flat), float(np.abs(flat).max())

        now, (push, strongest) = 0.0, on_nodes(steady)
        while now < time and len(front.band.pixel):
            if force_at is not None:
                push, strongest = on_nodes(
                    _checked_force(force_at(now + min(step, time - now) / 2), layout)
                )
            longest = min(step, LONGEST_TRAVEL * run.unit**2 / strongest) if strongest else step
            count = max(1, math.ceil((time - now) / longest - 1e-6))
            length = (time - now) / count
            if force_at is not None and length < min(step, time - now):
                push, _ = on_nodes(_checked_force(force_at(now + length / 2), layout))
            h = length / run.unit**2
            front.advance(h, part, force=push, travel=h * strongest, targets=targets)
            now = now + length if count > 1 else time
            yield now, now / time

    for index, part in layout.each_frame(monitor):
        ids, phases = number_phases(layout.plane(labels, index))
        values = None if level_set is None else layout.plane(level_set, index)
        front = Front(phases, run.spacing, run.anisotropy, level_set=values)
        targets = front.volumes.copy() if preserve_volume else None
        counts = front.counts.copy()

        def finish(front: Front = front, counts: np.ndarray = counts) -> bool:
            if preserve_volume:
                front.round_volumes(counts)
            return True

        run.follow(index, front, ids, steps(index, front, targets, part), part, finish)
    return run.result(settings)


def _lazily(source: Any, run: Evolution, settings: dict[str, Any]) -> FlowResult:
    layout, force = run.layout, settings["force"]
    field = None
    if np.ndim(force) > 0:
        field = arrays.per_pixel("force", force, layout.shape)
    elif not callable(force) and force is not None:
        checks.finite("force", force)

    def solve(index: Index, shape: np.ndarray, field: np.ndarray | None = None) -> FlowResult:
        def force_at(now: float) -> Any:
            value = force(now)
            return value if np.ndim(value) == 0 else np.asarray(value[layout.index(index)])

        own: Any = force_at if callable(force) else force if field is None else field
        return curvature_flow(shape, **settings | {"force": own})

    outputs = {"labels": label_type(source), "level_set": arrays.result_dtype(source)}
    return run.lazy_result(solve, {"shape": source, "field": field}, outputs, settings)


def _checked_force(force: Any, layout: Layout) -> float | np.ndarray:
    if np.ndim(force) == 0:
        return checks.finite("force", force)
    values = np.asarray(arrays.array_like("force", force))
    if values.shape != layout.shape or not np.isfinite(values).all():
        raise ValueError(
            f"force must be a number, or finite with shape {layout.shape}; got shape "
            f"{values.shape}."
        )
    return values


def _automatic_step(time: float, source: Any, preserve_volume: bool, run: Evolution) -> float:
    """Short runs take short steps, which spare thin structures."""
    ndim = len(run.layout.grid)
    longest = 4.0 if ndim < 3 else 2.0
    for index in run.layout.sample_indices() if preserve_volume else ():
        labels = run.layout.plane(source, index)
        inside = labels[labels < 0] * 0 if labels.dtype.kind == "f" else labels[labels > 0]
        if inside.size:
            # A step must not flatten the smallest object, or no level would have its volume.
            smallest = np.unique(inside, return_counts=True)[1].min() * math.prod(run.spacing)
            longest = min(longest, max(smallest ** (2 / ndim) / (15 * ndim), 0.2))
    return float(min(max(time / 16, 0.1 * run.unit**2), longest * run.unit**2))
