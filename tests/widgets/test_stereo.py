import numpy as np
import pytest


@pytest.fixture
def user(viewer, open_dock, rng):
    user, texture = open_dock("Stereo"), rng.random((40, 70))
    for name, image in (("a", texture[:, :60]), ("b", texture[:, 4:64])):
        viewer.add_image(image, name=name, scale=(2, 2), translate=(5, 7), units=("mm", "mm"))
    return user


@pytest.mark.parametrize("scene", ["surface", "points"])
def test_all_layers(viewer, user, scene):
    truth = np.full((40, 60), 4.0)
    truth[:10], truth[10:13] = np.nan, 9
    viewer.add_image(truth, name="true disparity", units=("mm", "mm"))
    user.dock.set(invalid=True, scene=scene, focal_length=100, baseline=0.2)
    for part, text in zip(user.dock.fields["disparity_range"].parts, ("-20", "8"), strict=False):
        user.qtbot.keyClicks(part.box, text)
    disparity, depth, invalid, relief = user.run()
    assert disparity.metadata["napari_tv"]["parameters"]["disparity_range"] == (-20, 8)
    np.testing.assert_array_equal(disparity.data, 4)
    np.testing.assert_allclose(depth.data, 5)
    assert invalid.data[:, :3].mean() > 0.9 > 0.1 > invalid.data[:, 5:].mean()
    assert "10.0% of the pixels" in user.status
    np.testing.assert_allclose(relief.data_to_world((0, 3, 4))[1:], disparity.data_to_world((3, 4)))
    pasted = user.paste_script()
    np.testing.assert_array_equal(pasted[1].data, depth.data)
    np.testing.assert_array_equal(pasted[3].data[0], relief.data[0])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"right": "a"}, "other camera"),
        ({"disparity_range": (0, None)}, "both ends"),
        ({"baseline": 1}, "focal length"),
    ],
)
def test_incomplete_settings_are_explained(user, fields, message):
    user.dock.set(**fields)
    assert not user.run()
    assert message in user.status


def test_a_scaled_truth_gets_a_hint(viewer, user):
    truth = np.full((40, 60), 64, np.uint8)
    truth[:5] = 0
    viewer.add_image(truth, name="true disparity", units=("mm", "mm"))
    user.run()
    assert "try 16 in “Truth's scale”" in user.status
    user.type("truth_scale", "16")
    user.run()
    assert " 0.0% of the pixels" in user.status


def test_the_relief_is_shown_when_asked_for(viewer, user):
    user.pick("scene", "Surface")
    user.run()
    assert viewer.dims.ndisplay == 3
    assert [layer.name for layer in viewer.layers if layer.visible] == ["a scene"]
    viewer.dims.ndisplay = 2
    assert all(layer.visible for layer in viewer.layers)
