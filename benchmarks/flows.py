"""Curvature flows against closed forms."""

import time
from functools import partial

import numpy as np
from skimage import measure

import napari_tv as tv

from .measure import at_least, at_most, duration, race, timed


def wulff_level_set(size, radius, ndim, anisotropy):
    centre = size / 2 + np.array([1.3, -2.45, 0.7])[:ndim]
    offsets = np.indices((size,) * ndim) - centre.reshape(-1, *(1,) * ndim)
    return np.linalg.norm(
        offsets, 2 if anisotropy == "isotropic" else np.inf, axis=0
    ) - radius, centre


def shrinking():
    yield "Shape", "Worst error of the mean radius", "Worst point at the end", "Time"
    for name, ndim, anisotropy, radius, target in [
        ("Disc", 2, "isotropic", 40.3, 0.1),
        ("Square", 2, "square", 40.3, 0.1),
        ("Ball", 3, "isotropic", 20.2, 0.2),
        ("Cube", 3, "square", 20.2, 0.2),
    ]:
        level_set, centre = wulff_level_set(round(2.6 * radius), radius, ndim, anisotropy)
        end, errors = radius**2 / (4 * (ndim - 1)), []
        for moment in np.linspace(0, end, 5)[1:]:
            result = tv.curvature_flow(level_set, moment, anisotropy=anisotropy)
            u = result.level_set
            points = (
                measure.find_contours(u, 0)[0] if ndim == 2 else measure.marching_cubes(u, 0)[0]
            )
            sides = np.sort(np.abs(points - centre), axis=1)
            radii = np.linalg.norm(sides, axis=1)
            if anisotropy == "square":  # a contour cuts the corners between pixel centres
                radii = sides[sides[:, -1] - sides[:, -2] > 2, -1]
            error = radii - np.sqrt(radius**2 - 2 * (ndim - 1) * moment)
            errors.append(abs(error.mean()))
        yield (
            name,
            at_most(max(errors), target, " px", 2),
            f"{np.abs(error).max():.2g} px",
            duration(result.report.seconds),
        )


def volume_preserving():
    yield "Anisotropy", "Change of the pixel count", "Of the sub-pixel area"
    y, x = np.indices((128, 128)) - 63.2
    blob = np.hypot(y, x) < 32 + 9 * np.cos(3 * np.arctan2(y, x))
    for anisotropy in ("isotropic", "square", "hexagonal", "octagonal", "near_isotropic"):
        result = tv.curvature_flow(blob, 800, step=4, anisotropy=anisotropy, preserve_volume=True)
        changes = (abs(size / blob.sum() - 1) for size in (result.labels.sum(), result.volumes[-1]))
        yield anisotropy, *(at_most(100 * change, 0.5, " %", 2) for change in changes)


def distance_and_cut(level_set, step):
    import maxflow
    import skfmm

    distance = skfmm.distance(level_set) / step
    graph = maxflow.Graph[float]()
    nodes = graph.add_grid_nodes(distance.shape)
    graph.add_grid_edges(nodes, 1, np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0]]), symmetric=True)
    graph.add_grid_tedges(nodes, distance.clip(0), (-distance).clip(0))
    graph.maxflow()
    return graph.get_grid_segments(nodes)


def median_step(level_set, anisotropy):
    ticks = []
    tv.curvature_flow(
        level_set,
        80,
        step=4,
        anisotropy=anisotropy,
        progress=lambda _: ticks.append(time.perf_counter()),
    )
    return np.median(np.diff(ticks))


def one_step():
    yield "Anisotropy", "Peer", "Our step", "Faster by", "Our step in 2048²"
    small, large = (wulff_level_set(size, 100, 2, "isotropic")[0] for size in (512, 2048))
    for anisotropy in ("isotropic", "square"):
        slow = fast = wide = np.inf
        for _ in range(3):
            slow = min(slow, race(partial(distance_and_cut, small, 4), rounds=1)[0][0])
            fast, wide = (
                min(fast, median_step(small, anisotropy)),
                min(wide, median_step(large, anisotropy)),
            )
        yield anisotropy, duration(slow), duration(fast), at_least(slow / fast, 20), duration(wide)


def cheeger():
    yield "Grid", "Ratio", "Error", "Time"
    for size in (64, 256):
        seconds, result = timed(
            partial(tv.cheeger_sets, np.ones((size, size), bool), spacing=1 / size), rounds=2
        )
        error = 100 * abs(result.ratios[0] / (2 + np.sqrt(np.pi)) - 1)
        yield f"{size}²", f"{result.ratios[0]:.4f}", at_most(error, 2, " %", 2), duration(seconds)


TABLES = [shrinking, volume_preserving, one_step, cheeger]
