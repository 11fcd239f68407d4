"""Stereo beside OpenCV's semi-global matching."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from PIL import Image
from skimage import data

import napari_tv as tv

from .measure import at_most, duration, process_peak_bytes, race


def middlebury(folder, name, scale):
    def read(file, mode):
        return np.array(Image.open(folder / "stereo" / name / f"{file}.png").convert(mode))

    truth = np.where(read("nonocc", "L") == 255, read("groundtruth", "L") / scale, np.nan)
    return read("imL", "RGB"), read("imR", "RGB"), truth


def bad_pixels(disparity, truth):
    return 100 * (np.abs(np.asarray(disparity) - truth)[np.isfinite(truth)] > 1).mean()


def semi_global(left, right, highest):
    import cv2

    from napari_tv.solvers.stereo.cleanup import fill_from_background

    count = 16 * (highest // 16 + 1)
    matcher = cv2.StereoSGBM_create(
        0, count, 3, P1=8 * 27, P2=32 * 27, mode=cv2.STEREO_SGBM_MODE_HH
    )
    padded = (np.pad(image, ((0, 0), (count, 0), (0, 0)), mode="edge") for image in (left, right))
    found = matcher.compute(*padded)[:, count:] / 16
    return fill_from_background(found, found >= 0)


def middlebury_2014(folder, name):
    folder = folder / "middlebury_2014"
    left, right = (
        np.array(Image.open(folder / "images" / f"{name}_{side}.png").convert("RGB"))
        for side in ("left", "right")
    )
    truth = np.array(Image.open(folder / "truth" / f"{name}.png")) / 256
    return left, right, np.where(truth > 0, truth, np.nan)


# Each pair's truth scale, highest disparity and target for bad pixels, where it has its own.
TUNED_ON = {
    "books": (3, 79, None),
    "teddy": (4, 59, 5.5),
    "tsukuba": (16, 15, 1.8),
    "venus": (8, 19, 1.0),
}
HELD_OUT = {"art": (3, 79, None), "laundry": (3, 79, None)}
# Each pair's highest disparity.
TUNED_ON_2014 = {"Piano": 64, "Playtable": 72, "Shelves": 59}
HELD_OUT_2014 = {"Adirondack": 72, "Jadeplant": 159, "Pipes": 74}
HEADER = "Pair", "SGBM's bad pixels", "Its time", "Our bad pixels", "Our time", "Time ÷ SGBM's"


def beside_semi_global(name, left, right, truth, highest, target, slowest=6):
    """A row of the table, and the two shares of bad pixels."""
    ours = partial(tv.disparity, left, right, (0, highest), channel_axis=-1)
    (short, theirs), (long, result) = race(partial(semi_global, left, right, highest), ours)
    peer, bad = bad_pixels(theirs, truth), bad_pixels(result, truth)
    row = name, f"{peer:.3g} %", duration(short), at_most(bad, target or round(peer, 1), " %")
    return (*row, duration(long), at_most(long / short, slowest)), (peer, bad)


def by_halves(halves, compare, target):
    scores = []
    for half, pairs in zip(("tuned on", "held out"), halves, strict=True):
        for name, details in pairs.items():
            row, score = compare(name, details)
            scores.append(score)
            yield row
        peer, bad = np.mean(scores[-len(pairs) :], axis=0)
        yield f"Mean, {half}", f"{peer:.3g} %", "", f"{bad:.3g} %", "", ""
    peer, bad = np.mean(scores, axis=0)
    yield "Mean of the six", f"{peer:.3g} %", "", at_most(bad, target, " %"), "", ""


def accuracy(folder):
    def compare(name, details):
        return beside_semi_global(name.title(), *middlebury(folder, name, details[0]), *details[1:])

    yield HEADER
    yield from by_halves((TUNED_ON, HELD_OUT), compare, 4.6)
    yield beside_semi_global("Motorcycle", *data.stereo_motorcycle(), 63, 8.5)[0]


def accuracy_2014(folder):
    def compare(name, highest):
        return beside_semi_global(name, *middlebury_2014(folder, name), highest, None, 2.5)

    yield HEADER
    yield from by_halves((TUNED_ON_2014, HELD_OUT_2014), compare, 11.5)


def bands():
    yield "Band asked for", "Band used", "Bad pixels", "Time"
    left, right, truth = data.stereo_motorcycle()
    solve, widths = partial(tv.disparity, left, right, (0, 63), channel_axis=-1), (None, 1, 8)
    runs = race(*(partial(solve, band=width) for width in widths))
    for width, (seconds, result) in zip(widths, runs, strict=True):
        bad = f"{bad_pixels(result, truth):.3g} %"
        yield width or "none", result.parameters["band"] or "none", bad, duration(seconds)


def large_pair():
    left, right, truth = data.stereo_motorcycle()
    size = (3000, 2000)
    left, right = (
        np.array(Image.fromarray(image).resize(size, Image.BICUBIC)) for image in (left, right)
    )
    return left, right, np.array(Image.fromarray(truth).resize(size, Image.NEAREST)) * 3000 / 741


def solve_large_pair():
    """Run in a process of its own, whose peak memory is then the solve's."""
    left, right, truth = large_pair()
    result = tv.disparity(left, right, (0, 255), channel_axis=-1)
    peak, bad = process_peak_bytes(), bad_pixels(result.disparity / 4, truth / 4)
    return result.parameters["band"], result.report.seconds, bad, peak


def large():
    yield "Band", "Time", "Off by more than 4 pixels", "Peak memory of the process"
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        band, seconds, bad, peak = pool.submit(solve_large_pair).result()
    yield band, duration(seconds), f"{bad:.3g} %", at_most(peak / 1e9, 2, " GB")


def baeza(folder):
    yield "Cost", "Band", "Energy ÷ the exact minimum", "Bad pixels", "Paper's bad pixels", "Time"
    left, right, truth = middlebury(folder, "tsukuba", 16)
    left, right = left / 255, right / 255
    model = {"weight": 1 / 40, "penalty": "linear", "edge_sensitivity": 0, "channel_axis": -1}
    solve = partial(tv.disparity, disparity_range=(0, 15), fill=False, subpixel=False, **model)
    lifted = partial(solve, method="lifted", band_start="per_pixel")
    lifted(left[:8], right[:8], cost="squared", band=1)  # compiles
    for cost in ("squared", "absolute"):
        exact = solve(left, right, cost=cost, method="graph_cut")
        for band, paper in ((1, 2.25), (2, 2.43), (4, 2.50), (8, 2.32), (None, 2.33)):
            result = lifted(left, right, cost=cost, band=band)
            yield (
                *(cost, band or "none"),
                at_most(result.report.energy / exact.report.energy, 1.01, "", digits=5),
                *(f"{bad_pixels(result, truth):.3g} %", f"{paper} %"),
                duration(result.report.seconds),
            )
        bad = f"{bad_pixels(exact, truth):.3g} %"
        yield cost, "exact cut", 1, bad, "", duration(exact.report.seconds)


TABLES = [accuracy, accuracy_2014, bands, large, baeza]
