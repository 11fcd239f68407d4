"""`segment`: label costs from strokes, classes or probabilities, then a labelling solver."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...chunked.lazy_frames import is_lazy_batch, lazy_frames
from ...core import arrays
from ...core.checks import ArgumentError
from ...core.layout import Axes, Layout, Spacing
from ...core.memory import BY_FRAMES, available_bytes
from ...core.progress import Monitor, ProgressCallback
from ...core.repeatable import repeatable
from ...core.results import LabelResult, Report
from ...core.warm_start import WarmStart
from ...estimation.appearance.features import FeatureMap, edge_weights, inner_edges
from ...estimation.appearance.statistics import ValidMask
from ...estimation.appearance.unseeded_components import without_unseeded
from ...estimation.inspection import cleaning
from ...estimation.inspection.artifacts import Artifacts
from ...estimation.inspection.findings import Inspection
from ...solvers.labeling.model import Interfaces, Solution
from ...solvers.labeling.solve import solve_volume
from .._tracking import tracked
from . import _classes as classes
from . import _tiles as tiles
from ._classes import Index
from ._learned import TrainedModel
from ._object_tiles import objects_by_tiles
from ._objects import separate_objects
from ._options import LabelOptions
from ._prototypes import Prototypes
from ._result import label_result
from ._sources import ClassSource, FrameInput, Marks, Probabilities, Series, has_data, read_frame
from ._strokes import DEFAULT_LOCALITY, Pretrained, Strokes
from .specs import SEGMENT

_SPLIT_BYTES = 150  # a value, to label a frame and part its objects in one piece
_TRAINING_PROGRESS = 0.4  # of the bar


@repeatable("scribbles")
def segment(
    image: ArrayLike,
    scribbles: ArrayLike | None = None,
    *,
    n_classes: int | None = None,
    weight: float | None = None,
    prototypes: ArrayLike | None = None,
    probabilities: ArrayLike | None = None,
    learned: Mapping[str, Any] | None = None,
    appearance: str | None = None,
    split: bool | int = False,
    distance: str = "l2",
    edge_sensitivity: float | None = None,
    locality: float | None = None,
    connected: bool | None = None,
    regularizer: str | None = None,
    method: str = "auto",
    tol: float | None = None,
    max_num_iter: int | None = None,
    channel_scales: Sequence[float] | None = None,
    inspection: Mapping[str, Any] | bool | None = None,
    spacing: Spacing = None,
    channel_axis: int | None = None,
    batch_axes: Axes = None,
    time_axis: int | None = None,
    tile_shape: int | Sequence[int] | None = None,
    out: Any = None,
    warm_start: WarmStart | None = None,
    progress: ProgressCallback | bool | None = None,
) -> LabelResult:
    """Divide an image into classes, by minimising Σ cost[x, class(x)] + weight · boundary length.

    Classes come from `scribbles` alone, from what earlier ones have taught (`learned`), or from
    one of `n_classes`, `prototypes` and `probabilities`. Those three number them from 1, and
    `scribbles` may then pin pixels.

    Parameters
    ----------
    image : array
    scribbles : array of int, optional
        Strokes, 0 where nothing is painted. They are kept as painted, and so are their ids.
    n_classes : int, optional
        Find this many typical intensities or colours, and number them from dark to bright.
    weight : float, optional
        The cost of a unit length of boundary; larger is smoother.
    prototypes : array (classes,) or (classes, channels), optional
        Each class's intensity or colour.
    probabilities : array (..., classes), optional
        From a pixel classifier, on any scale. One map of the pixels' shape, between 0 and 1,
        means background (1) and object (2).
    learned : dict, optional
        `parameters["learned"]` of a result from strokes, to apply to an image that has the same
        channels, intensity scale and pixel size. Strokes of one label pin pixels; with two or
        more, the classes are learned from them afresh.
    appearance : {"auto", "texture", "colour"}, optional
        What strokes teach. "texture" finds all that looks like them, by intensity, edges, ridges
        and texture at several scales. "colour" cuts out an object by colour and nearness. By
        default both count, nearness as far as it finds strokes that are held out; with both
        `weight` and `locality` given it is "colour".
    split : bool or int
        Return the separate objects of the class with this id, or with True of all classes but the
        background. They are numbered from 1 in each frame, and all else is 0.
    distance : {"l2", "l1"}
        To a prototype: half the squared Euclidean distance, or the sum of absolute differences.
    edge_sensitivity : float, optional
        How much cheaper boundaries are on the image's edges. By default 1 for strokes and
        probabilities, and 0 for prototypes.
    locality : float, optional
        How much nearness to a stroke counts in the colour model; by default 1. At 0 only
        appearance does, as always in the texture model.
    connected : bool, optional
        Keep only objects that touch their strokes. By default only when one object is cut out
        of a colour image and most of it does.
    regularizer : {"anisotropic", "isotropic"}, optional
        By default anisotropic for strokes alone, and otherwise isotropic.
    method, tol, max_num_iter
        As for `solve_labeling`.
    channel_scales : sequence of float, optional
        Multiply the channels, and the prototypes, before they are compared. By default 1, unless
        channels differ over tenfold in spread or noise and `prototypes` or `weight` is left open.
    inspection : bool or dict, optional
        Whether to look for padding and hot or dead pixels, as in `denoise`; by default yes,
        unless `prototypes` and `weight` are both given. Padding gets label 0, and 0 in `.soft`.
    time_axis : int, optional
        With `split`: follow the objects along this axis, as `balloon` does, so that each keeps
        its id.
    tile_shape : int or sequence of int, optional
        Apply `learned` in tiles of this size, each when it is read from `.labels`. A lazy image
        with large frames is tiled unasked. With `split`, find the objects in overlapping tiles as
        `balloon` does, from any classes but strokes and probabilities.
    out : str, path or OmeZarr, optional
        With `split`: work in tiles, and write the objects to this new OME-Zarr folder.
    spacing, channel_axis, batch_axes, warm_start, progress
        As for `denoise`. All frames share their classes.

    Returns
    -------
    LabelResult
        `.soft`, where the method has it, lists the classes in the order of their ids. In tiles,
        and for a dask array with `batch_axes`, `.labels` is a dask array and `.soft` is None.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.segment([1, 2, 1, 9, 8, 9], scribbles=[7, 0, 0, 0, 0, 3]).labels
    array([7, 7, 7, 3, 3, 3])
    """
    settings = SEGMENT.checked(locals())
    started = time.perf_counter()
    monitor = Monitor(progress, "Segmenting")
    pixels = arrays.array_like("image", image)
    layout = Layout.of(pixels.shape, spacing, channel_axis, batch_axes, time_axis=time_axis)
    weight, split, connected = settings["weight"], settings["split"], settings["connected"]
    if time_axis is not None and not split:
        raise ValueError(
            "time_axis follows objects, so it needs split. For classes, use batch_axes."
        )
    classes.require_channels(settings, layout.channels)
    maps = None if probabilities is None else classes.checked_probabilities(probabilities, layout)
    single = maps is not None and tuple(maps.shape) == layout.pixel_shape
    source = _counted_source(settings, maps, single) or Strokes(settings, warm_start)
    of_one_piece = [x is not None for x in (scribbles, maps, time_axis, connected or None)]
    is_asked = out is not None or bool(split and tile_shape is not None)
    if is_asked and (any(of_one_piece) or not split):
        raise ValueError(
            "Objects in tiles need split, and take no scribbles, probabilities, connected or "
            'time_axis. Paint strokes on a crop, and pass its result\'s parameters["learned"].'
        )
    is_large = layout.frame_size * _SPLIT_BYTES > available_bytes()
    if is_asked or (split and is_large and not any(of_one_piece)):
        return objects_by_tiles(segment, pixels, layout, settings, out, monitor)
    if settings["edge_sensitivity"] is None:
        settings["edge_sensitivity"] = source.edge_sensitivity
    asked = _solver_settings(source, settings)
    lazy = is_lazy_batch(pixels, layout)
    if learned is None:  # refuse what can be refused before the strokes are read
        tiles.can_tile(settings, applies_model=False)
        _options(source.count or 2, layout, lazy, asked)
    marks = _marks(scribbles, source.count, layout, monitor, learned is not None)
    model = None
    if learned is not None and len(marks.ids) < 2:
        model = TrainedModel.read(learned).for_layout(layout)
        source, marks = Pretrained(model), _marks_beside(model, marks)
    classes.require_class(split, marks.ids)
    sides: tuple[int, ...] = ()
    if tiles.can_tile(settings, applies_model=model is not None):
        sides = tiles.tile_sides(settings["tile_shape"], pixels, layout)
    lazy |= bool(sides)
    options = _options(len(marks.ids), layout, lazy, asked, sides)

    automatic = prototypes is None or weight is None
    scales = None if automatic else np.ones(layout.channels)
    scales = scales if channel_scales is None else np.array(settings["channel_scales"])
    overrides = automatic if inspection is None else inspection
    pixels = pixels if lazy else arrays.load(pixels)
    found = cleaning.inspect_once(pixels, layout, overrides, warm_start)
    if model is None:
        series = Series(pixels, layout, lazy, marks, found.artifacts, scales)
    else:
        series = Series(
            pixels, layout, lazy, marks, found.artifacts, model.scales, model.feature_map
        )
    if isinstance(source, Strokes) and (lost := series.ids_only_in_padding()):
        found = cleaning.inspect(pixels, layout, _without_padding(overrides, found, lost[0]))
        series = Series(pixels, layout, lazy, marks, found.artifacts, scales)
    if series.cleaned is None:
        cleaning.tell_of_samples(found)
    else:
        found.tell(series.cleaned.padded, series.cleaned.replaced)
    learning = monitor.part(0, _TRAINING_PROGRESS, "Learning the classes")
    weight = source.learn(series, weight, learning)
    segmenter = _Segmenter(
        layout=layout.one_frame(),
        ids=marks.ids,
        feature_map=series.feature_map,
        artifacts=series.artifacts,
        source=source,
        options=options,
        weight=weight,
        sensitivity=settings["edge_sensitivity"],
        drops_unseeded=source.cuts_out(series) if connected is None else connected,
        always_drops=bool(connected),
        split=split,
        warm_start=None if lazy else warm_start,  # lazy frames run side by side
    )
    parameters = {
        **settings,
        "n_classes": source.count,
        "weight": weight,
        "prototypes": _plain(source.typical),
        "probabilities": probabilities,
        "learned": None,
        "locality": DEFAULT_LOCALITY if locality is None else settings["locality"],
        "channel_scales": tuple(series.scales.tolist()),
        "inspection": cleaning.recorded(series.artifacts),
        **{name: options.parameters[name] for name in asked},
        **layout.parameters,
        "time_axis": layout.time_axis,
        **source.parameters,
    }
    if lazy:
        labels = _lazy_labels(segmenter, series, maps, sides)
        report = Report(None, converged=None, seconds=time.perf_counter() - started)
        result = LabelResult(labels=labels, parameters=parameters, report=report)
    else:
        solutions = _solutions(segmenter, series, maps, monitor.part(_TRAINING_PROGRESS, 1))
        result = segmenter.result(solutions, layout, parameters, started)
    return result if time_axis is None else tracked(result, layout, monitor.part(1, 1))


def check_settings(parameters: Mapping[str, Any]) -> None:
    """Refuse parameters with which `segment` would fail on any image that has no strokes."""
    settings = SEGMENT.checked({p.name: parameters.get(p.name, p.default) for p in SEGMENT.params})
    source = _counted_source(settings, maps=None, single=False) or Strokes(settings)
    ids = classes.unpainted_ids(source.count, settings["learned"] is not None)
    if settings["learned"] is not None:
        model = TrainedModel.read(settings["learned"])
        ids = model.ids
        classes.require_channels(settings, len(model.scales))
    elif source.typical is not None:
        classes.require_channels(settings, source.typical.shape[1])
    classes.require_class(settings["split"], ids)
    tiles.can_tile(settings, applies_model=settings["learned"] is not None)
    LabelOptions.of(len(ids), **_solver_settings(source, settings))


def _counted_source(settings: dict[str, Any], maps: Any, single: bool) -> ClassSource | None:
    """The source that has a fixed number of classes, or None if strokes or a model decide.

    `maps` are the probabilities, if any. `single` means one map, without an axis of classes.
    """
    count, typical, given = settings["n_classes"], None, None
    if settings["prototypes"] is not None:
        if maps is not None:
            raise ValueError("Give prototypes or probabilities, not both.")
        typical = classes.prototype_table(settings["prototypes"])
        given = len(typical)
    elif maps is not None:
        given = 2 if single else int(maps.shape[-1])
    if (count := count or given) is None:
        return None
    if given not in (None, count):
        raise ValueError(f"n_classes is {count} but {given} classes are given; leave it out.")
    if settings["learned"] is not None:
        raise ValueError("Give learned, or one of n_classes, prototypes and probabilities.")
    if maps is not None:
        return Probabilities(count, single)
    return Prototypes(count, typical, settings["distance"], bool(settings["split"]))


def _without_padding(overrides: Any, found: Inspection, label: int) -> dict[str, Any]:
    """The `inspection` under which padding counts as data, since `label` is painted only there.

    Only zeros that were found unasked can be a class. Other padding is refused.
    """
    if found.is_stated("padding") or found.artifacts.padding != 0:
        raise ValueError(
            f"Every stroke of label {label} lies in padding of value "
            f"{found.artifacts.padding:g}, which counts as no data. Paint it on the image too, "
            "or pass inspection=False (in the dock, untick “Allow for flaws”)."
        )
    return {**(overrides if isinstance(overrides, Mapping) else {}), "padding": None}


def _marks(
    scribbles: Any, count: int | None, layout: Layout, monitor: Monitor, learned: bool
) -> Marks:
    if scribbles is None:
        return Marks(None, classes.unpainted_ids(count, learned), [])
    scribbles = arrays.per_pixel("scribbles", scribbles, layout.pixel_shape)
    return Marks(scribbles, *classes.painted_ids(scribbles, count, layout, monitor, learned))


def _marks_beside(model: TrainedModel, marks: Marks) -> Marks:
    """The strokes with the classes of `model`, which must include every painted id."""
    if foreign := set(marks.ids.tolist()) - set(model.ids.tolist()):
        raise ArgumentError(
            "scribbles",
            f"uses id {foreign.pop()}, but the learned classes are {model.ids.tolist()}.",
        )
    return marks._replace(ids=model.ids)


def _plain(prototypes: np.ndarray | None) -> tuple[tuple[float, ...], ...] | None:
    return None if prototypes is None else tuple(map(tuple, prototypes.tolist()))


def _solver_settings(source: ClassSource, settings: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `LabelOptions.of`, with the source's defaults where nothing is set."""
    asked = {name: settings[name] for name in ("regularizer", "method", "tol", "max_num_iter")}
    if asked["regularizer"] is None and asked["method"] == "auto":
        asked["regularizer"] = source.regularizer
    elif asked["regularizer"] is None:
        on_grid = asked["method"] in ("message_passing", "graph_cut")
        asked["regularizer"] = "anisotropic" if on_grid else "isotropic"
    if asked["tol"] is None:
        asked["tol"] = source.tol
    return asked


