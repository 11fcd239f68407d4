import numpy as np
import pytest
import tifffile


def test_results_and_strokes_follow_and_other_images_stay(viewer, open_dock, stack_file):
    other = viewer.add_image(np.zeros((6, 32, 32)))
    (stack,) = viewer.open(stack_file(), plugin="napari")
    strokes = viewer.add_labels(np.zeros(stack.data.shape, int))
    user = open_dock("Denoise", live=False, weight=1, scope="slice")
    viewer.dims.set_current_step(0, 4)
    (result,) = user.run()
    user.click(user.dock.offer.button)
    for layer, depth in ((stack, 4), (strokes, 4), (result, 0)):
        np.testing.assert_allclose(layer.data_to_world((depth, 10, 20)), (1.2, 1, 2))
        assert (str(layer.units[0]), layer.axis_labels) == ("micrometer", tuple("zyx"))
    assert tuple(other.scale) == (1, 1, 1)


def test_a_files_channels_are_named_and_not_solved_as_depth(viewer, open_dock, tmp_path):
    sizes = {"PhysicalSizeZ": 2, "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.5}
    path, pixels = tmp_path / "a.ome.tif", np.zeros((5, 6, 8, 8), np.uint8)
    tifffile.imwrite(path, pixels, metadata={"axes": "ZCYX", **sizes})
    viewer.open(path, plugin="napari")
    user = open_dock("Denoise", live=False)
    assert "axes z, c, y, x" in user.dock.offer.label.text()
    user.click(user.dock.offer.button)
    assert user.dock.source.region().batch_axes == (1,)
    assert user.dock.value("spacing") == (4, 1, 1)


@pytest.mark.parametrize(
    ("title", "fields", "scale"),
    [
        ("Denoise", {"spacing": (3, 1, 1)}, (3, 1, 1)),
        ("Deconvolve", {"psf_from": "microscope", "voxel_size": (0.3, 0.1, 0.1)}, (0.3, 0.1, 0.1)),
    ],
)
def test_a_typed_spacing_reaches_the_other_docks(viewer, open_dock, title, fields, scale):
    layer = viewer.add_image(np.zeros((6, 8, 8)))
    other, user = open_dock("Balloon").dock, open_dock(title, live=False, scope="volumes")
    assert not user.dock.offer.isVisible()
    user.dock.set(**fields)
    user.click(user.dock.offer.button)
    np.testing.assert_allclose(layer.scale, scale)
    assert other.values("scope", "spacing") == {"scope": "volumes", "spacing": (3, 1, 1)}
    assert user.dock.offer.calibration is None
