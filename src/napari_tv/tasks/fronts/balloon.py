"""`balloon`: seeds that inflate until they meet their object's edge."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import arrays
from ...core.layout import Axes, Box, Layout, Spacing
from ...core.memory import available_bytes
from ...core.progress import Monitor, ProgressCallback
from ...core.results import ConvergenceWarning, FlowResult, warn
from ...estimation.examples.model import ObjectModel
from ...estimation.inspection import cleaning
from ...estimation.objects.survey import survey_objects
from ...estimation.objects.windows import telling_windows
from ...solvers.fronts.balloon import Inflation
from .._tracking import tracked
from ._balloon_frame import FrameSolver, ObjectSource, Unaided
from ._balloon_tiles import balloon_in_tiles
from ._balloon_warnings import warn_of
from ._evolution import Evolution
from ._examples import Learned, as_finished, learn, resized
from ._following import outward_from, seeds_after
from ._recording import Index, Recording
from ._shapes import read_ids
from .specs import BALLOON

_FEATURE_BYTES, _CHANNEL_BYTES = 140, 8  # a pixel: for features, metric and objects; for a channel
_OTHER_BYTES = 100  # a pixel: for the front and the result, and some to spare


def balloon(
    image: ArrayLike,
    seeds: ArrayLike | None = None,
    *,
    examples: ArrayLike | None = None,
    background: ArrayLike | None = None,
    learned: Mapping[str, Any] | None = None,
    diameter: float | None = None,
    polarity: str | None = None,
    sensitivity: float = 1.0,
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
    time_axis: int | None = None,
    tile_shape: int | Sequence[int] | None = None,
    out: Any = None,
    progress: ProgressCallback | bool | None = None,
) -> FlowResult:
    """Outline the object round each seed, or all the objects that can be found.

    A first outline is read off the image, and the flow of an edge-weighted perimeter polishes it.
    Balloons never overlap. Objects may be bright or dark, grey or coloured.

    Parameters
    ----------
    image : array
    seeds : array of int or bool, optional
        One id for each balloon, 0 elsewhere. In a boolean mask each connected piece is one.
        Without seeds the objects are found: round ones that stand out from their background.
    examples : array of int, optional
        About five whole objects, in place of seeds. All others that look like them are found, and
        the examples come back as drawn. Separate pieces of one id get ids of their own.
    background : array of bool, optional
        Beside examples: strokes on what is no object.
    learned : dict, optional
        `parameters["learned"]` of a result from examples, for another image of the same kind.
        New examples add to it. At another magnification, give the objects' `diameter` too.
    diameter : float, optional
        Of a typical object, in the units of `spacing`. By default estimated, once for all frames
        or from each frame's seeds.
    polarity : {"bright", "dark"}, optional
        What the objects are against their background. By default judged likewise.
    sensitivity : float
        Without seeds: above 1 fainter objects are found too, and below 1 only the clearer ones.
    separate : bool
        Whether a balloon in a round object stops at the neck to the next one, seeded or not.
    model : {"region", "edges"}
        "region" outlines what looks like the seed, within a size like that of the other objects.
        "edges" pushes a seed outwards everywhere, and only edges stop it.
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
    time_axis : int, optional
        Follow the objects along this axis, so that each keeps its id, also across one frame in
        which it is missed. Daughters get new ids, and `.parents` names their mothers. Seeds or
        examples in one frame serve the whole movie. All frames are solved at once.
    tile_shape : int or sequence of int, optional
        Work in overlapping tiles of this size, unaided or with `learned`. A frame that is too large
        for memory is tiled unasked. The result has a `.table` of the objects.
    out : str, path or OmeZarr, optional
        Work in tiles, and write the labels to this new OME-Zarr folder.
    anisotropy, n_snapshots, spacing, channel_axis, batch_axes, progress
        As for `curvature_flow` and `denoise`.

    Returns
    -------
    FlowResult
        `.labels` has the seeds' own ids. Seeds that were found are in `.seeds`, numbered from 1
        through all frames, or in each frame of a lazy result. The diameter and polarity with
        which they were found are in `.parameters`, and `.debris` counts what was dropped.

    Warns
    -----
    DetectionWarning
        If the image gives reason to doubt the objects that were found.
    SeedWarning
        Names the balloons that may have leaked or did not grow.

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
    layout = Layout.of(source.shape, spacing, channel_axis, batch_axes, time_axis=time_axis)
    is_following = time_axis is not None and seeds is not None
    source = arrays.load(source) if is_following else source  # each frame needs the one before
    inflation = Inflation(*(settings[name] for name in Inflation._fields))
    extra_bytes = _FEATURE_BYTES + _CHANNEL_BYTES * layout.channels
    of_one_piece = seeds, examples, background, frozen, time_axis, n_snapshots or None
    can_tile = all(each is None for each in of_one_piece)
    tiled = tile_shape is not None or out is not None
    if tiled and not can_tile:
        raise ValueError(
            "In tiles, objects are found unaided or with learned, and without seeds, examples, "
            "frozen, time_axis or n_snapshots. Draw examples on a crop, and pass its result's "
            'parameters["learned"].'
        )
    tiled |= can_tile and math.prod(layout.grid) * (extra_bytes + _OTHER_BYTES) > available_bytes()
    run = Evolution(source, layout, anisotropy, n_snapshots, None if tiled else extra_bytes)
    given = {"mask": mask, "frozen": frozen, "examples": examples, "background": background}
    settings |= given | layout.parameters | {"time_axis": layout.time_axis}
    drawn = {
        name: arrays.per_pixel(name, value, layout.pixel_shape)
        for name, value in (given | {"seeds": seeds}).items()
        if value is not None
    }
    _require_one_way(drawn, learned)
    id_type = _id_type(drawn.get("seeds", np.True_), drawn.get("frozen"), drawn.get("examples"))
    id_type = np.promote_types(id_type, np.uint32) if is_following else id_type
    source = source if run.lazy or tiled else arrays.load(source)
    found = cleaning.inspect(source, layout, inspection)
    artifacts = found.artifacts
    settings["inspection"] = cleaning.recorded(artifacts)
    whole = None
    if run.lazy or tiled:
        cleaning.tell_of_samples(found)
    else:
        whole = cleaning.clean("image", source, layout, artifacts)
        found.tell(whole.padded, whole.replaced)
    read = partial(_read_frame, source, layout, artifacts, whole)
    boxes_in = partial(telling_windows, source, layout)
    size = settings["diameter"] and settings["diameter"] / run.unit
    objects: ObjectSource | None = None
    if examples is not None or learned is not None:
        trees, settings["learned"] = learn(read, layout, drawn, learned, monitor.part(0, 0))
        settings["diameter"] = settings["diameter"] or trees.diameter * run.unit
        lone = None
        if examples is not None and math.prod(layout.batch_shape) == 1:
            lone = read_ids("examples", drawn["examples"], layout.pixel_shape).reshape(layout.grid)
        objects = Learned(resized(trees, size), settings["sensitivity"], lone)
    elif seeds is None or is_following:
        windows = [read(n, box) for n in layout.sample_indices() for box in boxes_in(n)]
        samples, valids = zip(*windows, strict=True)
        survey = survey_objects([*samples], run.spacing, [*valids], monitor.poll, size, polarity)
        if seeds is None:
            settings["diameter"] = settings["diameter"] or float(survey.diameter * run.unit)
            settings["polarity"] = survey.polarity
        objects = Unaided(survey, settings["sensitivity"])
    finder = objects if seeds is None else None
    solve_frame = FrameSolver(
        run, inflation, finder, size, polarity, settings["separate"], bool(n_snapshots)
    )
    if tiled and objects is not None:
        sources = dict.fromkeys(np.ndindex(layout.batch_shape), objects)
        reach = (0,) * len(layout.grid)
        if isinstance(objects, Learned):
            reach = objects.model.reach(run.spacing)
            sources = {n: objects.for_tiles([read(n, box) for box in boxes_in(n)]) for n in sources}
        sides = () if tile_shape is None else layout.tile_sides(settings["tile_shape"])
        settings["mask"] = drawn.get("mask")
        return balloon_in_tiles(
            solve_frame, sources, source, layout, artifacts, sides, reach, settings, out, monitor
        )

    def evolve(
        record: Recording, monitor: Monitor, image: Any, seeds: Any = None, **limits: Any
    ) -> FlowResult:
        frames = record.layout
        marks = (
            np.zeros(frames.pixel_shape, id_type) if seeds is None else _read_seeds(seeds, frames)
        )
        marks = marks.astype(id_type, copy=False)
        data = whole or cleaning.clean("image", image, frames, artifacts)
        labels, walls = _confine(marks, frames, data.known, **limits)
        if frames == layout and seeds is not None:  # one frame of a series may have no seeds
            _require_seeds(marks, walls, data.known)
        record.start(labels)
        outcomes, last_id = {}, int(labels.max())
        order = {index: list[Index]() for index in np.ndindex(frames.batch_shape)}
        if is_following:
            order = dict(outward_from(_marked_frames(marks, frames), frames))
        for (index, neighbours), (_, part) in zip(
            order.items(), frames.each_frame(monitor), strict=True
        ):
            frame, valid = frames.frame(data.values, index), data.known_in(frames, index)
            start, blocked = frames.plane(labels, index), frames.plane(walls, index)
            solved = (frames.plane(record.labels, n) * ~frames.plane(walls, n) for n in neighbours)
            before = next((each for each in solved if each.any()), None)
            if objects is not None and before is not None and np.ptp(frame) > 0:
                dots = seeds_after(
                    before, objects(frame, run.spacing, valid, part.poll), run.spacing
                )
                dots = np.where(dots > 0, dots.astype(id_type) + labels.max(), start)
                start = np.where(blocked, start, dots)
            follow = partial(record.follow, index)
            outcome = solve_frame(frame, valid, start, blocked, last_id, follow, part)
            if outcome.seeds is not None:
                frames.plane(marks, index)[...] = outcome.seeds
                last_id = int(outcome.seeds.max())
            outcomes[record.index or index] = outcome._replace(seeds=None)
        rested = all(outcome.rested for outcome in outcomes.values())
        result = record.result(settings, converged=rested)
        if seeds is None:
            debris = sum(outcome.debris for outcome in outcomes.values())
            result = replace(result, seeds=marks, debris=debris)
        if frames == layout and not marks.any() and not isinstance(objects, Learned):
            warn("No objects were found. Give their diameter or polarity, or mark them with seeds.")
        warn_of(outcomes)
        if not rested:
            warn(
                f"Some balloons still moved after {result.report.iterations} steps; raise "
                "max_num_iter.",
                ConvergenceWarning,
            )
        return result

    outputs = {"labels": id_type, "level_set": np.float32}
    outputs |= {"seeds": id_type} if seeds is None else {}
    result = run.solve(evolve, {"image": source, **drawn}, outputs, settings, monitor)
    if time_axis is None:
        return result
    marked = [
        _marked_frames(drawn[n], layout) for n in ("seeds", "examples", "frozen") if n in drawn
    ]
    return tracked(result, layout, monitor.part(1, 1), np.any(marked, axis=0) if marked else None)


