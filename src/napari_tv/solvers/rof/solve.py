"""ROF denoising of one frame: closed forms, the iterative methods and graph cuts."""

from typing import Any

import numpy as np

from ...core.arrays import value_range
from ...core.progress import Monitor
from ...core.results import Checkpoint, Report
from ...core.warm_start import WarmStart
from .cuts import by_graph_cut
from .iterations import by_iteration
from .levelling import levelling_load
from .problem import RofProblem, quantise

NEGLIGIBLE_REACH = 1e-6  # of the range; a weight that moves no pixel further is not solved for
_BELOW_ROUNDING = 1e-17  # of the range: less than float64 can show


def solve_rof(
    frame: np.ndarray,
    problem: RofProblem,
    dtype: Any,
    monitor: Monitor,
    warm_start: WarmStart | None = None,
) -> tuple[np.ndarray, Report]:
    """Denoise a (channels, *grid) frame. Graph cuts take one channel."""
    limits = value_range(frame)
    if (exact := _closed_form(frame, limits, problem)) is not None:
        return exact[0].astype(dtype), exact[1]
    if problem.method == "graph_cut":
        image, report = by_graph_cut(frame, limits, problem, monitor, warm_start)
        return image.astype(dtype, copy=False), report
    state, report = by_iteration(frame, limits, problem, monitor, warm_start)
    return state.image(dtype), report


def _closed_form(
    frame: np.ndarray, limits: tuple[float, float], problem: RofProblem
) -> tuple[np.ndarray, Report] | None:
    """The input for a negligible weight and the mean for an overwhelming one, with proof."""
    span = limits[1] - limits[0]
    # No pixel can move further than the edges round it can carry.
    reach = 2 * float(problem.stencil.weights.sum()) * (2 if problem.oscillation else 1)
    negligible = 0.0 if problem.levels is not None else min(problem.tol, NEGLIGIBLE_REACH * span)
    if span == 0 or reach <= max(negligible, _BELOW_ROUNDING * span):
        image, bound = frame, min(reach, span)
    elif 2 * reach >= span and _mean_is_optimal(frame, problem):
        mean = frame.mean(axis=tuple(range(1, frame.ndim)), dtype=np.float64, keepdims=True)
        image, bound = np.broadcast_to(np.clip(mean, *limits), frame.shape), 0.0
    else:
        return None
    if problem.levels is not None:
        image = quantise(image, problem.levels)
    energy = problem.energy(image, frame)
    last = Checkpoint(0, energy, energy - frame.size * bound * bound / 2, bound)
    norm = "max" if problem.method == "graph_cut" else "rms"
    return image, Report(*last[1:], error_norm=norm, history=(last,))


def _mean_is_optimal(frame: np.ndarray, problem: RofProblem) -> bool:
    load = levelling_load(frame.astype(np.float64), problem.stencil.weights)
    # A cell's oscillation is at least the mean difference along its (at most 12) edges.
    return load * (12 if problem.oscillation else 1) <= 1
