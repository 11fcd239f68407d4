"""A general model's solver, seen in the image's own units."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import value_range
from ...core.results import Checkpoint
from ..rof.certificate import distance_bound
from .deblurring import Deblurrer
from .direct import DirectSolver
from .flat_limit import flat_limit
from .inputs import Frame
from .model import Model
from .protocol import Solver

#: For values that span 1. Holes and blur need some regularisation, and float32 a ceiling.
_LEAST_WEIGHT, _LEAST_WEIGHT_WITH_HOLES, _MOST_WEIGHT = 1e-8, 1e-4, 1e6


class ScaledSolver:
    """Leading grid axes that the model's stencil lacks hold independent images."""

    def __init__(self, frame: Frame, model: Model, dtype: Any) -> None:
        self.model, self._frame = model, frame
        floor = model.fidelity.floor
        low, high = (max(limit, floor) for limit in value_range(frame.values))
        self._centre, self.scale = low / 2 + high / 2, (high - low) or abs(high) or 1.0
        g = np.maximum(frame.values, floor, dtype=float)
        g -= self._centre
        g /= self.scale
        fidelity, self._factor = model.fidelity.rescaled(self._centre, self.scale)
        if model.psf is not None or model.regularizer.second_order:
            low, high = max(floor, 0.0 if model.non_negative else -math.inf), math.inf
        self._range = low, high
        self._limits = (low - self._centre) / self.scale, (high - self._centre) / self.scale
        # Steps suit the mean weight, so a map is split into that and a shape.
        self._map_mean = (
            1.0 if frame.weight_map is None else float(frame.weight_map.mean(dtype=float))
        )
        unit = model.with_weight(1.0).regularizer.rescaled(self.scale, self._factor)
        self._unit = unit.weight * self._map_mean
        self._regularizer = replace(unit, weight=self._scaled(model.regularizer.weight))
        arguments = (g, self._regularizer, fidelity, self._limits, dtype)
        self.solver: Solver = (
            DirectSolver(*arguments) if model.psf is None else Deblurrer(*arguments, model.psf)
        )
        if frame.weight_map is not None and self._map_mean > 0:
            self.solver.shape_weight(frame.weight_map / self._map_mean)
        if frame.holes is not None:
            self.solver.set_trust(~frame.holes)

    def _scaled(self, weight: float) -> float:
        least = _LEAST_WEIGHT if self._frame.holes is None else _LEAST_WEIGHT_WITH_HOLES
        return min(max(weight * self._unit, least), _MOST_WEIGHT)

    @property
    def has_bound(self) -> bool:
        """The gap bounds the distance only where every pixel lies in a parabola."""
        model, frame = self.model, self._frame
        uneven_tgv = frame.weight_map is not None and model.regularizer.second_order
        flat = model.psf is not None or frame.holes is not None or model.local_noise or uneven_tgv
        return model.fidelity.is_quadratic and not flat

    def set_weight(self, weight: float) -> None:
        self.solver.set_weight(self._scaled(weight))

    def advance(self, count: int, poll: Callable[[], None]) -> None:
        self.solver.advance(count, poll)

    def _unscaled(self, values: np.ndarray) -> np.ndarray:
        out = np.multiply(values, self.scale, dtype=float)
        out += self._centre
        return out

    def image(self) -> np.ndarray:
        image = self._unscaled(self.solver.u)
        return np.clip(image, *self._range, out=image)

    def predicted(self) -> np.ndarray:
        """What the data would be without noise."""
        return self._unscaled(self.solver.predicted())

    def check(self, iteration: int) -> Checkpoint:
        energy, lower, mismatch, _ = self.solver.certify()
        bound = None
        if self.has_bound and lower is not None:
            distance = distance_bound(energy - lower, mismatch)
            stored = float(np.finfo(self.solver.u.dtype).eps)
            bound = (distance / math.sqrt(self.solver.u.size) + stored) * self.scale
        if self.model.local_noise:
            return Checkpoint(iteration, self.solver.penalty()[0] * self._factor, None, None)
        lower = None if lower is None else lower * self._factor
        return Checkpoint(iteration, energy * self._factor, lower, bound)

    def flat_limit(self) -> tuple[np.ndarray, Checkpoint] | None:
        """The answer for an overwhelming weight, if this is one."""
        solver, psf, weight_map = self.solver, self.model.psf, self._frame.weight_map
        least = 1.0 if weight_map is None else float(weight_map.min()) / (self._map_mean or 1)
        weakest = replace(
            self._regularizer, weight=self.model.regularizer.weight * self._unit * least
        )
        grid = solver.u.shape[1:]
        shift = np.zeros(len(grid))
        if psf is not None:  # blur moves a ramp to the centroid
            places: Any = np.indices(psf.shape, sparse=True)
            shift += [(psf * (x - x.size // 2)).sum() for x in places]
        found = flat_limit(solver.g, solver.trust, weakest, solver.fidelity, shift)
        if found is None:
            return None
        fit, image, load = found
        if not weakest.second_order:
            fit = image = image.clip(*self._limits)
        # Huber's slopes never quite vanish: they are delta · load at most.
        slack = weakest.delta * load * float(np.sum(grid / weakest.stencil.weights[: len(grid)]))
        bound = (slack + float(np.finfo(solver.u.dtype).eps)) * self.scale
        if image.min() < self._limits[0] or slack * self.scale > self.model.tol:
            return None
        energy = float((solver.trust * solver.fidelity.value(fit, solver.g)).sum()) * self._factor
        lower = energy if self.has_bound and not slack else None
        last = Checkpoint(0, energy, lower, bound if self.has_bound else None)
        return self._unscaled(image).clip(*self._range), last
