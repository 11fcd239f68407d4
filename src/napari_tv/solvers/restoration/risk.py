"""Choosing a weight with no clean image, by Stein's unbiased risk estimate.

The estimate needs the divergence of the restoration, which is measured as by Ramani, Blu and
Unser: every crop is solved beside a slightly perturbed twin.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.inspection.correlation import coloured
from ...core.inspection.noise_model import NoiseModel
from ...core.inspection.samples import Crops
from .blur import Blur
from .inputs import Frame
from .model import Model
from .scaled import ScaledSolver

_PERTURBATION = 0.05  # of the noise
_INVERSE_DAMPING = 0.005
_MOST_TRIALS = 12


class Effort(NamedTuple):
    factor: float  # between neighbouring weights
    first_steps: int
    later_steps: int


_DENOISING, _DEBLURRING = Effort(1.4, 36, 22), Effort(2.0, 24, 14)


def noise_like(crops: Crops, noise: Sequence[NoiseModel], plane: tuple[int, ...]) -> np.ndarray:
    """A repeatable draw with the variance and correlation of each channel's noise."""
    signs = np.random.default_rng(0).integers(0, 2, crops.values.shape) * 2.0 - 1
    axes = tuple(axis + 1 for axis in plane)
    return np.stack(
        [
            coloured(own, model.correlation, axes) * np.sqrt(model.variance(values))
            for own, values, model in zip(signs, crops.values, noise, strict=True)
        ]
    )


class Risk:
    """The mean squared error of restorations of some crops."""

    def __init__(self, crops: Crops, probe: np.ndarray, psf: np.ndarray | None) -> None:
        self._values, self._known = crops
        twins = np.concatenate([self._values, self._values + _PERTURBATION * probe], axis=1)
        holes = None if self._known.all() else ~np.concatenate([self._known] * 2)
        self._frame = Frame(twins, holes)
        self._sharpen = (lambda field: field) if psf is None else _inverse_filter(psf, probe.shape)
        self._probe = self._sharpen(probe * self._known)

    def _estimate(self, predicted: np.ndarray) -> float:
        own, twin = np.split(predicted, 2, axis=1)
        residual = self._sharpen((own - self._values) * self._known)
        response = self._sharpen((twin - own) * self._known) / _PERTURBATION
        return float(np.mean(residual * residual + self._probe * (2 * response - self._probe)))

    def best_weight(
        self, model: Model, poll: Callable[[], None], walk: bool = True
    ) -> tuple[float, Model]:
        """Walk downhill from the model's weight. Returns the least risk and the model with it."""
        effort = _DENOISING if model.psf is None else _DEBLURRING
        transform, start = model.transform, model.regularizer.weight
        frame = self._frame._replace(values=transform.forward(self._frame.values))
        scaled, risks = ScaledSolver(frame, model, np.float32), dict[int, float]()
        rung = 0
        while rung not in risks and len(risks) < (_MOST_TRIALS if walk else 1):
            scaled.set_weight(start * effort.factor**rung)
            scaled.advance(effort.later_steps if risks else effort.first_steps, poll)
            risks[rung] = self._estimate(transform.inverse(scaled.predicted()))
            best = min(risks, key=risks.__getitem__)
            rung = best - 1 if best + 1 in risks else best + 1
        step, risk = 0.0, risks[best]
        if best - 1 in risks and best + 1 in risks:  # the parabola's lowest point
            slope = (risks[best + 1] - risks[best - 1]) / 2
            bend = risks[best + 1] + risks[best - 1] - 2 * risk
            step = -slope / bend if bend > 0 else 0.0
            risk += slope * step / 2
        return risk, model.with_weight(start * effort.factor ** (best + step))


def _inverse_filter(psf: np.ndarray, shape: tuple[int, ...]) -> Callable[[np.ndarray], np.ndarray]:
    """Errors are weighed as in the sharp image, as far as the data can tell them."""
    blur = Blur(psf, shape[-psf.ndim :], np.float32)
    gain = np.abs(blur.transfer)
    gain /= gain * gain + _INVERSE_DAMPING
    size = float(np.finfo(float).tiny)

    def sharpen(field: np.ndarray) -> np.ndarray:
        scale = max(float(np.abs(field).max()), size)  # keeps any units within float32
        return blur.signal(blur.spectrum((field / scale).astype(np.float32)) * gain) * np.float64(
            scale
        )

    return sharpen