def _marked_frames(marks: Any, layout: Layout) -> np.ndarray:
    """A mask along the batch axes."""
    marked = [layout.plane(marks, index).any() for index in np.ndindex(layout.batch_shape)]
    return np.reshape(marked, layout.batch_shape)


def check_settings(parameters: Mapping[str, Any]) -> None:
    """Refuse parameters with which `balloon` would fail on any image that has no seeds."""
    _checked(parameters, seeded=False)
    if parameters.get("learned") is not None:
        ObjectModel.read(dict(parameters["learned"]))


def _require_one_way(drawn: Mapping[str, Any], learned: Any) -> None:
    is_taught = "examples" in drawn or learned is not None
    if is_taught and "seeds" in drawn:
        raise ValueError(
            "Give seeds, or else examples or learned. Seeds choose the objects one by one, and "
            "examples find all that look like them."
        )
    if "background" in drawn and not is_taught:
        raise ValueError("background needs examples or learned. To keep balloons out, use mask.")


def _checked(values: Mapping[str, Any], seeded: bool) -> dict[str, Any]:
    settings = BALLOON.checked(values)
    if not seeded and "force" in settings and settings["force"] <= 0:
        raise ValueError(
            "Seeds that are found lie inside their objects, so force must be positive, got "
            f"{values['force']!r}. To deflate, draw seeds round the objects."
        )
    return settings


