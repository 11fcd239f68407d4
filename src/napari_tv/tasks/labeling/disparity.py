"""`disparity`: stereo matching as a labelling problem (Baeza et al. §8.1)."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import arrays, checks
from ...core.layout import Axes, Layout
from ...core.memory import available_bytes
from ...core.progress import Monitor, ProgressCallback
from ...core.results import DisparityResult, combine_reports, warn, warn_if_unfinished
from ...solvers.labeling.blocks import enlarge, shrink
from ...solvers.labeling.model import Solution
from ...solvers.labeling.narrow_band import cheapest_labels, solve_in_band
from ...solvers.labeling.solve import Method, solve_volume
from ...solvers.stereo import cleanup
from ...solvers.stereo.costs import Matcher, make_view
from ...solvers.stereo.survey import survey
from ._options import LabelOptions

_WEIGHT = 0.32
_TRUNCATION = 4.0
_TOL = 0.05  # the map stops improving long before the energy does
_WEAKEST_EDGE = 0.12
_EDGE_CONTRAST = 0.2  # standard deviations of the image
_LARGEST_VOLUME = 2e9  # bytes; beyond this the band is faster as well as smaller
_COARSEST_CELLS = 3e7
_CHECK_SWEEPS = 2  # the right view only has to show where the left one is wrong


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
    tol: float | None = None,
    max_num_iter: int | None = None,
    channel_axis: int | None = None,
    batch_axes: Axes = None,
    progress: ProgressCallback | None = None,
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
        The cost of a one-pixel jump; larger is smoother. Robust costs lie between 0 and 1.
    cost : {"robust", "squared"}
        Census, colour and gradient, tolerant of exposure; or the squared difference.
    penalty : {"truncated", "linear"}, optional
        By default truncated, if the method can.
    truncation : float, optional
        A jump of more pixels than this costs no more; by default 4.
    edge_sensitivity : float
        How much cheaper jumps are on the left image's edges; 0 ignores them.
    regularizer, method, band, tol, max_num_iter
        As for `solve_labeling`. With `method="auto"` a large pair takes a band by itself.
    band_start : {"coarse_to_fine", "per_pixel"}
        Start a band from a smaller copy's result, or from each pixel's best match.
    fill : bool
        Fill invalid pixels from the background, and align jumps with the image's edges.
    subpixel : bool
        Refine to fractions of a pixel.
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
    started = time.perf_counter()
    monitor = Monitor(progress, "Matching")
    sources = {"left": arrays.array_like("left", left), "right": arrays.array_like("right", right)}
    layout, grid = _pair_layout(sources, channel_axis, batch_axes)
    squared = checks.one_of("cost", cost, ("robust", "squared")) == "squared"
    weight = None if weight is None else checks.non_negative("weight", weight)
    sensitivity = checks.non_negative("edge_sensitivity", edge_sensitivity)
    band_start = checks.one_of("band_start", band_start, ("coarse_to_fine", "per_pixel"))
    fill, subpixel = (
        checks.one_of(n, v, (True, False)) for n, v in (("fill", fill), ("subpixel", subpixel))
    )
    if penalty is None:
        can_truncate = method in ("auto", "message_passing") and regularizer == "anisotropic"
        penalty = "truncated" if can_truncate else "linear"
    if (
        checks.one_of("penalty", penalty, ("truncated", "linear")) == "truncated"
        and truncation is None
    ):
        truncation = _TRUNCATION

    def options_for(count: int, band: int | None) -> LabelOptions:
        options = LabelOptions.of(
            count,
            penalty=penalty,
            truncation=truncation,
            regularizer=regularizer,
            method=method,
            band=band,
            tol=tol,
            max_num_iter=max_num_iter,
        )
        size = math.prod(grid) * options.bytes_per_pixel(2)
        if band is None and method == "auto" and size > min(_LARGEST_VOLUME, available_bytes() / 2):
            return options_for(count, 1)
        besides = 5 * math.prod(layout.pixel_shape) + 20 * layout.frame_size
        options.require_memory(grid, besides, "Use band=1, a narrower range or smaller images.")
        if tol is None and options.method.name == "message_passing":
            return replace(options, method=replace(options.method, tol=_TOL))
        return options

    limits = None if disparity_range is None else _checked_range(disparity_range, grid[1])
    options_for(2 if limits is None else limits[1] - limits[0] + 1, band)  # before anything is read
    data = [arrays.clean(name, source, layout) for name, source in sources.items()]

    def pair(index: tuple[int, ...]) -> list[np.ndarray]:
        return [layout.frame(image, index).reshape(-1, *grid) for image in data]

    middle = pair(layout.sample_indices(1)[0])
    low, high = limits or _estimated_range(*map(_standardised, middle))
    options = options_for(high - low + 1, band)
    if weight is None:
        weight = 0.1 * float(middle[0].var(axis=(1, 2), dtype=float).sum()) if squared else _WEIGHT
    model = _Model(low, high, weight, squared, sensitivity, options, band_start)

    result, valid = np.empty(layout.pixel_shape, np.float32), np.empty(layout.pixel_shape, bool)
    reports = []
    for index, part in layout.each_frame(monitor):
        images = pair(index)
        mine, theirs = images if squared else map(_standardised, images)
        solution = model.solve(mine, theirs, part.part(0, 0.65))
        check = model.quick().solve(
            theirs[..., ::-1], mine[..., ::-1], part.part(0.65, 0.9, "Checking")
        )
        labels = solution.labels
        agreed = cleanup.consistent(labels + low, check.labels[:, ::-1] + low)
        if squared:
            mine, theirs = map(_standardised, images)
        found = labels
        if fill:
            found = cleanup.snap_to_colours(
                cleanup.fill_from_background(labels, agreed), agreed, mine
            )
        part.update(0.95, "Refining")
        found = found + np.int32(low)
        if subpixel:
            matched = agreed & (found == labels + low)
            found = cleanup.refine(found, matched, mine.mean(axis=0), theirs.mean(axis=0)).clip(
                low, high
            )
        layout.plane(result, index)[...] = found.reshape(layout.grid)
        layout.plane(valid, index)[...] = agreed.reshape(layout.grid)
        reports.append(solution.report)

    report = combine_reports(reports, time.perf_counter() - started)
    warn_if_unfinished(report)
    parameters = {
        "disparity_range": (low, high),
        "weight": weight,
        "cost": cost,
        "edge_sensitivity": sensitivity,
        **{name: value for name, value in options.parameters.items() if name != "inner_solver"},
        "band_start": band_start,
        "fill": fill,
        "subpixel": subpixel,
        "channel_axis": layout.channel_axis,
        "batch_axes": layout.batch_axes,
    }
    return DisparityResult(disparity=result, valid=valid, parameters=parameters, report=report)


@dataclass(frozen=True)
class _Model:
    low: int
    high: int
    weight: float
    squared: bool
    sensitivity: float
    options: LabelOptions
    band_start: str

    def quick(self) -> "_Model":
        """The same problem, solved roughly on the grid."""
        options = replace(
            self.options,
            regularizer="anisotropic",
            method=Method("message_passing", _TOL, _CHECK_SWEEPS + (self.options.band is not None)),
        )
        return replace(self, options=options, band_start="coarse_to_fine")

    def solve(self, left: np.ndarray, right: np.ndarray, monitor: Monitor) -> Solution:
        count, grid, options = self.high - self.low + 1, left.shape[1:], self.options
        start = None
        if options.band is not None and self.band_start == "coarse_to_fine":
            start = self._coarse_labels(left, right, monitor.part(0, 0.4))
        matcher = Matcher(make_view(left), make_view(right), self.low, count, self.squared)
        interfaces = options.interfaces(grid, (1.0, 1.0), self.weight * self._edge_weights(left))
        if options.band is None:
            return solve_volume(matcher.volume(monitor.poll), interfaces, options.method, monitor)
        if start is None:
            start = cheapest_labels(matcher, grid, count, monitor.part(0, 0.4))
        return solve_in_band(
            matcher, count, interfaces, start, options.band, options.method, monitor.part(0.4, 1)
        )

    def _coarse_labels(self, left: np.ndarray, right: np.ndarray, monitor: Monitor) -> np.ndarray:
        low, high = self.low // 2, -(-self.high // 2)
        halves = [shrink(np.asarray(image, np.float32), (2, 2)) for image in (left, right)]
        small = halves[0][0].size * (high - low + 1) <= _COARSEST_CELLS
        method = Method("message_passing", _TOL, 4 if small else 2)
        options = replace(
            self.options, regularizer="anisotropic", method=method, band=None if small else 1
        )
        labels = (
            replace(self, low=low, high=high, options=options)
            .solve(halves[0], halves[1], monitor)
            .labels
        )
        return (
            enlarge(2 * (labels + low), (2, 2), left.shape[1:]).clip(self.low, self.high) - self.low
        )

    def _edge_weights(self, left: np.ndarray) -> np.ndarray:
        image = _standardised(left) if self.squared else left
        steps = [np.diff(image, axis=axis, append=image.take([-1], axis)) for axis in (1, 2)]
        contrast = np.stack([np.abs(step).max(axis=0) for step in steps])
        likeness = np.exp(contrast * np.float32(-self.sensitivity / _EDGE_CONTRAST))
        return _WEAKEST_EDGE + (1 - _WEAKEST_EDGE) * likeness.astype(float)


def _standardised(image: np.ndarray) -> np.ndarray:
    """Each channel with mean 0 and deviation 1, which undoes a difference in exposure."""
    out = np.empty(image.shape, np.float32)
    for channel, target in zip(image, out, strict=True):
        centred = channel - channel.mean(dtype=np.float64)
        target[...] = centred / (centred.std() or 1)
    return out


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


def _checked_range(value: Any, width: int) -> tuple[int, int]:
    if np.shape(value) != (2,):
        raise ValueError(f"disparity_range must be (lowest, highest), got {value!r}.")
    low, high = (checks.whole("disparity_range", end, minimum=None) for end in value)
    if low > high:
        raise ValueError(f"disparity_range must be (lowest, highest), got {value!r}; swap them.")
    if max(high - low, abs(low), abs(high)) >= width:
        raise ValueError(
            f"disparity_range={value!r} is wider than the image, which has {width} columns; "
            "narrow it, or pass None to have it estimated."
        )
    return low, high


def _estimated_range(left: np.ndarray, right: np.ndarray) -> tuple[int, int]:
    found = survey(left, right)
    if found.row_shift:
        warn(
            f"The pair does not look rectified: the right view matches best {found.row_shift:+d} "
            "rows away. Rectify it first."
        )
    elif found.matched < 0.25:
        warn(
            f"Only {found.matched:.0%} of the pair matches along its rows. It may not be "
            "rectified, "
            "or its disparities exceed a third of its width; then give disparity_range."
        )
    elif found.typical < 0:
        warn(
            "Most disparities are negative, so left and right look swapped. If they are not, "
            "give disparity_range."
        )
    return found.low, found.high
