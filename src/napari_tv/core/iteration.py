"""The loop that iterative solvers share: advance, check, and aim for the next check."""

from collections.abc import Callable
from typing import NamedTuple

from .progress import Monitor
from .results import Checkpoint, Report

_OVERSHOOT = 1.03  # a check costs several iterations, so aim just past the predicted finish


class Verdict(NamedTuple):
    """What a check found."""

    checkpoint: Checkpoint
    converged: bool
    share: float  # of the work that is done, as far as the solver can tell
    next_check: int  # the iteration
    stuck: bool = False  # more iterations would not help


def iterate_until(
    advance: Callable[[int, int], None],
    check: Callable[[int], Verdict],
    first_check: int,
    limit: int,
    monitor: Monitor,
) -> Report:
    """`advance(start, stop)` runs those iterations, and `check(stop)` judges where they ended."""
    history: list[Checkpoint] = []
    done, goal = 0, first_check
    while True:
        goal = min(goal, limit)
        advance(done, goal)
        verdict = check(done := goal)
        history.append(verdict.checkpoint)
        if verdict.converged or verdict.stuck or done == limit:
            return report_of(history, verdict.converged)
        monitor.update(max(verdict.share, done / limit))
        goal = max(verdict.next_check, done + 1)


def growth_to_finish(share: float, most: float) -> float:
    """By which factor to lengthen a run that has done this share of its iterations."""
    return _OVERSHOOT / max(share, _OVERSHOOT / most)


def report_of(history: list[Checkpoint], converged: bool) -> Report:
    """The last checkpoint as a report. Its error bound, if any, is a root mean square."""
    last = history[-1]
    return Report(
        energy=last.energy,
        lower_bound=last.lower_bound,
        error_bound=last.error_bound,
        error_norm=None if last.error_bound is None else "rms",
        converged=converged,
        iterations=last.iteration,
        history=tuple(history),
    )
