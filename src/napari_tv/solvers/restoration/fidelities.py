"""Data terms F(u; g): ½(u − g)², |u − g|, and the Poisson negative log-likelihood.

A fidelity knows all that depends on it, so solvers never ask which one they have. Its numerical
methods are for what `rescaled` returns: values of order 1, no lower than `floor`, at unit gain.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

L2, L1, POISSON = range(3)  # what kernels know them by

_LEAST_RESIDUAL = 1e-9  # of the range; keeps a reweighted fit finite where it is exact
_LEAST_LIGHT = 1e-3  # of the range; a darker frame would make the steps vanish
_LEAST_SHARE = 1e-12  # of a pixel's light; keeps the energy finite where u has none
#: Starting weights that suit typical images, in noise deviations or, for ℓ1, in pixels.
_DENOISING_WEIGHT, _MOST_DEBLURRING_WEIGHT = 0.85, 0.5
_DEBLURRING_WEIGHT = 8.0  # times σ² ÷ range
_L1_WEIGHT, _L1_DEBLURRING_WEIGHT = 0.7, 0.05
_L1_SLOPE = 0.1  # of F's own slope: near the minimum the regulariser cancels the rest
_L1_CURVATURE = 30.0  # ℓ1 has none; this is that of a typical residual, a thirtieth of the range


@dataclass(frozen=True)
class Fidelity(ABC):
    code: ClassVar[int]
    #: Whether F is the unit parabola, whose strong convexity gives an error bound.
    is_quadratic: ClassVar[bool] = False
    #: Whether `gain` and `offset` belong to it.
    counts_photons: ClassVar[bool] = False
    #: Whether it describes noise with a variance, so that SURE can estimate the error.
    has_variance: ClassVar[bool] = True
    #: How far a pixel may move an iteration, as a share of the range, where no parabola holds it.
    drift: ClassVar[float]
    #: Below this weight, for values that span 1, looking for a flat minimiser is not worth it.
    flattening_weight: ClassVar[float] = 0.5

    @property
    def floor(self) -> float:
        """The lowest value that u may take."""
        return -math.inf

    @property
    def dark(self) -> float:
        """The value of no photons, for the kernels."""
        return 0.0

    @abstractmethod
    def rescaled(self, centre: float, scale: float) -> tuple["Fidelity", float]:
        """The same for (value − centre) / scale with unit gain, and the factor on its energy."""

    @abstractmethod
    def value(self, u: np.ndarray, g: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def stiffness(self, u: np.ndarray, g: np.ndarray) -> np.ndarray:
        """F′(u) / (u − g)."""

    @abstractmethod
    def minimiser(
        self, g: np.ndarray, data_weights: np.ndarray, pull: np.ndarray, low: float, high: float
    ) -> np.ndarray:
        """argmin of data_weights · F(u) + pull · u between low and high."""

    @abstractmethod
    def give(self, mean: float) -> float:
        """1 ÷ F″ at the frame's mean, or 0 if F does not bend."""

    def curvature(self, mean: float) -> float:
        """A typical F″, always above 0, for balancing steps."""
        return 1 / max(self.give(mean), _LEAST_LIGHT)

    def cost_of_error(self, error: float, mean: float) -> float:
        """What a typical pixel's F grows by, at this distance from its minimum."""
        return self.curvature(mean) * error * error / 2

    def usual_weight(self, sigma: float, span: float, blurred: bool) -> float:
        """In the image's units, for noise of deviation `sigma`. A search starts from it."""
        if not blurred:
            return _DENOISING_WEIGHT * sigma
        weight = _DEBLURRING_WEIGHT * sigma * (sigma / (span or 1))
        return min(weight, _MOST_DEBLURRING_WEIGHT * sigma)


