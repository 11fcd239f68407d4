"""`balloon`: seeds that inflate until they meet their object's edge."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import arrays, checks
from ...core.inspection import cleaning
from ...core.layout import Axes, Layout, Spacing
from ...core.progress import Monitor, ProgressCallback
from ...core.results import ConvergenceWarning, FlowResult, warn
from ...solvers.fronts.balloon import MODELS, Inflation, inflate
from ...solvers.fronts.redistancing import WALL
from ._evolution import Evolution
from ._recording import Recording
from ._shapes import number_phases, read_ids

_FEATURE_BYTES, _CHANNEL_BYTES = 60, 8  # a pixel: for features, metric and anchors; for a channel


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
    inspection: Mapping[str, Any] | bool | None = None,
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
    inspection : bool or dict, optional
        Whether to look for padding and hot or dead pixels, as in `denoise`; by default yes.
        Balloons do not enter padding.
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
    inflation = Inflation(
        model=checks.one_of("model", model, MODELS),
        force=checks.finite("force", force),
        smoothing=checks.positive("smoothing", smoothing),
        sigma=checks.non_negative("sigma", sigma),
        max_num_iter=None if max_num_iter is None else checks.whole("max_num_iter", max_num_iter),
    )
    extra_bytes = _FEATURE_BYTES + _CHANNEL_BYTES * layout.channels
    run = Evolution(source, layout, anisotropy, n_snapshots, extra_bytes)
    settings = inflation._asdict() | {"mask": mask, "frozen": frozen, "anisotropy": anisotropy}
    settings |= layout.parameters
    drawn = {
        name: arrays.per_pixel(name, value, layout.pixel_shape)
        for name, value in (("seeds", seeds), ("mask", mask), ("frozen", frozen))
        if value is not None or name == "seeds"
    }
    id_type = _id_type(drawn["seeds"], drawn.get("frozen"))
    source = source if run.lazy else arrays.load(source)
    found = cleaning.inspect(source, layout, inspection)
    flaws = found.flaws
    settings["inspection"] = cleaning.recorded(flaws)
    if run.lazy:
        cleaning.tell_of_samples(found)
    tell = None if run.lazy else found.tell  # dask would send the image along with it

    def evolve(
        record: Recording, monitor: Monitor, image: Any, seeds: Any, **limits: Any
    ) -> FlowResult:
        frames = record.layout
        marks = _read_seeds(seeds, frames).astype(id_type, copy=False)
        data = cleaning.clean("image", image, frames, flaws)
        if tell is not None:
            tell(data.padded, data.replaced)
        labels, walls = _confine(marks, data.known, **limits)
        if frames == layout:  # a single frame of a series may well have no seeds
            _require_seeds(marks, walls, data.known)
        record.start(labels)
        rested = True
        for index, part in frames.each_frame(monitor):
            blocked = frames.plane(walls, index)
            ids, phases = number_phases(np.where(blocked, 0, frames.plane(labels, index)))
            front = run.front(np.where(blocked, WALL, phases.astype(np.int32)), gaps=True)
            frame, known = frames.frame(data.values, index), data.known_in(frames, index)
            steps = inflate(front, frame, known, inflation, part)
            record.follow(index, front, ids, steps, part)
            rested &= front.at_rest()
        result = record.result(settings, converged=rested)
        if not rested:
            warn(
                f"Some balloons still moved after {result.report.iterations} steps; raise "
                "max_num_iter.",
                ConvergenceWarning,
            )
        return result

    outputs = {"labels": id_type, "level_set": np.float32}
    return run.solve(evolve, {"image": source, **drawn}, outputs, settings, monitor)


def _id_type(seeds: Any, frozen: Any) -> np.dtype:
    """Holds the ids of both. NumPy would join uint64 and a signed type as float64, merging ids."""
    kinds = [np.dtype(np.int32) if seeds.dtype == bool else seeds.dtype]
    kinds += [] if frozen is None else [frozen.dtype]
    joined = np.result_type(*(np.int64 if kind.kind == "f" else kind for kind in kinds))
    return np.dtype(np.uint64) if joined.kind == "f" else joined.newbyteorder("=")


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
    labels: np.ndarray, known: np.ndarray | None, mask: Any = None, frozen: Any = None
) -> tuple[np.ndarray, np.ndarray]:
    """The labels at the start, frozen ones included, and where no balloon may go."""
    walls = np.zeros(labels.shape, bool) if known is None else ~known
    if mask is not None:
        walls |= arrays.whole_numbers("mask", mask, labels.shape) == 0
    labels = np.where(walls, 0, labels)
    if frozen is not None:
        finished = read_ids("frozen", frozen, labels.shape)
        walls |= finished > 0
        labels = np.where(finished > 0, finished.astype(labels.dtype), labels)
    return labels, walls


def _require_seeds(marks: np.ndarray, walls: np.ndarray, known: np.ndarray | None) -> None:
    if not marks.any():
        raise ValueError("seeds is empty. Mark each object with a dot of its own label.")
    if known is not None and not marks[known].any():
        raise ValueError(
            "Every seed lies in the image's padding. Move the seeds, or if that is part of the "
            "scene pass inspection=False (in the dock, untick “Allow for flaws”)."
        )
    if not marks[~walls].any():
        raise ValueError("Every seed lies outside mask or on a frozen label; move the seeds.")
