"""Steps for the general primal-dual solver when the data term acts on u itself."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .fidelities import Fidelity
from .primal_dual import PrimalDual
from .protocol import Energies
from .regularizers import Regularizer
from .stiff_regions import level_regions

_HOLE_DRIFT = 0.2  # how far a pixel without data may move an iteration, as a share of the range
_FIRST_STEPS = 10, 4  # steps are a / (iteration + b) times the data term's give
#: TGV's slopes have no parabola either. Their steps start long enough to climb the whole range,
#: and fall like the others towards a floor: a drift, but no more than the second number.
_SLOPE_CLIMB, _SLOPE_DRIFT, _LONGEST_SLOPE_FLOOR = 1.0, 0.008, 0.4
_DRIFT_ITERATIONS = 1000  # after this many the floor fades, so that the iterates settle
_DRIFT_BIAS = 2.0  # on the measured balance; half or twice this takes more iterations
_STIFF = 2.0  # times the largest dual, the weight from which a pixel counts as held flat
#: An infeasible dual's gap is no proof. It can understate the excess, most under a weight map.
_ESTIMATE_MARGIN, _UNEVEN_MARGIN = 4.0, 8.0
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
        self._done, self._weight, self._uneven = 0, regularizer.weight, False
        self._drift = fidelity.drift
        self._checked: tuple[np.ndarray, np.ndarray] | None = None
        self._is_plain = True  # one weight, and the same data weight everywhere
        self._give = fidelity.give(float(frame.mean()))

    def predicted(self) -> np.ndarray:
        return self.u

    def set_data_weights(self, data_weights: np.ndarray) -> None:
        self.data_weights[...], self._is_plain = data_weights, False
        self._done = min(self._done, _WARM_SKIP)
        self._drift = max(self.fidelity.drift, 0.0 if data_weights.all() else _HOLE_DRIFT)

    def shape_weight(self, factors: np.ndarray) -> None:
        self.radius[...], self._uneven = self._weight * factors, True
        self._is_plain = False
        if self.regularizer.has_slopes:  # without a bound to meet, its steps are tuned as it goes
            self._drift = max(self._drift, _SLOPE_DRIFT)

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
        """Also tunes the steps that follow."""
        if self._uneven and not self.regularizer.has_slopes:
            self._level_stiff_regions()
        found = super().certify()
        if self.regularizer.has_slopes and (self._uneven or self._drift):
            margin = _UNEVEN_MARGIN if self._uneven else _ESTIMATE_MARGIN
            found = found._replace(gap=min(found.gap, margin * self.infeasible_gap()))
        if self._drift:
            self._tune_drift()
        return found

    def _level_stiff_regions(self) -> None:
        # Huber's slope is delta · |p| / radius, which has to be lost in rounding.
        margin = max(_STIFF, self.regularizer.delta / float(np.finfo(self.u.dtype).eps))
        if (stiff := self.radius > margin * self.largest_dual()).any():
            level_regions(self.u, stiff, self.regularizer.stencil.offsets)

    def _tune_drift(self) -> None:
        """Balance the steps by how far u and p have moved since the last check, as Applegate et
        al. do. One hot pixel needs steps a thousand times as long as the noise does afterwards."""
        now = self.u.copy(), self.state.p.copy()
        if self._checked is not None:
            primal, dual = (
                float(np.linalg.norm((a - b).ravel().astype(float)))
                for a, b in zip(now, self._checked, strict=True)
            )
            if primal and dual:
                self._drift = math.sqrt(self._drift * _DRIFT_BIAS * self._weight * primal / dual)
        self._checked = now

    def advance(self, count: int, poll: Callable[[], None]) -> None:
        """Strong convexity allows primal steps that fall like 1 / k; the rest needs a floor."""
        k = np.arange(self._done, self._done + count)
        self._done += count
        start, floor = _FIRST_STEPS[0] * self._give, 0.0
        if self.regularizer.has_slopes:
            start += _SLOPE_CLIMB / self._weight
            floor = min(_SLOPE_DRIFT / self._weight, _LONGEST_SLOPE_FLOOR)
        smooth = min(math.sqrt(self.regularizer.delta / self._weight), 2) / 2
        lasting = np.maximum(self._drift / self._weight, floor / np.sqrt(1 + k / _DRIFT_ITERATIONS))
        balances = np.maximum(start / (k + _FIRST_STEPS[1]) + lasting, smooth * self._give)
        iterate = self.iterate_fused if self._is_plain and self.can_fuse else self.iterate
        iterate(balances, poll, _RELAXATION)
