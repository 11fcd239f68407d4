"""Deblurring of light: Huber TV above a floor, by scaled gradient steps with momentum.

Richardson and Lucy's iteration is gradient descent with a step in proportion to each pixel's own
light, which sharpens bright details quickly and leaves the dark alone. That step comes from a
separable bound on the data term's curvature, Hᵀ(F″ · Hx) / x. Here Hx is taken from the data, so
the numerator is worked out once, and the regulariser's curvature is added to it. Nesterov's
momentum speeds this up, and has no guarantee with steps that vary. So whenever the energy rises
the momentum is dropped, and if it rises again the step is halved.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...core.threads import parallel_map, spans
from . import scaled_gradient_kernels as kernels
from .blur import Blur
from .fidelities import Fidelity
from .protocol import Energies
from .regularizers import Regularizer

_VALUES_PER_CALL = 1 << 18
_LIFT = 0.02  # of the mean light; lets a pixel leave the floor
_LEAST_LIGHT = 0.1  # of the mean light, in the bound on the curvature
_LEAST_DARK = 1e-3  # of the mean light; keeps the Poisson term's slope finite
_MOMENTUM_DELAY = 3  # Nesterov's (k − 1) / (k + 2)
_RISE = 1e-5  # of the energy; less is float32's rounding
_WARM_SKIP = 10  # iterations' worth of momentum that a warm start begins with


class ScaledGradient:
    """A `Solver` with blur, for one channel. It works on x = u − floor, in float32."""

    def __init__(
        self,
        frame: np.ndarray,
        regularizer: Regularizer,
        fidelity: Fidelity,
        floor: float,
        psf: np.ndarray,
        saturation: float,
    ) -> None:
        self.fidelity, self._regularizer, self._floor = fidelity, regularizer, floor
        self._blur = blur = Blur(psf, frame.shape[1:], np.float32)
        self._weight, self._grid = regularizer.weight, frame.shape[1:]
        self._data = np.subtract(
            frame[0], floor, out=np.empty(self._grid, np.float32), casting="same_kind"
        )
        self._mean = max(float(np.abs(self._data).mean()), float(np.finfo(np.float32).eps))
        self._saturation = saturation - floor
        self._dark = min(fidelity.dark - floor, -_LEAST_DARK * self._mean) * fidelity.counts_photons
        self._squares = np.zeros(3, np.float32)
        self._squares[-len(self._grid) :] = np.square(regularizer.stencil.weights)
        self.data_weights = np.ones(self._grid, np.float32)
        around = [
            (a.start, b.stop - a.stop) for a, b in zip(blur.image[1:], blur.scene[1:], strict=True)
        ]
        self._x = np.pad(np.maximum(self._data, _LEAST_LIGHT * self._mean), around, "edge")
        self._y, self._load = self._x.copy(), np.zeros(0, np.float32)
        self._run, self._step, self._energy = 0, 1.0, math.inf

    @property
    def u(self) -> np.ndarray:
        return self._x[np.newaxis][self._blur.image] + np.float32(self._floor)

    @property
    def g(self) -> np.ndarray:
        return self._data[np.newaxis] + np.float32(self._floor)

    def predicted(self) -> np.ndarray:
        return self._blur(self._x)[np.newaxis] + np.float32(self._floor)

    def set_data_weights(self, data_weights: np.ndarray) -> None:
        self.data_weights[...], self._load = data_weights, np.zeros(0, np.float32)

    def set_weight(self, weight: float) -> None:
        self._weight, self._energy = weight, math.inf

    def adopt(self, earlier: Any) -> None:
        self._x[...] = self._y[...] = earlier._x
        self._run = _WARM_SKIP

    def _over_rows(self, kernel: Callable[..., Any], *arguments: Any, poll: Any = None) -> list:
        """Arrays are handed over as volumes; the first gives the rows."""
        shape = (1, 1, *arguments[0].shape)[-3:]
        volumes = [
            a[(None,) * (3 - a.ndim)] if isinstance(a, np.ndarray) and a is not self._squares else a
            for a in arguments
        ]
        pieces = spans(shape[0] * shape[1], -(-math.prod(shape) // _VALUES_PER_CALL))
        return parallel_map(partial(kernel, *volumes), pieces, poll)

    def _data_load(self) -> np.ndarray:
        light = np.maximum(self._data, _LEAST_LIGHT * self._mean)
        if self._dark:
            light /= light - self._dark
        load = np.ascontiguousarray(self._blur.adjoint(light * self.data_weights))
        return np.maximum(load, np.finfo(np.float32).eps * load.max(), out=load)

    def _stiffness(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        out = np.empty_like(x)
        shares = self._over_rows(
            kernels.edge_stiffness, x, self._squares, self._weight, self._regularizer.delta, out
        )
        return out, sum(shares)

    def advance(self, count: int, poll: Callable[[], None]) -> None:
        if not self._load.size:
            self._load = self._data_load()
        x, y, slopes = self._x, self._y, np.empty_like(self._data)
        for _ in range(count):
            seen = np.ascontiguousarray(self._blur(y))
            misfit = self._over_rows(
                kernels.data_slopes,
                seen,
                self._data,
                self.data_weights,
                self._dark,
                self._saturation,
                slopes,
                poll=poll,
            )
            del seen
            pull = np.ascontiguousarray(self._blur.adjoint(slopes))
            stiffness, penalty = self._stiffness(y)
            self._steer(sum(misfit) + penalty)
            self._over_rows(
                kernels.descend,
                y,
                pull,
                stiffness,
                self._load,
                self._squares,
                self._step,
                _LIFT * self._mean,
                poll=poll,
            )
            momentum = self._run / (self._run + _MOMENTUM_DELAY)
            self._over_rows(kernels.extrapolate, pull, x, y, momentum)
            self._run += 1
            del pull, stiffness

    def _steer(self, energy: float) -> None:
        if energy > self._energy * (1 + _RISE):
            self._step /= 2 if self._run <= 2 else 1
            self._run = 0
        self._energy = energy

    def penalty(self) -> tuple[float, float, float]:
        return self._stiffness(self._x)[1], 0.0, 1.0

    def certify(self) -> Energies:
        """Only the energy, a slab at a time to spare memory."""
        seen, misfit = self._blur(self._x), 0.0
        for part in spans(len(seen), seen.size // _VALUES_PER_CALL):
            model, data = (each[slice(*part)].astype(float) for each in (seen, self._data))
            model = np.where(data >= self._saturation, np.minimum(model, data), model)
            values = self.fidelity.value(np.maximum(model, 0) + self._floor, data + self._floor)
            misfit += float((self.data_weights[slice(*part)] * values).sum())
        return Energies(misfit + self.penalty()[0])
