"""Sample data for File > Open Sample. All of it works offline.

Photographs come from inside scikit-image's wheel, whose documentation credits them.
"""

from typing import Any

import numpy as np
from scipy import ndimage, signal
from skimage import data, draw

import napari_tv

LayerData = tuple[Any, dict[str, Any], str]


def _settings(dock: str, **fields: Any) -> dict[str, Any]:
    """Layer options that have a dock fill in these fields when the layer is chosen."""
    return {"metadata": {"napari_tv_settings": {dock: fields}}}


def _with_noise(image: np.ndarray, sigma: float) -> np.ndarray:
    return (image + np.random.default_rng(0).normal(0, sigma, image.shape)).astype(np.float32)


def noisy_camera() -> list[LayerData]:
    """A photograph with Gaussian noise of σ = 20."""
    options = {"name": "camera", "contrast_limits": (0, 255)}
    return [(_with_noise(data.camera(), 20), options, "image")]


def noisy_tissue() -> list[LayerData]:
    """A colour micrograph of stained colon with Gaussian noise of σ = 25."""
    image = _with_noise(data.immunohistochemistry(), 25).round().clip(0, 255).astype(np.uint8)
    return [(image, {"name": "tissue", "rgb": True}, "image")]


def _nuclei(shape: tuple[int, ...], spacing: tuple[float, ...]) -> np.ndarray:
    """Balls of differing brightness that do not touch, on a dim background."""
    rng = np.random.default_rng(1)
    extent = np.multiply(shape, spacing)
    grid = np.meshgrid(
        *(np.arange(n) * h for n, h in zip(shape, spacing, strict=True)), indexing="ij"
    )
    image = np.full(shape, 4.0)
    placed: list[tuple[np.ndarray, float]] = []
    for _ in range(200):
        radius = rng.uniform(3.5, 5.5)
        centre = rng.uniform(radius, extent - radius)
        if all(np.linalg.norm(centre - other) > radius + size + 2 for other, size in placed):
            placed.append((centre, radius))
            distance = np.sqrt(sum((x - c) ** 2 for x, c in zip(grid, centre, strict=True)))
            image += rng.uniform(8, 20) * np.clip((radius - distance) / 0.5, 0, 1)
    return image


def noisy_nuclei() -> list[LayerData]:
    """A simulated confocal stack with photon noise, sampled coarsely in z."""
    spacing = (0.75, 0.3, 0.3)
    counts = np.random.default_rng(0).poisson(_nuclei((32, 192, 192), spacing))
    options = {
        "name": "nuclei",
        "scale": spacing,
        "units": ("µm",) * 3,
        "axis_labels": ("z", "y", "x"),
        "colormap": "magma",
        "contrast_limits": (0, 32),
    }
    return [(counts.astype(np.uint16), options, "image")]


