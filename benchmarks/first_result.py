"""How long a new process takes to its first result, imports and compilation included.

If NAPARI_TV_BASELINE names a checkout of another version, that one is measured beside this one.
"""

import os
import tempfile
import time
from functools import partial
from pathlib import Path

from .measure import at_most, duration, in_new_process

SETUP = """
import numpy as np, napari_tv as tv
radius = np.hypot(*np.indices((128, 128)) - 64)
image = np.float32((radius < 30) + np.random.default_rng(0).normal(0, 0.1, radius.shape))
"""
CALLS = {
    "`denoise`": "tv.denoise(image)",
    "`balloon`": "tv.balloon(image, 1 * (radius < 3))",
    "`disparity`": "tv.disparity(image, np.roll(image, -2, axis=1), (0, 15))",
    "Crystalline `curvature_flow`": "tv.curvature_flow(radius < 30, 10, anisotropy='square')",
}
HELP = "import sys; sys.argv[1:] = ['--help']; from napari_tv.files.command import main; main()"
LATER_RUNS = 3


def checkouts():
    baseline = os.environ.get("NAPARI_TV_BASELINE")
    return [Path(__file__).parents[1], *([Path(baseline).resolve()] if baseline else [])]


def seconds(code, checkout, cache):
    path = os.pathsep.join([str(checkout / "src"), *filter(None, [os.environ.get("PYTHONPATH")])])
    start = time.perf_counter()
    in_new_process(code, str, PYTHONPATH=path, NUMBA_CACHE_DIR=cache)
    return time.perf_counter() - start


def first_and_later(code):
    """For each checkout, the time with an empty cache and the best of the later ones."""
    with tempfile.TemporaryDirectory() as folder:
        runs = [partial(seconds, code, each, f"{folder}/{n}") for n, each in enumerate(checkouts())]
        first, *later = ([run() for run in runs] for _ in range(1 + LATER_RUNS))
    return first, [min(times) for times in zip(*later, strict=True)]


def waiting():
    compared = len(checkouts()) > 1
    extra = ("Baseline's first", "Baseline's later", "First ÷ baseline's") if compared else ()
    yield "Call", "First result ever", "In a later process", *extra
    for name, call in CALLS.items():
        first, later = first_and_later(SETUP + call)
        if compared:
            extra = duration(first[1]), duration(later[1]), at_most(first[0] / first[1], 0.5)
        yield name, duration(first[0]), at_most(later[0], 1, " s"), *extra
    later = first_and_later(HELP)[1]
    yield (
        "`napari-tv --help`",
        "",
        duration(later[0]),
        *(("", duration(later[-1]), "") if compared else ()),
    )


TABLES = [waiting]
