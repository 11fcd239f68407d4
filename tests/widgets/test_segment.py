import numpy as np
import pytest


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
