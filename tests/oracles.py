"""Independent statements of the energies, for cvxpy and brute force."""

import itertools

import cvxpy as cp
import numpy as np
from scipy import sparse


def offsets(ndim, neighbors=None):
    reach = 2 if neighbors == 16 else 1
    steps = [s for s in itertools.product(range(-reach, reach + 1), repeat=ndim) if s > (0,) * ndim]
    if neighbors == "hexagonal":
        return [(1, 0), (0, 1), (1, -1)]
    by_length = sorted((s for s in steps if np.gcd.reduce(s) == 1), key=np.linalg.norm)
    return by_length[: (neighbors or 2 * ndim) // 2]


def difference(shape, offset, spacing=None):
    """Sparse matrix of (u[x + offset] - u[x]) / distance, with zero rows off the grid."""
    size = int(np.prod(shape))
    matrix = sparse.lil_array((size, size))
    length = np.linalg.norm(np.multiply(offset, spacing or 1))
    for row, x in enumerate(np.ndindex(*shape)):
        y = np.add(x, offset)
        if (y >= 0).all() and (y < shape).all():
            matrix[row, row] = -1 / length
            matrix[row, np.ravel_multi_index(y, shape)] = 1 / length
    return matrix.tocsr()


def differences(shape, neighbors=None, spacing=None):
    return [difference(shape, offset, spacing) for offset in offsets(len(shape), neighbors)]


def variation(u, shape, regularizer="isotropic", neighbors=None, spacing=None):
    """TV of a cvxpy expression shaped (pixels, channels)."""
    slopes = [matrix @ u for matrix in differences(shape, neighbors, spacing)]
    if regularizer == "isotropic":
        return cp.sum(cp.norm(cp.hstack(slopes), axis=1))
    if regularizer == "anisotropic":
        return sum(cp.sum(cp.norm(slope, axis=1)) for slope in slopes)
    index = np.arange(np.prod(shape)).reshape(shape)
    cells = np.lib.stride_tricks.sliding_window_view(index, (2,) * len(shape))
    corners = cp.hstack([u[c] for c in cells.reshape(-1, 2 ** len(shape)).T])
    spacing = spacing or (1,) * len(shape)
    total = cp.sum(cp.max(corners, axis=1) - cp.min(corners, axis=1)) / max(spacing)
    for offset, h in zip(np.eye(len(shape), dtype=int), spacing, strict=True):
        total += (1 / h - 1 / max(spacing)) * cp.sum(cp.abs(difference(shape, offset) @ u))
    return total


def minimise(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-9)
    return problem.value


def rof(image, weight, colour=False, **model):
    """The minimiser, its energy, and the energy as a function."""
    shape = image.shape[:-1] if colour else image.shape
    data = image.reshape(np.prod(shape), -1)
    u = cp.Variable(data.shape)
    objective = cp.sum_squares(u - data) / 2 + weight * variation(u, shape, **model)
    optimum = minimise(objective)
    best = u.value.reshape(image.shape).copy()

    def energy(candidate):
        u.value = np.reshape(candidate, data.shape).astype(float)
        return objective.value

    return best, optimum, energy


def rms(a, b):
    return float(np.sqrt(np.mean((np.asarray(a, float) - np.asarray(b, float)) ** 2)))


def all_labelings(size, count=2):
    return np.array(list(itertools.product(range(count), repeat=size)))


def blocks(shape, rng, noise=1.0):
    """A noisy step image."""
    ramp = np.indices(shape).sum(axis=0)
    return 5.0 * (ramp > ramp.mean()) + rng.normal(0, noise, shape)