def _options(
    count: int, layout: Layout, lazy: bool, asked: dict[str, Any], sides: tuple[int, ...] = ()
) -> LabelOptions:
    options = LabelOptions.of(count, **asked)
    grid = tiles.largest_tile(layout, sides) if sides else layout.grid
    frame = layout.channels * math.prod(grid)
    held = frame if lazy else math.prod(layout.shape)
    remedy = "Choose a smaller tile_shape." if sides else BY_FRAMES
    options.require_memory(grid, held * (12 + 4 * count) + 40 * frame, remedy)
    return options


@dataclass(frozen=True, eq=False, kw_only=True)
class _Segmenter:
    """Labels any one frame. It holds no image, because dask sends it to every worker."""

    layout: Layout  # of one frame
    ids: np.ndarray
    feature_map: FeatureMap
    artifacts: Artifacts
    source: ClassSource
    options: LabelOptions
    weight: float
    sensitivity: float
    drops_unseeded: bool
    always_drops: bool  # unseeded components, even if they are most of the object
    split: bool | int
    warm_start: WarmStart | None

    def solve(
        self,
        index: Index,
        pixels: np.ndarray,
        valid: ValidMask,
        strokes: np.ndarray | None,
        maps: np.ndarray | None,
        monitor: Monitor,
    ) -> Solution:
        """Pixels that are not `valid` cost nothing, and get the label −1."""
        needs_features = self.source.needs_features or self.sensitivity
        features = self.feature_map(pixels) if needs_features else pixels
        maps = None if maps is None else arrays.load(maps)
        costs = self.source.costs(FrameInput(index, pixels, valid, features, maps, monitor))
        interfaces, method = self._interfaces(features, valid), self.options.method
        if strokes is not None:
            strokes = arrays.load(strokes, masked=0).reshape(self.layout.grid)
            painted = classes.painted_classes(strokes, self.ids)
            _pin(costs, painted)
        if valid is not None:
            costs[~valid] = 0
        solution = solve_volume(costs, interfaces, method, monitor, self.warm_start)
        if strokes is not None and self.drops_unseeded and has_data(valid):
            solution = without_unseeded(
                solution, costs, interfaces, painted, self.always_drops, valid
            )
        if valid is None:
            return solution
        soft = None if solution.soft is None else solution.soft * valid[..., None]
        return solution._replace(labels=np.where(valid, solution.labels, np.int32(-1)), soft=soft)

    def solve_block(self, index: Index, image: np.ndarray, **parts: np.ndarray) -> dict[str, Any]:
        started = time.perf_counter()
        pixels, valid = read_frame(image, self.layout, self.artifacts)
        solution = self.solve(
            index, pixels, valid, parts.get("strokes"), parts.get("maps"), Monitor()
        )
        return vars(self.result({(0,) * len(index): solution}, self.layout, {}, started))

    def solve_tile(self, layout: Layout, image: np.ndarray, strokes: Any) -> np.ndarray:
        index = (0,) * len(layout.batch_axes)
        solved = replace(self, layout=layout).solve_block(index, image, strokes=strokes)
        return np.asarray(solved["labels"])

    def result(
        self,
        solutions: dict[Index, Solution],
        layout: Layout,
        parameters: dict[str, Any],
        started: float,
    ) -> LabelResult:
        ids = self.ids
        if self.split:
            for index, one in solutions.items():
                objects = separate_objects(
                    one.labels, ids, self.split, self.source.background, layout.spacing
                )
                solutions[index] = one._replace(labels=objects)
            count = 1 + max(int(one.labels.max()) for one in solutions.values())
            ids = np.arange(1, count + 1, dtype=np.int32)
        return label_result(solutions, layout, parameters, started, ids)

    def _interfaces(self, features: np.ndarray, valid: ValidMask) -> Interfaces:
        per_axis = not self.options.isotropic
        factors: Any = 1.0
        if self.sensitivity and has_data(valid):
            factors = edge_weights(
                features, self.sensitivity, per_axis, valid, self.source.contrast
            )
        if valid is not None:
            factors = factors * inner_edges(valid, per_axis)
        weights = np.multiply(self.weight, factors, dtype=float)
        return self.options.interfaces(self.layout.grid, self.layout.spacing, weights)


