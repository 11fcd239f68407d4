"""Each task with nothing set, on a flawed image and on its clean counterpart."""

import io
import warnings

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data, transform

import napari_tv as tv

from .measure import rms

Y, X = np.indices((192, 192))
DISCS = np.hypot(Y % 48 - 24, X % 48 - 24) < 12
SCENE = 100 + 80 * ndimage.gaussian_filter(DISCS * 1.0, 1.5)


def span(values):
    return f"{values.min():.0f} to {values.max():.0f}"


def hot_pixel(rng):
    clean = rng.poisson(SCENE).astype(np.uint16)
    hot, strokes = clean.copy(), np.zeros(clean.shape, int)
    hot[96, 96] = 65535
    strokes[46:50, 10:180], strokes[22:26, 18:30], strokes[70:74, 66:78] = 1, 2, 2
    for name, options in (("strokes", {"scribbles": strokes}), ("`n_classes`", {"n_classes": 2})):
        found = (tv.segment(image, **options).labels == 2 for image in (hot, clean))
        scores = (f"{(one & DISCS).sum() / (one | DISCS).sum():.3f}" for one in found)
        yield "One pixel at 65535", f"`segment` by {name}: IoU", *scores


def deskewed(rng):
    image, field = rng.normal(ndimage.gaussian_filter(SCENE, 2), 3), abs(X - 0.6 * Y - 40) < 45
    found = [tv.deconvolve(one, tv.gaussian_psf(2)).image[field] for one in (image * field, image)]
    flaw = "Zero padding from deskewing"
    yield flaw, "`deconvolve`: error", *(f"{rms(one, SCENE[field]):.2f}" for one in found)
    yield flaw, f"Its range, for a scene of {span(SCENE)}", *map(span, found)


def black_borders(rng):
    """Random dots: a disc at disparity 20 before a wall at 8."""
    wall, disc = 120 + 80 * ndimage.gaussian_filter(rng.normal(size=(2, 192, 192)), (0, 1, 1))
    front = np.hypot(Y - 96, X - 100) < 40
    left = np.where(front, disc, wall)
    right = np.where(np.roll(front, -20, 1), np.roll(disc, -20, 1), np.roll(wall, -8, 1))
    v, u = Y / 95.5 - 1, X / 95.5 - 1
    seen = (abs(u) < 0.84 + 0.07 * v**2) & (abs(v) < 0.85 + 0.08 * u**2)
    found = [tv.disparity(left * inside, right * inside) for inside in (seen, True)]
    errors = [abs(one.disparity - (8 + 12 * front))[seen & np.roll(seen, 8, 1)] for one in found]
    flaw = "Black rectification borders"
    ranges = (span(np.array(one.parameters["disparity_range"])) for one in found)
    yield flaw, "`disparity`: estimated range", *ranges
    yield flaw, "Pixels off by more than 1", *(f"{np.mean(one > 1):.1%}" for one in errors)
    yield flaw, "Border marked valid", f"{found[0].valid[~seen].mean():.0%}", ""


def no_data(rng):
    image, field = rng.normal(SCENE, 5).astype(np.float32), (Y > 30) | (X > 30)
    marked = np.where(field, image, np.finfo(np.float32).min)
    errors = (rms(tv.denoise(one).image[field], SCENE[field]) for one in (marked, image))
    yield "The lowest float32 as no-data", "`denoise`: error", *(f"{one:.2f}" for one in errors)


def unequal_channels(rng):
    truth = np.stack([20 * SCENE, np.roll(SCENE, 20, 0) / 8])
    image = rng.normal(truth, np.array([200, 2])[:, None, None])
    found = tv.denoise(image, channel_axis=0).image, map(tv.denoise, image)
    together, alone = (" and ".join(f"{e:.3g}" for e in map(rms, one, truth)) for one in found)
    yield "Channels with noise of 200 and 2", "`denoise`: errors", together, f"{alone}, each alone"


def correlated_noise(rng):
    phantom, angles = transform.resize(data.shepp_logan_phantom(), (256, 256)), np.arange(300) * 0.6
    sinogram = transform.radon(phantom, angles)
    scans = [1000 * transform.iradon(one, angles) for one in (rng.normal(sinogram, 1), sinogram)]
    photo, file = data.camera()[60:316, 130:386], io.BytesIO()
    noisy = rng.normal(photo, 15).clip(0, 255).round().astype(np.uint8)
    Image.fromarray(noisy).save(file, "JPEG", quality=50)
    for name, (image, truth) in (("CT", scans), ("JPEG", (np.asarray(Image.open(file)), photo))):
        weights = rms(image, truth) * np.geomspace(0.3, 3, 12)
        best = min(rms(tv.denoise(image, weight), truth) for weight in weights)
        error = rms(tv.denoise(image), truth)
        yield f"{name} noise", "`denoise`: error", f"{error:.2f}", f"{best:.2f}, best weight"


def few_photons(rng):
    counts = [rng.poisson(peak * (0.01 + (SCENE - 100) / 80)) for peak in (0.1, 100)]
    kept = [tv.denoise(one, fidelity="poisson").image.sum() / one.sum() for one in counts]
    measure = '`denoise`, `"poisson"`: light kept'
    yield "0.1 photons a pixel", measure, f"{kept[0]:.1%}", f"{kept[1]:.1%}, at 100 photons"


def saturated_stars(rng):
    stars = np.zeros(SCENE.shape)
    stars[24::48, 24::48] = np.logspace(3, 6.3, 16).reshape(4, 4)
    image, psf = rng.poisson(100 + ndimage.gaussian_filter(stars, 1.5)), tv.gaussian_psf(1.5)
    lowest = (f"{tv.deconvolve(one, psf).image.min():.0f}" for one in (image.clip(0, 16383), image))
    yield "Saturated stars", "`deconvolve`: lowest value, on a sky of 100", *lowest


def flawed_against_clean():
    yield "Flaw", "Measure", "Flawed", "Clean"
    cases = hot_pixel, deskewed, black_borders, no_data, unequal_channels, correlated_noise
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tv.InspectionWarning)
        for case in (*cases, few_photons, saturated_stars):
            yield from case(np.random.default_rng(0))


TABLES = [flawed_against_clean]
