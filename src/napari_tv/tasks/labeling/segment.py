"""`segment`: label costs from strokes, classes or probabilities, then a labelling solver."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...chunked.lazy_frames import is_lazy_batch, lazy_frames
from ...core import arrays, checks
from ...core.layout import Axes, Layout, Spacing
from ...core.memory import BY_FRAMES
from ...core.progress import Monitor, ProgressCallback
from ...core.results import LabelResult, Report
from ...core.warm_start import WarmStart
from ...solvers.appearance import features
from ...solvers.appearance import prototypes as centres
from ...solvers.appearance.strokes import StrokeModel, default_weight, stray_pieces
from ...solvers.labeling.model import Interfaces, Solution, pick
from ...solvers.labeling.solve import solve_volume
from . import _classes as classes
from ._options import LabelOptions
from .solve_labeling import assemble

Index = tuple[int, ...]

_STROKE_TOL = 0.02  # boundaries run along edges, so a closer gap barely moves them


def segment(
    image: ArrayLike,
    scribbles: ArrayLike | None = None,
    *,
    n_classes: int | None = None,
    weight: float | None = None,
    prototypes: ArrayLike | None = None,
    probabilities: ArrayLike | None = None,
    distance: str = "l2",
    edge_sensitivity: float | None = None,
    locality: float = 1.0,
    connected: bool | None = None,
    regularizer: str | None = None,
    method: str = "auto",
    tol: float | None = None,
    max_num_iter: int | None = None,
    spacing: Spacing = None,
    channel_axis: int | None = None,
    batch_axes: Axes = None,
    warm_start: WarmStart | None = None,
    progress: ProgressCallback | None = None,
) -> LabelResult:
    """Divide an image into classes, by minimising Σ cost[x, class(x)] + weight · boundary length.

    Classes come from `scribbles` alone, or from one of `n_classes`, `prototypes` and
    `probabilities`. Those three number them from 1, and `scribbles` may then pin pixels.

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
    distance : {"l2", "l1"}
        To a prototype: half the squared Euclidean distance, or the sum of absolute differences.
    edge_sensitivity : float, optional
        How much cheaper boundaries are on the image's edges. By default 1 for strokes and
        probabilities, and 0 for prototypes.
    locality : float
        How much nearness to a stroke counts. At 0 only appearance does.
    connected : bool, optional
        Keep only objects that touch their strokes. By default only when one object is cut out
        of a colour image and most of it does.
    regularizer : {"anisotropic", "isotropic"}, optional
        By default anisotropic for strokes alone, and otherwise isotropic.
    method, tol, max_num_iter
        As for `solve_labeling`.
    spacing, channel_axis, batch_axes, warm_start, progress
        As for `denoise`. All frames share their classes.

    Returns
    -------
    LabelResult
        `.soft`, where the method has it, lists the classes in the order of their ids. For a
        dask array with `batch_axes`, `.labels` is a dask array and `.soft` is None.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.segment([1, 2, 1, 9, 8, 9], scribbles=[7, 0, 0, 0, 0, 3]).labels
    array([7, 7, 7, 3, 3, 3])
    """
    started = time.perf_counter()
    monitor = Monitor(progress, "Segmenting")
    source = arrays.array_like("image", image)
    layout = Layout.of(source.shape, spacing, channel_axis, batch_axes)
    weight = None if weight is None else checks.non_negative("weight", weight)
    distance = checks.one_of("distance", distance, ("l2", "l1"))
    locality = checks.non_negative("locality", locality)
    connected = checks.one_of("connected", connected, (None, True, False))
    typical = None if prototypes is None else classes.checked_prototypes(prototypes, layout)
    maps = None if probabilities is None else classes.checked_probabilities(probabilities, layout)
    count = classes.class_count(n_classes, typical, maps, layout)
    from_strokes = count is None
    if edge_sensitivity is None:
        edge_sensitivity = float(from_strokes or maps is not None)
    sensitivity = checks.non_negative("edge_sensitivity", edge_sensitivity)
    if regularizer is None:
        on_grid = method in ("message_passing", "graph_cut") or (from_strokes and method == "auto")
        regularizer = "anisotropic" if on_grid else "isotropic"

    if tol is None and from_strokes:
        tol = _STROKE_TOL
    lazy = is_lazy_batch(source, layout)

    def options_for(count: int) -> LabelOptions:
        options = LabelOptions.of(
            count, regularizer=regularizer, method=method, tol=tol, max_num_iter=max_num_iter
        )
        held = layout.frame_size if lazy else math.prod(layout.shape)
        options.require_memory(
            layout.grid, held * (12 + 4 * count) + 40 * layout.frame_size, BY_FRAMES
        )
        return options

    options_for(count or 2)  # before anything is read
    strokes = (
        None if scribbles is None else arrays.per_pixel("scribbles", scribbles, layout.pixel_shape)
    )
    ids, painted_frames = classes.class_ids(strokes, count, layout, monitor)
    options = options_for(len(ids))
    data = source if lazy else arrays.clean("image", source, layout)
    single, origin = layout.one_frame(), (0,) * len(layout.batch_axes)

    def read(index: Index) -> np.ndarray:
        part = data[layout.index(index)]
        return layout.as_frame(arrays.clean("image", part, single) if lazy else part)

    samples = [read(index) for index in layout.sample_indices()]
    feature_map = features.FeatureMap.fit(samples, layout.spacing)

    fitting = monitor.part(0, 0.4, "Learning the classes")
    if from_strokes:
        weight = default_weight(layout.grid, layout.spacing) if weight is None else weight
        model = StrokeModel(map(feature_map, samples), len(ids), layout.spacing, weight, locality)
        for number, index in enumerate(painted_frames):
            part = fitting.part(number / len(painted_frames), (number + 1) / len(painted_frames))
            model.learn(
                index,
                feature_map(read(index)),
                classes.painted_classes(layout.plane(strokes, index), ids),
                part,
            )
    elif maps is not None:
        weight = 4 * min(layout.spacing) if weight is None else weight
    else:
        typical, weight = classes.fit_prototypes(
            samples, layout, typical, len(ids), weight, distance, fitting
        )

    def solve_frame(
        index: Index,
        frame: np.ndarray,
        marks: np.ndarray | None,
        shares: np.ndarray | None,
        part: Monitor,
    ) -> Solution:
        look = feature_map(frame) if from_strokes or sensitivity else frame
        if from_strokes:
            costs = model.costs(index, look)
        elif shares is not None:
            costs = classes.probability_costs(
                shares, layout.grid, shares.ndim == len(layout.pixel_axes)
            )
        else:
            assert typical is not None
            costs = centres.prototype_costs(frame, typical, distance)
        factors = (
            features.edge_weights(look, sensitivity, regularizer == "anisotropic")
            if sensitivity
            else 1.0
        )
        interfaces = options.interfaces(
            layout.grid, layout.spacing, np.multiply(weight, factors, dtype=float)
        )
        if marks is None:
            return solve_volume(costs, interfaces, options.method, part, warm_start)
        painted = classes.painted_classes(marks.reshape(layout.grid), ids)
        pinned = painted >= 0
        costs[pinned] = np.where(
            painted[pinned][:, None] == np.arange(len(ids)), costs[pinned], np.inf
        )
        solution = solve_volume(costs, interfaces, options.method, part, warm_start)
        cut_out = from_strokes and len(ids) == 2 and len(feature_map.projection) == 3
        if connected or (connected is None and cut_out):
            return _without_strays(solution, costs, interfaces, painted, always=bool(connected))
        return solution

    parameters = {
        "n_classes": count,
        "weight": weight,
        "prototypes": None if typical is None else tuple(map(tuple, typical.tolist())),
        "probabilities": probabilities,
        "distance": distance,
        "edge_sensitivity": sensitivity,
        "locality": locality,
        "connected": connected,
        **{
            name: options.parameters[name]
            for name in ("regularizer", "method", "tol", "max_num_iter")
        },
        **layout.parameters,
    }
    if lazy:
        warm_start = None  # frames run side by side

        def solve_block(index: Index, image: np.ndarray, **parts: np.ndarray) -> dict[str, Any]:
            frame = layout.as_frame(arrays.clean("image", image, single))
            solution = solve_frame(index, frame, parts.get("marks"), parts.get("shares"), Monitor())
            return vars(assemble({origin: solution}, single, {}, started, ids))

        axes, ndim = layout.pixel_axes, len(layout.shape)
        inputs: dict[str, Any] = {"image": (source, range(ndim)), "marks": (strokes, axes)}
        inputs["shares"] = maps, (*axes, ndim)[: len(getattr(maps, "shape", ()))]
        labels = lazy_frames(solve_block, layout, inputs, {"labels": ids.dtype}, axes)["labels"]
        report = Report(None, seconds=time.perf_counter() - started)
        return LabelResult(labels=labels, parameters=parameters, report=report)
    solutions = {}
    for index, part in layout.each_frame(monitor.part(0.4, 1)):
        where = layout.pixel_index(index)
        marks, shares = (
            None if array is None else np.asarray(array[where]) for array in (strokes, maps)
        )
        solutions[index] = solve_frame(index, read(index), marks, shares, part)
    return assemble(solutions, layout, parameters, started, ids)


def _without_strays(
    solution: Solution, costs: np.ndarray, interfaces: Interfaces, painted: np.ndarray, always: bool
) -> Solution:
    """Give each stray pixel its nearest other label. The lower bound still holds."""
    from scipy import ndimage

    labels = solution.labels
    stray = stray_pieces(labels, painted, costs.shape[-1])
    if not stray.any() or not (
        always or stray.sum() < 0.4 * np.isin(labels, np.unique(labels[stray])).sum()
    ):
        return solution
    if costs.shape[-1] == 2:
        labels = np.where(stray, 1 - labels, labels)
    else:
        labels = labels[
            tuple(
                ndimage.distance_transform_edt(stray, return_distances=False, return_indices=True)
            )
        ]
    energy = float(pick(costs, labels).sum(dtype=float)) + interfaces.energy(labels)
    return solution._replace(labels=labels, report=replace(solution.report, energy=energy))
