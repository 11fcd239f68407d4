"""The time and memory of balloons and flows, beside an earlier release and a watershed.

The environment variable NAPARI_TV_BASELINE names a checkout of that release. Without it, only this
one is timed. Each figure comes from a process of its own.
"""

import json
import os
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from skimage import measure

import napari_tv as tv

from .measure import at_least, at_most, duration, in_new_process, process_peak_bytes, timed
from .objects import watershed

PLANT_SPACING = (0.284, 0.127, 0.127)
ROOT = Path(__file__).parents[1]


def mirrored(image, shape):
    return np.pad(image, [(0, n - m) for n, m in zip(shape, image.shape, strict=True)], "symmetric")


def nuclei(folder):
    return tifffile.imread(Path(folder) / "formats" / "human_nuclei.tif")


def nuclei_balloons(folder, side):
    return tv.balloon, mirrored(nuclei(folder), (side, side))


def plant_balloons(folder, *shape):
    image = tifffile.imread(min((Path(folder) / "plant_nuclei" / "images").iterdir()))
    return partial(tv.balloon, spacing=PLANT_SPACING), mirrored(image, shape)


def nuclei_flow(_, labels, side):
    return partial(tv.curvature_flow, time=5), measure.label(
        mirrored(np.load(labels), (side, side))
    )


def ellipsoid_flow(_, side, anisotropy):
    z, y, x = np.ix_(*[(np.arange(side) + 0.5) / side - 0.5] * 3)
    solid = (z / 0.42) ** 2 + (y / 0.33) ** 2 + (x / 0.26) ** 2 < 1
    return partial(tv.curvature_flow, time=50, anisotropy=anisotropy), solid


def report(case, *arguments):
    """Print the seconds, the growth of the peak memory, and the number of objects."""
    warnings.simplefilter("ignore")
    call, data = globals()[case](*arguments)
    # A small call loads the kernels.
    call(data[:: len(data) // 16, ::8, ::8] if data.dtype == bool else data[:40, :100][..., :100])
    before = process_peak_bytes()
    seconds, result = timed(partial(call, data), rounds=1, seconds=2)
    print(json.dumps([seconds, process_peak_bytes() - before, int(result.labels.max())]))


def run(checkout, function, *arguments, **environment):
    """Call a function of this module with the package of `checkout`."""
    code = f"from benchmarks.fronts_speed import {function}; {function}(*{arguments!r})"
    path = os.pathsep.join([str(Path(checkout) / "src"), os.environ.get("PYTHONPATH", "")])
    return in_new_process(code, json.loads, PYTHONPATH=path, **environment)


def against_baseline(seconds, measure_in, target):
    if not (baseline := os.environ.get("NAPARI_TV_BASELINE")):
        return "not run", "not run"
    before = measure_in(baseline)
    return duration(before), at_least(before / seconds, target)


def compared(target, case, folder, *arguments):
    yield "Objects", "Time", "Peak memory", "Earlier release", "Faster by", "Watershed"
    call = "report", case.__name__, str(folder), *arguments
    seconds, peak, count = run(ROOT, *call)
    peer = "none"
    if case in (nuclei_balloons, plant_balloons):
        spacing = PLANT_SPACING if case is plant_balloons else None
        image = case(folder, *arguments)[1]
        peer = duration(timed(partial(watershed, image, spacing=spacing), rounds=1)[0])
    earlier = against_baseline(seconds, lambda checkout: run(checkout, *call)[0], target)
    yield count, duration(seconds), f"{peak / 2**20:.0f} MB", *earlier, peer


def saved_labels(folder, scratch):
    """Both releases must smooth the same labels."""
    np.save(path := str(Path(scratch) / "labels.npy"), tv.balloon(nuclei(folder)).labels)
    return path


def balloons(folder):
    yield from compared(4, nuclei_balloons, folder, 512)


def many_balloons(folder):
    yield from compared(4, nuclei_balloons, folder, 2048)


def balloons_in_3d(folder):
    yield from compared(5, plant_balloons, folder, 100, 200, 200)


def many_labels(folder):
    with tempfile.TemporaryDirectory() as scratch:
        yield from compared(4, nuclei_flow, folder, saved_labels(folder, scratch), 2048)


def crystalline():
    yield from compared(3, ellipsoid_flow, "", 96, "square")


def tenfold(folder):
    """Ten times the pixels. Growth is per pixel, so 1 is linear."""
    yield "Case", "Time", "Peak memory", "Growth of time", "Growth of memory"
    with tempfile.TemporaryDirectory() as scratch:
        labels = saved_labels(folder, scratch)
        for name, case, small, large in [
            ("Balloons, 1620²", nuclei_balloons, [512], [1620]),
            ("Balloons, 6476²", nuclei_balloons, [2048], [6476]),
            ("Balloons, 250 × 400²", plant_balloons, [100, 200, 200], [250, 400, 400]),
            ("Labels, 6476²", nuclei_flow, [labels, 2048], [labels, 6476]),
            ("Crystalline, 207³", ellipsoid_flow, [96, "square"], [207, "square"]),
        ]:
            before, after = (
                run(ROOT, "report", case.__name__, str(folder), *n) for n in (small, large)
            )
            growth = (f"{after[n] / max(before[n], 1e-9) / 10:.2f}" for n in (0, 1))
            yield name, duration(after[0]), f"{after[1] / 2**20:.0f} MB", *growth


def one_seed(folder):
    """As the dock calls it when a seed is moved."""
    yield "Window", "Time"
    image, labels = (
        nuclei(folder)[200:257, 200:257],
        tv.balloon(nuclei(folder)).labels[200:257, 200:257],
    )
    chosen = labels == np.bincount(labels[labels > 0]).argmax()
    seeds = np.zeros_like(labels)
    seeds[*np.argwhere(chosen).mean(axis=0).astype(int)] = labels.max() + 1
    options = {"frozen": labels * ~chosen, "diameter": 14, "inspection": False}
    yield "57²", at_most(1e3 * timed(partial(tv.balloon, image, seeds, **options))[0], 100, " ms")


TABLES = [
    balloons,
    many_balloons,
    balloons_in_3d,
    many_labels,
    crystalline,
    one_seed,
    tenfold,
]
