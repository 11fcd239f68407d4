import dask.array as da
import numpy as np
import pytest

RADIUS = np.hypot(*(np.indices((60, 60)) - 30))


def test_one_click_in_an_object(viewer, open_dock):
    viewer.add_image((RADIUS < 20).astype(float), scale=(0.5, 0.5), translate=(100, 0))
    user = open_dock("Balloon")
    user.click(user.dock.new_button)
    viewer.layers[-1].add([28, 33])
    assert ((user.run()[0].data == 1) == (RADIUS < 20)).mean() > 0.97


def test_counting_without_seeds_and_correcting(viewer, open_dock):
    pair = np.hstack([RADIUS[:, :44] < 16, RADIUS[:, 16:] < 16])
    other = viewer.add_image(np.hstack([pair, pair]).astype(float))
    viewer.add_image(1.0 - pair, scale=(0.5, 0.5), translate=(100, 0))
    user = open_dock("Balloon")
    labels, points = user.run()
    assert "2 objects." in user.status
    np.testing.assert_allclose(points.data, [[30, 30], [30, 58]], atol=1)
    np.testing.assert_array_equal(user.paste_script()[1].data, points.data)
    assert user.dock.value("seeds") is None  # so that Diameter still has its effect
    found = labels.data.copy()
    labels, points = user.run()
    np.testing.assert_array_equal(labels.data, found)
    points.selected_data = {1}
    points.remove_selected()
    np.testing.assert_array_equal(labels.data, found == 1)
    points.add([30, 58])
    assert np.mean((labels.data > 1) == (found == 2)) > 0.99
    points.selected_data = {1}
    points.remove_selected()
    (corrected,) = user.run()
    assert "1 object." in user.status
    assert np.mean(corrected.data == pair * (np.arange(88) < 44)) > 0.99
    user.pick("image", other.name)
    user.type("diameter", "30")
    user.pick("polarity", "Bright")
    user.run()
    assert "4 objects." in user.status


def test_an_image_without_objects(viewer, open_dock):
    viewer.add_image(np.zeros((30, 30)))
    user = open_dock("Balloon")
    (labels,) = user.run()
    assert not labels.data.any()
    assert "0 objects." in user.status
    assert "diameter" in user.status


@pytest.mark.parametrize("mode", ["image", "edges", "domain"])
def test_seedless_modes(viewer, open_dock, mode):
    viewer.add_image((RADIUS < 20).astype(float))
    drawn = viewer.add_labels(abs(RADIUS - 20) < 0.6 if mode == "edges" else RADIUS < 20)
    user = open_dock("Balloon")
    user.dock.set(mode=mode, mask=drawn if mode == "domain" else None)
    (labels,) = user.run()
    assert ((labels.data == 1) == (RADIUS < 20)).mean() > 0.93
    np.testing.assert_array_equal(user.paste_script()[0].data, labels.data)


def test_a_frame_that_does_not_fit_is_counted_in_tiles(viewer, open_dock, monkeypatch):
    for module in ("tasks.fronts.balloon", "widgets.form.destination"):
        monkeypatch.setattr(f"napari_tv.{module}.available_bytes", lambda: 1)
    viewer.add_image(da.from_array(np.tile(1.0 * (RADIUS < 20), (2, 3))))
    user = open_dock("Balloon")
    (labels,) = user.run()
    assert "6 objects, found tile by tile" in user.status
    assert labels.data.max().compute() == 6
