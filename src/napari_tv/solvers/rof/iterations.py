"""ROF by iterations, in the narrowest number type that can reach the tolerance."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.progress import Monitor
from ...core.results import Report
from ...core.warm_start import WarmStart, keep_state, take_state
from .problem import RofProblem
from .schedules import iterate_to
from .state import RofState

ITERATION_LIMIT = 200_000
_WARM_SKIP = 10  # iterations; the first steps of a schedule would wipe out a good start
_ROUNDING_ERRORS = 30  # epsilons of the range that an iteration's own rounding leaves


def attainable_error(span: float, weight: float, dtype: Any) -> float:
    """Rounding u leaves a gap of about weight · epsilon a pixel."""
    epsilon = float(np.finfo(dtype).eps)
    return max(math.sqrt(2 * epsilon * weight) * math.sqrt(span), _ROUNDING_ERRORS * epsilon * span)


def working_type(span: float, weight: float, tol: float) -> Any:
    return np.float32 if tol > attainable_error(span, weight, np.float32) else np.float64


def by_iteration(
    frame: np.ndarray,
    limits: tuple[float, float],
    problem: RofProblem,
    monitor: Monitor,
    warm_start: WarmStart | None,
) -> tuple[RofState, Report]:
    stencil, span = problem.stencil, limits[1] - limits[0]
    dtype = working_type(span, stencil.weights.sum(), problem.tol)
    least = 0 if problem.max_num_iter else attainable_error(span, stencil.weights.sum(), float)
    state = RofState(frame, limits, stencil, dtype)
    key = ("rof", frame.shape, dtype, stencil.offsets.tobytes(), stencil.isotropic)
    if (earlier := take_state(warm_start, key)) is not None:
        state.adopt(earlier)
    report = iterate_to(
        state,
        problem.method,
        max(problem.tol, least),
        problem.max_num_iter or ITERATION_LIMIT,
        monitor,
        skip=0 if earlier is None else _WARM_SKIP,
    )
    keep_state(warm_start, key, state)
    assert report.error_bound is not None
    return state, replace(report, converged=report.error_bound <= problem.tol)