@dataclass(frozen=True)
class Quadratic(Fidelity):
    code, is_quadratic, drift = L2, True, 0.0

    def rescaled(self, centre: float, scale: float) -> tuple[Fidelity, float]:
        return self, scale * scale

    def value(self, u: np.ndarray, g: np.ndarray) -> np.ndarray:
        return np.asarray(np.square(u - g) / 2)

    def stiffness(self, u: np.ndarray, g: np.ndarray) -> np.ndarray:
        return np.ones_like(g)

    def minimiser(
        self, g: np.ndarray, data_weights: np.ndarray, pull: np.ndarray, low: float, high: float
    ) -> np.ndarray:
        if data_weights.min() > 0:
            return (g - pull / data_weights).clip(low, high)
        return _moved(g, pull, pull, data_weights, low, high)

    def give(self, mean: float) -> float:
        return 1.0


@dataclass(frozen=True)
class Absolute(Fidelity):
    code, has_variance, drift, flattening_weight = L1, False, 0.3, 2.0

    def rescaled(self, centre: float, scale: float) -> tuple[Fidelity, float]:
        return self, scale

    def value(self, u: np.ndarray, g: np.ndarray) -> np.ndarray:
        return np.abs(u - g)

    def stiffness(self, u: np.ndarray, g: np.ndarray) -> np.ndarray:
        return 1 / np.maximum(np.abs(u - g), _LEAST_RESIDUAL)

    def minimiser(
        self, g: np.ndarray, data_weights: np.ndarray, pull: np.ndarray, low: float, high: float
    ) -> np.ndarray:
        return np.where(np.abs(pull) <= data_weights, g, np.where(pull > 0, low, high)).clip(
            low, high
        )

    def give(self, mean: float) -> float:
        return 0.0

    def curvature(self, mean: float) -> float:
        return _L1_CURVATURE

    def cost_of_error(self, error: float, mean: float) -> float:
        return _L1_SLOPE * error

    def usual_weight(self, sigma: float, span: float, blurred: bool) -> float:
        return _L1_DEBLURRING_WEIGHT if blurred else _L1_WEIGHT


@dataclass(frozen=True)
class Poisson(Fidelity):
    """gain² times the Kullback–Leibler divergence of the counts (value − offset) / gain."""

    code, counts_photons, drift = POISSON, True, 0.06

    gain: float = 1.0
    offset: float = 0.0

    @property
    def floor(self) -> float:
        return self.offset

    @property
    def dark(self) -> float:
        return self.offset

    def rescaled(self, centre: float, scale: float) -> tuple[Fidelity, float]:
        return Poisson(1.0, (self.offset - centre) / scale), scale * self.gain

    def value(self, u: np.ndarray, g: np.ndarray) -> np.ndarray:
        misfit, light = u - g, np.maximum(g - self.offset, 0)
        growth = np.divide(misfit, light, out=np.zeros_like(misfit), where=light > 0)
        return np.asarray(misfit - light * np.log1p(np.maximum(growth, _LEAST_SHARE - 1)))

    def stiffness(self, u: np.ndarray, g: np.ndarray) -> np.ndarray:
        return 1 / np.maximum(u - self.offset, _LEAST_RESIDUAL)

    def minimiser(
        self, g: np.ndarray, data_weights: np.ndarray, pull: np.ndarray, low: float, high: float
    ) -> np.ndarray:
        return _moved(g, pull, pull * (g - self.offset), data_weights + pull, low, high)

    def give(self, mean: float) -> float:
        return mean - self.offset

    def usual_weight(self, sigma: float, span: float, blurred: bool) -> float:
        """Its parabola is (gain / sigma)² as steep."""
        return super().usual_weight(sigma, span, blurred) * (self.gain / (sigma or self.gain)) ** 2


FIDELITIES: dict[str, type[Fidelity]] = {"l2": Quadratic, "l1": Absolute, "poisson": Poisson}


def make_fidelity(name: str, gain: float, offset: float) -> Fidelity:
    kind = FIDELITIES[name]
    return Poisson(gain, offset) if kind.counts_photons else kind()


def _moved(
    g: np.ndarray, pull: np.ndarray, push: np.ndarray, bend: np.ndarray, low: float, high: float
) -> np.ndarray:
    """g − push / bend or, where nothing holds u back, the limit that it is pulled to."""
    move = np.divide(-push, bend, out=np.zeros_like(push), where=bend > 0)
    return np.where(bend > 0, (g + move).clip(low, high), np.where(pull > 0, low, high))
