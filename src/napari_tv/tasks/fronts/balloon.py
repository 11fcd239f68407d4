"""`balloon`: seeds that inflate until they meet their object's edge."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import arrays
from ...core.layout import Axes, Layout, Spacing
from ...core.progress import Monitor, ProgressCallback
from ...core.results import ConvergenceWarning, FlowResult, warn
from ...estimation.inspection import cleaning
from ...estimation.objects.detection import find_objects, survey_objects
from ...estimation.objects.guidance import read_guidance
from ...estimation.objects.influence_zones import seeds_of
from ...solvers.fronts.balloon import Inflation, inflate
from ...solvers.fronts.redistancing import WALL
from ._evolution import Evolution
from ._recording import Recording
from ._shapes import number_phases, read_ids
from .specs import BALLOON

_FEATURE_BYTES, _CHANNEL_BYTES = 110, 8  # a pixel: for features, metric and objects; for a channel


def balloon(
    image: ArrayLike,
    seeds: ArrayLike | None = None,
    *,
    diameter: float | None = None,
    polarity: str | None = None,
    separate: bool = True,
    model: str = "region",
    force: float = 1.0,
    smoothing: float = 1.0,
    sigma: float = 1.0,
    mask: ArrayLike | None = None,
    frozen: ArrayLike | None = None,
    anisotropy: str = "isotropic",
    max_num_iter: int | None = None,
    n_snapshots: int = 0,
    inspection: Mapping[str, Any] | bool | None = None,
    spacing: Spacing = None,
    channel_axis: int | None = None,
    batch_axes: Axes = None,
    progress: ProgressCallback | bool | None = None,
) -> FlowResult:
    """Grow each seed by the flow of an edge-weighted perimeter under a force, until it rests.

    Balloons never overlap. Objects may be bright or dark, grey or coloured.

    Parameters
    ----------
    image : array
    seeds : array of int or bool, optional
        One id for each balloon, 0 elsewhere. In a boolean mask each connected piece is one.
        Without seeds the objects are found: round ones that stand out from their background.
    diameter : float, optional
        Of a typical object, in the units of `spacing`. By default estimated in each frame.
    polarity : {"bright", "dark"}, optional
        What the objects are against their background. By default judged in each frame.
    separate : bool
        Whether a balloon in a round object stops at the neck to the next one, seeded or not.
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
    inspection : bool or dict, optional
        Whether to look for padding and hot or dead pixels, as in `denoise`; by default yes.
        Balloons do not enter padding.
    anisotropy, n_snapshots, spacing, channel_axis, batch_axes, progress
        As for `curvature_flow` and `denoise`.

    Returns
    -------
    FlowResult
        `.labels` has the seeds' own ids. Seeds that were found are in `.seeds`, numbered from 1
        through all frames, or in each frame of a lazy result.

    Examples
    --------
    >>> import numpy as np, napari_tv as tv
    >>> distance = np.hypot(*(np.indices((48, 48)) - 24))
    >>> labels = tv.balloon(distance < 15, 7 * (distance < 2)).labels
    >>> int(labels[24, 12]), int(labels[24, 6])
    (7, 0)
    >>> int(tv.balloon(np.hstack([distance < 15] * 3)).labels.max())
    3
    """
    settings = _checked(locals(), seeded=seeds is not None)
    monitor = Monitor(progress, "Inflating")
    source = arrays.array_like("image", image)
    layout = Layout.of(source.shape, spacing, channel_axis, batch_axes)
    inflation = Inflation(*(settings[name] for name in Inflation._fields))
    diameter, separate = settings["diameter"], settings["separate"]
    extra_bytes = _FEATURE_BYTES + _CHANNEL_BYTES * layout.channels
    run = Evolution(source, layout, anisotropy, n_snapshots, extra_bytes)
    settings |= {"mask": mask, "frozen": frozen, **layout.parameters}
    survey_of = partial(
        survey_objects,
        spacing=run.spacing,
        diameter=diameter and diameter / run.unit,
        polarity=settings["polarity"],
    )
    drawn = {
        name: arrays.per_pixel(name, value, layout.pixel_shape)
        for name, value in (("seeds", seeds), ("mask", mask), ("frozen", frozen))
        if value is not None
    }
    id_type = _id_type(drawn.get("seeds", np.True_), drawn.get("frozen"))
    source = source if run.lazy else arrays.load(source)
    found = cleaning.inspect(source, layout, inspection)
    artifacts = found.artifacts
    settings["inspection"] = cleaning.recorded(artifacts)
    if run.lazy:
        cleaning.tell_of_samples(found)
    tell = None if run.lazy else found.tell  # dask would send the image along with it

    def evolve(
        record: Recording, monitor: Monitor, image: Any, seeds: Any = None, **limits: Any
    ) -> FlowResult:
        frames = record.layout
        marks = (
            np.zeros(frames.pixel_shape, id_type) if seeds is None else _read_seeds(seeds, frames)
        )
        marks = marks.astype(id_type, copy=False)
        data = cleaning.clean("image", image, frames, artifacts)
        if tell is not None:
            tell(data.padded, data.replaced)
        labels, walls = _confine(marks, data.known, **limits)
        if frames == layout and seeds is not None:  # one frame of a series may have no seeds
            _require_seeds(marks, walls, data.known)
        record.start(labels)
        rested, last_id = True, int(labels.max())
        for index, part in frames.each_frame(monitor):
            blocked = frames.plane(walls, index)
            frame, valid = frames.frame(data.values, index), data.known_in(frames, index)
            start, objects = frames.plane(record.labels, index), None
            if seeds is None or (separate and inflation.force > 0 and start.any()):
                survey = survey_of([frame], valids=[valid], poll=part.poll)
                objects = find_objects(frame, run.spacing, valid, part.poll, survey)
            if objects is not None and seeds is None:
                dots = _renumbered(seeds_of(objects, run.spacing) * ~blocked, last_id, id_type)
                frames.plane(marks, index)[...], last_id = dots, max(last_id, int(dots.max()))
                np.copyto(start, dots, where=dots > 0)
            ids, phases = number_phases(np.where(blocked, 0, start))
            front = run.front(np.where(blocked, WALL, phases.astype(np.int32)), gaps=True)
            guide = partial(read_guidance, frame, valid, objects if separate else None)
            steps = inflate(front, guide, inflation, part)
            record.follow(index, front, ids, steps, part)
            rested &= front.at_rest()
        result = record.result(settings, converged=rested, seeds=marks if seeds is None else None)
        if frames == layout and not marks.any():
            warn("No objects were found. Give their diameter or polarity, or mark them with seeds.")
        if not rested:
            warn(
                f"Some balloons still moved after {result.report.iterations} steps; raise "
                "max_num_iter.",
                ConvergenceWarning,
            )
        return result

    outputs = {"labels": id_type, "level_set": np.float32}
    outputs |= {"seeds": id_type} if seeds is None else {}
    return run.solve(evolve, {"image": source, **drawn}, outputs, settings, monitor)


def check_settings(parameters: Mapping[str, Any]) -> None:
    """Refuse parameters with which `balloon` would fail on any image that has no seeds."""
    _checked(parameters, seeded=False)


def _checked(values: Mapping[str, Any], seeded: bool) -> dict[str, Any]:
    settings = BALLOON.checked(values)
    if not seeded and "force" in settings and settings["force"] <= 0:
        raise ValueError(
            "Seeds that are found lie inside their objects, so force must be positive, got "
            f"{values['force']!r}. To deflate, draw seeds round the objects."
        )
    return settings


def _id_type(seeds: Any, frozen: Any) -> np.dtype:
    """Holds the ids of both. NumPy would join uint64 and a signed type as float64, merging ids."""
    kinds = [np.dtype(np.int32) if seeds.dtype == bool else seeds.dtype]
    kinds += [] if frozen is None else [frozen.dtype]
    joined = np.result_type(*(np.int64 if kind.kind == "f" else kind for kind in kinds))
    return np.dtype(np.uint64) if joined.kind == "f" else joined.newbyteorder("=")


def _renumbered(dots: np.ndarray, after: int, id_type: np.dtype) -> np.ndarray:
    """With consecutive ids that follow `after`."""
    numbers = number_phases(dots)[1]
    if after + int(numbers.max()) > np.iinfo(id_type).max:
        raise ValueError(f"No ids of type {id_type} are left above {after}; renumber frozen.")
    return np.where(numbers > 0, numbers.astype(id_type) + id_type.type(after), 0)


def _read_seeds(seeds: Any, layout: Layout) -> np.ndarray:
    """In a boolean mask, each frame's connected pieces are numbered."""
    marks = read_ids("seeds", seeds, layout.pixel_shape)
    if seeds.dtype != bool:
        return marks
    from scipy import ndimage

    pieces, touching = np.zeros(marks.shape, np.int32), np.ones((3,) * len(layout.grid))
    for index in np.ndindex(layout.batch_shape):
        ndimage.label(layout.plane(marks, index), touching, layout.plane(pieces, index))
    return pieces


def _confine(
    labels: np.ndarray, valid: np.ndarray | None, mask: Any = None, frozen: Any = None
) -> tuple[np.ndarray, np.ndarray]:
    """The labels at the start, frozen ones included, and where no balloon may go."""
    walls = np.zeros(labels.shape, bool) if valid is None else ~valid
    if mask is not None:
        walls |= arrays.whole_numbers("mask", mask, labels.shape) == 0
    labels = np.where(walls, 0, labels)
    if frozen is not None:
        finished = read_ids("frozen", frozen, labels.shape)
        walls |= finished > 0
        labels = np.where(finished > 0, finished.astype(labels.dtype), labels)
    return labels, walls


def _require_seeds(marks: np.ndarray, walls: np.ndarray, valid: np.ndarray | None) -> None:
    if not marks.any():
        raise ValueError("seeds is empty. Mark each object with a dot of its own label.")
    if valid is not None and not marks[valid].any():
        raise ValueError(
            "Every seed lies in the image's padding. Move the seeds, or if that is part of the "
            "scene pass inspection=False (in the dock, untick “Allow for flaws”)."
        )
    if not marks[~walls].any():
        raise ValueError("Every seed lies outside mask or on a frozen label; move the seeds.")
