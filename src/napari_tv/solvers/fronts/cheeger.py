"""Weighted Cheeger sets from one ROF problem (Caselles, Chambolle and Novaga §7.1).

v minimises ½‖v‖² + Σ metric · |∇v| with v = ceiling outside the domain; it is λ(1 − u) of their
(63). Each {v < μ} minimises perimeter − μ · volume, so a lowest plateau of v is a Cheeger set,
and its height is that set's ratio.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage
from skimage import morphology

from ...core.iteration import Verdict, iterate_until
from ...core.progress import Monitor, fraction_towards
from ...core.results import Checkpoint, Report
from ...core.stencils import flat_strides, make_stencil, total_variation
from ..rof import sparse

_CEILING = 6.0  # times the whole domain's ratio; sets of a higher ratio are not found
_PLATEAU = 1.04  # discretisation rounds a plateau's shoulders off
_DEPTH = 1.15  # a local minimum counts if v rises by this factor all round it
_LOWEST = 1e-6  # of the ceiling; float32 resolves no lower v
_ROUNDING = 1e-5  # of the largest flow into a pixel; covers float32's error in the divergence
_FIRST_CHECK = 50  # iterations at least, and as many as news needs to cross the grid
_ITERATIONS_PER_POLL = 10


def curvature_function(
    domain: np.ndarray,
    metric: np.ndarray,
    spacing: tuple[float, ...],
    tol: float,
    max_num_iter: int,
    monitor: Monitor,
) -> tuple[np.ndarray, float, Report]:
    """v on the grid, and its ceiling.

    Forward differences blur boundaries along one diagonal, so the mirror image is solved too.
    """
    v, ceiling, report = _solve(domain, metric, spacing, tol, max_num_iter, monitor.part(0, 0.5))
    mirrored = _solve(
        domain[..., ::-1], metric[..., ::-1], spacing, tol, max_num_iter, monitor.part(0.5, 1)
    )[0]
    mirrored = mirrored[..., ::-1] * (v.min() / mirrored.min())
    return np.minimum(v, mirrored), ceiling, report


def _solve(
    domain: np.ndarray,
    metric: np.ndarray,
    spacing: tuple[float, ...],
    tol: float,
    max_num_iter: int,
    monitor: Monitor,
) -> tuple[np.ndarray, float, Report]:
    """Stops when a third more iterations change the lower half of log v by less than `tol`."""
    inside, stencil = np.pad(np.ascontiguousarray(domain), 2), make_stencil(spacing, isotropic=True)
    pixels = np.concatenate(
        [np.flatnonzero(inside), np.flatnonzero(ndimage.binary_dilation(inside) & ~inside)]
    )
    free, node = int(domain.sum()), np.full(inside.size, len(pixels), np.uint32)
    node[pixels] = np.arange(len(pixels))
    jumps = np.outer(stencil.offsets @ flat_strides(inside.shape), (1, -1)).ravel()
    links = node[np.append(pixels, pixels[0])[:, None] + jumps]
    links[-1] = len(pixels)
    weights = np.append(np.pad(metric, 2, mode="edge").ravel()[pixels], 0)
    # The domain's own ratio, if it had the metric's mean on its boundary.
    whole = total_variation(inside[np.newaxis], stencil) * weights[:free].mean() / free
    ceiling = _CEILING * whole
    problem = sparse.new_problem(
        links, stencil.scaled(1 / ceiling), (np.arange(len(links)) >= free) * 1.0, weights, free
    )
    logs: list[np.ndarray] = []  # of v / ceiling at the last check

    def advance(start: int, stop: int) -> None:
        for first in range(start, stop, _ITERATIONS_PER_POLL):
            sparse.iterate(problem, first, min(first + _ITERATIONS_PER_POLL, stop), monitor)
            monitor.poll()

    def check(done: int) -> Verdict:
        v, change = np.log(problem.u[:free].clip(_LOWEST, 1)), math.inf
        if logs and problem.u[:free].min() > _LOWEST:
            change = float(np.abs(v - logs[-1])[v <= np.median(v)].mean())
        logs[:] = [v]
        # Any feasible field's divergence is, somewhere, no more than the Cheeger ratio.
        allowance = _ROUNDING * sum(problem.weights) * weights.max()
        bound = max(float(sparse.dual_image(problem)[:free].min()) - allowance, 0)
        checkpoint = Checkpoint(done, math.exp(v.min()) * ceiling, float(bound * ceiling), None)
        share = fraction_towards(tol, change, order=2)
        return Verdict(checkpoint, change <= tol, share, done * 4 // 3)

    report = iterate_until(advance, check, max(*domain.shape, _FIRST_CHECK), max_num_iter, monitor)
    values = np.full(domain.shape, ceiling, np.float32)
    values[domain] = np.exp(logs[-1]) * ceiling
    bound = max(entry.lower_bound or 0 for entry in report.history)
    return values, ceiling, replace(report, energy=None, lower_bound=bound)


def lowest_plateaus(v: np.ndarray, ceiling: float) -> tuple[np.ndarray, np.ndarray]:
    """Label the deep local minima of v by rising height, and give those heights."""
    level = np.pad(np.log(v / ceiling), 1)
    cross = ndimage.generate_binary_structure(v.ndim, 1)
    flooded = morphology.reconstruction(level + math.log(_DEPTH), level, "erosion", cross)
    basins, count = ndimage.label(morphology.local_minima(flooded, connectivity=1) & (flooded < 0))
    ids = np.arange(1, count + 1)
    floors = np.append(-np.inf, ndimage.minimum(level, basins, ids) if count else [])
    basins[level > floors[basins] + math.log(_PLATEAU)] = 0
    ratios = ceiling * np.exp(
        np.asarray(ndimage.median(level, basins, ids) if count else [], float)
    )
    rank = np.append(0, np.argsort(np.argsort(ratios, kind="stable")) + 1).astype(np.int32)
    return rank[basins[np.s_[1:-1,] * v.ndim]], np.sort(ratios)
