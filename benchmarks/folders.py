"""Folder runs: how they scale with cores, and how their memory grows with the files."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import tifffile
from scipy import ndimage

from napari_tv.files import Pipeline, Settings

from .measure import at_least, at_most, duration, in_new_process

PIPELINE = Pipeline([Settings("denoise"), Settings("balloon"), Settings("measure")])


def write_fields(folder, count, side):
    """Nuclei of about 20 pixels under photon noise, a hundred of them in 512²."""
    folder.mkdir()
    for number in range(count):
        rng = np.random.default_rng(number)
        grid = np.mgrid[24:side:50, 24:side:50].reshape(2, -1)
        outside = np.ones((side, side), bool)
        outside[tuple(grid + rng.integers(-12, 13, grid.shape))] = False
        nuclei = ndimage.gaussian_filter(1.0 * (ndimage.distance_transform_edt(outside) < 10), 1)
        tifffile.imwrite(folder / f"{number}.tif", rng.poisson(20 + 60 * nuclei).astype("u2"))
    PIPELINE.save(folder.with_suffix(".json"))


def run(folder, out, jobs):
    """The seconds that the command takes, and the share of the cores that is busy meanwhile."""
    command = [sys.executable, "-m", "napari_tv", "run", folder, "--out", out]
    command += ["--settings", folder.with_suffix(".json"), "--jobs", str(jobs)]
    psutil.cpu_percent()
    started = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - started, psutil.cpu_percent()


def jobs():
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        write_fields(root / "first", 1, 512)
        run(root / "first", root / "compiled", 1)
        write_fields(root / "raw", 200, 512)
        (alone, busy), (both, busier) = (run(root / "raw", root / f"{n}", n) for n in (1, 2))
        tables = [(root / f"{n}" / "objects.csv").read_bytes() for n in (1, 2)]
    same = "the same" if tables[0] == tables[1] else "**different**"
    return [
        ["200 files of 512²", "Time", "Rate", "Cores busy", "objects.csv"],
        ["One at a time", duration(alone), "1×", f"{busy:.0f} %", ""],
        [
            "`--jobs 2`",
            duration(both),
            at_least(alone / both, 1.5),
            at_least(busier, 90, " %"),
            same,
        ],
    ]


def memory():
    code = (
        "from benchmarks.measure import process_peak_bytes; "
        "from napari_tv import files; "
        "files.run_files({0!r}, {0!r} + '-out', files.load_pipeline({0!r} + '.json')); "
        "print(process_peak_bytes())"
    )
    rows, peaks = [["Files of 96²", "Peak memory", "Growth"]], []
    with tempfile.TemporaryDirectory() as name:
        for count in (1, 200, 2000):  # the first compiles
            write_fields(folder := Path(name, f"{count}"), count, 96)
            peaks.append(in_new_process(code.format(str(folder))))
    rows.append(["200", f"{peaks[1] / 1e6:.0f} MB", ""])
    return [*rows, ["2,000", f"{peaks[2] / 1e6:.0f} MB", at_most(peaks[2] / peaks[1], 1.1)]]


TABLES = (jobs, memory)