def _id_type(seeds: Any, *others: Any) -> np.dtype:
    """Holds the ids of all. NumPy would join uint64 and a signed type as float64, merging ids."""
    kinds = [np.dtype(np.int32) if seeds.dtype == bool else seeds.dtype]
    kinds += [each.dtype for each in others if each is not None]
    joined = np.result_type(*(np.int64 if kind.kind == "f" else kind for kind in kinds))
    return np.dtype(np.uint64) if joined.kind == "f" else joined.newbyteorder("=")


def _read_frame(
    source: Any,
    layout: Layout,
    artifacts: Any,
    whole: cleaning.Cleaned | None,
    index: Index,
    box: Box = (),
) -> tuple[np.ndarray, np.ndarray | None]:
    """A cleaned frame, or a box of it, and its valid mask. Without the `whole`, that is read."""
    if whole is None:
        part = arrays.load(source[layout.index(index, box)])
        layout, index, box = replace(layout, shape=part.shape), (0,) * len(index), ()
        whole = cleaning.clean("image", part, layout, artifacts)
    valid = whole.known_in(layout, index)
    return layout.frame(whole.values, index)[:, *box], None if valid is None else valid[box]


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
    labels: np.ndarray,
    layout: Layout,
    valid: np.ndarray | None,
    mask: Any = None,
    frozen: Any = None,
    examples: Any = None,
    background: Any = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The labels at the start, frozen ones included, and where no balloon may go."""
    walls = np.zeros(labels.shape, bool) if valid is None else ~valid
    if mask is not None:
        walls |= arrays.whole_numbers("mask", mask, labels.shape) == 0
    if background is not None:
        walls |= arrays.whole_numbers("background", background, labels.shape) != 0
    labels = np.where(walls, 0, labels)
    finished = None if frozen is None else read_ids("frozen", frozen, labels.shape)
    if examples is not None:
        finished = as_finished(examples, layout, finished)
    if finished is not None:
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
