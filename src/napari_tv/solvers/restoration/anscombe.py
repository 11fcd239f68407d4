"""Anscombe's transform, after which photon noise has the same size at every intensity."""

import math
from dataclasses import dataclass

import numpy as np

_DARK = 2 * math.sqrt(3 / 8)  # what no photons become


@dataclass(frozen=True)
class Stabilizer:
    """(value − offset) / gain counts photons. Transformed noise has a deviation of `gain`."""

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
        """The inverse's largest slope, for transformed values up to `highest`."""
        return max(highest / self.gain, _DARK) / 2 + 0.3
