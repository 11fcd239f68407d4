"""Steps for the general primal-dual solver when the data term acts on u itself."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .fidelities import Fidelity
from .primal_dual import Gap, PrimalDual
from .regularizers import Regularizer

#: How far a pixel may move an iteration, as a share of the range, where no parabola holds it.
_DRIFT = {"l2": 0.0, "l1": 0.3, "poisson": 0.06}
_HOLE_DRIFT = 0.2
_SLOPE_DRIFT, _SLOPE_DRIFT_RANGE = 0.008, (0.0015, 0.08)
_RELAXATION = 1.6  # saves about a third of the iterations
_WARM_SKIP = 15  # the first steps would wipe out a good start


class Denoiser(PrimalDual):
    """Values span at most 1."""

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
        # The inverse of the data term's curvature.
        light = float(frame.mean()) - fidelity.offset
        self._give = {"l2": 1.0, "l1": 0.0, "poisson": light}[fidelity.name]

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

    def certify(self) -> Gap:
        """Short primal steps settle TGV's primal. They are lengthened if its dual is far from
        feasible, or if the slopes lag, so that the gap falls more slowly than it should."""
        gap = super().certify()
        if gap.lower is not None:
            size = gap.energy - gap.lower
            pace = size * self._done**1.6
            lagging, self._pace = pace > self._pace, pace
            factor = 2 if lagging or gap.infeasibility > 0.2 * size else 1 / 1.5
            self._slope_drift = float(np.clip(factor * self._slope_drift, *_SLOPE_DRIFT_RANGE))
        return gap

    def advance(self, count: int, poll: Callable[[], None]) -> None:
        """Strong convexity allows primal steps that fall like 1 / k; the rest needs a floor."""
        k = np.arange(self._done, self._done + count)
        self._done += count
        drift = max(_DRIFT[self.fidelity.name], _HOLE_DRIFT * self._has_holes) / self._weight
        floor = min(self._slope_drift / self._weight, 0.4) if self.regularizer.second_order else 0.0
        smooth = min(math.sqrt(self.regularizer.delta / self._weight), 2) / 2
        lasting = max(drift, floor) / np.sqrt(1 + k / 1000)
        balances = np.maximum(10 * self._give / (k + 4) + lasting, smooth * self._give)
        self.iterate(balances, poll, _RELAXATION)
