"""Choosing a weight with no clean image, by Stein's unbiased risk estimate (SURE).

The estimate needs the divergence of the restoration, which is measured as by Ramani, Blu and
Unser: every crop is solved beside a slightly perturbed twin.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..solvers.restoration.frame import Frame
from ..solvers.restoration.model import Model
from ..solvers.restoration.scaled import ScaledSolver
from .inspection.correlation import with_correlation
from .inspection.noise_model import NoiseModel
from .inspection.samples import Crops

_PERTURBATION = 0.05  # of the noise
_FACTOR = 1.4  # between neighbouring weights
_FIRST_STEPS, _LATER_STEPS = 36, 22  # iterations from the data, and from the weight before
_MOST_TRIALS = 12


def noise_like(crops: Crops, noise: Sequence[NoiseModel], plane: tuple[int, ...]) -> np.ndarray:
    """A repeatable draw with the variance and spectrum of each channel's noise."""
    signs = np.random.default_rng(0).integers(0, 2, crops.values.shape) * 2.0 - 1
    axes = tuple(axis + 1 for axis in plane)
    return np.stack(
        [
            _correlated(own, model, axes) * np.sqrt(model.variance(values))
            for own, values, model in zip(signs, crops.values, noise, strict=True)
        ]
    )


def _correlated(white: np.ndarray, model: NoiseModel, axes: tuple[int, ...]) -> np.ndarray:
    if model.correlation and model.spectrum is not None:
        return model.spectrum.applied(white, axes)
    return with_correlation(white, model.correlation, axes)


class Sure:
    """Estimates the mean squared error of restorations of some crops."""

    def __init__(self, crops: Crops, probe: np.ndarray) -> None:
        self._values, self._valid = crops
        twins = np.concatenate([self._values, self._values + _PERTURBATION * probe], axis=1)
        holes = None if self._valid.all() else ~np.concatenate([self._valid] * 2)
        self._frame = Frame(twins, holes)
        self._probe = probe * self._valid

    def _estimate(self, predicted: np.ndarray) -> float:
        own, twin = np.split(predicted, 2, axis=1)
        residual, response = (own - self._values) * self._valid, (twin - own) / _PERTURBATION
        return float(np.mean(residual * residual + self._probe * (2 * response - self._probe)))

    def best_weight(
        self, model: Model, poll: Callable[[], None], walk: bool = True
    ) -> tuple[float, Model]:
        """Walk downhill from the model's weight. Returns the least error, and its model."""
        transform, start = model.transform, model.regularizer.weight
        frame = self._frame._replace(values=transform.forward(self._frame.values))
        scaled, errors = ScaledSolver(frame, model, np.float32), dict[int, float]()
        rung = 0
        while rung not in errors and len(errors) < (_MOST_TRIALS if walk else 1):
            scaled.set_weight(start * _FACTOR**rung)
            scaled.advance(_LATER_STEPS if errors else _FIRST_STEPS, poll)
            errors[rung] = self._estimate(transform.inverse(scaled.predicted()))
            best = min(errors, key=errors.__getitem__)
            rung = best - 1 if best + 1 in errors else best + 1
        step, error = 0.0, errors[best]
        if best - 1 in errors and best + 1 in errors:  # the parabola's lowest point
            slope = (errors[best + 1] - errors[best - 1]) / 2
            bend = errors[best + 1] + errors[best - 1] - 2 * error
            step = -slope / bend if bend > 0 else 0.0
            error += slope * step / 2
        return error, model.with_weight(start * _FACTOR ** (best + step))
