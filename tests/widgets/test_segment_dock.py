import numpy as np
import pytest

from napari_tv.widgets import rasterize


@pytest.fixture
def truth():
    return np.hypot(*(np.indices((48, 60)) - 24)) < 12


@pytest.fixture
def user(viewer, open_dock, truth, rng):
    viewer.add_image(
        truth + rng.normal(0, 0.2, truth.shape), name="disc", scale=(2, 2), translate=(10, 0)
    )
    return open_dock("Segment")


def test_result_follows_strokes_and_undo(viewer, user, truth, qtbot):
    assert not user.run()
    assert "New stroke layer" in user.status
    user.click(user.dock.new_button)
    strokes = viewer.layers[-1]
    assert (strokes.mode, tuple(strokes.scale)) == ("paint", (2, 2))
    strokes.paint((24, 24), 4)
    user.until(lambda: "two labels" in user.status)
    strokes.paint((4, 50), 7)
    user.until(lambda: len(viewer.layers) == 3)
    live = viewer.layers[-1]
    assert (live.data == np.where(truth, 4, 7)).mean() > 0.97
    assert viewer.layers.selection.active is strokes
    strokes.paint((44, 50), 9)
    user.until(lambda: 9 in live.data)
    strokes.undo()
    user.until(lambda: 9 not in live.data)
    qtbot.wait(500)
    shown = live.data
    qtbot.wait(300)
    assert live.data is shown  # the preview does not set itself off
    (result,) = user.run()
    assert live not in viewer.layers
    assert "proved" in user.status
    np.testing.assert_array_equal(user.paste_script()[0].data, result.data)


def test_probability_layers_in_and_out(viewer, user, truth, rng):
    inside = np.clip(truth + rng.normal(0, 0.3, truth.shape), 0.05, 0.95)
    maps = viewer.add_image(np.stack([1 - inside, inside]))
    user.dock.set(live=False, classes_from="probabilities", probabilities=maps, soft=True)
    labels, first, second = user.run()
    assert (labels.data == truth + 1).mean() > 0.97
    np.testing.assert_allclose(first.data + second.data, 1, atol=1e-5)
    np.testing.assert_array_equal(user.paste_script()[2].data, second.data)


def test_points_of_two_colours(viewer, user, truth):
    places = [[58, 48], [60, 40], [18, 100], [90, 10]]
    points = viewer.add_points(places, face_color=["red", "red", "blue", "blue"])
    user.dock.set(live=False, scribbles=points)
    assert (user.run()[0].data == np.where(truth, 1, 2)).mean() > 0.97


def test_seeds_are_mapped_through_world_coordinates(viewer):
    to_world = [[2, 0, 10], [0, 2, 0], [0, 0, 1]]

    def drawn(layer):
        return rasterize(layer, (20, 20), to_world)

    square = np.zeros((20, 20), int)
    square[5:10, 2:6] = 1
    labels = np.zeros((40, 40), int)
    labels[0:10, 0:8], labels[20, 20] = 1, 70000
    result = drawn(viewer.add_labels(labels, translate=(19.4, 3.4)))
    np.testing.assert_array_equal(result == 1, square)
    assert result[15, 12] == 70000
    corners = np.array([[0, 0], [0, 16], [20, 16], [20, 0]])
    for kind, area in (("rectangle", 20), ("ellipse", 16)):
        shapes = viewer.add_shapes([corners], shape_type=kind, scale=(0.5, 0.5), translate=(19, 3))
        assert drawn(shapes).sum() == (drawn(shapes) * square).sum() == area
    assert drawn(viewer.add_shapes([[[10, 0], [30, 20]]], shape_type="line")).trace() == 11
    points = drawn(viewer.add_points([[5, 5], [10, 7]], scale=(4, 4)))
    assert (points[5, 10], points[15, 14], (points == 1).sum()) == (1, 2, 13)
