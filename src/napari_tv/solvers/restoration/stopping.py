"""When a general restoration is finished.

With a proved bound, when that is within `tol`. Without, two things must hold: the last third of
the iterations changed the result by less than `tol`, and the duality gap, where there is one, is
no more than an error of `tol` in every pixel would cost. The first alone would take a run whose
steps are too short for one that has arrived.
"""

import math

import numpy as np

from ...core.iteration import Verdict, growth_to_finish, iterate_until
from ...core.progress import Monitor, fraction_towards
from ...core.results import Report
from .frame import Frame
from .scaled import ScaledSolver

_FIRST_CHECK, _FIRST_PROOF = 16, 32  # iterations
_FIRST_TGV_PROOF = 72  # TGV's proof costs as much as 40 iterations
_ERROR_ORDER = 1.2  # the bound falls like iteration ** -this
_GAP_ORDER = 2.0  # and the gap like this
_MARGIN = 0.85  # aim for this share of tol, so that one more proof is enough
_GROWTH = 1.15, 2.5  # the least and the most by which a run grows between two checks
_FIRST_LIGHT_CHECK = 36  # momentum builds slowly, so an earlier change says little
_SHOWN_EVERY, _USUAL_DEBLURRING = 2, 54  # iterations
_STALL_AFTER = 2000  # iterations; sooner than this, float32 is not to blame
_STALLED = 0.9  # of the error, left after as many iterations again
_SETTLING_GROWTH = 1.5  # so that a check compares with the state a third of the run ago
_FULL_STRETCH = 1.4  # a last stretch that the iteration limit cut shorter proves too little


class StoppingRule:
    """Advances a solver until it meets `tol`.

    `scaled` is replaced by a solver in float64 if rounding holds it up.
    """

    def __init__(self, scaled: ScaledSolver, frame: Frame, monitor: Monitor) -> None:
        self.scaled, self._frame, self._monitor = scaled, frame, monitor
        self._tol = scaled.model.tol
        self._errors: dict[int, float] = {}
        self._before: tuple[int, np.ndarray] | None = None

    def finish(self, limit: int) -> Report:
        if self.scaled.has_bound:
            first = _FIRST_TGV_PROOF if self.scaled.model.regularizer.has_slopes else _FIRST_PROOF
            return iterate_until(self._advance, self._prove, first, limit, self._monitor)
        first = _FIRST_LIGHT_CHECK if self.scaled.model.scales_steps(self._frame) else _FIRST_CHECK
        return iterate_until(self._advance, self._settle, first, limit, self._monitor)

    def _advance(self, start: int, stop: int) -> None:
        if self._stalled(start):
            coarse = self.scaled
            self.scaled = ScaledSolver(self._frame, coarse.model, np.float64)
            self.scaled.solver.adopt(coarse.solver)
        if self.scaled.model.psf is None:
            self.scaled.advance(stop - start, self._monitor.poll)
            return
        for done in range(start, stop, _SHOWN_EVERY):
            count = min(_SHOWN_EVERY, stop - done)
            self.scaled.advance(count, self._monitor.poll)
            expected = _USUAL_DEBLURRING if stop <= _USUAL_DEBLURRING else _SETTLING_GROWTH * stop
            self._monitor.update((done + count) / (expected + count), preview=self.scaled.image)

    def _stalled(self, done: int) -> bool:
        if (
            done <= _STALL_AFTER
            or self.scaled.model.psf is not None
            or self.scaled.solver.u.dtype != np.float32
        ):
            return False
        halfway = max(n for n in self._errors if 2 * n <= done)
        return self._errors[done] > _STALLED * self._errors[halfway]

    def _prove(self, done: int) -> Verdict:
        checkpoint, _ = self.scaled.check(done)
        assert checkpoint.error_bound is not None
        self._errors[done] = bound = checkpoint.error_bound
        share = fraction_towards(self._tol, bound, _ERROR_ORDER)
        aim = fraction_towards(_MARGIN * self._tol, bound, _ERROR_ORDER)
        growth = max(_GROWTH[0], growth_to_finish(aim, _GROWTH[1]))
        return Verdict(checkpoint, bound <= self._tol, share, math.ceil(done * growth))

    def _settle(self, done: int) -> Verdict:
        checkpoint, self._errors[done] = self.scaled.check(done)
        now, holes, change = np.array(self.scaled.solver.u), self._frame.holes, math.inf
        if self._before is not None and done >= _FULL_STRETCH * self._before[0]:
            squares = np.square(now - self._before[1])
            in_holes = 0 if holes is None else squares[:, holes].mean()
            change = math.sqrt(max(squares.mean(), in_holes)) * self.scaled.stretch()
        self._before = done, now
        share = min(
            fraction_towards(self._tol, change), fraction_towards(1, self._errors[done], _GAP_ORDER)
        )
        return Verdict(checkpoint, share == 1, share, math.ceil(_SETTLING_GROWTH * done))
