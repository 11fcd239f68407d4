"""Zarr to zarr, beside the same solve in memory; and the seams of uncertified tiles."""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import zarr
from scipy import ndimage
from skimage import data

import napari_tv as tv
from napari_tv.core.filling import fill

from .measure import at_most, duration, process_peak_bytes, rms, timed

#: shape, type, chunks, and the piece that is solved in memory
CASES = [
    ((16384, 16384), "float32", (1024, 1024), (4096, 4096)),
    ((512, 1024, 1024), "uint16", (128, 128, 128), (128, 512, 512)),
]
WEIGHT = 20


def make_store(path, shape, dtype, chunks):
    store = zarr.create_array(path, shape=shape, dtype=dtype, chunks=chunks)
    rng = np.random.default_rng(0)
    plane = np.tile(data.camera(), (2, shape[-1] // 512)).astype(np.float32) + 100
    for start in range(0, shape[0], chunks[0]):
        clean = plane
        if len(shape) == 3:
            clean = np.stack([np.roll(plane, z, axis=1) for z in range(start, start + chunks[0])])
        noisy = clean + 20 * rng.standard_normal(clean.shape, np.float32)
        store[start : start + chunks[0]] = noisy.clip(0).astype(dtype)
    return store


def stream(folder):
    """Runs in a process of its own, whose peak memory is then that of the job."""
    tv.denoise(np.random.default_rng(0).random((9, 40, 40)), 1, tile_shape=20)  # loads the kernels
    started = time.perf_counter()
    source = zarr.open_array(folder / "in.zarr", mode="r")
    report = tv.denoise(source, WEIGHT, out=folder / "out.zarr").report
    seconds, peak = time.perf_counter() - started, process_peak_bytes()
    print(json.dumps([seconds, peak, report.error_bound, len(report.history)]))


def zarr_to_zarr():
    yield (
        "Input",
        "Time",
        "Peak memory",
        "In memory, a pixel",
        "Slower a pixel by",
        "Proved error",
        "Passes",
    )
    for shape, dtype, chunks, piece in CASES:
        with tempfile.TemporaryDirectory() as folder:
            store = make_store(Path(folder) / "in.zarr", shape, dtype, chunks)
            part = store[tuple(map(slice, piece))]
            fast = timed(partial(tv.denoise, part, WEIGHT))[0] / part.size
            command = [sys.executable, "-m", "benchmarks.chunked", folder]
            output = subprocess.check_output(command, cwd=Path(__file__).parents[1])
        seconds, peak, bound, passes = json.loads(output)
        yield (
            f"{' × '.join(map(str, shape))} {dtype}",
            duration(seconds),
            at_most(peak / 1e9, 2, " GB"),
            f"{fast * 1e9:.3g} ns",
            at_most(seconds / np.prod(shape) / fast, 2),
            f"{bound:.2g}",
            passes,
        )


def by_weight():
    yield "Weight", "Whole", "In four tiles", "Passes"
    clean = np.tile(data.camera(), (4, 4))
    noisy = (clean + np.random.default_rng(0).normal(0, 20, clean.shape)).astype(np.float32)
    for weight in (20, 60, 200, 600):
        whole, (tiled, result) = (
            timed(partial(tv.denoise, noisy, weight, tile_shape=side), rounds=1)
            for side in (None, 1024)
        )
        yield weight, duration(whole[0]), duration(tiled), len(result.report.history)


def seams():
    yield "Model", "RMS difference", "Largest within 4 pixels of a seam", "Largest elsewhere"
    clean, rng, psf = data.camera().astype(float), np.random.default_rng(0), tv.gaussian_psf(2)
    noisy = clean + rng.normal(0, 20, clean.shape)
    blurred = ndimage.convolve(clean, psf) + rng.normal(0, 2.55, clean.shape)
    line = np.abs(np.arange(512) - 255.5) < 4
    near = line[:, None] | line
    calls = {
        "Huber, weight 16": partial(tv.denoise, noisy, 16, regularizer="huber"),
        "TGV, weight 16": partial(tv.denoise, noisy, 16, regularizer="tgv"),
        "TGV, weight 100": partial(tv.denoise, noisy, 100, regularizer="tgv"),
        "ℓ1, weight 0.7": partial(tv.denoise, noisy, 0.7, fidelity="l1"),
        "Graph cut, weight 16": partial(tv.denoise, noisy, 16, method="graph_cut"),
        "Deconvolution, σ = 2": partial(tv.deconvolve, blurred, psf, 0.13),
    }
    for name, call in calls.items():
        with warnings.catch_warnings(action="ignore"):
            error = np.abs(call(tile_shape=256).image - call().image)
        yield name, f"{rms(error, 0):.2g}", f"{error[near].max():.2g}", f"{error[~near].max():.2g}"


def filling():
    yield "Missing, of 2048 × 2048", "Time"
    rng, (y, x) = np.random.default_rng(0), np.indices((2048, 2048))
    gaps = {"A triangle of half the frame": y > x, "1 %, scattered": rng.random(y.shape) < 0.01}
    for name, gap in gaps.items():
        frame = np.where(gap, np.nan, rng.random(y.shape, np.float32))
        yield name, at_most(timed(lambda frame=frame: fill(frame.copy()))[0], 0.1, " s")


TABLES = [zarr_to_zarr, by_weight, seams, filling]

if __name__ == "__main__":
    stream(Path(sys.argv[1]))
