"""One view's whole-pixel disparities, from the whole cost volume or coarse to fine in a band.

Halving a pair halves its disparities too, so its volume shrinks eightfold. The pair is halved until
that volume is small, solved there, and each finer level searches a band round the doubled result.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.progress import Monitor
from ..labeling.blocks import enlarge, shrink
from ..labeling.model import Interfaces, Solution
from ..labeling.narrow_band import cheapest_labels, solve_in_band
from ..labeling.solve import Method, solve_volume
from .costs import PLAIN_COSTS, Matcher, make_view, standardised
from .regions import contrast

#: Share of the energy. The map stops improving long before the energy does.
TOL = 0.05
ADAPTIVE_TOL = 0.2  # for a whole volume; the plane fit removes what further sweeps would

_WEAKEST_EDGE = 0.12  # of a jump's price, on the strongest edges of the image
_EDGE_CONTRAST = 0.2  # standard deviations of the image, over which that price falls by e
_COARSEST_CELLS = 3e7  # pixels times disparities; a volume this small is solved whole
_COARSEST_SWEEPS = 4  # a coarse level only has to land within the next one's band
_COARSE_ROUNDS = 2  # likewise, where it is a band itself
_CHECK_SWEEPS = 2  # the right view only has to show where the left one is wrong
_START_PROGRESS = 0.4  # of the bar, for finding where a band starts


@dataclass(frozen=True, kw_only=True)
class StereoModel:
    """Label n stands for the disparity `low + n`. Images are (channels, y, x)."""

    low: int
    high: int
    weight: float
    cost: str
    sensitivity: float
    truncation: float  # in pixels; infinite for the linear penalty
    isotropic: bool
    method: Method
    band: int | None
    coarse_to_fine: bool
    adaptive: bool  # the views come from `adaptation.adapt`

    @property
    def plain(self) -> bool:
        return self.cost in PLAIN_COSTS

    def quick(self) -> "StereoModel":
        """The same problem, solved roughly on the grid."""
        sweeps = _CHECK_SWEEPS + 1 if self.band is not None else _CHECK_SWEEPS - self.adaptive
        method = Method("message_passing", TOL, sweeps)
        return replace(self, isotropic=False, method=method, coarse_to_fine=True)

    def solve(self, left: np.ndarray, right: np.ndarray, monitor: Monitor) -> Solution:
        count, grid = self.high - self.low + 1, left.shape[1:]
        start, starting = None, monitor.part(0, _START_PROGRESS)
        if self.band is not None and self.coarse_to_fine:
            start = self._coarse_labels(left, right, starting)
        matcher = Matcher(make_view(left), make_view(right), self.low, count, self.cost)
        interfaces = Interfaces.of(
            grid,
            (1.0, 1.0),
            self.weight * self._edge_weights(left),
            self.truncation,
            self.isotropic,
        )
        if self.band is None:
            return solve_volume(matcher.volume(monitor.poll), interfaces, self.method, monitor)
        if start is None:
            start = cheapest_labels(matcher, grid, count, starting)
        moving = monitor.part(_START_PROGRESS, 1)
        return solve_in_band(matcher, count, interfaces, start, self.band, self.method, moving)

    def half_size_disparity(
        self, halves: list[np.ndarray], monitor: Monitor, sweeps: int = _COARSEST_SWEEPS
    ) -> np.ndarray:
        """Roughly, and in the pixels of the halved views."""
        low, high = self.low // 2, -(-self.high // 2)
        small = halves[0][0].size * (high - low + 1) <= _COARSEST_CELLS
        coarse = replace(self, low=low, high=high, band=None if small else 1).quick()
        method = replace(coarse.method, max_num_iter=sweeps if small else _COARSE_ROUNDS)
        return replace(coarse, method=method).solve(halves[0], halves[1], monitor).labels + low

    def _coarse_labels(self, left: np.ndarray, right: np.ndarray, monitor: Monitor) -> np.ndarray:
        halves = [shrink(np.asarray(image, np.float32), (2, 2)) for image in (left, right)]
        doubled = 2 * self.half_size_disparity(halves, monitor)
        return enlarge(doubled, (2, 2), left.shape[1:]).clip(self.low, self.high) - self.low

    def _edge_weights(self, left: np.ndarray) -> np.ndarray:
        image = standardised(left) if self.plain else left
        likeness = np.exp(contrast(image) * np.float32(-self.sensitivity / _EDGE_CONTRAST))
        likeness[np.isnan(likeness)] = 0  # what is unseen pulls on nothing
        return _WEAKEST_EDGE + (1 - _WEAKEST_EDGE) * likeness.astype(float)
