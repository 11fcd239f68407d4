"""Steps for the general primal-dual solver when the data term acts on u itself."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .fidelities import Fidelity
from .primal_dual import PrimalDual
from .protocol import Energies
from .regularizers import Regularizer

_HOLE_DRIFT = 0.2  # how far a pixel without data may move an iteration, as a share of the range
_SLOPE_DRIFT, _SLOPE_DRIFT_RANGE = 0.008, (0.0015, 0.08)  # the same for TGV's slopes
_LONGEST_SLOPE_STEP = 0.4  # for small weights, where the drift would allow any step
_SLOPE_GROWTH, _SLOPE_DECAY = 2.0, 1 / 1.5  # of the drift, at each check
_GAP_ORDER = 1.6  # the gap should fall like iteration ** -this
_MOST_INFEASIBILITY = 0.2  # of the gap
_FIRST_STEPS = 10, 4  # steps are a / (iteration + b) times the data term's give
_DRIFT_ITERATIONS = 1000  # after this many the drift fades, so that the iterates settle
_RELAXATION = 1.6  # saves about a third of the iterations
_WARM_SKIP = 15  # iterations; the first steps would wipe out a good start


class DirectSolver(PrimalDual):
    """A `Solver` without blur. Values span at most 1."""

    def __init__(
        self,
        frame: np.ndarray,
        regularizer: Regularizer,
        fidelity: Fidelity,
        limits: tuple[float, float],
        dtype: Any,
    ) -> None:
        super().__init__(frame, regularizer, fidelity, limits, dtype)
        self._done, self._weight, self._has_holes = 0, regularizer.weight, False
        self._slope_drift, self._pace = _SLOPE_DRIFT, math.inf
        self._give = fidelity.give(float(frame.mean()))

    def predicted(self) -> np.ndarray:
        return self.u

    def set_trust(self, trust: np.ndarray) -> None:
        self.trust[...] = trust
        self._done, self._has_holes = min(self._done, _WARM_SKIP), not trust.all()

    def shape_weight(self, factors: np.ndarray) -> None:
        self.radius *= factors

    def set_weight(self, weight: float) -> None:
        self.state.p[...] *= weight / self._weight
        self.radius *= weight / self._weight
        self._done, self._weight = min(self._done, _WARM_SKIP), weight

    def adopt(self, earlier: Any) -> None:
        for name in ("x", "leading"):
            getattr(self.state, name)[...] = earlier.state.x
        self.state.p[...] = earlier.state.p * (self._weight / earlier._weight)
        self._done = _WARM_SKIP

    def certify(self) -> Energies:
        """Short primal steps settle TGV's primal. They are lengthened if its dual is far from
        feasible, or if the slopes lag, so that the gap falls more slowly than it should."""
        gap = super().certify()
        if gap.lower is not None:
            size = gap.energy - gap.lower
            pace = size * self._done**_GAP_ORDER
            lagging, self._pace = pace > self._pace, pace
            lagging |= gap.infeasibility > _MOST_INFEASIBILITY * size
            factor = _SLOPE_GROWTH if lagging else _SLOPE_DECAY
            self._slope_drift = float(np.clip(factor * self._slope_drift, *_SLOPE_DRIFT_RANGE))
        return gap

    def advance(self, count: int, poll: Callable[[], None]) -> None:
        """Strong convexity allows primal steps that fall like 1 / k; the rest needs a floor."""
        k = np.arange(self._done, self._done + count)
        self._done += count
        drift = max(self.fidelity.drift, _HOLE_DRIFT * self._has_holes) / self._weight
        floor = 0.0
        if self.regularizer.second_order:
            floor = min(self._slope_drift / self._weight, _LONGEST_SLOPE_STEP)
        smooth = min(math.sqrt(self.regularizer.delta / self._weight), 2) / 2
        lasting = max(drift, floor) / np.sqrt(1 + k / _DRIFT_ITERATIONS)
        falling = _FIRST_STEPS[0] * self._give / (k + _FIRST_STEPS[1])
        balances = np.maximum(falling + lasting, smooth * self._give)
        self.iterate(balances, poll, _RELAXATION)