def time_lapse() -> list[LayerData]:
    """A lazy series of 2000 frames: drifting cells, with photon noise."""
    import dask.array as da

    scene = ndimage.gaussian_filter(_nuclei((384, 384), (0.22, 0.22)), 1)

    def frame(block_id: tuple[int, ...]) -> np.ndarray:
        time = block_id[0]
        drifted = np.roll(scene, (time // 2, time), axis=(0, 1))
        return np.random.default_rng(time).poisson(drifted)[None].astype(np.uint16)

    movie = da.map_blocks(frame, chunks=((1,) * 2000, 384, 384), meta=np.empty((0,) * 3, np.uint16))
    options = {"name": "time-lapse", "axis_labels": ("t", "y", "x"), "contrast_limits": (0, 32)}
    return [(movie, options, "image")]


def blurred_camera() -> list[LayerData]:
    """A photograph under a Gaussian blur of σ = 2 pixels, with a little noise."""
    image = _with_noise(ndimage.gaussian_filter(data.camera().astype(float), 2), 1)
    settings = _settings("Deconvolve", psf_from="gaussian", psf_sigma=(2, 2))
    return [(image, {"name": "blurred", "contrast_limits": (0, 255), **settings}, "image")]


def blurred_shells() -> list[LayerData]:
    """A simulated stack of labelled membranes, and the PSF that smears it along z."""
    spacing = (0.6, 0.3, 0.3)
    balls = _nuclei((28, 96, 96), spacing) - 4
    shells = 60 * (balls - ndimage.grey_erosion(balls, (3, 3, 3)))
    z, y, x = np.indices((13, 9, 9)) - np.reshape((6, 4, 4), (3, 1, 1, 1))
    psf = np.exp(-((z / 2) ** 2 + (y / 1.5) ** 2 + (x / 1.5) ** 2) / 2)
    image = _with_noise(signal.fftconvolve(shells, psf / psf.sum(), "same"), 4)
    place = {"scale": spacing, "units": ("µm",) * 3, "axis_labels": ("z", "y", "x")}
    look = {"colormap": "magma", "contrast_limits": (0, 900)}
    settings = _settings("Deconvolve", psf_from="layer")
    return [
        (image, {"name": "membranes", **place, **look, **settings}, "image"),
        (psf, {"name": "PSF", "visible": False, **place}, "image"),
    ]


def _cell(shape: tuple[int, ...]) -> np.ndarray:
    """Bent filaments and small vesicles around a nucleus's envelope."""
    rng, scene = np.random.default_rng(3), np.zeros(shape)
    middle = np.divide(shape, 2)
    radius = np.linalg.norm((np.moveaxis(np.indices(shape), 0, -1) - middle) / (7, 24, 30), axis=-1)
    along = np.linspace(0, 1, 400)[:, None]
    for _ in range(22):
        start, bend, end = rng.uniform((5, 2, 2), np.subtract(shape, (6, 3, 3)), (3, 3))
        curve = (1 - along) ** 2 * start + 2 * along * (1 - along) * bend + along**2 * end
        scene[tuple(np.rint(curve).astype(int).T)] = rng.uniform(0.6, 1)
    scene[tuple(rng.integers((4, 3, 3), np.subtract(shape, (4, 3, 3)), (70, 3)).T)] = 4
    scene = ndimage.gaussian_filter(scene * (radius > 1.1), (0.4, 0.7, 0.7))
    return scene + 0.05 * np.exp(-(((radius - 1) / 0.06) ** 2))


def widefield_cell() -> list[LayerData]:
    """A simulated cell under a 1.4 oil objective, with haze, photon noise and a camera offset."""
    spacing = (0.25, 0.1, 0.1)
    psf = napari_tv.microscope_psf(na=1.4, wavelength=0.52, refractive_index=1.515, spacing=spacing)
    light = signal.fftconvolve(_cell((28, 128, 128)), psf, "same").clip(0)
    counts = 100 + np.random.default_rng(0).poisson(600 * light / light.max())
    options = {
        "name": "cell",
        "scale": spacing,
        "units": ("µm",) * 3,
        "axis_labels": ("z", "y", "x"),
        "colormap": "magma",
        "contrast_limits": (100, 750),
    }
    optics = {"microscope": "widefield", "na": 1.4, "immersion": 1.515, "wavelength": 520}
    settings = _settings("Deconvolve", psf_from="microscope", **optics)
    return [(counts.astype(np.uint16), options | settings, "image")]


def _strokes(shape: tuple[int, ...], lines: dict[int, list[tuple[int, ...]]]) -> np.ndarray:
    strokes = np.zeros(shape, np.uint8)
    for label, ends in lines.items():
        for line in ends:
            strokes[draw.line(*line)] = label
    return ndimage.grey_dilation(strokes, 5)


def astronaut_with_strokes() -> list[LayerData]:
    """A portrait with strokes on the background, the suit, the head and the helmet."""
    lines: dict[int, list[tuple[int, ...]]] = {
        1: [
            (20, 20, 230, 25),
            (30, 110, 190, 110),
            (30, 330, 200, 335),
            (40, 420, 280, 440),
            (20, 490, 400, 500),
        ],
        2: [
            (290, 80, 470, 60),
            (300, 150, 480, 200),
            (260, 300, 330, 335),
            (215, 165, 250, 270),
            (330, 262, 500, 266),
            (440, 245, 490, 250),
        ],
        3: [(35, 215, 170, 225), (60, 175, 55, 270)],
        4: [(385, 350, 490, 330), (385, 420, 490, 480), (440, 360, 450, 450)],
    }
    settings = _settings("Segment", classes_from="scribbles")
    return [
        (data.astronaut(), {"name": "astronaut", "rgb": True, **settings}, "image"),
        (_strokes((512, 512), lines), {"name": "strokes", "opacity": 1.0}, "labels"),
    ]


def junction() -> list[LayerData]:
    """Four colours that meet at triple points, under heavy noise, as in Lellmann et al."""
    y, x = np.indices((256, 256)) - 127.5
    labels = np.where(
        np.hypot(y, x - 30) < 50, 3, (np.arctan2(y, x + 60) + np.pi) // (2 * np.pi / 3)
    )
    colours = np.array([[200, 70, 70], [70, 180, 90], [70, 90, 200], [215, 205, 100]])
    image = _with_noise(colours[labels.astype(int)], 70).round().clip(0, 255).astype(np.uint8)
    settings = _settings("Segment", classes_from="n_classes", n_classes=4)
    return [(image, {"name": "junction", "rgb": True, **settings}, "image")]


def motorcycle() -> list[LayerData]:
    """A rectified pair from the Middlebury 2014 stereo data, with its true disparities."""
    left, right, truth = data.stereo_motorcycle()
    known = np.where(np.isfinite(truth), truth, np.nan)
    look = {"colormap": "turbo", "contrast_limits": (5, 60), "visible": False}
    return [
        (known, {"name": "true disparity", **look}, "image"),
        (right, {"name": "right", "rgb": True}, "image"),
        (left, {"name": "left", "rgb": True}, "image"),
    ]


def blob() -> list[LayerData]:
    """A jagged star beside two objects that touch."""
    y, x = np.indices((200, 280))
    jitter = 9 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=y.shape), 1.2)
    angle = np.arctan2(y - 100, x - 90)
    labels = (np.hypot(y - 100, x - 90) + jitter < 56 + 22 * np.cos(5 * angle)).astype(np.uint8)
    pair = np.hypot((y - 100) / 2, x - 225) + jitter < 35
    labels[pair] = np.where(y + 2 * jitter < 100, 2, 3)[pair]
    settings = _settings(
        "Curvature flow", mode="flow", time=30, anisotropy="isotropic", preserve_volume=True
    )
    return [(labels, {"name": "blob", **settings}, "labels")]


