"""Local noise constraints by Uzawa's method (Caselles, Chambolle and Novaga §8):

    min regulariser(u)  subject to  G ∗ (Hu − g)² ≤ sigma² at every pixel.

For multipliers α the Lagrangian is a restoration that trusts the data by G ∗ α. They are updated
by a factor, not by a sum, since they range over several orders of magnitude.
"""

import math

import numpy as np
import scipy

from ...core.progress import Monitor, fraction_towards
from ...core.results import Checkpoint
from .inputs import Frame
from .scaled import Restorer

SLACK = 0.02  # by which share a local variance may still exceed sigma² at the end
_STEPS = (12, 6)  # between updates, without and with blur
_RATE, _MOMENTUM = 1.5, 0.3
_RANGE = (1e-3, 1e5)
_UPDATES_PER_CHECK = 5


def meet_constraints(
    restorer: Restorer, frame: Frame, limit: int, monitor: Monitor
) -> tuple[list[Checkpoint], bool, np.ndarray]:
    """The history, whether it converged, and α as in (79) of the paper."""
    model = restorer.model
    assert model.local_noise is not None
    sigma, window = model.local_noise

    def blurred(field: np.ndarray) -> np.ndarray:
        monitor.poll()
        return np.asarray(
            scipy.ndimage.gaussian_filter(field, window, mode="reflect")
        )  # self-adjoint

    grid = frame.values.shape[1:]
    known = np.ones(grid, np.float32) if frame.holes is None else (~frame.holes).astype(np.float32)
    allowed = np.maximum(blurred(known), 1e-6)
    log_alpha, velocity = np.zeros(grid, np.float32), np.zeros(grid, np.float32)
    history: list[Checkpoint] = []
    steps, done, before = _STEPS[model.psf is not None], 0, restorer.image()
    while True:
        for _ in range(_UPDATES_PER_CHECK):
            restorer.solver.set_trust(blurred(np.exp(log_alpha)) * known)
            restorer.advance(count := min(steps, limit - done), monitor.poll)
            done += count
            misfit = np.square((restorer.predicted() - frame.values) / sigma).mean(axis=0)
            load = blurred(misfit.astype(np.float32) * known) / allowed
            velocity *= _MOMENTUM
            velocity += _RATE * np.log(load.clip(0.5, 2))
            log_alpha = (log_alpha + velocity).clip(*np.log(_RANGE, dtype=np.float32))
        history.append(restorer.check(done))
        now = restorer.image()
        change, before = math.sqrt(np.square(now - before).mean()), now
        distance = max((float(load.max()) - 1) / SLACK, change / (model.tol or 1e-300))
        if distance <= 1 or done == limit:
            weight = model.regularizer.weight
            history = [entry._replace(energy=(entry.energy or 0) / weight) for entry in history]
            return history, distance <= 1, np.exp(log_alpha, dtype=float) / (2 * weight)
        monitor.update(max(fraction_towards(1, distance), done / limit))