def _solutions(
    segmenter: _Segmenter, series: Series, maps: Any, monitor: Monitor
) -> dict[Index, Solution]:
    solutions = {}
    for index, part in series.layout.each_frame(monitor):
        where = series.layout.pixel_index(index)
        strokes, shares = (
            None if array is None else array[where] for array in (series.marks.strokes, maps)
        )
        solutions[index] = segmenter.solve(index, *series.read(index), strokes, shares, part)
    return solutions


def _lazy_labels(segmenter: _Segmenter, series: Series, maps: Any, sides: tuple[int, ...]) -> Any:
    dtype = np.dtype(np.int32) if segmenter.split else series.marks.ids.dtype
    if sides:
        strokes = series.marks.strokes if series.marks.frames else None
        return tiles.lazy_tiles(
            segmenter.solve_tile, series.image, strokes, series.layout, sides, dtype
        )
    axes, ndim = series.layout.pixel_axes, len(series.layout.shape)
    inputs: dict[str, Any] = {
        "image": (series.image, range(ndim)),
        "strokes": (series.marks.strokes, axes),
        "maps": (maps, (*axes, ndim)[: len(getattr(maps, "shape", ()))]),
    }
    outputs = {"labels": dtype}
    return lazy_frames(segmenter.solve_block, series.layout, inputs, outputs, axes)["labels"]


def _pin(costs: np.ndarray, painted: np.ndarray) -> None:
    """Forbid a painted pixel every other class."""
    pinned = painted >= 0
    own = painted[pinned][:, None] == np.arange(costs.shape[-1])
    costs[pinned] = np.where(own, costs[pinned], np.inf)
