"""min Σ data_weights · F(Hu; g) + regulariser, by Douglas–Rachford splitting on the pair (Hu, u).

The reflection in such pairs is exact in the Fourier domain, which takes the blur's bad
conditioning out of the iteration. The regulariser's proximal map is a few warm-started steps
of the primal-dual solver.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .blur import Blur
from .fidelities import Fidelity, Quadratic
from .primal_dual import PrimalDual
from .primal_dual_kernels import reflect_data, reflect_spectra
from .protocol import Energies
from .regularizers import Regularizer

_RELAXATION = 0.9  # 1 would be Peaceman–Rachford
_INNER_STEPS = 4
_TYPICAL_STEP = 0.1  # between neighbours, as a share of the range


class Deblurrer:
    """A `Solver` with blur. The PSF acts on the frame's trailing axes."""

    def __init__(
        self,
        frame: np.ndarray,
        regularizer: Regularizer,
        fidelity: Fidelity,
        limits: tuple[float, float],
        dtype: Any,
        psf: np.ndarray,
        saturation: float,
    ) -> None:
        self._saturation = saturation
        self._blur = blur = Blur(psf, frame.shape[-psf.ndim :], dtype)
        around = [(a.start, n - a.stop) for a, n in zip(blur.image[1:], blur.shape, strict=True)]
        self._around = [(0, 0)] * (frame.ndim - psf.ndim) + around
        self._g = np.pad(frame.astype(dtype, order="C"), self._around, "edge")
        self._data_weights, self._pair = np.zeros_like(self._g), np.stack([self._g, self._g])
        self._inner = PrimalDual(self._g[blur.scene], regularizer, Quadratic(), limits, dtype)
        self.fidelity, self.u = fidelity, self._inner.u[blur.image]
        self.g, self.data_weights = self._g[blur.image], self._data_weights[0][blur.image]
        self.set_data_weights(np.ones(()))
        self._curvature = fidelity.curvature(float(frame.mean()))
        self._weight = regularizer.weight
        self.set_weight(regularizer.weight)

    def predicted(self) -> np.ndarray:
        return self._blur(self._inner.u)

    def set_data_weights(self, data_weights: np.ndarray) -> None:
        self._data_weights[self._blur.image] = data_weights

    def shape_weight(self, factors: np.ndarray) -> None:
        self._inner.radius *= np.pad(factors, self._around[1:], "edge")[self._blur.scene]

    def set_weight(self, weight: float) -> None:
        """The two halves of the pair get metrics ρ that suit their own terms."""
        self._inner.state.p[...] *= weight / self._weight
        self._inner.radius *= weight / self._weight
        self._weight, self._rho_u = weight, weight / _TYPICAL_STEP
        self._rho_y = math.sqrt(self._curvature * min(self._rho_u, self._curvature))
        self._inner.data_weights[...] = self._rho_u
        transfer, ratio = self._blur.transfer.ravel(), self._rho_u / self._rho_y
        power = np.square(np.abs(transfer))
        scale = _RELAXATION / (power + ratio)
        across = 2 * scale * transfer
        self._reflection = ((power - ratio) * scale, ratio * across, across.conj())

    def adopt(self, earlier: Any) -> None:
        self._pair = earlier._pair
        for name in ("x", "leading", "p"):
            getattr(self._inner.state, name)[...] = getattr(earlier._inner.state, name)
        self._inner.state.p[...] *= self._weight / earlier._weight

    def advance(self, count: int, poll: Callable[[], None]) -> None:
        blur, inner, pair = self._blur, self._inner, self._pair
        balances = np.full(_INNER_STEPS, 1 / self._rho_u)
        constants = np.array([1 / self._rho_y, self.fidelity.dark, self._saturation], pair.dtype)
        data = (pair[0].ravel(), self._g.ravel(), self._data_weights.ravel(), constants)
        mirrored = np.empty_like(pair)
        for _ in range(count):
            reflect_data(self.fidelity.code, *data, mirrored[0].ravel())
            inner.g[...] = pair[1][blur.scene]
            inner.iterate(balances, poll)
            mirrored[1] = pair[1]
            np.subtract(2 * inner.u, inner.g, out=mirrored[1][blur.scene])
            spectra = blur.spectrum(mirrored)
            poll()
            reflect_spectra(spectra.reshape(2, -1, blur.transfer.size), *self._reflection)
            pair *= 1 - _RELAXATION
            pair += blur.signal(spectra)
            poll()

    def penalty(self) -> tuple[float, float, float]:
        return self._inner.penalty()

    def certify(self) -> Energies:
        """Only the energy: blur takes away the strong convexity that a bound rests on."""
        seen = self.predicted().astype(float)
        seen = np.where(self.g >= self._saturation, np.minimum(seen, self.g), seen)
        misfit = self.data_weights * self.fidelity.value(seen, self.g)
        return Energies(float(misfit.sum()) + self.penalty()[0])
