"""Overwhelming weights: the minimiser is then the best constant or, for TGV, the best ramp.

That is so if the regulariser's dual can carry the pull of the data. Iterations would take very
long to find it, so one such dual is built here, axis by axis, and its size is the load.
"""

import numpy as np

from ..rof.levelling import levelling_load, peak
from .fidelities import Fidelity
from .regularizers import Regularizer

_REWEIGHTINGS = 500  # of a least-squares fit, for the other data terms


def _bending_load(pull: np.ndarray, steps: np.ndarray, ratio: float) -> float:
    """The same for TGV of unit weight, and a pull that has no mean and no tilt."""
    shear = moment = 0.0
    for axis, step in enumerate(steps, start=1):
        position = _positions(pull.shape[1:])[axis - 1]
        tilt = (pull * position).mean(axis, keepdims=True) / (np.mean(position**2) or 1)
        line = pull.mean(axis, keepdims=True) + tilt * position
        flow = np.cumsum(pull - line, axis) * step
        shear, moment = shear + peak(flow), moment + peak(np.cumsum(flow, axis)) * step
        pull = line
    twist, size = peak(pull), float(max(steps * pull.shape[1:]))  # products such as x·y are left
    return max(shear + 2 * twist * size, (moment + twist * size**2) / ratio)


def _profiles_load(g: np.ndarray, weights: np.ndarray, ratio: float | None) -> float:
    """The weight that each axis's mean profile needs, which quickly rules most weights out."""
    loads = []
    for axis, weight in enumerate(weights, start=1):
        profile = g.mean(tuple(a for a in range(1, g.ndim) if a != axis), float)
        if ratio:
            loads.append(_bending_load(profile, 1 / weights[axis - 1 : axis], ratio))
        else:
            loads.append(levelling_load(profile, np.array([weight])))
    return max(loads)


def _positions(grid: tuple[int, ...]) -> list[np.ndarray]:
    return [x - x.mean() for x in np.indices(grid, sparse=True)]


def flat_limit(
    g: np.ndarray,
    data_weights: np.ndarray,
    regularizer: Regularizer,
    fidelity: Fidelity,
    shift: np.ndarray,
    allowed_gap: float,
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """The fit to g, the same fit read `shift` pixels further on, and the load, if at most 1.

    Values are of order 1 and the finest spacing is 1.
    """
    weights, ratio = regularizer.stencil.weights[: g.ndim - 1], regularizer.second_order
    if regularizer.weight * weights.sum() < fidelity.flattening_weight:
        return None
    if (
        fidelity.is_quadratic
        and data_weights.all()
        and _profiles_load(g, weights, ratio) > 2 * regularizer.weight
    ):
        return None
    g = g.astype(float)
    positions = _positions(g.shape[1:]) if ratio else []
    basis = np.stack([np.broadcast_to(b, g.shape[1:]).ravel() for b in (np.ones(()), *positions)])
    fit, slopes, stiffness = np.empty_like(g), np.zeros((len(g), len(shift))), np.ones_like(g)
    for done in range(_REWEIGHTINGS):
        if done:
            stiffness = fidelity.stiffness(fit, g)
        for channel in range(len(g)):
            weighted = basis * (data_weights * stiffness[channel]).ravel()
            terms = np.linalg.lstsq(weighted @ basis.T, weighted @ g[channel].ravel())[0]
            fit[channel] = (terms @ basis).reshape(g.shape[1:])
            slopes[channel, : len(positions)] = terms[1:]
        pull = data_weights * stiffness * (fit - g)
        strain = pull / regularizer.weight
        load = (
            _bending_load(strain, 1 / weights, ratio) if ratio else levelling_load(strain, weights)
        )
        if load > 2:
            return None
        if fidelity.is_quadratic or _gap(fit, g, data_weights, pull, fidelity) <= allowed_gap:
            break
    else:
        return None
    moved = fit + (slopes @ shift).reshape(-1, *(1,) * len(shift))
    return (fit, moved, load) if load <= 1 else None


def _gap(
    fit: np.ndarray, g: np.ndarray, data_weights: np.ndarray, pull: np.ndarray, fidelity: Fidelity
) -> float:
    """How much better another fit can be. `pull` has no mean and no tilt, so it is a dual."""
    low, high = min(g.min(), fit.min()), max(g.max(), fit.max())
    box = max(2 * low - high, fidelity.floor), 2 * high - low  # the best ramp can leave the range
    best = fidelity.minimiser(g, data_weights, -pull, *box)
    return float(
        (data_weights * (fidelity.value(fit, g) - fidelity.value(best, g)) + pull * best).sum()
    )
