import json
import threading

import dask.array as da
import numpy as np
import pytest
import zarr
from oracles import blocks, rms

import napari_tv as tv
from napari_tv.chunked import ome, store


def endless_movie(frame, reads):
    def read(block_id):
        reads.append(block_id[0])
        return frame[None]

    chunks = ((1,) * 3000, *frame.shape)
    return da.map_blocks(read, chunks=chunks, meta=np.empty((0, 0, 0), frame.dtype))


@pytest.mark.parametrize("name", ["Denoise", "Segment", "Balloon", "Curvature flow"])
def test_a_lazy_series_is_solved_when_viewed(viewer, open_dock, name):
    disc, reads = (np.hypot(*(np.indices((40, 40)) - 19.5)) < 12).astype(np.uint8), []
    viewer.add_image(endless_movie(disc, reads), contrast_limits=(0, 1))
    user = open_dock(name)
    if name == "Balloon":
        viewer.add_points([[20, 20]])
    elif name != "Curvature flow":
        user.dock.set(live=False, weight=0.1)
    if name == "Segment":
        user.dock.set(classes_from="n_classes")
    (layer,) = user.run()
    assert "when you step to it" in user.status
    assert len(set(reads)) < 30
    for result in (layer, *user.paste_script()):
        frame = np.asarray(result.data[1234])
        assert ((frame > (frame.min() + frame.max()) / 2) != disc).sum() < 20


def test_a_small_lazy_series_can_be_kept_in_memory(viewer, open_dock, rng):
    image = blocks((3, 20, 20), rng)
    viewer.add_image(zarr.array(image))
    user = open_dock("Denoise")
    user.dock.set(live=False, weight=1, output="memory")
    (layer,) = user.run()
    assert isinstance(layer.data, np.ndarray)
    assert "proved" in user.status


def test_a_huge_layer_previews_what_is_visible_and_goes_to_disk(viewer, open_dock, rng):
    sides = (1 << 19, 1 << 14, 1 << 9)
    levels = [da.zeros((side, side), chunks=1 << 13, dtype=np.uint8) for side in sides]
    viewer.add_image(levels, contrast_limits=(0, 9))
    user = open_dock("Denoise")
    assert user.dock.value("output") == "disk"
    user.type("weight", "1")
    user.until(lambda: len(viewer.layers) == 2)
    assert viewer.layers[1].data.size < 3e6
    assert not user.run()
    assert "Write to" in user.status
    user.dock.set(live=False, output="memory")
    assert not user.run()
    assert "GB" in user.status


def test_write_to_disk_cancel_and_resume(viewer, open_dock, rng, tmp_path, monkeypatch):
    image, path = blocks((3, 30, 40), rng), tmp_path / "it's.zarr"
    place = {"scale": (5, 0.5, 0.5), "units": ("s", "um", "um"), "axis_labels": ("t", "y", "x")}
    viewer.add_image(da.from_array(image, chunks=(1, 16, 16)), translate=(0, 3, 4), **place)
    user = open_dock("Denoise")
    user.dock.set(live=False, weight=1, output="disk", out=path)
    writing, cancelled, write = threading.Event(), threading.Event(), store.Store.write

    def held_write(*arguments):
        writing.set()
        cancelled.wait(60)
        write(*arguments)

    monkeypatch.setattr(store.Store, "write", held_write)
    user.click(user.dock.run_button)
    user.until(writing.is_set)
    user.click(user.dock.cancel_button)
    assert "Run again" in user.status
    assert not path.exists()
    cancelled.set()
    for layer in (*user.run(), *user.paste_script()):
        assert rms(layer.data, tv.denoise(image, 1, batch_axes=0)) < 0.02
    (scales,) = json.loads((path / "zarr.json").read_text())["attributes"]["ome"]["multiscales"]
    assert [axis["unit"] for axis in scales["axes"]] == ["second", "micrometer", "micrometer"]
    scale, shift = scales["datasets"][0]["coordinateTransformations"]
    assert (scale["scale"], shift["translation"]) == ([5, 0.5, 0.5], [0, 3, 4])
    user.dock.set(weight=2)
    assert not user.run()
    assert "Choose another path" in user.status


def test_a_stored_pyramid_keeps_its_alpha(viewer, open_dock, rng, tmp_path, monkeypatch):
    monkeypatch.setattr(ome, "_COARSEST_SIDE", 16)
    image = rng.integers(0, 255, (45, 50, 4), np.uint8)
    viewer.add_image(image, rgb=True)
    user = open_dock("Denoise")
    user.dock.set(live=False, weight=9, output="disk", out=tmp_path / "out.zarr")
    for layer in (*user.run(), *user.paste_script()):
        assert layer.multiscale
        assert layer.dtype == np.uint8
        np.testing.assert_array_equal(layer.data[2][..., 3], image[::4, ::4, 3])


def test_stored_axes_say_what_the_layer_says(viewer, open_dock, tmp_path):
    user = open_dock("Denoise", live=False, weight=1)
    cases = [
        ({"scale": (2, 0.3, 0.3)}, "z", "space", None),
        ({"units": "micron"}, "z", "space", "micrometer"),
        ({"axis_labels": ("z", "y", "x")}, "z", "space", None),
        ({"scale": (2, 1, 1), "units": ("min", "pixel", "pixel")}, "t", "time", "minute"),
        ({"scale": (2, 1, 1), "axis_labels": ("time", "y", "x")}, "time", "time", None),
    ]
    for number, (place, *expected) in enumerate(cases):
        viewer.layers.clear()
        viewer.add_image(np.zeros((3, 8, 8)), **place)
        path = tmp_path / f"{number}.zarr"
        user.dock.set(scope="slices", output="disk", out=path)
        assert user.run(), user.status
        first, *plane = zarr.open_group(path, mode="r").attrs["ome"]["multiscales"][0]["axes"]
        assert [first.get(key) for key in ("name", "type", "unit")] == expected
        assert {axis.get("unit") for axis in plane} <= {None, "micrometer"}
