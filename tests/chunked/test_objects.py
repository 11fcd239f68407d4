"""Objects that are found in tiles are those of the whole image, each once."""

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import napari_tv as tv
from napari_tv.chunked.objects import objects_in_tiles
from napari_tv.chunked.tiling import Tiling
from napari_tv.core.layout import Layout
from napari_tv.core.progress import Cancelled, Monitor
from napari_tv.image import blocks, objects
from napari_tv.image.calibrated import CalibratedImage
from napari_tv.image.calibration import Calibration

Y, X = np.indices((200, 230))
DISCS = np.hypot(Y % 29 - 14, X % 29 - 14) < 8
IMAGE = np.random.default_rng(0).poisson(ndimage.gaussian_filter(20 + 80.0 * DISCS, 1)).astype("u2")
COUNT = ndimage.label(DISCS)[1]


def components(frame, layout, image, mask, monitor):
    return ndimage.label(image.reshape(layout.grid))[0], None


def is_same_partition(a, b):
    pairs = np.unique([a.ravel(), b.ravel()], axis=1)
    return len(pairs[0]) == len(np.unique(a)) == len(np.unique(b)) and ((a > 0) == (b > 0)).all()


@settings(max_examples=6)
@given(st.integers(0, 999), st.sampled_from([(23, 31), (9, 11, 12)]), st.integers(3, 12))
def test_stitching_gives_the_components_of_the_whole(seed, shape, side):
    mask = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1) > 0.1
    tiling, halo = Tiling(shape, (max(side, shape[-1] // 2),) * len(shape)), (4,) * len(shape)
    found = objects_in_tiles(
        components, mask, None, Layout.of(shape), tiling, halo, None, {}, Monitor()
    )
    labels = np.asarray(found.levels[0])
    assert is_same_partition(labels, ndimage.label(mask)[0])
    np.testing.assert_array_equal(list(found.table.values())[1], np.bincount(labels.ravel())[1:])


@pytest.mark.parametrize("task", ["balloon", "segment"])
def test_zarr_to_zarr(task, tmp_path):
    options = {"n_classes": 2, "split": True} if task == "segment" else {}
    whole = getattr(tv, task)(IMAGE, **options).labels
    source = zarr.create_array(tmp_path / "in.zarr", data=IMAGE, chunks=(50, 50))
    result = getattr(tv, task)(source, **options, tile_shape=70, out=tmp_path / "out.zarr")
    labels = zarr.open_array(tmp_path / "out.zarr" / "0")[...]
    assert labels.max() == whole.max() == COUNT == len(np.unique(labels)) - 1
    assert np.mean((labels > 0) == (whole > 0)) > 0.998
    ids = result.table["label"]
    np.testing.assert_allclose(result.table["mean intensity"], ndimage.mean(IMAGE, labels, ids))
    centres = np.transpose([result.table["centroid y"], result.table["centroid x"]])
    np.testing.assert_allclose(centres, ndimage.center_of_mass(labels > 0, labels, ids))
    with pytest.raises(FileExistsError, match="holds objects already"):
        getattr(tv, task)(source, **options, tile_shape=70, out=tmp_path / "out.zarr")


def test_frames_channels_a_mask_and_a_cluster():
    from distributed import Client

    movie = np.stack([np.stack([IMAGE, IMAGE], -1)] * 2)
    mask = np.broadcast_to(X < 116, movie.shape[:-1])
    with Client(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ):
        result = tv.balloon(
            da.from_array(movie), mask=mask, batch_axes=0, channel_axis=-1, tile_shape=128
        )
        labels = result.labels.compute()
    assert is_same_partition(labels[0], labels[1])
    assert labels.max() == len(result.table["label"]) == 2 * ndimage.label(DISCS & (X < 116))[1]


def test_an_interrupted_run_carries_on(tmp_path):
    solved = []

    def solve(*arguments):
        if len(solved) == 3 and stops:
            raise Cancelled
        solved.append(None)
        return components(*arguments)

    layout, tiling = Layout.of(DISCS.shape), Tiling(DISCS.shape, (70, 80))
    call = solve, DISCS, None, layout, tiling, (4, 4), tmp_path / "out.zarr", {}, Monitor()
    stops = True
    with pytest.raises(Cancelled):
        objects_in_tiles(*call)
    stops = False
    assert len(objects_in_tiles(*call).table["label"]) == COUNT
    assert len(solved) == 9


def test_a_frame_that_does_not_fit_is_tiled_unasked(monkeypatch):
    monkeypatch.setattr("napari_tv.tasks.fronts.balloon.available_bytes", lambda: 1)
    assert len(tv.balloon(IMAGE).table["label"]) == COUNT


def test_what_needs_the_whole_image_is_refused():
    with pytest.raises(ValueError, match="on a crop"):
        tv.balloon(IMAGE, DISCS, tile_shape=64)
    with pytest.raises(ValueError, match="need split"):
        tv.segment(IMAGE, n_classes=2, out="never.zarr")


def test_measuring_in_blocks_gives_the_same_table(monkeypatch):
    calibration = Calibration("TYX", (2, 0.5, 0.25), ("s", "µm", "µm"))
    labels = CalibratedImage(ndimage.label(DISCS)[0][:, 10:], calibration.without(0), "labels")
    channels = {"intensity": CalibratedImage(np.stack([IMAGE, IMAGE + 1])[..., 10:], calibration)}
    whole = objects.measure_objects(labels, channels)
    monkeypatch.setattr(objects, "_LARGE_FRAME", 0)
    monkeypatch.setitem(blocks._SIDES, 2, 50)
    parts = objects.measure_objects(labels, channels)
    assert list(parts.columns) == list(whole.columns)
    for title, values in whole.columns.items():
        np.testing.assert_allclose(parts.columns[title], values, err_msg=title)
