"""Independent statements of the energies, for cvxpy and brute force."""

import itertools
import warnings

import cvxpy as cp
import numpy as np
from scipy import signal, sparse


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
    return problem.solution.opt_val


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


def blur_matrix(psf, shape):
    """From the scene, which is larger by the PSF, to the image; and where the image lies in it."""
    scene = tuple(n + m - 1 for n, m in zip(shape, psf.shape, strict=True))
    points = np.eye(np.prod(scene)).reshape(-1, *scene)
    matrix = np.array([signal.convolve(point, psf, "valid").ravel() for point in points]).T
    box = tuple(
        slice((m - 1) // 2, (m - 1) // 2 + n) for n, m in zip(shape, psf.shape, strict=True)
    )
    return matrix, scene, box


def penalty(u, shape, regularizer, spacing=None, delta=None, second_order=None, weight_map=1.0):
    """Any smooth regulariser of a cvxpy expression shaped (pixels, channels)."""
    steps = differences(shape, None, spacing)
    axes = [int(np.argmax(offset)) for offset in offsets(len(shape))]
    slopes, factors = [step @ u for step in steps], np.broadcast_to(weight_map, shape).ravel()
    if regularizer == "anisotropic":
        return sum(factors @ cp.norm(slope, axis=1) for slope in slopes)
    if regularizer == "isotropic":
        return factors @ cp.norm(cp.hstack(slopes), axis=1)
    if regularizer == "huber":
        gentle = cp.Variable(cp.hstack(slopes).shape)
        steep = cp.norm(cp.hstack(slopes) - gentle, axis=1)
        return factors @ (steep + cp.sum(cp.square(gentle), axis=1) / (2 * delta))
    place = np.indices(shape).reshape(len(shape), -1, 1)
    ahead = [place[a] < shape[a] - 1 for a in axes]
    v = [cp.Variable(u.shape) for _ in axes]
    first = [cp.multiply(ahead[k], slopes[k] - v[k]) for k in range(len(axes))]
    second = []
    for k, m in itertools.combinations_with_replacement(range(len(axes)), 2):
        if k == m:
            second.append(cp.multiply(ahead[k] & (place[axes[k]] > 0), steps[k].T @ v[k]))
        else:
            shear = (steps[m] @ v[k] + steps[k] @ v[m]) / np.sqrt(2)
            second.append(cp.multiply(ahead[k] & ahead[m], shear))
    bending = second_order * min(spacing or [1]) * cp.norm(cp.hstack(second), axis=1)
    return factors @ (cp.norm(cp.hstack(first), axis=1) + bending)


def restoration(
    image,
    weight,
    regularizer="isotropic",
    fidelity="l2",
    gain=1,
    offset=0,
    mask=None,
    psf=None,
    non_negative=False,
    channel_axis=None,
    at=None,
    **model,
):
    """The minimiser and the minimum, with arguments named as the product's; or the energy `at`."""
    shape = image.shape if channel_axis is None else image.shape[:-1]
    data = image.reshape(np.prod(shape), -1)
    blur, scene, box = blur_matrix(np.ones((1,) * len(shape)) if psf is None else psf, shape)
    known = np.ones(len(data), bool) if mask is None else ~mask.ravel()
    u = cp.Variable((np.prod(scene), data.shape[1]))
    u = u if at is None else cp.Constant(at.reshape(u.shape).astype(float))
    seen, data = sparse.csr_array(blur[known].round(14)) @ u, data[known]
    limits = [u >= 0] * non_negative
    if fidelity == "poisson":
        misfit = gain**2 * cp.sum(cp.kl_div((data - offset) / gain, (seen - offset) / gain))
        limits.append(u >= offset)
    else:
        misfit = (
            cp.sum_squares(seen - data) / 2 if fidelity == "l2" else cp.sum(cp.abs(seen - data))
        )
    roughness = penalty(u, scene, regularizer, **model)
    if at is not None:  # term by term, since a tiny weight would be lost beside the data
        return at, misfit.value + weight * minimise(roughness)
    optimum = minimise(misfit + weight * roughness, limits)
    return u.value.reshape(*scene, -1)[box].reshape(image.shape), optimum


def accurate_restoration(image, **model):
    """As `restoration`, but (None, None) where cvxpy doubts its own answer."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Solution may be inaccurate")
        try:
            return restoration(image, **model)
        except (UserWarning, cp.SolverError, AttributeError):  # the last: it found no solution
            return None, None


def rms(a, b):
    return float(np.sqrt(np.mean((np.asarray(a, float) - np.asarray(b, float)) ** 2)))


def all_labelings(size, count=2):
    return np.array(list(itertools.product(range(count), repeat=size)))


def blocks(shape, rng, noise=1.0):
    """A noisy step image."""
    ramp = np.indices(shape).sum(axis=0)
    return 5.0 * (ramp > ramp.mean()) + rng.normal(0, noise, shape)
