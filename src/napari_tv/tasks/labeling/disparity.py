"""`disparity`: stereo matching as a labelling problem (Baeza et al. §8.1)."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import arrays
from ...core.layout import Axes, Layout
from ...core.memory import available_bytes
from ...core.progress import Monitor, ProgressCallback
from ...core.results import DisparityResult, warn
from ...solvers.stereo import pyramid
from ...solvers.stereo.adaptation import adapt, suitable_weight
from ...solvers.stereo.costs import PLAIN_COSTS, standardised, variance
from ...solvers.stereo.matching import match_pair
from ...solvers.stereo.pair import Pair
from ...solvers.stereo.range_estimation import estimate_range
from ._options import LabelOptions
from ._result import overall_report
from ._views import Views
from .specs import DISPARITY

_WEIGHT = 0.32  # for robust costs, which lie between 0 and 1; a compromise over Middlebury's pairs
_ROUGH_WEIGHT = 0.2  # for the first look at a pair that is adapted to
_SQUARED_WEIGHT = 0.1  # variances of the image, so that the image's units do not matter
_ABSOLUTE_WEIGHT = 0.2  # standard deviations of the image, likewise
_TRUNCATION = 4.0  # pixels; a larger jump is an object's edge, whatever its height
_TALLEST_JUMP_COST = 2.5  # in robust costs; an adaptive truncation keeps near it at any weight
_ADAPTING = 0.1  # of a frame's progress bar
_LARGEST_VOLUME = 2e9  # bytes; beyond this the band is faster as well as smaller
_WIDEST_BAND = 2  # labels; with a wider one, message passing is slower than on the whole volume
_LEAST_MATCHED = 0.25  # of the pixels; a rectified pair within range matches far more


def disparity(
    left: ArrayLike,
    right: ArrayLike,
    disparity_range: Sequence[int] | None = None,
    *,
    weight: float | None = None,
    cost: str = "robust",
    penalty: str | None = None,
    truncation: float | None = None,
    edge_sensitivity: float = 1.0,
    regularizer: str = "anisotropic",
    method: str = "auto",
    band: int | None = None,
    band_start: str = "coarse_to_fine",
    fill: bool = True,
    subpixel: bool = True,
    adaptive: bool | None = None,
    tol: float | None = None,
    max_num_iter: int | None = None,
    left_mask: ArrayLike | None = None,
    right_mask: ArrayLike | None = None,
    inspection: Mapping[str, Any] | bool | None = None,
    channel_axis: int | None = None,
    batch_axes: Axes = None,
    progress: ProgressCallback | bool | None = None,
) -> DisparityResult:
    """Match a rectified pair, so that `left[y, x]` shows what `right[y, x − d]` does.

    Minimises Σ cost(x, d(x)) + weight · Σ penalty(jumps of d) over whole disparities, then
    checks the result against the right view's, fills what fails, and refines it.

    Parameters
    ----------
    left, right : array
        Grey or colour images of one shape.
    disparity_range : (int, int), optional
        Lowest and highest disparity, inclusive; they may be negative. By default estimated, with
        a warning if the pair looks swapped or not rectified.
    weight : float, optional
        The cost of a one-pixel jump; larger is smoother. Robust costs lie between 0 and 1. By
        default chosen from the pair.
    cost : {"robust", "squared", "absolute"}
        Census, colour and gradient, tolerant of exposure; or the distance between the
        colours, squared or not.
    penalty : {"truncated", "linear"}, optional
        By default truncated, if the method can.
    truncation : float, optional
        A jump of more pixels than this costs no more; by default 4, or if adaptive up to 8
        at a low weight.
    edge_sensitivity : float
        How much cheaper jumps are on the left image's edges; 0 ignores them.
    regularizer, method, band, tol, max_num_iter
        As for `solve_labeling`. With `method="auto"` a large pair takes a band by itself.
        Message passing drops a band wider than 2 if the whole volume fits, which is faster.
    band_start : {"coarse_to_fine", "per_pixel"}
        Start a band from a smaller copy's result, or from each pixel's best match.
    fill : bool
        Fill invalid pixels from the background, and align jumps with the image's edges.
    subpixel : bool
        Refine to fractions of a pixel.
    adaptive : bool, optional
        Correct uneven brightness and rows that are up to a pixel apart, match the faint shading
        of blank areas too, and end `subpixel` by fitting slanted planes. Needs the robust cost;
        by default yes, unless `weight` is given.
    left_mask, right_mask : array, optional
        True on a view's pixels to ignore. No match from or to them is valid.
    inspection : bool or dict, optional
        Whether to look for padding and hot or dead pixels, as in `denoise`; by default yes,
        unless a colour distance has its range and weight given. Padding, such as the black border
        from rectification, is ignored as if masked. A dict may have a "left" and a "right" entry.
    channel_axis, batch_axes, progress
        As for `denoise`.

    Returns
    -------
    DisparityResult
        The report describes the whole-pixel labelling, before filling and refining.

    Examples
    --------
    >>> import numpy as np, napari_tv as tv
    >>> left = np.random.default_rng(0).random((30, 60))
    >>> float(tv.disparity(left, np.roll(left, -2, axis=1), (0, 5)).disparity[15, 30])
    2.0
    """
    settings = DISPARITY.checked(locals())
    started = time.perf_counter()
    monitor = Monitor(progress, "Matching")
    sources = {"left": arrays.array_like("left", left), "right": arrays.array_like("right", right)}
    layout, grid = _pair_layout(sources, channel_axis, batch_axes)
    weight, limits = settings["weight"], settings["disparity_range"]
    fill, subpixel = settings["fill"], settings["subpixel"]
    adaptive = _is_adaptive(settings["adaptive"], cost, weight)
    asked = _solver_settings(settings)
    if limits is not None:
        _require_within(limits, grid[1])
    _options(limits or (0, 1), layout, grid, asked, adaptive)  # before anything is read
    automatic = cost not in PLAIN_COSTS or limits is None or weight is None
    views = Views(sources, {"left": left_mask, "right": right_mask}, layout, inspection, automatic)
    views.tell()
    middle = views.pair(sampled := layout.sample_indices(1)[0], grid)
    low, high = limits or _estimated_range(*map(standardised, middle))
    options = _options((low, high), layout, grid, asked, adaptive)
    model = pyramid.StereoModel(
        low=low,
        high=high,
        weight=_default_weight(middle[0], cost) if weight is None else weight,
        cost=cost,
        sensitivity=settings["edge_sensitivity"],
        truncation=options.largest_jump,
        isotropic=options.isotropic,
        method=options.method,
        band=options.band,
        coarse_to_fine=band_start == "coarse_to_fine",
        adaptive=adaptive,
    )
    # The first look is the same whatever the weight, so that `parameters` repeat the run.
    rough_model, adapted = replace(model, weight=_ROUGH_WEIGHT, truncation=_TRUNCATION), None
    if adaptive and weight is None:
        adapted = adapt(rough_model, middle, monitor.part(0, 0))
        model = replace(model, weight=suitable_weight(model, adapted))
    if adaptive and truncation is None and asked["penalty"] == "truncated":
        asked["truncation"] = _adaptive_truncation(model.weight)
        options = _options((low, high), layout, grid, asked, adaptive)
        model = replace(model, truncation=options.largest_jump)

    result, valid = np.empty(layout.pixel_shape, np.float32), np.empty(layout.pixel_shape, bool)
    reports = []
    for index, part in layout.each_frame(monitor):
        if adapted is not None and index == sampled:
            pair = adapted.views
        else:
            images = views.pair(index, grid)
            pair = (
                adapt(rough_model, images, part.part(0, _ADAPTING)).views
                if adaptive
                else Pair(*images)
            )
        match = match_pair(model, pair, fill, subpixel, part.part(_ADAPTING if adaptive else 0, 1))
        layout.plane(result, index)[...] = match.disparity.reshape(layout.grid)
        layout.plane(valid, index)[...] = match.valid.reshape(layout.grid)
        reports.append((match.report, match.stalled_at))

    report = overall_report(reports, started)
    parameters = {
        **settings,
        "disparity_range": (low, high),
        "weight": model.weight,
        **{name: value for name, value in options.parameters.items() if name != "inner_solver"},
        "adaptive": adaptive,
        "left_mask": left_mask,
        "right_mask": right_mask,
        "inspection": views.recorded,
        "channel_axis": layout.channel_axis,
        "batch_axes": layout.batch_axes,
    }
    return DisparityResult(disparity=result, valid=valid, parameters=parameters, report=report)


def _is_adaptive(adaptive: bool | None, cost: str, weight: float | None) -> bool:
    if adaptive is None:
        return cost == "robust" and weight is None
    if adaptive and cost != "robust":
        raise ValueError(
            f"adaptive=True needs cost='robust', since cost={cost!r} compares the views as they "
            "are; leave one of the two out."
        )
    return adaptive


def _solver_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `LabelOptions.of`. The penalty is truncated if the method allows it."""
    names = ("penalty", "truncation", "regularizer", "method", "band", "tol", "max_num_iter")
    asked = {name: settings[name] for name in names}
    if asked["penalty"] is None:
        by_messages = asked["method"] in ("auto", "message_passing")
        can_truncate = by_messages and asked["regularizer"] == "anisotropic"
        asked["penalty"] = "truncated" if can_truncate else "linear"
    if asked["penalty"] == "truncated" and asked["truncation"] is None:
        asked["truncation"] = _TRUNCATION
    return asked


