import numpy as np
import pint
import pytest
import tifffile
from napari.components import ViewerModel
from npe2 import PluginManifest
from vendor_files import write_czi

from napari_tv import napari_reader
from napari_tv.formats import czi, lif, mrc, nd2
from napari_tv.widgets.layers.calibration import calibrate, calibration_of, stated_by_file
from napari_tv.widgets.layers.region import Region
from napari_tv.widgets.layers.seeds import Seeds


@pytest.fixture
def opened(viewer):
    return lambda path: viewer.open(path, plugin="napari-tv")


def test_the_reader_is_offered_for_its_formats_only():
    (reader,) = PluginManifest.from_distribution("napari-tv").contributions.readers
    suffixes = [suffix for module in (czi, nd2, lif, mrc) for suffix in module.SUFFIXES]
    assert set(reader.filename_patterns) == {f"*{suffix}" for suffix in [*suffixes, ".ome"]}


@pytest.mark.parametrize("is_large", [False, True])
def test_each_channel_is_a_calibrated_layer(opened, tmp_path, rng, monkeypatch, is_large):
    if is_large:
        monkeypatch.setattr(napari_reader, "LOADED_BYTES", 0)
    truth = rng.integers(100, 200, (1, 2, 3, 64, 64), np.uint16)
    truth[..., 0, 0] = 60000
    path = write_czi(tmp_path / "a.czi", [truth], ["DAPI", "GFP"], [(0, 51, 255), (0, 255, 0)])
    layers = opened(path)
    assert [layer.name for layer in layers] == ["a DAPI", "a GFP"]
    for number, (layer, colour) in enumerate(zip(layers, [(0, 0.2, 1), (0, 1, 0)], strict=True)):
        assert isinstance(layer.data, np.ndarray) != is_large
        np.testing.assert_array_equal(layer.data, truth[0, number])
        np.testing.assert_allclose(layer.colormap.colors[-1, :3], colour, atol=1e-6)
        assert calibration_of(layer).describe() == "z 2 µm, y 0.25 µm, x 0.5 µm"
        assert layer.contrast_limits == [100, 199]
        assert layer.metadata["napari_tv_source"] == {"image": 0, "channel": number, "channels": 2}


def test_few_images_are_all_opened_and_each_knows_its_own_axes(opened, tmp_path):
    scenes = [np.ones((1, 1, 3, 8, 9), np.uint8), np.ones((3, 1, 1, 8, 9), np.uint8)]
    layers = opened(write_czi(tmp_path / "a.czi", scenes))
    assert [stated_by_file(layer)[0].axes for layer in layers] == ["ZYX", "TYX"]
    assert layers[1].metadata["napari_tv_source"] == {"image": 1, "channel": None, "channels": 1}


def test_of_many_images_the_first_is_opened(opened, tmp_path):
    path = write_czi(tmp_path / "a.czi", [np.ones((1, 1, 1, 8, 9, 3), np.uint8)] * 9)
    with pytest.warns(UserWarning, match="holds 9 images"):
        (layer,) = opened(path)
    assert (layer.name, layer.rgb, layer.ndim) == ("a Scene 1", True, 2)


def test_a_dock_solves_the_depth_of_a_dropped_file(tmp_path, rng, viewer, open_dock):
    path = write_czi(tmp_path / "a.czi", [rng.integers(0, 99, (2, 2, 3, 8, 9), np.uint16)])
    layer = viewer.open(path, plugin="napari-tv")[1]
    dock = open_dock("Denoise", image=layer.name, weight=5).dock
    region = dock.source.nearest_region()
    assert (region.calibration.axes, region.solved_axes) == ("TZYX", (1, 2, 3))
    assert region.calibration.spacing(region.solved_axes) == (8, 1, 2)


def test_a_file_with_an_unknown_unit_can_be_applied(tmp_path):
    stated = {"axes": "TYX", "finterval": 2, "tunit": "frame", "unit": "a.u."}
    data = np.ones((5, 8, 9), np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", data, imagej=True, resolution=(4, 4), metadata=stated)
    viewer = ViewerModel()
    (layer,) = viewer.open(tmp_path / "a.tif", plugin="napari")
    calibrate(viewer, layer, calibration_of(layer, layer))
    assert layer.scale.tolist() == [2, 0.25, 0.25]
    assert calibration_of(layer, layer).describe() == "t 2 frame, y 0.25 a.u., x 0.25 a.u."


def test_units_of_another_registry_in_seeds_and_calibration():
    viewer, units = ViewerModel(), (pint.UnitRegistry().micrometer,) * 2
    image = viewer.add_image(np.ones((20, 20)), scale=(0.5, 0.5), units=units)
    labels = viewer.add_labels(np.ones((20, 20), int), scale=(0.5, 0.5), units=("um", "um"))
    points = viewer.add_points([[3000, 6000]], units=(pint.UnitRegistry().nanometer,) * 2)
    drawn = Seeds(points, Region.whole(image, 0, (0, 1))).read()
    assert np.argwhere(drawn).mean(axis=0).tolist() == [6, 12]
    calibrate(viewer, image, calibration_of(image).with_voxel_size((2, 3)))
    assert [calibration_of(each).describe() for each in (image, labels)] == ["y 2 µm, x 3 µm"] * 2


@pytest.mark.parametrize(
    "name", ["Denoise", "Deconvolve", "Segment", "Stereo", "Curvature flow", "Balloon"]
)
def test_units_of_another_registry_in_every_dock(name, rng, viewer, open_dock):
    y, x = np.indices((40, 48))
    image = rng.normal(20 + 200 * (np.hypot(y - 20, x - 24) < 9), 5)
    place = {"scale": (0.2, 0.2), "units": (pint.UnitRegistry().micrometer,) * 2}
    if name == "Stereo":
        viewer.add_image(np.roll(image, -2, axis=1), name="right", **place)
    viewer.add_image(image > 120 if name == "Curvature flow" else image, name="left", **place)
    user = open_dock(name)
    if name == "Deconvolve":
        user.pick("psf_from", "Gaussian")
    if name == "Segment":
        user.pick("classes_from", "Number of classes")
        user.dock.set(n_classes=2)
    results = user.run()
    assert results, user.status
    assert calibration_of(results[0]).describe() == "y 0.2 µm, x 0.2 µm"
    viewer.layers.clear()  # which fails if the results' units are in another registry
