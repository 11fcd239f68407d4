"""When the labelling methods stop: three rules, on the loop that all solvers share.

A relaxation stops at a small gap between its primal and dual values. Message passing compares its
labels' energy with its bound, and gives up when that gap no longer closes. A band has no bound,
so it stops when its moves gain little. Each rule compares with a share of the energy reached and
with nothing absolute, so that no large term of the problem can loosen it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...core.iteration import Verdict, iterate_until
from ...core.progress import Monitor, fraction_towards
from ...core.results import Checkpoint, Report
from .model import DualityGap

#: One iteration. Told that the gap is measured next, it must end within the constraints.
Advance = Callable[[bool], None]

_FIRST_CHECK = 10  # iterations; measuring a relaxation's gap costs a few of them
_LONGEST_LEAP = 2.0  # the next check comes at most this many times as late as the last
_FADING = 0.5  # a gap above this share of the energy may mean that the optimum costs nothing
_SWEEPS_PER_CHECK = 3  # choosing labels costs half a sweep
_CHECKS_BEFORE_STALL = 5  # fewer say nothing about a trend
_STALL_GAIN = 0.25  # over the last third of the run, of the allowed gap or of what is missing
_BAND_PROGRESS = 0.9  # of the bar; the rest is for the idle rounds that end a band


class Move(NamedTuple):
    """Where one round of a band ended."""

    energy: float
    interface_energy: float
    patience: int  # how many idle rounds in a row show that no move is left


def close_gap(
    advance: Advance,
    measure: Callable[[], DualityGap],
    labels_cost_nothing: Callable[[], bool],
    tol: float,
    max_num_iter: int,
    monitor: Monitor,
) -> tuple[Report, DualityGap]:
    """Iterate until primal − dual ≤ tol · primal. The report's energy is the relaxed one.

    No share is ever reached of an optimum that costs nothing, but the labels get there.
    """
    bound, gap = 0.0, DualityGap(math.inf, 0.0, 0.0)

    def run(start: int, stop: int) -> None:
        for iteration in range(start + 1, stop + 1):
            advance(iteration == stop)
            monitor.poll()

    def check(done: int) -> Verdict:
        nonlocal bound, gap
        primal, dual, proved = gap = measure()
        bound, allowed = max(bound, proved), tol * abs(primal)
        share = fraction_towards(allowed, primal - dual, order=2)
        goal = math.ceil(done / max(share, 1 / _LONGEST_LEAP)) + _FIRST_CHECK // 2
        converged = primal - dual <= allowed
        solved = not converged and primal - dual > _FADING * primal and labels_cost_nothing()
        return Verdict(Checkpoint(done, primal, bound, None), converged, share, goal, solved)

    return iterate_until(run, check, _FIRST_CHECK, max_num_iter, monitor), gap


def raise_bound(
    sweep: Callable[[], float],
    best_energy: Callable[[], float],
    rounding: float,
    exact_bound: Callable[[], float],
    tol: float,
    max_num_iter: int,
    monitor: Monitor,
) -> Report:
    """Sweep until the labels are within `tol` of the bound, or neither improves any more.

    `sweep` returns a dual value, which is at most `rounding` above a true bound. Where that
    doubt decides, the slower `exact_bound` settles it.
    """
    bound = 0.0
    gaps: list[float] = []

    def run(start: int, stop: int) -> None:
        nonlocal bound
        for _ in range(start, stop):
            bound = max(bound, sweep() - rounding)

    def check(done: int) -> Verdict:
        nonlocal bound
        energy = best_energy()
        allowed = tol * energy
        if allowed < energy - bound < allowed + 2 * rounding:
            bound = max(bound, exact_bound())
        gaps.append(gap := energy - bound)
        # The relaxation need not be tight, so the gap may never close.
        gain = gaps[len(gaps) * 2 // 3 - 1] - gap
        slow = gain <= _STALL_GAIN * min(allowed, gap - allowed)
        return Verdict(
            Checkpoint(done, energy, bound, None),
            gap <= allowed,
            fraction_towards(allowed, gap, order=2),
            done + _SWEEPS_PER_CHECK,
            stuck=slow and len(gaps) >= _CHECKS_BEFORE_STALL,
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
