"""Iterative ROF solvers. They share their kernels and their certificate, and differ in steps."""

import math
from collections.abc import Callable

import numpy as np

from ...core.iteration import Verdict, growth_to_finish, iterate_until
from ...core.layout import Box
from ...core.progress import Monitor, fraction_towards
from ...core.results import Checkpoint, Report
from .state import RofState

Schedule = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_AVERAGING = 7, 9  # the new iterate's share is a / (k + b)
_STABLE_STEP = 3.85, 2.7  # a / relax − b, a little inside the limit 4 / relax − 2
_ZHU_CHAN_TAU = 0.2, 0.08  # a + b · k, as published
_CHAMBOLLE_TAU = 0.245  # just under the limit of 1 / 4, for two dimensions, where ‖D‖² = 8


def _accelerated(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Dual ascent with the gradient taken at a running average, which allows growing steps.

    The iteration is linearly stable while step · relax < 4 − 2 · relax. Close to that limit
    a checkerboard rings for thousands of iterations, hence the margin.
    """
    relax = _AVERAGING[0] / (k + _AVERAGING[1])
    return _STABLE_STEP[0] / relax - _STABLE_STEP[1], relax


def _primal_dual(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zhu and Chan's steps for (43) and (45) of Caselles, Chambolle and Novaga."""
    tau = _ZHU_CHAN_TAU[0] + _ZHU_CHAN_TAU[1] * k
    return 8 * tau, (0.5 - 5 / (15 + k)) / tau


def _constant(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Chambolle's step, as a multiple of 1 / ‖D‖²."""
    return np.full(k.shape, 8 * _CHAMBOLLE_TAU), np.ones(k.shape)


#: (dual step, relaxation) at iterations k.
SCHEDULES: dict[str, Schedule] = {
    "dual": _accelerated,
    "primal_dual": _primal_dual,
    "projected_gradient": _constant,
    "fixed_point": _constant,
}

_FIRST_CHECK = 16
#: The error falls like iteration ** -order; and by which factor a run may grow between checks.
ERROR_ORDER = 1.5
_AT_FIRST, _LATER = (1.2, 4.0), (ERROR_ORDER, 2.0)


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

    def check(done: int) -> Verdict:
        certificate = state.gap_sums(monitor.poll, box).certificate()
        order, growth = _LATER if done > _FIRST_CHECK else _AT_FIRST
        share = fraction_towards(tol, certificate.error_bound, order)
        goal = math.ceil(done * growth_to_finish(share, growth)) + 1
        return Verdict(Checkpoint(done, *certificate), certificate.error_bound <= tol, share, goal)

    def run(start: int, stop: int) -> None:
        advance(state, method, skip + start, skip + stop, monitor)

    return iterate_until(run, check, _FIRST_CHECK, max_num_iter, monitor)
