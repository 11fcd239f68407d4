"""When the labelling methods stop: three rules, on the loop that all solvers share.

A relaxation stops at a small gap between its primal and dual values. Message passing compares its
labels' energy with its bound, and also stops when that gap no longer closes. A band has no bound,
so it stops when its moves gain little.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...core.iteration import Verdict, iterate_until
from ...core.progress import Monitor, fraction_towards
from ...core.results import Checkpoint, Report

#: One iteration. Told that the gap is measured next, it must end within the constraints.
Advance = Callable[[bool], None]

_FIRST_CHECK = 10  # iterations; measuring a relaxation's gap costs a few of them
_LONGEST_LEAP = 2.0  # the next check comes at most this many times as late as the last
_NEGLIGIBLE_GAP = 1e-6  # of the largest capacity; ends a problem whose optimum costs nothing
_SWEEPS_PER_CHECK = 3  # choosing labels costs half a sweep
_CHECKS_BEFORE_STALL = 5  # fewer say nothing about a trend
_STALL_GAIN = 0.25  # of the allowed gap, over the last third of the run
_BAND_PROGRESS = 0.9  # of the bar; the rest is for the idle rounds that end a band


class DualityGap(NamedTuple):
    """A relaxation's primal and dual values, and the bound that follows for labels."""

    primal: float
    dual: float
    lower_bound: float


class Move(NamedTuple):
    """Where one round of a band ended."""

    energy: float
    interface_energy: float
    patience: int  # how many idle rounds in a row show that no move is left


def close_gap(
    advance: Advance,
    measure: Callable[[], DualityGap],
    tol: float,
    max_num_iter: int,
    monitor: Monitor,
) -> Report:
    """Iterate until primal − dual ≤ tol · primal. The report's energy is the relaxed one."""
    bound = 0.0

    def run(start: int, stop: int) -> None:
        for iteration in range(start + 1, stop + 1):
            advance(iteration == stop)
            monitor.poll()

    def check(done: int) -> Verdict:
        nonlocal bound
        primal, dual, proved = measure()
        bound, allowed = max(bound, proved), tol * abs(primal) + _NEGLIGIBLE_GAP
        share = fraction_towards(allowed, primal - dual, order=2)
        goal = math.ceil(done / max(share, 1 / _LONGEST_LEAP)) + _FIRST_CHECK // 2
        return Verdict(Checkpoint(done, primal, bound, None), primal - dual <= allowed, share, goal)

    return iterate_until(run, check, _FIRST_CHECK, max_num_iter, monitor)


def raise_bound(
    sweep: Callable[[], float],
    best_energy: Callable[[], float],
    rounding: float,
    tol: float,
    max_num_iter: int,
    monitor: Monitor,
) -> Report:
    """Sweep until the labels are within `tol` of the bound, or neither improves any more.

    `sweep` returns a dual value, which is at most `rounding` above a true bound.
    """
    bound = 0.0
    gaps: list[float] = []

    def run(start: int, stop: int) -> None:
        nonlocal bound
        for _ in range(start, stop):
            bound = max(bound, sweep() - rounding)

    def check(done: int) -> Verdict:
        energy = best_energy()
        gaps.append(energy - bound)
        allowed = tol * energy + 2 * rounding
        # The relaxation need not be tight: stop when the last third of the run gained little.
        stalled = (
            len(gaps) >= _CHECKS_BEFORE_STALL
            and gaps[len(gaps) * 2 // 3 - 1] - gaps[-1] <= _STALL_GAIN * allowed
        )
        return Verdict(
            Checkpoint(done, energy, bound, None),
            gaps[-1] <= allowed or stalled,
            fraction_towards(allowed, gaps[-1], order=2),
            done + _SWEEPS_PER_CHECK,
        )

    return iterate_until(run, check, _SWEEPS_PER_CHECK, max_num_iter, monitor)


def descend_until_idle(
    move: Callable[[int], Move], energy: float, tol: float, max_num_iter: int, monitor: Monitor
) -> Report:
    """Run rounds 1, 2, … from `energy` until they gain less than `tol` of the interface term,
    which no offset in the costs can inflate.
    """
    idle = 0

    def check(done: int) -> Verdict:
        nonlocal energy, idle
        if done == 0:
            return Verdict(Checkpoint(0, energy, None, None), False, 0.0, 1)
        reached = move(done)
        gain, small, energy = (
            energy - reached.energy,
            tol * reached.interface_energy,
            reached.energy,
        )
        idle = 0 if gain > small else idle + 1
        share = _BAND_PROGRESS * fraction_towards(small, gain, order=3)
        checkpoint = Checkpoint(done, energy, None, None)
        return Verdict(checkpoint, idle >= reached.patience, share, done + 1)

    # A round judges itself, so the check does the work.
    return iterate_until(lambda _start, _stop: None, check, 0, max_num_iter, monitor)
