"""Denoising with nothing set, on the noise of real detectors, beside TV tuned on the truth."""

import warnings

import numpy as np
from scipy import ndimage
from skimage import io

import napari_tv as tv

from .measure import at_least, at_most, rms
from .restoration import fitted_psnr, psnr

#: folder: score, least mean score in dB
KINDS = {
    "camera": (psnr, 36.1),
    "oct_scans": (psnr, 27.2),
    "fmd": (psnr, 35.7),
    "low_light": (fitted_psnr, 30.4),
}
WEIGHT_STEP = 1.25


def quietly_denoised(image, *weight):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tv.InspectionWarning)
        return tv.denoise(image, *weight, channel_axis=-1 if image.ndim == 3 else None)


def tuned_score(image, truth, score, start):
    """The score of plain TV at its best weight, found by walking uphill from `start`."""
    scores, rung = {}, 0
    while rung not in scores:
        scores[rung] = score(quietly_denoised(image, start * WEIGHT_STEP**rung), truth)
        best = max(scores, key=scores.get)
        rung = best - 1 if best + 1 in scores else best + 1
    return scores[best]


def real_noise(folder):
    halves = "Files 1, 3, …", "Tuned TV", "Files 2, 4, …", "Tuned TV"
    yield "PSNR, dB", *halves, "All", "Tuned TV", "Furthest behind it"
    for kind, (score, target) in KINDS.items():
        rows = []
        for path in sorted((folder / kind / "images").iterdir()):
            image, truth = io.imread(path), io.imread(folder / kind / "truth" / path.name) * 1.0
            ours = quietly_denoised(image)
            start = max(ours.parameters["inspection"]["noise"])
            rows.append((score(ours, truth), tuned_score(image, truth, score, start)))
        scores = np.array(rows)
        means = (f"{mean:.2f}" for half in (0, 1) for mean in scores[half::2].mean(axis=0))
        (ours, tuned), behind = scores.mean(axis=0), np.max(scores[:, 1] - scores[:, 0])
        overall = at_least(round(ours, 2), target, "", 4)
        yield f"`{kind}`", *means, overall, f"{tuned:.2f}", at_most(round(behind, 2), 1, "")


def sparse_photons():
    yield "Draw of spots with four photons", "Error of a Gaussian blur", "Ours", "Ratio"
    for seed in range(4):
        rng = np.random.default_rng(seed)
        truth = 0.05 + 60 * ndimage.gaussian_filter(1.0 * (rng.random((192, 192)) < 0.004), 1.5)
        counts = rng.poisson(truth).astype(np.uint8)
        blur = rms(ndimage.gaussian_filter(1.0 * counts, 1), truth)
        ours = rms(quietly_denoised(counts), truth)
        yield seed, f"{blur:.3f}", f"{ours:.3f}", at_most(ours / blur, 1.1)


TABLES = [real_noise, sparse_photons]