def _adaptive_truncation(weight: float) -> float:
    tallest = 2 * _TRUNCATION
    if weight * tallest <= _TALLEST_JUMP_COST:
        return tallest
    return max(float(round(_TALLEST_JUMP_COST / weight)), _TRUNCATION)


def _options(
    limits: tuple[int, int],
    layout: Layout,
    grid: tuple[int, int],
    asked: dict[str, Any],
    adaptive: bool,
) -> LabelOptions:
    """Those `asked` for, but with a band if the choice is ours and the whole volume is too large,
    and without a wide one if it is not.
    """
    options = LabelOptions.of(limits[1] - limits[0] + 1, **asked)
    size = math.prod(grid) * replace(options, band=None).bytes_per_pixel(2)
    fits = size <= min(_LARGEST_VOLUME, available_bytes() / 2)
    if options.band is None and asked["method"] == "auto" and not fits:
        return _options(limits, layout, grid, asked | {"band": 1}, adaptive)
    by_messages = options.method.name == "message_passing"
    if fits and by_messages and (options.band or 0) > _WIDEST_BAND:
        options = replace(options, band=None)
    besides = 5 * math.prod(layout.pixel_shape) + 20 * layout.frame_size
    options.require_memory(grid, besides, "Use band=1, a narrower range or smaller images.")
    if asked["tol"] is None and by_messages:
        tol = pyramid.ADAPTIVE_TOL if adaptive and options.band is None else pyramid.TOL
        return replace(options, method=replace(options.method, tol=tol))
    return options


