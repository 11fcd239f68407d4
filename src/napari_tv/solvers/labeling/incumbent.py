"""Judging what the methods return, by the stated energy.

The methods see a problem that is nowhere dearer than the stated one: costs and stiff edges are
capped. So their bounds hold for it, less their rounding. Their labels are priced here, and only
that decides whether `tol` was met. Energies are kept as the excess over Σ min(costs) until the end,
so that no offset in the costs can hide a gap.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.progress import Monitor
from ...core.results import Checkpoint, Report
from .expansion import expand
from .model import Attempt, Interfaces, Solution, Volume, pick
from .stiff_edges import Ties

#: Taken off a bound, as a share of it. Costs, capacities and dual fields are each a few float32
#: roundings off.
FLOAT32_ROUNDING = 1e-6

_FLOAT64_ROUNDING = 1e-14  # of all that the edges can carry, which cancels in the bound's sum
_LEAST_CLOSABLE_GAP = 3 * FLOAT32_ROUNDING  # a smaller one is the bound's doing, not the labels'


class Incumbent:
    """The best labels and the best bound of all attempts so far."""

    def __init__(self, costs: np.ndarray, interfaces: Interfaces) -> None:
        self._costs, self._interfaces = costs, interfaces
        self._jump = min(interfaces.truncation, costs.shape[-1] - 1)
        self._energy, self._bound, self._relaxed_gap = math.inf, 0.0, math.inf
        self._relaxed: float | None = None
        self._history: list[tuple[int, float, float]] = []
        self.iterations = 0

    @property
    def gap(self) -> float:
        """As a share of the energy: the labels', or the relaxation's if that is smaller."""
        return min(1 - self._bound / self._energy if self._energy else 0.0, self._relaxed_gap)

    def add(self, attempt: Attempt, volume: Volume, capped: Interfaces, ties: Ties | None) -> bool:
        """Returns whether a cap on the edges may be to blame for a gap."""
        report, scale = attempt.report, volume.scale
        self._floor, self._cheapest, self._soft = volume.floor, volume.cheapest, attempt.soft
        labels, paid = self._consider(attempt.labels, capped)
        if cut := ties is not None and ties.are_cut(labels):
            self._consider(ties.healed(labels, partial(pick, self._costs)), capped)
        rounding = _FLOAT64_ROUNDING * self._jump * float(capped.capacity.sum())

        def proved(dual: float | None) -> float:
            if dual is None:  # an exact method reports nothing but its labels
                return paid + capped.energy(labels) if cut else self._energy
            return max(scale * dual * (1 - FLOAT32_ROUNDING) - rounding, 0.0)

        self._bound = max(self._bound, proved(report.lower_bound))
        steps = report.history if ties is None else ()  # under a cap, their energies are too low
        start, self.iterations = self.iterations, self.iterations + report.iterations
        self._history += [(start + n, scale * (e or 0.0), proved(low)) for n, e, low, _ in steps]
        if not steps:
            self._history.append((self.iterations, self._energy, self._bound))
        if attempt.relaxed is not None:
            primal, dual, _ = attempt.relaxed
            self._relaxed, self._relaxed_gap = scale * primal, 1 - dual / primal if primal else 0.0
        return cut or attempt.relaxed is not None

    def expand_until(
        self, tol: float, volume: Volume, capped: Interfaces, monitor: Monitor
    ) -> None:
        """Offer each label once to all pixels, for as long as the gap is above `tol`."""
        unit, quiet = replace(capped, capacity=volume.capacity), monitor.part(0, 0)
        for alpha in range(self._costs.shape[-1]):
            if self.gap <= max(tol, _LEAST_CLOSABLE_GAP):
                break
            self._consider(expand(volume.costs, unit, self._labels, alpha, quiet), capped)
            self._history[-1] = self.iterations, self._energy, self._bound

    def _consider(self, labels: np.ndarray, capped: Interfaces) -> tuple[np.ndarray, float]:
        """Keep the labels if they are the best. Returns them, corrected, and their costs."""
        costs = self._costs
        paid = np.subtract(pick(costs, labels), pick(costs, self._cheapest), dtype=float)
        # The method saw such a cost capped. No neighbours can make up for it.
        if (hopeless := paid > 2 * self._jump * capped.incident).any():
            labels, paid[hopeless] = np.where(hopeless, self._cheapest, labels), 0
        total = float(paid.sum())
        if (energy := total + self._interfaces.energy(labels)) <= self._energy:
            self._labels, self._energy = labels, energy
        return labels, total

    def solution(self, tol: float, spent: bool) -> Solution:
        """`spent` says that the iterations ran out."""
        floor, converged = self._floor, self.gap <= tol
        report = Report(
            floor + self._energy,
            floor + self._bound,
            converged=converged,
            iterations=self.iterations,
            history=tuple(
                Checkpoint(n, floor + e, floor + low, None) for n, e, low in self._history
            ),
        )
        relaxed = None if self._relaxed is None else floor + self._relaxed
        stalled_at = None if converged or spent else self.gap
        return Solution(self._labels, report, self._soft, relaxed, stalled_at)
