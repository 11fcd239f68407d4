"""Balloons from a click on each object, beside plain discs and a seeded watershed."""

import warnings

import numpy as np
from scipy import ndimage
from skimage import filters, io, metrics, segmentation

import napari_tv as tv

from .measure import at_least

KINDS = ("he_nuclei", "bacteria", "t_cells", "phase_cells", "dic_cells", "hela_nuclei", "particles")


def clicks_on(truth, spacing):
    """A disc of radius 2 at each object's innermost pixel."""
    seeds = np.zeros_like(truth)
    for label, box in enumerate(ndimage.find_objects(truth), 1):
        inside = truth[box] == label
        depth = ndimage.distance_transform_edt(np.pad(inside, 1), spacing)
        centre = np.subtract(np.unravel_index(depth.argmax(), depth.shape), 1)
        offsets = (np.moveaxis(np.indices(inside.shape), 0, -1) - centre) * spacing
        seeds[box][inside & (np.linalg.norm(offsets, axis=-1) <= 2)] = label
    return seeds


def images(folder, kind):
    truths = folder / kind / ("labels" if kind == "nuclei" else "truth")
    for path in sorted((folder / kind / "images").iterdir()):
        image, truth = io.imread(path), io.imread(next(truths.glob(f"{path.stem}.*")))
        if image.ndim > truth.ndim:
            image = image[..., :3] if np.ptp(image[..., :3], axis=-1).any() else image[..., 0]
        yield image, segmentation.relabel_sequential(truth.astype(np.int32))[0]


def mean_iou(labels, truth):
    count = max(labels.max(), truth.max()) + 1
    shared, true, found = (
        np.bincount(part.ravel(), minlength=count)[1:]
        for part in (truth[labels == truth], truth, labels)
    )
    return np.mean(shared[true > 0] / (true + found - shared)[true > 0])


def f1(labels, truth):
    """A match is an IoU above a half."""
    shared = metrics.contingency_table(truth, labels).toarray()
    true, found = shared.sum(axis=1)[1:], shared.sum(axis=0)[1:]
    matches = np.sum(3 * shared[1:, 1:] > true[:, None] + found)
    return 2 * matches / (np.count_nonzero(true) + np.count_nonzero(found))


def discs(seeds, truth, spacing):
    """Of the true median size, which a user would have to measure."""
    size = np.median(np.bincount(truth.ravel())[1:]) * np.prod(spacing)
    radius = (size / (np.pi if truth.ndim == 2 else 4 * np.pi / 3)) ** (1 / truth.ndim)
    return segmentation.expand_labels(seeds, max(radius - 2, 0), spacing)


def watershed(image, seeds):
    """From the clicks, within the side of Otsu's threshold on which most of them lie."""
    grey = ndimage.gaussian_filter(image.reshape(*seeds.shape, -1).mean(axis=-1), 1)
    mask = grey > filters.threshold_otsu(grey)
    mask = ndimage.binary_fill_holes(mask if mask[seeds > 0].mean() > 0.5 else ~mask) | (seeds > 0)
    return segmentation.watershed(-ndimage.distance_transform_edt(mask), seeds, mask=mask)


def balloons(image, seeds, spacing):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tv.SeedWarning)
        channel_axis = -1 if image.ndim > len(spacing) else None
        return tv.balloon(image, seeds, spacing=spacing, channel_axis=channel_axis).labels


def scores(image, truth):
    spacing = (1, 1) if truth.ndim == 2 else (0.284 / 0.127, 1, 1)
    seeds = clicks_on(truth, spacing)
    few = np.random.default_rng(0).permutation(truth.max())[:3] + 1
    return (
        mean_iou(balloons(image, seeds, spacing), truth),
        mean_iou(
            balloons(image, seeds * np.isin(seeds, few), spacing), truth * np.isin(truth, few)
        ),
        mean_iou(discs(seeds, truth, spacing), truth),
        mean_iou(watershed(image, seeds), truth),
    )


def every_kind(folder):
    """Each cell holds the IoU on the tuning half, and then that on the other half."""
    yield "Images", "All clicked", "Three clicked", "Discs of the true size", "Seeded watershed"

    def row(name, halves):
        return name, *(" / ".join(f"{x:.3f}" for x in pair) for pair in np.transpose(halves))

    means = []
    for kind in (*KINDS, "nuclei", "plant_nuclei"):
        rows = np.array([scores(*pair) for pair in images(folder, kind)])
        means.append([half.mean(axis=0) for half in (rows[::2], rows[1::2]) if len(half)])
        yield row(f"`{kind}`", means[-1])
        if kind == KINDS[-1]:
            yield row("Mean of these seven", np.mean(means, axis=0))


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


TABLES = [every_kind, crowded_balloons]
