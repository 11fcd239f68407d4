"""Store what the installed release makes: `python tests/release/record.py NAME`.

`record_files.py` and then `record_docks.py` add its settings files, output folders and docks.
"""

import contextlib
import itertools
import json
import pickle
import sys
from pathlib import Path
from unittest import mock

import numpy as np
from calls import CALLS, ODD_STORES, STORES, interface
from scipy import ndimage

import napari_tv as tv
from napari_tv.chunked.job import TiledJob


def inputs():
    rng = np.random.default_rng(0)
    distance = np.hypot(*(np.indices((40, 48)) - 20))
    scene, psf = 40.0 + 120 * (distance < 11), tv.gaussian_psf(1)
    image, left = rng.poisson(scene).astype(np.uint16), rng.integers(0, 255, (24, 40), np.uint8)
    flawed, strokes = image.copy(), (distance < 3) * np.uint8(2)
    flawed[:, 38:], flawed[5, 5], strokes[36, 4:40] = 0, 4000, 1
    return {
        "image": image,
        "flawed": flawed,
        "colour": rng.poisson(scene[:24, :24, None] * (1, 0.5, 2)).astype(np.uint16),
        "blurred": rng.poisson(ndimage.convolve(scene, psf)).astype(np.uint16),
        "psf": psf,
        "strokes": strokes,
        "seeds": (distance < 2) * np.uint8(5),
        "costs": rng.random((10, 12, 4), np.float32),
        "left": left,
        "right": np.roll(left, -2, axis=1),
        "disc": distance < 11,
    }


def stopping_after(count):
    """Interrupts a run when it comes to write one more tile."""
    calls, write = itertools.count(), TiledJob.write

    def interrupted(*arguments):
        if next(calls) >= count:
            raise tv.Cancelled
        write(*arguments)

    return mock.patch.object(TiledJob, "write", interrupted)


def record(folder):
    folder.mkdir()
    arrays = inputs()
    results = {
        name: getattr(tv, task)(*(arrays[key] for key in keys), **options)
        for name, (task, keys, options) in CALLS.items()
    }
    parameters = {name: result.parameters for name, result in results.items()}
    for name, content in (("interface", interface()), ("parameters", parameters)):
        (folder / f"{name}.json").write_text(json.dumps(content) + "\n", encoding="utf-8")
    np.savez_compressed(folder / "inputs.npz", **arrays)
    (folder / "results.pickle").write_bytes(pickle.dumps(results))
    for name, options in STORES.items():
        tv.denoise(arrays["image"], out=folder / f"{name}.zarr", **options)
        with contextlib.suppress(tv.Cancelled), stopping_after(2):
            tv.denoise(arrays["image"], out=folder / f"{name}-stopped.zarr", **options)
    record_odd_stores(folder, arrays)


def record_odd_stores(folder, arrays):
    for name, call in ODD_STORES.items():
        call(arrays, folder / f"{name}.zarr")
        with contextlib.suppress(tv.Cancelled), stopping_after(1):
            call(arrays, folder / f"{name}-stopped.zarr")


if __name__ == "__main__":
    record(Path(__file__).with_name(sys.argv[1]))
