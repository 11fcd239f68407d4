import numpy as np
import pytest
from oracles import blocks

import napari_tv as tv


@pytest.fixture
def movie(viewer, rng):
    frames = rng.normal(np.repeat(blocks((48, 48), rng)[None] * 5, 12, axis=0), 3)
    viewer.add_image(frames, name="movie", axis_labels=("t", "y", "x"))
    return frames


def test_a_time_axis_is_used_unless_the_model_cannot(movie, open_dock):
    user = open_dock("Denoise", live=False)
    user.type("time_step", "0.3")
    (layer,) = user.run()
    np.testing.assert_array_equal(layer.data, tv.denoise(movie, time_axis=0, time_step=0.3).image)
    assert "time step of 0.3" in user.status
    user.dock.set(regularizer="tgv")
    settings = user.dock.settings()
    assert not settings.across_time
    assert "time_step" not in settings.parameters
    user.dock.set(regularizer=None)
    assert user.dock.settings().across_time


def test_the_preview_takes_in_neighbouring_frames(viewer, movie, open_dock):
    viewer.dims.set_current_step(0, 5)
    user = open_dock("Denoise", live=True)
    user.type("strength", "1.2")
    user.until(lambda: user.dock.live.layer is not None, 15)
    expected = tv.denoise(movie[2:9], strength=1.2, time_axis=0).image
    np.testing.assert_allclose(user.dock.live.layer.data, expected, atol=0.5)


def test_a_movie_on_disk_is_solved_when_viewed_unless_its_frames_are_linked(viewer, open_dock):
    viewer.open_sample("napari-tv", "time_lapse")
    user = open_dock("Denoise", live=False)
    assert user.dock.values("frames", "output") == {"frames": False, "output": "lazy"}
    user.pick("frames", "Use neighbouring frames")
    assert user.dock.value("output") == "disk"
    assert "lazy" not in user.dock.fields["output"].choices
