import dask.array as da
import numpy as np
import pytest

from napari_tv.widgets import segment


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


def paint_both_classes(viewer, user):
    user.click(user.dock.new_button)
    strokes = viewer.layers[-1]
    strokes.paint((24, 24), 2)
    strokes.paint((4, 50), 1)
    return strokes


def test_a_first_stroke_gets_a_hint_and_the_background_is_clear(viewer, user):
    user.click(user.dock.new_button)
    strokes = viewer.layers[-1]
    strokes.paint((24, 24), 1)
    user.until(lambda: "Label 1 is painted" in user.status)
    assert "scribbles" not in user.status
    assert not user.dock.status.styleSheet()
    strokes.paint((4, 50), 2)
    user.until(lambda: len(viewer.layers) == 3)
    strokes.paint((44, 50), 3)
    user.until(lambda: 3 in viewer.layers[-1].data)
    np.testing.assert_allclose(viewer.layers[-1].get_color(3), strokes.get_color(3), atol=1e-3)
    strokes.undo()
    for layer in (*user.run(), *user.paste_script()):
        assert layer.get_color(2)[3] == 0
        np.testing.assert_allclose(layer.get_color(1), strokes.get_color(1), atol=1e-3)


def test_strokes_correct_a_number_of_classes(viewer, user, truth):
    viewer.add_labels(9 * truth, name="not strokes")
    user.pick("classes_from", "Number of classes")
    (plain,) = user.run()
    assert (plain.data[24, 24], plain.get_color(1)[3]) == (2, 0)
    user.click(user.dock.new_button)
    strokes = viewer.layers[-1]
    strokes.paint((24, 24), 1)
    user.until(lambda: user.dock.live.exists and user.dock.live.layer.data[24, 24] == 1)
    assert user.run()[0].data[24, [24, 30]].tolist() == [1, 2]
    strokes.paint((4, 4), 5)
    user.until(lambda: "“Strokes” uses id 5, but the classes are 1 to 2" in user.status)


def test_layers_as_channels_with_objects_counted_and_saved(viewer, open_dock, truth, rng, tmp_path):
    both = truth | np.roll(truth, 22, axis=1)
    viewer.add_image(both + rng.normal(0, 0.1, both.shape), name="DAPI")
    viewer.add_image(rng.random(both.shape), name="noise")
    user = open_dock("Segment", image="noise")
    assert not user.dock.fields["channel_3"].visible
    user.pick("channel_2", "DAPI")
    user.dock.set(split=True)
    paint_both_classes(viewer, user)
    user.until(lambda: "Objects in this preview: 2" in user.status)
    (objects,) = user.run()
    assert ((objects.data > 0) == both).mean() > 0.96
    assert "2 objects" in user.status
    np.testing.assert_allclose(objects.features["mean DAPI"].dropna(), 1, atol=0.1)
    user.dock.table.save(tmp_path / "table.csv")
    assert len((tmp_path / "table.csv").read_text(encoding="utf-8").splitlines()) == 3
    np.testing.assert_array_equal(user.paste_script()[0].data, objects.data)
    viewer.layers["DAPI"].translate = (5, 0)
    assert not user.run()
    assert "does not lie on" in user.status


@pytest.mark.parametrize("way", ["memory", "lazy", "tiles"])
def test_an_earlier_result_serves_a_series(way, viewer, user, truth, rng, monkeypatch):
    user.dock.set(live=False)
    paint_both_classes(viewer, user)
    user.run()
    moved = np.tile(np.stack([np.roll(truth, 10 * n, axis=1) for n in range(3)]), (1, 1, 3))
    series = moved + rng.normal(0, 0.2, moved.shape)
    viewer.add_image(series if way == "memory" else da.from_array(series), name="series")
    if way == "tiles":
        monkeypatch.setattr(segment, "_LARGE_FRAME", 1000)
        monkeypatch.setattr(segment, "_TILE_SIDES", {2: 90})
    user.pick("image", "series")
    user.pick("classes_from", "An earlier result")
    (labels,) = user.run()
    assert isinstance(labels.data, da.Array) == (way == "lazy")
    assert ("tile by tile" in user.status) == (way == "tiles")
    assert (np.asarray(labels.data) == 1 + moved).mean() > 0.96
    np.testing.assert_array_equal(user.paste_script()[0].data, labels.data)
