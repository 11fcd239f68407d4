"""Objects in tiles, from zarr to zarr."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import tifffile

import napari_tv as tv

from .measure import at_least, at_most, duration, in_new_process


def mirrored(data, side):
    image = tifffile.imread(data / "formats" / "human_nuclei.tif")
    return np.pad(image, (0, side - len(image)), "symmetric")


def agreement(a, b):
    """F1, a match being an IoU above a half."""
    pairs, shared = np.unique(
        a[(a > 0) & (b > 0)] * (b.max() + 1) + b[(a > 0) & (b > 0)], return_counts=True
    )
    sizes = [np.bincount(each.ravel()) for each in (a, b)]
    ours, theirs = np.divmod(pairs, b.max() + 1)
    matches = np.sum(3 * shared > sizes[0][ours] + sizes[1][theirs])
    return 2 * matches / sum(np.count_nonzero(each[1:]) for each in sizes)


def against_one_piece(data):
    image = mirrored(data, 1536)
    with warnings.catch_warnings(action="ignore"):
        first = tv.balloon(image[:512, :512]).labels
        examples = first * np.isin(first, np.linspace(40, first.max() - 40, 5).astype(int))
        learned = tv.balloon(image[:512, :512], examples=examples).parameters["learned"]
        yield "1536² in tiles of 560²", "Objects", "F1 against one piece"
        for name, task, options in (
            ("`balloon`", tv.balloon, {}),
            ("`balloon`, learned", tv.balloon, {"learned": learned}),
            ("`segment`", tv.segment, {"n_classes": 2, "split": True}),
        ):
            whole, tiled = (task(image, **options, tile_shape=x).labels for x in (None, 560))
            yield name, f"{tiled.max():,}", at_least(agreement(whole, tiled.astype(int)), 0.99, "")


def whole_slide(data):
    import zarr

    code = (
        "import zarr, napari_tv as tv; from benchmarks.measure import process_peak_bytes; "
        "r = tv.balloon(zarr.open_array({0!r}), out={0!r} + '-objects.zarr'); "
        "print(len(r.table['label']), r.report.seconds, process_peak_bytes())"
    )
    yield "Side", "Objects", "Time", "Peak memory"
    with tempfile.TemporaryDirectory() as folder:
        path, tile = str(Path(folder, "slide")), mirrored(data, 1024)
        slide = zarr.create_array(path, shape=(16384, 16384), chunks=tile.shape, dtype=tile.dtype)
        for y, x in np.ndindex(16, 16):
            slide.blocks[y, x] = tile
        count, seconds, peak = map(float, in_new_process(code.format(path), str.split))
    yield "16384", f"{count:,.0f}", duration(seconds), at_most(peak / 1e9, 2, " GB")


TABLES = [against_one_piece, whole_slide]
