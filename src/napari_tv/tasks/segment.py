"""`segment`: label costs from strokes, classes or probabilities, then a labelling solver."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import arrays, checks, features
from ..core.frames import Axes, Layout, Spacing
from ..core.progress import Monitor, ProgressCallback
from ..core.results import LabelResult
from ..core.warm_start import WarmStart
from ..solvers import prototypes as centres
from ..solvers.label_model import Interfaces, Solution, pick
from ..solvers.labeling import Method, solve_volume
from ..solvers.stroke_model import StrokeModel, default_weight, stray_pieces
from .label_options import LabelOptions
from .labeling import assemble

Index = tuple[int, ...]

_STROKE_TOL = 0.02  # boundaries run along edges, so a closer gap barely moves them
_REESTIMATIONS = 2
_REESTIMATION_PIXELS = 1 << 18
_LEAST_PROBABILITY = 1e-4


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
        `.soft`, where the method has it, lists the classes in the order of their ids.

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
    typical = None if prototypes is None else _checked_prototypes(prototypes, layout)
    maps = None if probabilities is None else _checked_probabilities(probabilities, layout)
    count = _class_count(n_classes, typical, maps)
    from_strokes = count is None
    if edge_sensitivity is None:
        edge_sensitivity = float(from_strokes or maps is not None)
    sensitivity = checks.non_negative("edge_sensitivity", edge_sensitivity)
    if regularizer is None:
        on_grid = method in ("message_passing", "graph_cut") or (from_strokes and method == "auto")
        regularizer = "anisotropic" if on_grid else "isotropic"

    if tol is None and from_strokes:
        tol = _STROKE_TOL

    def options_for(count: int) -> LabelOptions:
        options = LabelOptions.of(
            count, regularizer=regularizer, method=method, tol=tol, max_num_iter=max_num_iter
        )
        besides = math.prod(layout.shape) * (12 + 4 * count) + 40 * layout.frame_size
        options.require_memory(
            layout.grid, besides, "Crop it, or go slice by slice with batch_axes."
        )
        return options

    options_for(count or 2)  # before anything is read
    ids, strokes = _read_strokes(scribbles, count, layout)
    options = options_for(len(ids))
    data = arrays.clean("image", source, layout)
    samples = [layout.frame(data, index) for index in layout.sample_indices()]
    feature_map = features.FeatureMap.fit(samples, layout.spacing)

    fitting = monitor.part(0, 0.4, "Learning the classes")
    if from_strokes:
        weight = default_weight(layout.grid, layout.spacing) if weight is None else weight
        model = StrokeModel(map(feature_map, samples), len(ids), layout.spacing, weight, locality)
        for index, part in layout.each_frame(fitting):
            if strokes is not None and (painted := layout.plane(strokes, index)).max() >= 0:
                model.learn(index, feature_map(layout.frame(data, index)), painted, part)
    elif maps is not None:
        weight = 4 * min(layout.spacing) if weight is None else weight
    else:
        typical, weight = _fit_prototypes(
            samples, layout, typical, len(ids), weight, distance, fitting
        )

    def solve_frame(index: Index, part: Monitor) -> Solution:
        frame = layout.frame(data, index)
        look = feature_map(frame) if from_strokes or sensitivity else frame
        if from_strokes:
            costs = model.costs(index, look)
        elif typical is not None:
            costs = centres.prototype_costs(frame, typical, distance)
        else:
            costs = _probability_costs(maps, layout, index)
        factors = (
            features.edge_weights(look, sensitivity, regularizer == "anisotropic")
            if sensitivity
            else 1.0
        )
        interfaces = options.interfaces(
            layout.grid, layout.spacing, np.multiply(weight, factors, dtype=float)
        )
        if strokes is None:
            return solve_volume(costs, interfaces, options.method, part, warm_start)
        painted = layout.plane(strokes, index)
        pinned = painted >= 0
        costs[pinned] = np.where(
            painted[pinned][:, None] == np.arange(len(ids)), costs[pinned], np.inf
        )
        solution = solve_volume(costs, interfaces, options.method, part, warm_start)
        cut_out = from_strokes and len(ids) == 2 and len(feature_map.projection) == 3
        if connected or (connected is None and cut_out):
            return _without_strays(solution, costs, interfaces, painted, always=bool(connected))
        return solution

    solutions = {
        index: solve_frame(index, part) for index, part in layout.each_frame(monitor.part(0.4, 1))
    }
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
    return assemble(solutions, layout, parameters, started, ids)


def _checked_prototypes(prototypes: Any, layout: Layout) -> np.ndarray:
    typical = np.array(arrays.array_like("prototypes", prototypes), dtype=float)
    typical = typical[:, None] if typical.ndim == 1 else typical
    if typical.shape[1:] != (layout.channels,) or not np.isfinite(typical).all():
        raise ValueError(
            f"prototypes must be {layout.channels} finite value(s) for each class, got shape "
            f"{np.shape(prototypes)}. For a colour image, pass channel_axis."
        )
    return typical


def _checked_probabilities(probabilities: Any, layout: Layout) -> Any:
    maps = arrays.array_like("probabilities", probabilities)
    if layout.pixel_shape not in (tuple(maps.shape), tuple(maps.shape[:-1])):
        raise ValueError(
            f"probabilities must have shape {layout.pixel_shape}, with or without a last axis of "
            f"classes, got {maps.shape}."
        )
    if tuple(maps.shape) != layout.pixel_shape:
        return maps
    single = arrays.load(maps).astype(np.float32)
    if (single > 1).any():
        raise ValueError(
            f"probabilities as one map must lie between 0 and 1, got {np.nanmax(single):g}; "
            "divide it by its full scale."
        )
    return np.stack([1 - single, single], axis=-1)


def _class_count(n_classes: int | None, typical: np.ndarray | None, maps: Any) -> int | None:
    if typical is not None and maps is not None:
        raise ValueError("Give prototypes or probabilities, not both.")
    given = len(typical) if typical is not None else None if maps is None else int(maps.shape[-1])
    count = given if n_classes is None else checks.whole("n_classes", n_classes)
    if given not in (None, count):
        raise ValueError(f"n_classes is {count} but {given} classes are given; leave it out.")
    return count


def _read_strokes(
    scribbles: Any, count: int | None, layout: Layout
) -> tuple[np.ndarray, np.ndarray | None]:
    """The classes' ids, and each pixel's painted class or −1."""
    if scribbles is None:
        if count is None:
            raise ValueError(
                "Nothing says what the classes are. Paint scribbles, one label for each class "
                "(the background too), or give n_classes, prototypes or probabilities."
            )
        return np.arange(1, count + 1, dtype=np.int32), None
    painted = arrays.whole_numbers("scribbles", scribbles, layout.pixel_shape)
    marked = painted != 0
    ids = np.unique(painted[marked])
    if len(ids) and ids[0] < 0:
        raise ValueError(f"scribbles must be 0 (unpainted) or a positive id, got {ids[0]}.")
    if count is not None:
        if len(ids) and ids[-1] > count:
            raise ValueError(f"scribbles uses id {ids[-1]}, but the classes are 1 to {count}.")
        ids = np.arange(1, count + 1, dtype=np.int32)
    elif len(ids) < 2 and not marked.all():
        found = f"only label {ids[0]}" if len(ids) else "no strokes"
        raise ValueError(
            f"scribbles has {found}. Paint with at least two labels: a stroke on the object with "
            "one, and a stroke on the background with another."
        )
    strokes = np.full(painted.shape, -1, np.min_scalar_type(-len(ids) - 1))
    strokes[marked] = np.searchsorted(ids, painted[marked])
    return ids, strokes


def _probability_costs(maps: Any, layout: Layout, index: Index) -> np.ndarray:
    frame = layout.with_channels(maps.shape[-1]).frame(maps, index)
    shares = np.moveaxis(frame, 0, -1).astype(np.float32, order="C")
    if (shares < 0).any():
        raise ValueError("probabilities has negative values; turn logits into probabilities first.")
    shares[~np.isfinite(shares).all(axis=-1)] = 1  # a missing pixel favours no class
    shares /= np.maximum(shares.sum(axis=-1, keepdims=True), 1e-30)
    return -np.log(np.maximum(shares, _LEAST_PROBABILITY))


def _fit_prototypes(
    samples: list[np.ndarray],
    layout: Layout,
    typical: np.ndarray | None,
    count: int,
    weight: float | None,
    distance: str,
    monitor: Monitor,
) -> tuple[np.ndarray, float]:
    """Find the prototypes unless they are given, and the weight unless that is."""
    # Every n-th pixel has the noise of the whole, which block means would not.
    step = math.ceil(
        (len(samples) * samples[0][0].size / _REESTIMATION_PIXELS) ** (1 / len(layout.grid))
    )
    frames = [frame[:, *np.s_[::step,] * len(layout.grid)].astype(float) for frame in samples]
    sigma = features.calming_blur(frames, layout.spacing)
    calm = [features.blur(frame, sigma, layout.spacing) for frame in frames]
    found = typical is None
    if typical is None:
        typical = centres.k_means(features.sample_pixels(calm), count)

    def weight_for(typical: np.ndarray) -> float:
        """About three nats of the noise that is left round the prototypes."""
        pixels, smooth = features.sample_pixels(frames), features.sample_pixels(calm)
        nearest = centres.prototype_costs(smooth.T, typical, distance).argmin(axis=-1)
        spread = float(np.sqrt(np.square(pixels - typical[nearest]).mean()))
        return min(layout.spacing) * (
            3 * spread**2 if distance == "l2" else 1.5 * spread * math.sqrt(layout.channels)
        )

    for number in range(_REESTIMATIONS if found else 0):
        price = weight_for(typical) if weight is None else weight / step
        interfaces = Interfaces.of(frames[0].shape[1:], layout.spacing, price)
        rough, part = (
            Method("message_passing", 0.05, 6),
            monitor.part(number / _REESTIMATIONS, (number + 1) / _REESTIMATIONS),
        )
        labels = [
            solve_volume(
                centres.prototype_costs(frame, typical, distance), interfaces, rough, part
            ).labels
            for frame in frames
        ]
        typical = centres.class_centres(frames, labels, typical, distance)
    if found:
        typical = typical[np.argsort(typical.sum(axis=1), kind="stable")]
    return typical, weight_for(typical) if weight is None else weight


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