def l_shape() -> list[LayerData]:
    """A prism whose L-shaped top breaks into two facets under the cubic flow."""
    solid = np.zeros((40, 64, 64), np.uint8)
    solid[4:36, 6:42, 6:42] = solid[4:36, 6:18, 6:60] = 1
    settings = _settings(
        "Curvature flow",
        mode="flow",
        time=16,
        anisotropy="square",
        preserve_volume=False,
        boundary=True,
    )
    return [(solid, {"name": "L-shape", "axis_labels": ("z", "y", "x"), **settings}, "labels")]


def lumpy_ball() -> list[LayerData]:
    """A ball with bumps, which the cubic flow turns into a cube of the same volume."""
    z, y, x = np.indices((48, 48, 48)) - 23.5
    bumps = np.sin(z / 3) * np.sin(y / 3 + 1) * np.sin(x / 3 + 2)
    solid = (np.sqrt(z**2 + y**2 + x**2) < 16 + 4 * bumps).astype(np.uint8)
    settings = _settings(
        "Curvature flow", mode="flow", time=40, anisotropy="square", preserve_volume=True
    )
    return [(solid, {"name": "ball", "axis_labels": ("z", "y", "x"), **settings}, "labels")]


def crystal_seed_3d() -> list[LayerData]:
    """A small ball that grows into a cube, whose corners then run ahead."""
    seed = (np.linalg.norm(np.indices((48, 48, 48)) - 23.5, axis=0) < 4).astype(np.uint8)
    settings = _settings("Curvature flow", mode="crystal", time=5, anisotropy="square")
    return [(seed, {"name": "seed", "axis_labels": ("z", "y", "x"), **settings}, "labels")]


def crystal_seed() -> list[LayerData]:
    seed = (np.hypot(*(np.indices((256, 256)) - 127.5)) < 6).astype(np.uint8)
    settings = _settings("Curvature flow", mode="crystal", time=70, anisotropy="square")
    return [(seed, {"name": "seed", **settings}, "labels")]


