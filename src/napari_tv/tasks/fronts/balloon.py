"""`balloon`: seeds that inflate until they meet their object's edge."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import arrays, checks
from ...core.layout import Axes, Layout, Spacing
from ...core.progress import Monitor, ProgressCallback
from ...core.results import ConvergenceWarning, FlowResult, warn
from ...solvers.appearance import features
from ...solvers.appearance import seeds as seed_model
from ...solvers.fronts.front import Front
from ...solvers.fronts.redistancing import WALL
from ._evolution import LONGEST_TRAVEL, Evolution, number_phases, read_ids

_PRESSURE = {"region": 0.55, "edges": 0.35}  # edges alone hold back less
_FIRST_BOOST = 5
_STILL_STEPS = 4
_STILL_TRAVEL = 0.15  # pixels, on average over the boundary, in those steps


def balloon(
    image: ArrayLike,
    seeds: ArrayLike,
    *,
    model: str = "region",
    force: float = 1.0,
    smoothing: float = 1.0,
    sigma: float = 1.0,
    mask: ArrayLike | None = None,
    frozen: ArrayLike | None = None,
    anisotropy: str = "isotropic",
    max_num_iter: int | None = None,
    n_snapshots: int = 0,
    spacing: Spacing = None,
    channel_axis: int | None = None,
    batch_axes: Axes = None,
    progress: ProgressCallback | None = None,
) -> FlowResult:
    """Grow each seed by the flow of an edge-weighted perimeter under a force, until it rests.

    Balloons never overlap. Objects may be bright or dark, grey or coloured.

    Parameters
    ----------
    image : array
    seeds : array of int or bool
        One id for each balloon, 0 elsewhere. In a boolean mask each connected piece is one.
    model : {"region", "edges"}
        "region" pushes outwards where the image looks like the seed and inwards where it looks
        like the seed's surroundings. "edges" pushes everywhere, and only edges stop it.
    force : float
        Positive inflates a seed inside its object; negative deflates one drawn round it.
    smoothing : float
        The perimeter's weight. Gaps under about 4 · smoothing / force pixels are not entered.
    sigma : float
        Blur before edges are measured, in pixels of the finest axis.
    mask : array of bool, optional
        Balloons stay where it is True.
    frozen : array of int, optional
        Finished objects. They block the balloons and are copied into the result.
    max_num_iter : int, optional
        Stop, with a warning, after this many steps.
    anisotropy, n_snapshots, spacing, channel_axis, batch_axes, progress
        As for `curvature_flow` and `denoise`.

    Returns
    -------
    FlowResult
        `.labels` has the seeds' own ids.

    Examples
    --------
    >>> import numpy as np, napari_tv as tv
    >>> distance = np.hypot(*(np.indices((48, 48)) - 24))
    >>> labels = tv.balloon(distance < 15, 7 * (distance < 2)).labels
    >>> int(labels[24, 12]), int(labels[24, 6])
    (7, 0)
    """
    monitor = Monitor(progress, "Inflating")
    source = arrays.array_like("image", image)
    layout = Layout.of(source.shape, spacing, channel_axis, batch_axes)
    model = checks.one_of("model", model, ("region", "edges"))
    force, smoothing = checks.finite("force", force), checks.positive("smoothing", smoothing)
    sigma = checks.non_negative("sigma", sigma)
    limit = None if max_num_iter is None else checks.whole("max_num_iter", max_num_iter)
    evolution = partial(
        Evolution,
        anisotropy=anisotropy,
        n_snapshots=n_snapshots,
        extra_bytes=60 + 8 * layout.channels,
    )
    run = evolution(source, layout)
    settings: dict[str, Any] = {
        "model": model,
        "force": force,
        "smoothing": smoothing,
        "sigma": sigma,
    }
    settings |= {"mask": mask, "frozen": frozen, "anisotropy": anisotropy, "max_num_iter": limit}
    settings |= layout.parameters
    drawn = {
        name: arrays.per_pixel(name, value, layout.pixel_shape)
        for name, value in (("seeds", seeds), ("mask", mask), ("frozen", frozen))
        if value is not None or name == "seeds"
    }
    if not run.lazy:
        labels, walls = _read_seeds(layout, **drawn, required=True)
        return _inflate(source, labels, walls, run, settings, monitor)

    def solve(_: tuple[int, ...], image: np.ndarray, **parts: np.ndarray) -> FlowResult:
        frame = layout.one_frame()
        return _inflate(
            image, *_read_seeds(frame, **parts), evolution(image, frame), settings, Monitor()
        )

    kinds = [
        part.dtype if part.dtype.kind in "iu" else np.int32
        for part in (drawn["seeds"], drawn.get("frozen", drawn["seeds"]))
    ]
    outputs = {"labels": np.result_type(*kinds), "level_set": np.float32}
    return run.lazy_result(solve, {"image": source, **drawn}, outputs, settings)


def _inflate(
    source: Any,
    labels: np.ndarray,
    walls: np.ndarray,
    run: Evolution,
    settings: dict[str, Any],
    monitor: Monitor,
) -> FlowResult:
    model, force, smoothing, sigma, limit = (
        settings[name] for name in ("model", "force", "smoothing", "sigma", "max_num_iter")
    )
    layout = run.layout
    data = arrays.clean("image", source, layout)
    run.start(labels)
    push = _PRESSURE[model] * force / smoothing
    step = min(LONGEST_TRAVEL / (abs(push) or 1e-9), 4.0)

    def steps(front: Front, look: np.ndarray, part: Monitor) -> Iterator[tuple[float, float]]:
        metric = front.pad(features.edge_metric(look, sigma, run.spacing, 1.4))
        anchors = front.pad(front.phases, 0, np.int32)
        learned = None
        if model == "region":
            look = features.blur(look, 0.4 * sigma, run.spacing)
            count = len(front.counts)
            learned = (
                seed_model.look_outwards(look, front.phases, count, run.spacing)
                if force >= 0
                else seed_model.look_inwards(look, front.phases, count)
            )
            colours = np.stack([front.pad(channel) for channel in look], axis=1)

        def pressure(boost: float, pixels: np.ndarray, phases: np.ndarray) -> np.ndarray:
            if learned is None:
                return boost * push * metric[pixels]
            likeness = learned.likeness(colours[pixels], phases) * np.sqrt(metric[pixels])
            if force < 0:
                return -push * np.where(anchors[pixels] == phases, likeness, -1)
            return boost * push * likeness

        history, now = [front.volumes], 0.0
        for number in range(1, (limit or 4 * sum(layout.grid) + 100) + 1):
            # A small seed is all curvature, so the force starts stronger.
            boost = max(1, (len(layout.grid) - 1) * _FIRST_BOOST / number) if force > 0 else 1
            front.advance(
                step / boost,
                part,
                force=partial(pressure, boost),
                travel=step * abs(push),
                metric=metric,
                anchors=anchors if force > 0 else None,
                effort=0.5,
            )
            now += step / boost
            history = [*history[-_STILL_STEPS:], front.volumes]
            if len(history) > _STILL_STEPS:
                # Capped, or a long boundary at rest would hide a front that still advances.
                front.moving &= np.abs(history[-1] - history[0]) > _STILL_TRAVEL * np.minimum(
                    front.areas, 30 ** (len(layout.grid) - 1)
                )
            yield now, 1 - front.moving[1:].mean() * 0.98**number
            if not front.moving.any():
                return

    for index, part in layout.each_frame(monitor):
        blocked = layout.plane(walls, index)
        ids, phases = number_phases(np.where(blocked, 0, layout.plane(labels, index)))
        front = Front(
            np.where(blocked, WALL, phases.astype(np.int32)), run.spacing, run.anisotropy, gaps=True
        )
        frame = layout.frame(data, index)
        front.moving &= front.counts > 0
        motion = (
            steps(front, features.FeatureMap.fit([frame], run.spacing)(frame), part)
            if front.moving.any()
            else iter(())
        )
        run.follow(index, front, ids, motion, part, lambda front=front: not front.moving.any())  # type: ignore[misc]

    result = run.result(settings)
    if not result.report.converged:
        warn(
            f"Some balloons still moved after {result.report.iterations} steps; raise "
            "max_num_iter.",
            ConvergenceWarning,
        )
    return result


def _read_seeds(
    layout: Layout, seeds: Any, mask: Any = None, frozen: Any = None, required: Any = False
) -> tuple[np.ndarray, np.ndarray]:
    """The labels at the start, frozen ones included, and where no balloon may go."""
    labels = read_ids("seeds", seeds, layout.pixel_shape)
    if seeds.dtype == bool:
        from scipy import ndimage

        pieces, labels = labels, np.zeros(labels.shape, np.int32)
        for index in np.ndindex(layout.batch_shape):
            ndimage.label(
                layout.plane(pieces, index),
                np.ones((3,) * len(layout.grid)),
                layout.plane(labels, index),
            )
    if required and not labels.any():
        raise ValueError("seeds is empty. Mark each object with a dot of its own label.")
    walls = np.zeros(labels.shape, bool)
    if mask is not None:
        walls = arrays.whole_numbers("mask", mask, layout.pixel_shape) == 0
        labels = np.where(walls, 0, labels)
    if frozen is not None:
        finished = read_ids("frozen", frozen, layout.pixel_shape)
        walls |= finished > 0
        labels = np.where(finished > 0, finished, labels)
    if required and not labels[~walls].any():
        raise ValueError("Every seed lies outside mask or on a frozen label; move the seeds.")
    return labels, walls
