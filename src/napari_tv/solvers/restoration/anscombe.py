"""Anscombe's transform, after which photon noise has the same size at every intensity."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.jit import kernel
from ...core.results import Checkpoint
from ...core.threads import parallel_map, spans

_DARK = 2 * math.sqrt(3 / 8)  # what no photons become
_VALUES_PER_CALL = 1 << 18
_CORRECTION_SLOPE = 0.3  # the most that the inverse's terms in 1 / value add to its slope


@kernel
def _forward(values: np.ndarray, gain: float, offset: float) -> None:
    for i in range(values.size):
        counts = (values[i] - offset) / gain
        values[i] = 2 * gain * math.sqrt(max(counts + 3 / 8, 0.0))


@kernel
def _inverse(values: np.ndarray, gain: float, offset: float) -> None:
    """Mäkitalo and Foi's closed form, which is unbiased for a denoised value."""
    for i in range(values.size):
        d = max(values[i] / gain, _DARK)
        r = 1 / d
        counts = d * d / 4 - 1 / 8 + r * (_DARK / 4 + r * (5 * _DARK / 8 * r - 11 / 8))
        values[i] = offset + gain * counts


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
        return self._mapped(_forward, values)

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return self._mapped(_inverse, values)

    def _mapped(self, function: Callable[..., None], values: np.ndarray) -> np.ndarray:
        out = np.array(values, float, order="C")
        flat = out.reshape(-1)
        pieces = spans(flat.size, flat.size // _VALUES_PER_CALL)
        parallel_map(lambda span: function(flat[slice(*span)], self.gain, self.offset), pieces)
        return out

    def stretch(self, highest: float) -> float:
        return max(highest / self.gain, _DARK) / 2 + _CORRECTION_SLOPE
