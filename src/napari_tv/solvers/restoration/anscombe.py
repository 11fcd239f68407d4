"""Anscombe's transform, after which photon noise has the same size at every intensity."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.results import Checkpoint

_DARK = 2 * math.sqrt(3 / 8)  # what no photons become
_CORRECTION_SLOPE = 0.3  # the most that the inverse's terms in 1 / value add to its slope


@dataclass(frozen=True)
class Transform:
    """What is applied before solving and undone afterwards; by itself, nothing.

    Energies stay those of the transformed image. Distances come back to the input's units.
    """

    stretches: ClassVar[bool] = False

    def forward(self, values: np.ndarray) -> np.ndarray:
        return values

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return values

    def stretch(self, highest: float) -> float:
        """The inverse's largest slope, for transformed values up to `highest`."""
        return 1.0

    def undone(self, checkpoint: Checkpoint, highest: float) -> Checkpoint:
        bound = checkpoint.error_bound
        return checkpoint._replace(error_bound=bound and bound * self.stretch(highest))


IDENTITY = Transform()


@dataclass(frozen=True)
class Stabilizer(Transform):
    """(value − offset) / gain counts photons. Transformed noise has a deviation of `gain`."""

    stretches = True

    gain: float
    offset: float

    def forward(self, values: np.ndarray) -> np.ndarray:
        counts = np.subtract(values, self.offset, dtype=float) / self.gain
        return np.asarray(2 * self.gain * np.sqrt(np.maximum(counts + 3 / 8, 0)))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        """Mäkitalo and Foi's closed form, which is unbiased for a denoised value."""
        r = self.gain / np.maximum(values, _DARK * self.gain, dtype=float)
        counts = 0.25 / (r * r) - 1 / 8 + r * (_DARK / 4 + r * (5 * _DARK / 8 * r - 11 / 8))
        return np.asarray(self.offset + self.gain * counts)

    def stretch(self, highest: float) -> float:
        return max(highest / self.gain, _DARK) / 2 + _CORRECTION_SLOPE
