"""Iterative ROF solvers. They share their kernels and their certificate, and differ in steps."""

import math
from collections.abc import Callable

import numpy as np

from ...core.layout import Box
from ...core.progress import Monitor, fraction_towards
from ...core.results import Checkpoint, Report
from .state import RofState

Schedule = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _accelerated(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Dual ascent with the gradient taken at a running average, which allows growing steps.

    The iteration is linearly stable while step · relax < 4 − 2 · relax. Close to that limit
    a checkerboard rings for thousands of iterations, hence the margin.
    """
    relax = 7 / (k + 9)
    return 3.85 / relax - 2.7, relax


def _primal_dual(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zhu and Chan's steps for (43) and (45) of Caselles, Chambolle and Novaga."""
    tau = 0.2 + 0.08 * k
    return 8 * tau, (0.5 - 5 / (15 + k)) / tau


def _constant(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Chambolle's τ = 0.245 for two dimensions, as a multiple of 1 / ‖D‖²."""
    return np.full(k.shape, 1.96), np.ones(k.shape)


#: (dual step, relaxation) at iterations k.
SCHEDULES: dict[str, Schedule] = {
    "dual": _accelerated,
    "primal_dual": _primal_dual,
    "projected_gradient": _constant,
    "fixed_point": _constant,
}

_FIRST_CHECK = 16


def advance(state: RofState, method: str, start: int, stop: int, monitor: Monitor) -> None:
    """Run iterations start..stop of a method's schedule."""
    steps, relaxes = SCHEDULES[method](np.arange(start, stop, dtype=float))
    state.iterate(steps, relaxes, method == "fixed_point", monitor.poll)


def iterate_to(
    state: RofState,
    method: str,
    tol: float,
    max_num_iter: int,
    monitor: Monitor,
    skip: int = 0,
    box: Box | None = None,
) -> Report:
    """Iterate until the proved RMS error is at most `tol`; `skip` starts later in the schedule.

    With a `box`, only its share of the gap counts, which proves nothing by itself.
    """
    history: list[Checkpoint] = []
    done, goal = 0, _FIRST_CHECK
    while True:
        goal = min(goal, max_num_iter)
        advance(state, method, skip + done, skip + goal, monitor)
        done = goal
        certificate = state.gap_sums(monitor.poll, box).certificate()
        history.append(Checkpoint(done, *certificate))
        if certificate.error_bound <= tol or done == max_num_iter:
            break
        # The error falls slowly at first, then like iteration ** -1.5.
        share = fraction_towards(tol, certificate.error_bound, 1.5 if done > _FIRST_CHECK else 1.2)
        monitor.update(max(share, done / max_num_iter))
        # A certificate costs several iterations, so aim just past the predicted finish.
        goal = (
            math.ceil(done * min(2.0 if done > _FIRST_CHECK else 4.0, 1.03 / max(share, 0.1))) + 1
        )
    return Report(
        *certificate,
        error_norm="rms",
        converged=certificate.error_bound <= tol,
        iterations=done,
        history=tuple(history),
    )