def coins_with_seeds() -> list[LayerData]:
    """Coins on an uneven background, with one click on each."""
    rows = {
        52: (45, 100, 155, 215, 277, 335),
        123: (45, 103, 153, 206, 271, 337),
        196: (44, 102, 154, 212, 274, 347),
        262: (46, 114, 172, 244, 301, 358),
    }
    points = np.array([(y, x) for y, columns in rows.items() for x in columns])
    points[[5, 16]] += (-4, -12), (-9, -6)  # off the dark engravings
    return [
        (data.coins(), {"name": "coins"}, "image"),
        (points, {"name": "seeds", "size": 6, "face_color": "yellow"}, "points"),
    ]


def stained_cells() -> list[LayerData]:
    """Made-up nuclei, their cells, and a marker that every third cell is rich in."""
    rng, size, pitch = np.random.default_rng(2), 256, 58
    rows, columns = np.indices((size, size))
    clean = np.full((3, size, size), 10.0)
    for number, (row, column) in enumerate(np.ndindex(5, 5)):
        y, x = np.array([row, column]) * pitch + (28, 12) + rng.uniform(-4, 4, 2)
        stretch = rng.uniform(0.85, 1.15)
        distance = np.hypot((rows - y) * stretch, (columns - x) / stretch)
        cell = distance < rng.uniform(16, 22)
        clean[0, distance < rng.uniform(7, 9)] = rng.uniform(90, 130)
        clean[1, cell] = rng.uniform(60, 80)
        clean[2, cell] = rng.uniform(20, 35) * (4 if number % 3 == 0 else 1)
    counts = rng.poisson(ndimage.gaussian_filter(clean, (0, 1, 1))).astype(np.uint16)
    look = {"scale": (0.5, 0.5), "units": ("µm", "µm"), "blending": "additive"}
    stains = {"nuclei": "blue", "cells": "green", "marker": "magenta"}
    return [
        (channel, {"name": name, "colormap": colour, **look}, "image")
        for channel, (name, colour) in zip(counts, stains.items(), strict=True)
    ]


def crowded_cells() -> list[LayerData]:
    """Made-up cells that only a bright membrane sets apart, with five of them as examples."""
    from scipy.spatial import KDTree

    rng, size = np.random.default_rng(3), 256
    centres = np.mgrid[0:size:26, 0:size:26].reshape(2, -1).T + rng.uniform(4, 18, (100, 2))
    distances, nearest = KDTree(centres).query(np.moveaxis(np.indices((size, size)), 0, -1), 2)
    depth = np.minimum(np.diff(distances)[..., 0] / 2, 15 - distances[..., 0])
    image = rng.poisson(30 + 60 * np.exp(-np.square(depth / 1.5)) + 8 * (depth > 0))
    chosen = np.zeros(len(centres), np.uint8)
    chosen[[22, 27, 45, 72, 77]] = range(1, 6)
    settings = _settings("Balloon", examples="cell examples")
    return [
        (chosen[nearest[..., 0]] * (depth > 0), {"name": "cell examples"}, "labels"),
        (image.astype(np.uint16), {"name": "cells", "blending": "additive", **settings}, "image"),
    ]


def dividing_nuclei() -> list[LayerData]:
    """A made-up movie of nine wandering nuclei, of which the middle one divides."""
    rng, frames, size = np.random.default_rng(4), 12, 160
    starts = np.mgrid[30:size:50, 30:size:50].reshape(2, -1).T
    paths = starts + np.cumsum(rng.normal(0, 1.2, (frames, len(starts), 2)), axis=0)
    rows, columns = np.indices((size, size))
    clean = np.full((frames, size, size), 5.0)
    for time, centres in enumerate(paths):
        discs = [(y, x, 10) for y, x in centres]
        if time >= frames // 2:
            y, x, _ = discs.pop(4)
            discs += [(y, x + side * (4 + time), 7) for side in (-1, 1)]
        for y, x, radius in discs:
            clean[time][np.hypot(rows - y, columns - x) < radius] = (
                20 + 12 * time * (x < 55) / frames
            )
    movie = rng.poisson(ndimage.gaussian_filter(clean, (0, 1, 1))).astype(np.uint16)
    look = {"scale": (5, 0.5, 0.5), "units": ("min", "µm", "µm"), "axis_labels": ("t", "y", "x")}
    return [(movie, {"name": "nuclei", **look}, "image")]
