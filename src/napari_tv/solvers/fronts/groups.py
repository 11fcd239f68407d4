"""Labels that move by curvature alone, as those that touch another and those that do not.

Boundaries that are apart never meet under this flow (the avoidance principle). So an object that
touches no other needs neither rivals nor the background as a phase, which is over half the work.
"""

from collections.abc import Callable
from functools import reduce
from itertools import product, zip_longest

import numpy as np

from ...core.progress import Monitor
from ...core.stencils import edge_slices
from .anisotropy import Anisotropy
from .front import Front, Steps


class Groups:
    """Two fronts with the phases' own numbers, which can be watched as one."""

    def __init__(
        self, phases: np.ndarray, spacing: tuple[float, ...], anisotropy: Anisotropy
    ) -> None:
        touching = _touching(phases)
        self.spacing, self._count, self._fronts = spacing, len(touching), []
        crowd = phases * touching[phases]
        if touching.any():
            self._fronts.append(Front(crowd, spacing, anisotropy))
        if not touching[1:].all():
            self._fronts.append(Front(phases - crowd, spacing, anisotropy, contact="none"))

    def steps(self, move: Callable[[Front], Steps]) -> Steps:
        """`move` must take the same steps for both, or end early."""
        for moments in zip_longest(*map(move, self._fronts)):
            yield max(moment for moment in moments if moment is not None)

    @property
    def phases(self) -> np.ndarray:
        return reduce(np.maximum, (front.phases for front in self._fronts))

    @property
    def counts(self) -> np.ndarray:
        return self._by_phase([front.counts for front in self._fronts])

    @property
    def volumes(self) -> np.ndarray:
        return self._by_phase([front.volumes for front in self._fronts])

    @property
    def perimeter(self) -> float:
        return sum(front.perimeter for front in self._fronts)

    def distance(self, width: float, monitor: Monitor) -> np.ndarray:
        return reduce(np.minimum, (front.distance(width, monitor) for front in self._fronts))

    def _by_phase(self, sizes: list[np.ndarray]) -> np.ndarray:
        """The background's entry is left at 0."""
        total = np.zeros(self._count, sizes[0].dtype)
        for each in sizes:
            total[1 : len(each)] += each[1:]
        return total


def _touching(phases: np.ndarray) -> np.ndarray:
    """By phase: whether it meets another object, if only at a corner."""
    touching, inside = np.zeros(int(phases.max()) + 1, bool), phases > 0
    for offset in product((-1, 0, 1), repeat=phases.ndim):
        if offset > (0,) * phases.ndim:
            here, there = edge_slices(offset, phases.shape)
            meet = (phases[here] != phases[there]) & inside[here] & inside[there]
            touching[phases[here][meet]] = touching[phases[there][meet]] = True
    return touching
