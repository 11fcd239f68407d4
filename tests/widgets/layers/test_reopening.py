import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from PIL import Image

from napari_tv.widgets.layers.calibration import calibration_of, source_path
from napari_tv.widgets.layers.reopening import misreading, reopen


@pytest.fixture
def plane(rng):
    return rng.integers(0, 255, (48, 64), np.uint8)


def test_a_dock_reopens_an_sem_image_without_its_data_bar(tmp_path, plane, viewer, open_dock):
    text = "[Scan]\r\nPixelWidth=2e-06\r\nPixelHeight=2e-06\r\n[Image]\r\nResolutionY=40\r\n"
    tifffile.imwrite(tmp_path / "a.tif", plane, extratags=[(34682, "s", 0, text)], metadata=None)
    (old,) = viewer.open(tmp_path / "a.tif", plugin="napari")
    user = open_dock("Denoise", image="a", weight=5)
    offer = user.dock.offer
    assert "data bar" in offer.label.text()
    user.until(offer.reopen_button.isVisible, 10)
    assert not offer.button.isVisible()
    with pytest.warns(UserWarning, match="data bar"):
        user.click(offer.reopen_button)
    new = user.dock.source.layer.value
    np.testing.assert_array_equal(new.data, plane[:40])
    assert (source_path(new), old.visible, offer.isVisible()) == (tmp_path / "a.tif", False, False)
    result = user.run()[0]
    assert result.data.shape == (40, 64)
    assert calibration_of(result).describe() == "y 2 µm, x 2 µm"


def test_other_values_of_the_same_shape_are_noticed(tmp_path, plane, viewer):
    exif = Image.Exif()
    exif[274] = 3
    Image.fromarray(plane).save(tmp_path / "a.png", exif=exif)
    (layer,) = viewer.open(tmp_path / "a.png", plugin="napari")
    assert "other values" in misreading(layer)
    np.testing.assert_array_equal(reopen(viewer, layer)[0].data, plane[::-1, ::-1])


@pytest.mark.usefixtures("viewer")  # which finds the plugins
def test_files_that_napari_reads_rightly_are_left_alone(tmp_path, plane):
    paths = [tmp_path / name for name in ("a.tif", "b.tif", "c.png")]
    for path in paths[:2]:
        tifffile.imwrite(path, np.where(plane > 9, plane, np.nan)[np.newaxis])
    Image.fromarray(np.dstack([plane] * 3)).save(paths[2])
    viewer = ViewerModel()
    viewer.open(paths, plugin="napari")
    viewer.open(paths[:2], stack=True, plugin="napari")
    assert [misreading(layer) for layer in viewer.layers] == [""] * 4
