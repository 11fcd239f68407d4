"""A general model's solver, seen in the image's own units.

The solvers want values of order 1 and a finest spacing of 1. Weights are rescaled with them, and
never clamped in a way that the reported energies and bounds would not allow for.
"""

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
from .frame import Frame
from .model import Model
from .primal_dual_kernels import HUGE
from .protocol import Solver
from .scaled_gradient import ScaledGradient

#: Of the working type's epsilon. Holes and blur need some weight, and this one changes nothing.
_LEAST_WEIGHT = 0.1
_MOST_STEERING_WEIGHT = 1e3  # times the range; steps that suit a larger one would vanish


class ScaledSolver:
    """The frame is already transformed; distances are given as they will be once that is undone.

    Leading grid axes that the model's stencil lacks hold independent images.
    """

    def __init__(self, frame: Frame, model: Model, dtype: Any) -> None:
        self.model, self._frame = model, frame
        floor = model.fidelity.floor
        low, high = (max(limit, floor) for limit in value_range(frame.values))
        self._highest, self._epsilon = high, float(np.finfo(dtype).eps)
        self._centre, self.scale = low / 2 + high / 2, (high - low) or abs(high) or 1.0
        g = np.subtract(frame.values, self._centre, dtype=float)
        g /= self.scale
        if floor > -math.inf:
            np.maximum(g, (floor - self._centre) / self.scale, out=g)
        fidelity, self._factor = model.fidelity.rescaled(self._centre, self.scale)
        self._overshoots = model.psf is not None or model.regularizer.has_slopes
        if self._overshoots:
            low, high = model.floor, math.inf
        self._range = low, high
        self._limits = (low - self._centre) / self.scale, (high - self._centre) / self.scale
        unit = model.with_weight(1.0).regularizer.rescaled(self.scale, self._factor)
        # Steps suit the typical weight, so a map is split into that and a shape.
        shape, typical = _split(frame.weight_map)
        self._unit = unit.weight * typical
        weight = self._scaled(model.regularizer.weight)
        #: The stated weight ÷ the solver's, which is 1 unless the stated one is below rounding.
        self.weight_share = model.regularizer.weight * self._unit / weight
        self._regularizer = replace(unit, weight=min(weight, _MOST_STEERING_WEIGHT))
        ceiling = HUGE
        if model.saturation is not None:  # less a rounding error, so that it includes itself
            ceiling = min((model.saturation - self._centre) / self.scale - 4 * self._epsilon, HUGE)
        self.solver: Solver
        if model.psf is not None and weight <= _MOST_STEERING_WEIGHT and model.scales_steps(frame):
            lowest = self._limits[0]
            self.solver = ScaledGradient(g, self._regularizer, fidelity, lowest, model.psf, ceiling)
        else:
            arguments = (g, self._regularizer, fidelity, self._limits, dtype)
            self.solver = solver = (
                DirectSolver(*arguments)
                if model.psf is None
                else Deblurrer(*arguments, model.psf, ceiling)
            )
            if frame.weight_map is not None or weight > _MOST_STEERING_WEIGHT:
                # A weight that was raised must not be multiplied up by the map.
                asked = weight * np.maximum(min(self.weight_share, 1) * shape, shape.clip(max=1))
                radii = np.broadcast_to(np.minimum(asked, HUGE), g.shape[1:])
                solver.shape_weight(radii / self._regularizer.weight)
        if frame.holes is not None:
            self.solver.set_data_weights(~frame.holes)
        self._mean = float(g.mean())

    def _scaled(self, weight: float) -> float:
        return min(max(weight * self._unit, _LEAST_WEIGHT * self._epsilon), HUGE)

    @property
    def has_bound(self) -> bool:
        return self.model.has_bound(self._frame)

    def set_weight(self, weight: float) -> None:
        """For trials: the checks go on describing the model's own weight."""
        self.solver.set_weight(min(self._scaled(weight), _MOST_STEERING_WEIGHT))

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

    def distance(self, rms: float, highest: float | None = None) -> float:
        """In the input's units, how far apart are the estimate and an image `rms` from it.

        A transform stretches bright values most. TGV's minimiser can be brighter than the data,
        but no pixel of it lies further from the data than its edges can pull it, nor further from
        the estimate than the whole distance.
        """
        rms, ceiling = rms * self.scale, self._highest
        if self._overshoots and self.model.transform.stretches:
            if highest is None:
                highest = float(self._unscaled(self.solver.u.max()))
            regularizer = self.model.regularizer
            reach = 2 * regularizer.weight * float(regularizer.stencil.weights.sum())
            ceiling = max(highest, min(ceiling + reach, highest + rms * self.solver.u.size**0.5))
        return rms * self.model.transform.stretch(ceiling)

    def stretch(self) -> float:
        """What a small unit of the solver's comes to in the input's units, at most."""
        return self.distance(self._epsilon) / self._epsilon

    def _allowed_gap(self) -> float:
        tol = self.model.tol / self.stretch()
        return self.solver.u.size * self.solver.fidelity.cost_of_error(tol, self._mean)

    def check(self, iteration: int) -> tuple[Checkpoint, float]:
        """Also the duality gap, as a multiple of what an error of `tol` costs in the data term."""
        if self.model.local_noise:
            return Checkpoint(iteration, self.solver.penalty()[0] * self._factor, None, None), 0.0
        found, size, share = self.solver.certify(), self.solver.u.size, min(self.weight_share, 1)
        bound = None
        if self.has_bound and found.lower is not None:
            distance = distance_bound(found.energy - found.lower, found.mismatch)
            # Storing g rounds it, and the least weight moves no pixel further than that.
            bound = self.distance(distance / math.sqrt(size) + self._epsilon)
        # With a share of the weight, no energy falls below that share of itself.
        lower = None if found.lower is None else found.lower * share * self._factor
        allowed = self._allowed_gap()
        excess = found.gap / allowed if allowed else math.inf if found.gap > 0 else 0.0
        return Checkpoint(iteration, found.energy * self._factor, lower, bound), excess

    def flat_limit(self) -> tuple[np.ndarray, Checkpoint] | None:
        """The answer for an overwhelming weight, if this is one."""
        solver, psf = self.solver, self.model.psf
        least = float(np.min(_split(self._frame.weight_map)[0]))
        weight = min(self.model.regularizer.weight * self._unit * least, HUGE)
        weakest, grid = replace(self._regularizer, weight=weight), solver.u.shape[1:]
        shift = np.zeros(len(grid))
        if psf is not None:  # blur moves a ramp to the centroid
            places: Any = np.indices(psf.shape, sparse=True)
            shift += [(psf * (x - x.size // 2)).sum() for x in places]
        found = flat_limit(
            solver.g, solver.data_weights, weakest, solver.fidelity, shift, self._allowed_gap()
        )
        if found is None:
            return None
        fit, image, load = found
        if not weakest.has_slopes:
            fit = image = image.clip(*self._limits)
        # Huber's slopes never quite vanish: they are delta · load at most.
        slack = weakest.delta * load * float(np.sum(grid / weakest.stencil.weights[: len(grid)]))
        bound = self.distance(slack + self._epsilon, float(self._unscaled(image.max())))
        if image.min() < self._limits[0] or (slack and bound > self.model.tol):
            return None
        gap = weakest.weight * weakest.delta * load**2 / 2 * math.prod(grid)  # what they gain
        if not self.has_bound and gap > self._allowed_gap():
            return None
        energy = (
            float((solver.data_weights * solver.fidelity.value(fit, solver.g)).sum()) * self._factor
        )
        lower = None
        if self.has_bound and not slack:  # g was rounded when it was stored
            lower = energy - self._epsilon * self.scale * math.sqrt(2 * energy * fit.size)
        last = Checkpoint(0, energy, lower, bound if self.has_bound else None)
        return self._unscaled(image).clip(*self._range), last


def _split(weight_map: np.ndarray | None) -> tuple[np.ndarray, float]:
    """The map ÷ its typical value, and that value."""
    if weight_map is None:
        return np.ones(()), 1.0
    weights = weight_map.astype(float)
    typical = float(np.quantile(weights[weights > 0], 0.5, method="lower")) if weights.any() else 1
    return weights / typical, typical
