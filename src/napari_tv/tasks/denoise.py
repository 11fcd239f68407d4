"""`denoise`: validate, choose what was left open, and solve frame by frame."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import arrays, checks
from ..core.frames import Axes, Layout, Spacing
from ..core.memory import require_memory
from ..core.noise import noise_level
from ..core.progress import Monitor, ProgressCallback
from ..core.results import ConvergenceWarning, ImageResult, Report, combine_reports, warn
from ..core.stencils import Neighbors, Stencil, check_neighbors, make_stencil
from ..core.warm_start import WarmStart
from ..solvers.rof import RofProblem, solve_rof
from ..solvers.rof_iterative import SCHEDULES

REGULARIZERS = ("isotropic", "anisotropic", "oscillation")
METHODS = ("auto", *SCHEDULES, "graph_cut")

_DEFAULT_TOL = 1e-3  # of the intensity range
_GRAPH_CUT_BELOW = 2e-4  # for a tighter tol, graph cuts beat the dual method


def denoise(
    image: ArrayLike,
    weight: float | None = None,
    *,
    regularizer: str | None = None,
    neighbors: Neighbors = None,
    fidelity: str = "l2",
    method: str = "auto",
    tol: float | None = None,
    max_num_iter: int | None = None,
    levels: int | Sequence[float] | None = None,
    couple_channels: bool | None = None,
    spacing: Spacing = None,
    channel_axis: int | None = None,
    batch_axes: Axes = None,
    warm_start: WarmStart | None = None,
    progress: ProgressCallback | None = None,
) -> ImageResult:
    """Remove noise and keep edges, by minimising ½ Σ(u − image)² + weight · TV(u).

    Parameters
    ----------
    image : array
        One to three spatial axes, plus any channel and batch axes. NaN and infinite values
        are filled from their surroundings, with a warning.
    weight : float, optional
        Larger is smoother, in the image's own units. By default set from the noise level.
    regularizer : {"isotropic", "anisotropic", "oscillation"}, optional
        By default isotropic; anisotropic if `neighbors`, `levels` or a graph cut is asked for.
    neighbors : {4, 8, 16, "hexagonal"} or, in 3D, {6, 18, 26}, optional
        For the anisotropic TV. By default the nearest.
    fidelity : {"l2"}
        The data term.
    method : {"auto", "dual", "graph_cut", "primal_dual", "projected_gradient", "fixed_point"}
        "auto" takes the fastest that solves the stated problem.
    tol : float, optional
        Proved distance to the true minimiser: worst pixel for graph cuts, where 0 is exact,
        and root mean square otherwise. By default 0.1 % of the intensity range.
    max_num_iter : int, optional
        Stop, with a warning, after this many iterations. A graph cut always finishes.
    levels : int or sequence of float, optional
        Solve exactly among images that take only these values, or this many evenly spaced
        ones across the intensity range.
    couple_channels : bool, optional
        Whether channels share their edges. By default they do, except in graph cuts.
    spacing : float or sequence of float, optional
        Pixel size along each spatial axis; differences are divided by it.
    channel_axis : int, optional
        The colour axis.
    batch_axes : int or sequence of int, optional
        Axes solved frame by frame, such as time.
    warm_start : WarmStart, optional
        Carries the solver's state between similar calls.
    progress : callable, optional
        Called with a `Progress`; raise `Cancelled` in it to stop.

    Returns
    -------
    ImageResult
        `.image` is float64 for float64 input and float32 otherwise.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.denoise([0.0, 10.0], weight=1, method="graph_cut", tol=0).image
    array([1., 9.])
    """
    started = time.perf_counter()
    monitor = Monitor(progress, "Denoising")
    source = arrays.array_like("image", image)
    layout = Layout.of(source.shape, spacing, channel_axis, batch_axes)
    checks.one_of("fidelity", fidelity, ("l2",))
    method = checks.one_of("method", method, METHODS)
    weight = None if weight is None else checks.non_negative("weight", weight)
    tol = None if tol is None else checks.non_negative("tol", tol)
    max_num_iter = None if max_num_iter is None else checks.whole("max_num_iter", max_num_iter)
    regularizer, neighbors = _choose_regularizer(regularizer, neighbors, method, levels, layout)
    method = _required_method(method, regularizer, levels)
    stencil = make_stencil(layout.spacing, neighbors, isotropic=regularizer == "isotropic")
    problem = RofProblem(stencil, method, 0.0, max_num_iter, regularizer == "oscillation")
    dtype = arrays.result_dtype(source)
    _require_memory(source, layout, problem)

    data = arrays.clean("image", source, layout)
    low, high = arrays.value_range(data)
    rounding = _rounding(low, high, dtype)
    if tol is None:
        tol = max(_DEFAULT_TOL * (high - low), 2 * rounding)
    coupled = _choose_coupling(couple_channels, method, layout)
    if method == "auto":
        can_cut = regularizer == "anisotropic" and not (coupled and layout.channels > 1)
        tight = tol < _GRAPH_CUT_BELOW * (high - low) or len(layout.grid) == 1
        method = "graph_cut" if can_cut and tight else "dual"
    if tol == 0 and high > low and method != "graph_cut" and max_num_iter is None:
        raise ValueError(
            "tol=0 (exact) needs method='graph_cut' with regularizer='anisotropic' or "
            "'oscillation'. For this problem give a tol above 0, or a max_num_iter."
        )
    if weight is None:
        weight = _weight_from_noise(data, layout, stencil, coupled)
    problem = replace(
        problem,
        stencil=stencil.scaled(weight),
        method=method,
        tol=tol - rounding if tol > 1.1 * rounding else tol,
        levels=_level_values(levels, low, high),
    )
    if method == "graph_cut":  # "auto" may have chosen it only now
        _require_memory(data, layout, problem)

    result, reports = _solve_frames(data, layout, problem, coupled, dtype, monitor, warm_start)
    report = combine_reports(reports, time.perf_counter() - started)
    parameters = {
        "weight": weight,
        "regularizer": regularizer,
        "neighbors": neighbors,
        "fidelity": fidelity,
        "method": method,
        "tol": tol,
        "max_num_iter": max_num_iter,
        "levels": None if problem.levels is None else tuple(problem.levels.tolist()),
        "couple_channels": coupled,
        **layout.parameters,
    }
    return ImageResult(image=result, parameters=parameters, report=_judge(report, tol, rounding))


def _choose_regularizer(
    regularizer: str | None, neighbors: Neighbors, method: str, levels: Any, layout: Layout
) -> tuple[str, Neighbors]:
    if regularizer is None:
        on_graph = method == "graph_cut" or neighbors is not None or levels is not None
        regularizer = "anisotropic" if on_graph else "isotropic"
    regularizer = checks.one_of("regularizer", regularizer, REGULARIZERS)
    if regularizer == "anisotropic":
        return regularizer, check_neighbors(neighbors, len(layout.grid), len(layout.spatial_axes))
    if neighbors is not None:
        raise ValueError(
            f"neighbors={neighbors!r} applies only to regularizer='anisotropic', "
            f"not {regularizer!r}; leave it out."
        )
    return regularizer, None


def _required_method(method: str, regularizer: str, levels: Any) -> str:
    """Refuse a method that cannot solve the problem; "auto" stays open if several can."""
    if regularizer == "isotropic" and (method == "graph_cut" or levels is not None):
        raise ValueError(
            "method='graph_cut' and levels need regularizer='anisotropic' or 'oscillation'; "
            "regularizer='isotropic' is solved by method='dual'."
        )
    if regularizer != "oscillation" and levels is None:
        return method
    context = " with regularizer='oscillation'" if levels is None else " with levels"
    checks.one_of("method", method, ("auto", "graph_cut"), context)
    return "graph_cut"


def _choose_coupling(couple_channels: bool | None, method: str, layout: Layout) -> bool:
    if checks.one_of("couple_channels", couple_channels, (None, True, False)) is None:
        return method != "graph_cut"
    if couple_channels and method == "graph_cut" and layout.channels > 1:
        raise ValueError(
            "A graph cut cannot couple channels; use couple_channels=False or method='dual'."
        )
    return bool(couple_channels)


def _require_memory(source: Any, layout: Layout, problem: RofProblem) -> None:
    loaded = 0 if isinstance(source, np.ndarray) else source.dtype.itemsize
    per_value = loaded + np.dtype(arrays.result_dtype(source)).itemsize
    require_memory(
        math.prod(layout.shape) * per_value + layout.frame_size * problem.bytes_per_value(),
        "Crop the image, or solve it slice by slice with batch_axes.",
    )


def _rounding(low: float, high: float, dtype: Any) -> float:
    """How far storing the result can move a pixel."""
    return float(np.spacing(dtype(max(-low, high)))) / 2 if high > low else 0.0


def _level_values(levels: Any, low: float, high: float) -> np.ndarray | None:
    if levels is None:
        return None
    if np.ndim(levels) == 0:
        return np.unique(np.linspace(low, high, checks.whole("levels", levels, minimum=2)))
    if len(levels) == 0:
        raise ValueError("levels is empty; give a count, or at least one value.")
    return np.unique([checks.finite("levels", level) for level in levels])


def _weight_from_noise(data: np.ndarray, layout: Layout, stencil: Stencil, coupled: bool) -> float:
    sampled = layout.sample_indices()
    sigma = np.mean([noise_level(layout.frame(data, index), layout.spacing) for index in sampled])
    # Scaled so that every stencil pulls on a noisy pixel about as hard as the 2D isotropic one.
    weights = stencil.weights
    pull = math.hypot(*weights) / math.sqrt(2) if stencil.isotropic else weights.sum() / 1.6
    return float(0.85 * sigma * math.sqrt(layout.channels if coupled else 1) / pull)


def _solve_frames(
    data: np.ndarray,
    layout: Layout,
    problem: RofProblem,
    coupled: bool,
    dtype: Any,
    monitor: Monitor,
    warm_start: WarmStart | None,
) -> tuple[np.ndarray, list[Report]]:
    result, reports = None, []
    count = 1 if coupled else layout.channels
    for index, part in layout.each_frame(monitor):
        for number in range(count):
            channels = slice(None) if coupled else slice(number, number + 1)
            solved, report = solve_rof(
                layout.frame(data, index)[channels],
                problem,
                dtype,
                part.part(number / count, (number + 1) / count),
                warm_start,
            )
            if result is None:  # only now, when the solver has let go of its memory
                result = np.empty(layout.shape, dtype)
            layout.frame(result, index)[channels] = solved
            reports.append(report)
    assert result is not None
    return result, reports


def _judge(report: Report, tol: float, rounding: float) -> Report:
    """Add the result's own rounding to the bound, and warn if that leaves it above `tol`."""
    assert report.error_bound is not None
    bound = report.error_bound + rounding
    exact = tol == 0 and report.converged
    if exact or bound <= tol:
        return replace(report, error_bound=bound, converged=True)
    if report.converged:
        cause = "The result's number type is too coarse; pass float64 data or raise tol."
    else:
        cause = f"It stopped after {report.iterations} iterations; raise max_num_iter or tol."
    warn(f"The proved error is {bound:.3g}, above tol={tol:.3g}. {cause}", ConvergenceWarning)
    return replace(report, error_bound=bound, converged=False)
