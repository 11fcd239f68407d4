import numpy as np
import pytest
import tifffile
from oracles import rms

import napari_tv as tv
from napari_tv.files import load_settings, read_image


def test_a_result_keeps_a_calibration_that_was_never_applied(
    viewer, open_dock, stack_file, answer, tmp_path
):
    path = stack_file()
    before = path.read_bytes()
    viewer.open(path, plugin="napari")
    user = open_dock("Denoise", live=False, weight=5)
    (result,) = user.run()
    answer(path, tmp_path / "no" / "such" / "folder.tif", tmp_path / "b.tif")
    user.work(user.dock.files.save_button)
    assert "open as a layer" in user.status
    assert path.read_bytes() == before
    for _ in range(2):
        user.work(user.dock.files.save_button)
    data, calibration, _ = read_image(tmp_path / "b.tif")
    np.testing.assert_array_equal(data, result.data)
    assert calibration.describe() == "z 0.3 µm, y 0.1 µm, x 0.1 µm"
    assert load_settings(tmp_path / "b.tif").parameters["weight"] == 5


def test_labels_are_saved_as_edited(viewer, open_dock, answer, tmp_path):
    viewer.add_labels(np.pad(np.full((8, 8), 70_000), 4), scale=(2, 2), units=("um", "um"))
    user = open_dock("Curvature flow", time=1)
    result = user.run()[0]
    result.data[0, 0] = 5
    answer(tmp_path / "labels.tif")
    user.work(user.dock.files.save_button)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "labels.tif"), result.data)


@pytest.mark.parametrize(
    ("shape", "labels"), [((5, 20, 24), "zyx"), ((2, 5, 20, 24), "czyx"), ((20, 24, 3), "yx")]
)
def test_writing_to_disk_makes_a_tiff(viewer, open_dock, tmp_path, rng, shape, labels):
    image = rng.random(shape, np.float32)
    viewer.add_image(image, axis_labels=tuple(labels), rgb=labels == "yx")
    out = tmp_path / "out.tif"
    user = open_dock("Denoise", live=False, weight=0.1, scope="slices", output="disk", out=out)
    (result,) = user.run()
    roles = {"channel_axis": -1} if labels == "yx" else {"batch_axes": range(len(shape) - 2)}
    assert rms(tifffile.imread(out), tv.denoise(image, 0.1, **roles).image) < 0.003
    np.testing.assert_array_equal(result.data, tifffile.imread(out))
    assert list(tmp_path.iterdir()) == [out]
    assert not user.run()
    assert "exists already" in user.status


@pytest.mark.parametrize("applied", [False, True])
def test_a_saved_result_keeps_its_channels_names_and_colours(
    viewer, open_dock, answer, tmp_path, rng, applied
):
    luts = rng.integers(0, 256, (2, 3, 256), "u1")
    stated = {"axes": "ZCYX", "unit": "um", "spacing": 2, "mode": "composite"}
    stated |= {"Labels": ["DAPI", "GFP"] * 5, "LUTs": list(luts)}
    image = rng.random((5, 2, 20, 24), np.float32)
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, resolution=(2, 2), metadata=stated)
    viewer.open(tmp_path / "a.tif", plugin="napari")
    user = open_dock("Denoise", live=False, weight=0.1)
    if applied:
        user.click(user.dock.offer.button)
    user.run()
    answer(tmp_path / "b.tif")
    user.work(user.dock.files.save_button)
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        assert file.imagej_metadata["Labels"] == stated["Labels"]
        np.testing.assert_array_equal(file.imagej_metadata["LUTs"], luts)
