import numpy as np
import pytest

RADIUS = np.hypot(*(np.indices((60, 60)) - 30))


def test_flow_with_evolution_and_boundary(viewer, open_dock):
    source = viewer.add_labels(7 * (RADIUS < 20), scale=(2, 2), rotate=20, units=("mm", "mm"))
    user = open_dock("Curvature flow")
    user.dock.set(preserve_volume=False, time=72, movie=True, boundary=True)
    labels, movie, outline = user.run()
    np.testing.assert_array_equal(movie.data[[0, -1]], [source.data, labels.data])
    np.testing.assert_allclose(movie.data_to_world((3, 5, 8))[1:], source.data_to_world((5, 8)))
    np.testing.assert_allclose(
        np.hypot(*(outline.data[0] - 30).T), np.sqrt((RADIUS < 20).sum() / np.pi - 144), atol=0.2
    )
    assert all(len(plot.points) > 1 for plot in user.dock.plots)
    np.testing.assert_array_equal(user.paste_script()[2].data[0], outline.data[0])


def test_flow_of_drawn_shapes(viewer, open_dock):
    viewer.add_image(np.zeros((60, 60)))
    viewer.add_shapes([[[10, 10], [50, 50]], [[1, 1], [3, 3]]], shape_type="rectangle")
    user = open_dock("Curvature flow")
    user.dock.set(preserve_volume=False, time=10)
    labels = user.run()[0].data
    assert (labels[30, 30], labels[10, 10]) == (1, 0)
    assert "Vanished: 2" in user.status


def test_surface_in_3d(viewer, open_dock):
    viewer.open_sample("napari-tv", "l_shape")
    labels, surface = open_dock("Curvature flow").run()
    box = np.argwhere(labels.data)
    np.testing.assert_allclose(surface.data[0].max(axis=0), box.max(axis=0) + 0.5, atol=0.5)


@pytest.mark.parametrize("button", ["stop_button", "cancel_button"])
def test_stop_keeps_the_moving_front_and_cancel_does_not(viewer, open_dock, button):
    (seed,) = viewer.open_sample("napari-tv", "crystal_seed")
    user = open_dock("Curvature flow")
    user.dock.set(time=1000)
    user.click(user.dock.run_button)
    user.until(
        lambda: len(viewer.layers) == 2 and viewer.layers[1].data.sum() > 2 * seed.data.sum()
    )
    user.click(getattr(user.dock, button))
    assert user.dock.run_button.isEnabled()
    assert len(viewer.layers) == (2 if button == "stop_button" else 1)


def test_the_selected_result_comes_before_leftover_seeds(viewer, open_dock):
    viewer.add_image(RADIUS)
    seeds = viewer.add_points([[30, 30]])
    user = open_dock("Curvature flow")
    assert user.dock.value("shape") is seeds
    balloons = viewer.add_labels(3 * (RADIUS < 20), metadata={"napari_tv": {"task": "balloon"}})
    assert not user.dock.fields["drawing"].visible
    for _ in range(2):
        assert (user.run()[0].data == 3).sum() == pytest.approx((RADIUS < 20).sum(), rel=0.02)
        assert user.dock.value("shape") is balloons


@pytest.mark.parametrize("dtype", [np.uint8, float])
def test_a_photograph_is_no_shape(viewer, open_dock, rng, dtype):
    photograph = viewer.add_image(rng.normal(100 + RADIUS, 5).astype(dtype))
    user = open_dock("Curvature flow")
    assert not user.run()
    assert "Segment or Balloon" in user.status
    for shape in ((RADIUS < 20).astype(np.uint8), RADIUS - 20):
        viewer.add_image(shape)
        viewer.layers.selection.active = photograph
        assert user.run()[0].data[30, 30]
    viewer.add_shapes([[[1, 1], [19, 19]]], shape_type="rectangle")
    user.dock.set(shape=photograph)
    assert user.run()[0].data[[10, 30], [10, 30]].tolist() == [1, 0]
