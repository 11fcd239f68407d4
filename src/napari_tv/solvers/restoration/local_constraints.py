"""Local noise constraints by Uzawa's method (Caselles, Chambolle and Novaga §8):

    min regulariser(u)  subject to  G ∗ (Hu − g)² ≤ sigma² at every pixel.

For multipliers α the Lagrangian is a restoration that weights the data by G ∗ α. They are updated
by a factor, not by a sum, since they range over several orders of magnitude.
"""

import math

import numpy as np
import scipy

from ...core.iteration import Verdict, iterate_until
from ...core.progress import Monitor, fraction_towards
from ...core.results import Report
from .frame import Frame
from .scaled import ScaledSolver

SLACK = 0.02  # by which share a local variance may still exceed sigma² at the end
_STEPS = (12, 6)  # between updates, without and with blur
_RATE, _MOMENTUM = 1.5, 0.3  # of the updates of log α; more makes them swing
_LARGEST_FACTOR = 2.0  # of a variance that one update answers to
_RANGE = (1e-3, 1e5)  # of α, relative to its start
_LEAST_COVER = 1e-6  # of a window that lies in a hole
_UPDATES_PER_CHECK = 5


def meet_constraints(
    scaled: ScaledSolver, frame: Frame, limit: int, monitor: Monitor
) -> tuple[Report, np.ndarray]:
    """The report, and α as in (79) of the paper."""
    model = scaled.model
    assert model.local_noise is not None
    sigma, window = model.local_noise

    def blurred(field: np.ndarray) -> np.ndarray:
        monitor.poll()
        return np.asarray(
            scipy.ndimage.gaussian_filter(field, window, mode="reflect")
        )  # self-adjoint

    grid = frame.values.shape[1:]
    valid = np.ones(grid, np.float32) if frame.holes is None else (~frame.holes).astype(np.float32)
    allowed = np.maximum(blurred(valid), _LEAST_COVER)
    log_alpha, velocity = np.zeros(grid, np.float32), np.zeros(grid, np.float32)
    steps, before, load = _STEPS[model.psf is not None], scaled.image(), np.zeros(1)
    weight = model.regularizer.weight

    def advance(start: int, stop: int) -> None:
        nonlocal load, velocity, log_alpha
        for done in range(start, stop, steps):
            scaled.solver.set_data_weights(blurred(np.exp(log_alpha)) * valid)
            scaled.advance(min(steps, stop - done), monitor.poll)
            misfit = np.square((scaled.predicted() - frame.values) / sigma).mean(axis=0)
            load = blurred(misfit.astype(np.float32) * valid) / allowed
            velocity *= _MOMENTUM
            velocity += _RATE * np.log(load.clip(1 / _LARGEST_FACTOR, _LARGEST_FACTOR))
            log_alpha = (log_alpha + velocity).clip(*np.log(_RANGE, dtype=np.float32))

    def check(done: int) -> Verdict:
        nonlocal before
        checkpoint, now = scaled.check(done)[0], scaled.image()
        checkpoint = checkpoint._replace(energy=(checkpoint.energy or 0) / weight)
        change, before = math.sqrt(np.square(now - before).mean()), now
        excess = max(float(load.max()) - 1, 0)
        share = min(fraction_towards(SLACK, excess), fraction_towards(model.tol, change))
        return Verdict(checkpoint, share == 1, share, done + steps * _UPDATES_PER_CHECK)

    report = iterate_until(advance, check, steps * _UPDATES_PER_CHECK, limit, monitor)
    return report, np.exp(log_alpha, dtype=float) / (2 * weight)
