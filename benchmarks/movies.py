"""Denoising across time, beside denoising frame by frame."""

import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage
from skimage import io

import napari_tv as tv

from .measure import at_least, at_most, duration, in_new_process, race, rms

PEAK_PHOTONS = 30
LONG_MOVIE = 1000  # frames


def psnr(result, truth, peak=255):
    return np.mean([20 * np.log10(peak / rms(a, b)) for a, b in zip(result, truth, strict=True)])


def repeats(data):
    for path in sorted((data / "fmd_repeats" / "images").iterdir()):
        truth = io.imread(data / "fmd_repeats" / "truth" / f"{path.stem}.png").astype(float)
        movie = tifffile.imread(path)
        yield movie, np.broadcast_to(truth, movie.shape)


def warped(scene, speed, frames=16, side=160):
    """Photons expected of a scene that flows by `speed` pixels a frame, in varying directions."""
    scene = PEAK_PHOTONS * scene / np.quantile(scene, 0.999) + 1
    y, x = np.indices((side, side)) + (len(scene) - side) / 2
    angle = 0.6 + 0.5 * np.sin(y / 50) + 0.5 * np.cos(x / 60)
    paths = (speed * (t - frames / 2) for t in range(frames))
    places = ([y + path * np.sin(angle), x + path * np.cos(angle)] for path in paths)
    return np.stack([ndimage.map_coordinates(scene, p, mode="mirror") for p in places]).clip(0)


def photons(truth):
    return np.random.default_rng(0).poisson(truth).astype(np.float32)


def gain(movie, truth):
    alone, linked = tv.denoise(movie, batch_axes=0), tv.denoise(movie, time_axis=0)
    return psnr(linked.image, truth) - psnr(alone.image, truth)


def quality(data):
    """PSNR gained over frame by frame. Constants were tuned on every second scene."""
    yield "Movie", "Gain, tuning scenes", "Gain, other scenes", "Least gain"
    pairs = list(repeats(data))
    cases = [("`fmd_repeats`, still", 2.5, pairs)]
    for speed, target in ((0.2, 3), (1, 0), (3, 0)):
        truths = [warped(truth[0], speed) for _, truth in pairs]
        cases.append(
            (f"Warped by {speed} pixels a frame", target, [(photons(t), t) for t in truths])
        )
    for name, target, movies in cases:
        gains = [gain(*pair) for pair in movies]
        halves = (at_least(np.mean(gains[n::2]), target, " dB") for n in (0, 1))
        yield name, *halves, f"{min(gains):.2f} dB"


def cells(level, radius, frames=21):
    """Photons expected of nine still discs on a dim background, and the middle one's pixels."""
    y, x = np.indices((96, 96))
    discs = np.hypot(y % 32 - 16, x % 32 - 16) <= radius
    middle = discs & (y // 32 == 1) & (x // 32 == 1)
    return np.repeat(np.where(discs, level, 2.0)[None], frames, axis=0), middle


def flashes():
    """The share of its rise that a cell keeps, when it doubles its brightness for one frame."""
    yield "Photons a pixel", "Radius", "Across time", "Frame by frame"
    for level, radius in ((5, 8), (10, 4), (10, 8), (30, 4), (30, 8)):
        truth, cell = cells(level, radius)
        truth[10, cell] *= 2
        movie = photons(truth)
        kept = []
        for axis in ("time_axis", "batch_axes"):
            trace = tv.denoise(movie, **{axis: 0}).image[:, cell].mean(axis=1)
            given = movie[10, cell].mean() - level
            kept.append(100 * (trace[10] - trace[[9, 11]].mean()) / given)
        yield level, radius, at_least(kept[0], 85, " %"), f"{kept[1]:.0f} %"


def events(data):
    """In the frames at and beside an event: the least gain, and the worst error of the mean."""
    yield (
        "Event",
        "Gain over frame by frame",
        "Error of a frame's mean, across time",
        "Frame by frame",
    )
    scene = list(repeats(data))[1][1][0]
    still = warped(scene, 0)
    blank, jump = still.copy(), still.copy()
    blank[8], jump[8:] = 1, np.roll(still[8:], (15, 20), (1, 2))
    for name, truth, frames in (
        ("Bleaching by 5 % a frame", still * 0.95 ** np.arange(16)[:, None, None], (0, 1, 15)),
        ("A blank frame", blank, (7, 8, 9)),
        ("A jump of 25 pixels", jump, (7, 8)),
    ):
        movie = photons(truth)
        linked, alone = (tv.denoise(movie, **{a: 0}).image for a in ("time_axis", "batch_axes"))
        gains = (psnr(linked[[t]], truth[[t]]) - psnr(alone[[t]], truth[[t]]) for t in frames)
        errors = (
            max(abs(each[t].mean() - truth[t].mean()) for t in frames) / still.mean()
            for each in (linked, alone)
        )
        yield name, ", ".join(f"{g:.1f}" for g in gains) + " dB", *(f"{e:.1%}" for e in errors)


def speed(data):
    yield "Movie", "Frame by frame", "Across time", "Ratio", "Ratio of processor time"
    still, truth = next(repeats(data))
    for name, movie in (
        ("`fmd_repeats`, 4 × 256²", still),
        ("`calcium`, 20 × 128²", tifffile.imread(data / "calcium" / "images" / "left.tif")),
        ("Warped, 24 × 512²", photons(np.tile(warped(truth[0], 0.2, 24, 256), (1, 2, 2)))),
    ):

        def run(axis, movie=movie):
            start = time.process_time()
            tv.denoise(movie, **{axis: 0})
            return time.process_time() - start

        (alone, used), (linked, used_linked) = race(
            lambda: run("batch_axes"), lambda: run("time_axis"), rounds=2
        )
        ratios = at_most(linked / alone, 1.5), f"{used_linked / used:.2f}×"
        yield name, duration(alone), duration(linked), *ratios


def from_disk():
    import zarr

    yield "Movie", "Time", "Peak memory", "Proved error ÷ tol"
    with tempfile.TemporaryDirectory() as folder:
        source, out = str(Path(folder) / "movie.zarr"), str(Path(folder) / "out.zarr")
        movie = zarr.create_array(
            source, shape=(LONG_MOVIE, 512, 512), chunks=(1, 512, 512), dtype="u2"
        )
        scene, rng = np.tile(cells(20, 8, 1)[0][0], (6, 6))[:512, :512], np.random.default_rng(0)
        for t in range(movie.shape[0]):
            movie[t] = rng.poisson(np.roll(scene, t // 5, axis=1))
        code = (
            "import dask.array as da, napari_tv as tv; from benchmarks import measure\n"
            f"r = tv.denoise(da.from_zarr({source!r}), time_axis=0, out={out!r})\n"
            "print(r.report.seconds, measure.process_peak_bytes(),"
            " r.report.error_bound / r.parameters['tol'])"
        )
        seconds, peak, share = map(float, in_new_process(code, str.split))
    yield f"{LONG_MOVIE:,} × 512²", duration(seconds), at_most(peak / 1e9, 2, " GB"), f"{share:.2f}"


TABLES = [quality, flashes, events, speed, from_disk]
