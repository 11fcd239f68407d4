"""When a general restoration is finished: by its proved bound, or else when it has settled."""

import math

import numpy as np

from ...core.iteration import Verdict, growth_to_finish, iterate_until
from ...core.progress import Monitor, fraction_towards
from ...core.results import Report
from .inputs import Frame
from .scaled import ScaledSolver

_FIRST_CHECK = 16
_ERROR_ORDER = 1.2  # the bound falls like iteration ** -this
_GROWTH = 1.15, 2.0  # the least and the most by which a run grows between two checks
_STALL_AFTER = 2000  # iterations; sooner than this, float32 is not to blame
_STALLED = 0.9  # of the bound, left after as many iterations again
_SETTLING_GROWTH = 1.5  # so that a check compares with the state a third of the run ago
_FULL_STRETCH = 1.4  # a last stretch that the iteration limit cut shorter proves too little


def until_proved(
    scaled: ScaledSolver, frame: Frame, limit: int, monitor: Monitor
) -> tuple[ScaledSolver, Report]:
    """Also returns the solver, which is replaced by one in float64 if rounding holds it up."""
    tol, bounds = scaled.model.tol, dict[int, float]()

    def check(done: int) -> Verdict:
        nonlocal scaled
        checkpoint = scaled.check(done)
        bound = checkpoint.error_bound
        assert bound is not None
        bounds[done] = bound
        if done > _STALL_AFTER and bound > tol and scaled.solver.u.dtype == np.float32:
            halfway = max(n for n in bounds if 2 * n <= done)
            if bound > _STALLED * bounds[halfway]:
                coarse, scaled = scaled, ScaledSolver(frame, scaled.model, np.float64)
                scaled.solver.adopt(coarse.solver)
        share = fraction_towards(tol, bound, _ERROR_ORDER)
        growth = max(_GROWTH[0], growth_to_finish(share, _GROWTH[1]))
        return Verdict(checkpoint, bound <= tol, share, math.ceil(done * growth))

    def advance(start: int, stop: int) -> None:
        scaled.advance(stop - start, monitor.poll)

    report = iterate_until(advance, check, 2 * _FIRST_CHECK, limit, monitor)
    return scaled, report


def until_settled(scaled: ScaledSolver, frame: Frame, limit: int, monitor: Monitor) -> Report:
    """With no bound to go by, stop when the last third of the iterations changed little."""
    tol = scaled.model.tol
    before: tuple[int, np.ndarray] | None = None

    def check(done: int) -> Verdict:
        nonlocal before
        now, change = scaled.solver.u.copy(), math.inf
        if before is not None and done >= _FULL_STRETCH * before[0]:
            squares = np.square(now - before[1])
            in_holes = 0 if frame.holes is None else squares[:, frame.holes].mean()
            change = math.sqrt(max(squares.mean(), in_holes)) * scaled.scale
        before = done, now
        share, goal = fraction_towards(tol, change), math.ceil(_SETTLING_GROWTH * done)
        return Verdict(scaled.check(done), change <= tol, share, goal)

    def advance(start: int, stop: int) -> None:
        scaled.advance(stop - start, monitor.poll)

    return iterate_until(advance, check, _FIRST_CHECK, limit, monitor)
