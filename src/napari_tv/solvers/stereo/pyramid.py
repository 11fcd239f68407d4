"""One view's whole-pixel disparities, from the whole cost volume or coarse to fine in a band.

Halving a pair halves its disparities too, so its volume shrinks eightfold. The pair is halved until
that volume is small, solved there, and each finer level searches a band round the doubled result.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.progress import Monitor
from ...core.threads import parallel_map, spans
from ..labeling.blocks import enlarge
from ..labeling.model import Interfaces, Solution
from ..labeling.narrow_band import cheapest_labels, solve_in_band
from ..labeling.solve import Method, solve_volume
from .costs import PLAIN_COSTS, Matcher, make_view, standardised
from .features import FeatureMatcher
from .filters import contrast
from .pair import Pair
from .shorts import UNIT
from .whole_messages import LARGEST_JUMP, LARGEST_MESSAGE, Workspace, solve_whole

#: Share of the energy. The map stops improving long before the energy does.
TOL = 0.05
ADAPTIVE_TOL = 0.2  # for a whole volume; the plane fit removes what further sweeps would

_WEAKEST_EDGE = 0.12  # of a jump's price, on the strongest edges of the image
_EDGE_CONTRAST = 0.2  # standard deviations of the image, over which that price falls by e
# An adapted pair has edge weights of its own.
_HEAVY_WEIGHT = 0.12  # above it the scene is plain, so an edge needs more contrast to count
_WEAKEST_ADAPTED_EDGE = 0.075
_BLANK_CONTRAST = 0.015  # as _EDGE_CONTRAST, for a second price that only blank areas pay
_BLANK_PRICE = 1.5
_ACROSS_ROWS = 1.5  # times the price along them; an edge along the rows shows no disparity
_LIGHTEST_WHOLE = 0.05  # weight; below it, whole numbers are too coarse for the prices
_FADED = -80  # exponent; the results of lower ones are subnormal in float32, which is slow
_PIXELS_PER_STRIP = 1 << 16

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

    def workspace(self, pair: Pair) -> Workspace | None:
        """Memory for `solve`, if that is in whole numbers."""
        # A smaller gap may need the expansion moves that follow `solve_volume`'s messages.
        by_messages = self.method.name == "message_passing" and self.method.tol >= TOL
        if self.adaptive and self.band is None and by_messages and self._is_whole:
            return Workspace.of(pair.left.shape[1:], self.high - self.low + 1)
        return None

    def solve(self, pair: Pair, monitor: Monitor, room: Workspace | None = None) -> Solution:
        count, grid = self.high - self.low + 1, pair.left.shape[1:]
        start, starting = None, monitor.part(0, _START_PROGRESS)
        if self.band is not None and self.coarse_to_fine:
            doubled = 2 * self.half_size_disparity(pair.halved(), starting)
            start = enlarge(doubled, (2, 2), grid).clip(self.low, self.high) - self.low
        matcher: Matcher | FeatureMatcher
        if self.adaptive:
            matcher = FeatureMatcher(pair.features[0], pair.features[1], self.low, count)
            if self.band is not None:  # the pair may be very large
                pair.forget_features()
            prices = self._adapted_prices(pair.left)
            if self._is_whole:
                prices = np.rint(UNIT * prices).astype(np.int16)
                if room := room or self.workspace(pair):
                    matcher.whole_volume(monitor.poll, room.costs)
                    jump = int(self.truncation)
                    return solve_whole(room, count, prices, jump, self.method, monitor)
                prices = prices / UNIT
        else:
            matcher = Matcher(
                make_view(pair.left), make_view(pair.right), self.low, count, self.cost
            )
            prices = self.weight * self._edge_weights(pair.left)
        interfaces = Interfaces.of(grid, (1.0, 1.0), prices, self.truncation, self.isotropic)
        del prices
        if self.band is None:
            return solve_volume(matcher.volume(monitor.poll), interfaces, self.method, monitor)
        if start is None:
            start = cheapest_labels(matcher, grid, count, starting)
        moving = monitor.part(_START_PROGRESS, 1)
        return solve_in_band(matcher, count, interfaces, start, self.band, self.method, moving)

    def half_size_disparity(
        self, halves: Pair, monitor: Monitor, sweeps: int = _COARSEST_SWEEPS
    ) -> np.ndarray:
        """Roughly, and in the pixels of the halved views."""
        low, high = self.low // 2, -(-self.high // 2)
        small = halves.left[0].size * (high - low + 1) <= _COARSEST_CELLS
        coarse = replace(self, low=low, high=high, band=None if small else 1).quick()
        method = replace(coarse.method, max_num_iter=sweeps if small else _COARSE_ROUNDS)
        return replace(coarse, method=method).solve(halves, monitor).labels + low

    @property
    def _is_whole(self) -> bool:
        """Whether the prices of an adapted pair are rounded to whole numbers of 16 bits."""
        tallest = self.weight * self.truncation * _ACROSS_ROWS * (1 + _BLANK_PRICE)
        return (
            self.weight >= _LIGHTEST_WHOLE
            and self.truncation in range(1, LARGEST_JUMP + 1)
            and UNIT * tallest + self.truncation <= LARGEST_MESSAGE
        )

    def _adapted_prices(self, left: np.ndarray) -> np.ndarray:
        rate = self.sensitivity / max(self.weight / _HEAVY_WEIGHT, 1)
        prices = np.empty((2, *left.shape[1:]), np.float32 if self._is_whole else float)

        def price(span: tuple[int, int]) -> None:
            top, bottom = span
            steps = -rate * contrast(left[:, top : bottom + 1])[:, : bottom - top]
            np.fmax(steps, _FADED * _EDGE_CONTRAST, out=steps)  # what is unseen pulls on nothing
            shares = (1 - _WEAKEST_ADAPTED_EDGE) * np.exp(steps / _EDGE_CONTRAST)
            blank = np.exp(np.maximum(steps / _BLANK_CONTRAST, _FADED))
            shares += _WEAKEST_ADAPTED_EDGE + _BLANK_PRICE * blank
            shares[0] *= _ACROSS_ROWS
            np.multiply(shares, self.weight, out=prices[:, top:bottom], dtype=prices.dtype)

        parallel_map(price, spans(left.shape[1], left[0].size // _PIXELS_PER_STRIP))
        return prices

    def _edge_weights(self, left: np.ndarray) -> np.ndarray:
        image = standardised(left) if self.plain else left
        likeness = np.exp(contrast(image) * np.float32(-self.sensitivity / _EDGE_CONTRAST))
        likeness[np.isnan(likeness)] = 0  # what is unseen pulls on nothing
        return _WEAKEST_EDGE + (1 - _WEAKEST_EDGE) * likeness.astype(float)
