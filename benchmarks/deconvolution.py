"""Deconvolution with nothing set but the spacing, beside scikit-image."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import data, io, restoration

import napari_tv as tv

from .measure import (
    at_least,
    at_most,
    duration,
    in_new_process,
    process_peak_bytes,
    race,
    rms,
    timed,
)
from .restoration import mirrored_out, psnr

#: name: spacing, least correlation, most time ÷ Richardson–Lucy's
STACKS = {
    "cells": ((0.25, 0.1, 0.1), 0.9, 1),
    "bars": (None, 0.72, 2),
    "dapi": ((0.3, 0.13, 0.13), None, 1),
}
LARGE = (60, 1024, 1024)


def photograph():
    yield "PSF", "Best Wiener", "Best Richardson–Lucy", "Ours, nothing set", "Time"
    clean, inner = data.camera() / 255, np.s_[32:-32, 32:-32]
    one_sided = np.pad(np.outer([4, 3, 2, 1], [4, 3, 2, 1]) / 100, (3, 0))
    for name, psf in (("Gaussian, σ = 2", tv.gaussian_psf(2)), ("7 × 7, one-sided", one_sided)):
        blurred = np.random.default_rng(0).normal(ndimage.convolve(clean, psf), 0.01)
        padded = np.pad(blurred, 32, "symmetric")
        wiener = (restoration.wiener(padded, psf, b, clip=False) for b in np.geomspace(1e-4, 1, 40))
        counts = (3, 5, 8, 12, 18, 27, 40, 60)
        lucy = (restoration.richardson_lucy(padded.clip(0), psf, n, clip=False) for n in counts)
        peers = (max(psnr(u[inner], clean, 1) for u in tries) for tries in (wiener, lucy))
        seconds, ours = timed(partial(tv.deconvolve, blurred, psf))
        score = psnr(ours, clean, 1)
        score = f"{score:.2f} dB" if psf is one_sided else at_least(score, 28.63, " dB", 4)
        yield name, *(f"{peer:.2f} dB" for peer in peers), score, duration(seconds)


def read(folder, name):
    image, psf = (io.imread(folder / "widefield" / f"{name}_{k}.tif") for k in ("data", "psf"))
    return image, psf / psf.sum()


def widefield(folder):
    yield (
        "Stack",
        "Richardson–Lucy's correlation",
        "Its time",
        "Our correlation",
        "Our time",
        "Time ÷ its",
    )
    for name, (spacing, least, most) in STACKS.items():
        image, psf = read(folder, name)
        tv.deconvolve(image[:8, :32, :32], psf, spacing=spacing)  # compiles
        (seconds, ours), (peer, theirs) = race(
            partial(tv.deconvolve, image, psf, spacing=spacing),
            partial(restoration.richardson_lucy, image.astype(np.float32), psf, 50, clip=False),
            rounds=1,
        )
        scores = "", ""
        if least:
            truth = io.imread(folder / "widefield" / f"{name}_truth.tif").ravel()
            its, own = (np.corrcoef(np.ravel(u), truth)[0, 1] for u in (theirs, ours.image))
            scores = f"{its:.3f}", at_least(own, least, "")
        size = " × ".join(map(str, image.shape))
        ratio = at_most(seconds / peer, most, digits=2)
        yield f"`{name}`, {size}", scores[0], duration(peer), scores[1], duration(seconds), ratio


def large_stack(folder):
    yield "Stack", "Time", "Time a voxel ÷ `dapi`'s", "Peak memory of the process"
    image, psf = read(folder, "dapi")
    small, _ = timed(
        partial(tv.deconvolve, image, psf, spacing=STACKS["dapi"][0]), rounds=2, seconds=0
    )
    code = (
        f"from benchmarks.deconvolution import solve_large; solve_large({str(folder.resolve())!r})"
    )
    seconds, peak = in_new_process(code, parse=str.split)
    ratio = float(seconds) / np.prod(LARGE) / (small / image.size)
    memory = at_most(float(peak) / 1e9, 6, " GB", 2)
    yield (
        " × ".join(map(str, LARGE)) + " uint16",
        duration(float(seconds)),
        at_most(ratio, 2, digits=2),
        memory,
    )


def solve_large(folder, **options):
    image, psf = read(Path(folder), "cells")
    result = tv.deconvolve(mirrored_out(image, LARGE), psf, spacing=STACKS["cells"][0], **options)
    print(result.report.seconds, process_peak_bytes())


def luck():
    yield "Draws", "Input's error", "Our median error", "Our worst ÷ median"
    y, x = np.indices((128, 128))
    discs = [(76, 44, 8), (21, 92, 15), (73, 84, 12), (102, 92, 8), (95, 23, 14), (46, 57, 8)]
    truth = 100.0 + 800 * sum(np.hypot(y - a, x - b) < r for a, b, r in discs)
    psf = (1 + np.square(np.indices((33, 33)) - 16).sum(axis=0) / 5) ** -2.0
    blurred = ndimage.convolve(truth, psf / psf.sum())
    draws = [np.random.default_rng(seed).poisson(blurred) for seed in range(200)]
    errors = [rms(tv.deconvolve(draw, psf), truth) for draw in draws]
    median = np.median(errors)
    yield (
        len(draws),
        f"{rms(draws[0], truth):.1f}",
        f"{median:.1f}",
        at_most(max(errors) / median, 1.2),
    )


TABLES = [widefield, large_stack, photograph, luck]