def _default_weight(left: np.ndarray, cost: str) -> float:
    if cost == "absolute":
        return _ABSOLUTE_WEIGHT * math.sqrt(variance(left))
    return _SQUARED_WEIGHT * variance(left) if cost == "squared" else _WEIGHT


def _pair_layout(
    sources: dict[str, Any], channel_axis: int | None, batch_axes: Axes
) -> tuple[Layout, tuple[int, int]]:
    shape, other = (tuple(source.shape) for source in sources.values())
    if shape != other:
        raise ValueError(
            f"left has shape {shape} and right has shape {other}; crop them to one shape."
        )
    layout = Layout.of(shape, None, channel_axis, batch_axes, "left")
    *further, height, width = (1, *(shape[axis] for axis in layout.spatial_axes))
    if math.prod(further) > 1:
        raise ValueError(
            f"left and right must be 2D images, got shape {shape}; name the colour axis in "
            "channel_axis and time in batch_axes."
        )
    return layout, (height, width)


def _require_within(limits: tuple[int, int], width: int) -> None:
    low, high = limits
    if max(high - low, abs(low), abs(high)) >= width:
        raise ValueError(
            f"disparity_range={limits} is wider than the image, which has {width} columns; "
            "narrow it, or pass None to have it estimated."
        )


def _estimated_range(left: np.ndarray, right: np.ndarray) -> tuple[int, int]:
    found = estimate_range(left, right)
    if found.row_shift:
        warn(
            f"The pair does not look rectified: the right view matches best {found.row_shift:+d} "
            "rows away. Rectify it first."
        )
    elif found.matched < _LEAST_MATCHED:
        warn(
            f"Only {found.matched:.0%} of the pair matches along its rows. It may not be "
            "rectified, or its disparities exceed a third of its width; then give disparity_range."
        )
    elif found.typical < 0:
        warn(
            "Most disparities are negative, so left and right look swapped. If they are not, "
            "give disparity_range."
        )
    return found.low, found.high
