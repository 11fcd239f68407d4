"""Curvature flows against closed forms, and balloons on real nuclei."""

import time
from functools import partial

import numpy as np
from measure import at_least, at_most, duration, race, timed
from PIL import Image
from scipy import ndimage
from skimage import feature, filters, measure, metrics, segmentation

import napari_tv as tv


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


def nuclei(folder):
    for path in sorted((folder / "nuclei" / "images").iterdir()):
        truth = np.array(Image.open(folder / "nuclei" / "labels" / path.name))
        seeds, places = np.zeros(truth.shape, int), np.indices(truth.shape)
        for label in np.unique(truth)[1:]:
            depth = ndimage.distance_transform_edt(np.pad(truth == label, 1))[1:-1, 1:-1]
            centre = np.reshape(np.unravel_index(depth.argmax(), depth.shape), (2, 1, 1))
            seeds[(np.hypot(*(places - centre)) <= 2) & (truth == label)] = label
        yield np.array(Image.open(path).convert("RGB")), seeds, truth


def mean_iou(labels, truth):
    pairs = ((labels == label, truth == label) for label in np.unique(truth)[1:])
    return np.mean([(a & b).sum() / (a | b).sum() for a, b in pairs])


def crowded_nuclei(seed, shape=(24, 96, 96), spacing=(2.5, 1, 1)):
    """Textured ellipsoids of unlike brightness that touch, blurred, at a few photons a voxel."""
    rng = np.random.default_rng(seed)
    grid = np.moveaxis(np.indices(shape), 0, -1) * spacing
    truth, nearest, placed = np.zeros(shape, int), np.ones(shape), []
    for _ in range(3000):
        centre, radius = rng.uniform(4, np.multiply(shape, spacing) - 4), rng.uniform(7, 10)
        if all(np.linalg.norm(centre - c) > 0.8 * (radius + r) for c, r in placed):
            placed.append((centre, radius))
            turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
            reach = np.linalg.norm((grid - centre) @ turn / rng.uniform(0.8, 1.2, 3), axis=-1)
            truth[reach / radius < nearest] = len(placed)
            nearest = np.minimum(nearest, reach / radius)
    texture = ndimage.gaussian_filter(rng.normal(size=shape), np.divide(2, spacing))
    light = np.append(0, rng.uniform(4, 12, len(placed)))[truth] * (1 + texture / texture.std() / 6)
    image = rng.poisson(3 + ndimage.gaussian_filter(light, np.divide((2.5, 1, 1), spacing)))
    seeds = np.zeros(shape, int)
    for label, (centre, _) in enumerate(placed, 1):
        seeds[np.linalg.norm(grid - centre, axis=-1) <= 2] = label
    return image + rng.normal(0, 1.5, shape), seeds, truth


def f1(labels, truth):
    """A match is an IoU above a half."""
    shared = metrics.contingency_table(truth, labels).toarray()
    true, found = shared.sum(axis=1)[1:], shared.sum(axis=0)[1:]
    matches = np.sum(3 * shared[1:, 1:] > true[:, None] + found)
    return 2 * matches / (np.count_nonzero(true) + np.count_nonzero(found))


def watershed(image):
    grey = image.mean(axis=-1) * (-1 if np.ptp(image, axis=-1).any() else 1)
    grey = ndimage.gaussian_filter(grey, 1)
    mask = ndimage.binary_fill_holes(grey > filters.threshold_otsu(grey))
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(mask), 1.5)
    peaks = feature.peak_local_max(depth, min_distance=5, labels=mask, exclude_border=False)
    markers = np.zeros(mask.shape, int)
    markers[tuple(peaks.T)] = np.arange(len(peaks)) + 1
    return segmentation.watershed(-depth, markers, mask=mask)


def balloons(folder):
    yield "Images", "From clicks, IoU", "Without seeds, F1", "Watershed, F1", "Median time, 256²"
    rows = []
    for image, seeds, truth in nuclei(folder):
        clicked, found = (tv.balloon(image, given, channel_axis=-1) for given in (seeds, None))
        seconds = found.report.seconds if truth.shape == (256, 256) else np.nan
        scores = f1(found.labels, truth), f1(watershed(image), truth)
        rows.append((mean_iou(clicked.labels, truth), *scores, seconds))
    for name, half in (("Tuning", np.array(rows[::2])), ("Held out", np.array(rows[1::2]))):
        iou, ours, peer, _ = half.mean(axis=0)
        yield (
            name,
            at_least(iou, 0.84, ""),
            at_least(ours, 0.87, ""),
            f"{peer:.3f}",
            at_most(np.nanmedian(half[:, 3]), 1, " s", 2),
        )


def crowded_balloons():
    yield "All clicked, IoU", "Every third clicked, IoU", "Without seeds, F1"
    image, seeds, truth = crowded_nuclei(1)
    every, third, found = (
        tv.balloon(image, given, spacing=(2.5, 1, 1)).labels
        for given in (seeds, seeds * (seeds % 3 == 0), None)
    )
    yield (
        at_least(mean_iou(every, truth), 0.7, ""),
        f"{mean_iou(third, truth * (truth % 3 == 0)):.3f}",
        f"{f1(found, truth):.3f}",
    )


TABLES = [shrinking, volume_preserving, one_step, cheeger, balloons, crowded_balloons]
