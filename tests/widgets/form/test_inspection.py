"""Flawed images in the docks."""

import numpy as np
import pytest
from napari.utils.notifications import notification_manager
from oracles import rms
from scipy import ndimage

import napari_tv as tv

Y, X = np.indices((96, 96))
DISCS = np.hypot(Y % 48 - 24, X % 48 - 24) < 12
SCENE = 100 + 80 * ndimage.gaussian_filter(DISCS * 1.0, 1)
FIELD = X + 0.2 * Y > 16


@pytest.fixture
def flawed(viewer, rng):
    image = (rng.normal(SCENE, 8) * FIELD).astype(np.uint16)
    image[50, 50] = 65535
    return viewer.add_image(image, name="cells").data


def press_auto(user):
    user.click(user.dock.auto_button)
    user.until(lambda: user.dock.value("weight") is not None)


def test_findings_show_in_the_status_and_outlast_a_weight(viewer, flawed, open_dock):
    user, popups = open_dock("Denoise", weight=8, residual=True), len(notification_manager.records)
    for weight in "9", "10":
        user.dock.set_status("")
        user.type("weight", weight)
        user.until(lambda: "Run keeps it" in user.status)
        assert "padding of value 0, which counts as no data, and 1 hot" in user.status
    assert viewer.layers["Denoise preview"].data.max() < 200
    result, residual = user.run()
    assert "1 hot or dead pixel" in user.status
    assert not user.dock.status.styleSheet()
    assert len(notification_manager.records) == popups
    assert 50 < result.contrast_limits[0] < result.contrast_limits[1] < 250
    assert 10 < residual.contrast_limits[1] < 40
    assert result.data.max() < 200
    np.testing.assert_array_equal(user.paste_script()[0].data, result.data)
    user.dock.set(inspection=False)
    assert user.run()[0].data.max() > 60_000
    assert "padding" not in user.status


def test_a_typed_no_data_value(viewer, rng, open_dock):
    image = rng.normal(SCENE, 8)
    image[40:60, 40:60] = 77
    viewer.add_image(image)
    user = open_dock("Denoise", live=False, weight=8)
    user.type("padding", "77")
    assert (user.run()[0].data[40:60, 40:60] == 77).all()


def test_a_preview_uses_what_the_whole_layer_shows(viewer, rng, open_dock):
    series = rng.normal(SCENE, 8, (9, 96, 96)) * FIELD
    series[0, :, :60] = series[0, :, 80:] = series[0, :30] = 0  # alone, an object on black
    viewer.add_image(series)
    viewer.dims.set_current_step(0, 0)
    user = open_dock("Denoise", weight=20)
    user.until(lambda: "Run keeps it" in user.status)
    preview = viewer.layers["Denoise preview"].data[0]
    assert not preview[series[0] == 0].any()
    assert rms(preview, user.run()[0].data[0]) < 0.3


@pytest.mark.parametrize("rgb", [False, True])
def test_channels_keep_their_own_settings_after_auto(viewer, rng, open_dock, rgb):
    truth = np.stack([20 * SCENE, SCENE / 8, SCENE / 8])
    image, axis = rng.normal(truth, np.array([200, 2, 2])[:, None, None]), 2 * rgb
    viewer.add_image(np.moveaxis(image, 0, axis), rgb=rgb)
    user = open_dock("Denoise", live=False)

    def errors(layer):
        return np.array(list(map(rms, np.moveaxis(layer.data, axis, 0), truth)))

    automatic = errors(user.run()[0])
    assert (automatic < [100, 1, 1]).all()
    press_auto(user)
    user.type("weight", str(1.02 * user.dock.value("weight")))
    (tuned,) = user.run()
    assert "own weight" in user.status
    np.testing.assert_allclose(errors(tuned), automatic, rtol=0.05)
    np.testing.assert_array_equal(user.paste_script()[0].data, tuned.data)
    user.dock.set(regularizer="anisotropic", live=True)
    user.until(lambda: "Run keeps it" in user.status)
    preview = viewer.layers["Denoise preview"]
    assert rms(preview.data[..., 1] if rgb else preview.data[1], truth[1]) < 1


def test_light_is_kept_after_auto(viewer, rng, open_dock):
    counts = viewer.add_image(rng.poisson(0.001 + 0.1 * DISCS)).data
    user = open_dock("Denoise", live=False, fidelity="poisson")
    press_auto(user)
    assert user.run()[0].data.sum() == pytest.approx(counts.sum(), rel=0.05)


def test_deconvolve_with_a_weight_does_not_ring_at_padding(viewer, rng, open_dock):
    image = rng.normal(ndimage.gaussian_filter(SCENE, 1), 3) * (X >= 10)
    viewer.add_image(image)
    result = open_dock("Deconvolve", live=False, weight=0.5).run()[0].data
    np.testing.assert_array_equal(
        result, tv.deconvolve(image, tv.gaussian_psf((1, 1)), 0.5, inspection=True)
    )
    assert 80 < result[X >= 10].min() < result.max() < 200


def test_segment_and_balloon_leave_padding_alone(viewer, flawed, open_dock):
    user = open_dock("Segment", classes_from="n_classes")
    user.until(lambda: "Run keeps it" in user.status)
    assert "padding of value 0" in user.status
    labels = user.run()[0].data
    assert np.mean(labels == (1 + DISCS) * FIELD) > 0.98
    np.testing.assert_array_equal(user.paste_script()[0].data, labels)
    user = open_dock("Balloon", seeds=viewer.add_points([[24, 24]]))
    assert not user.run()[0].data[~FIELD].any()
    assert "1 hot or dead pixel" in user.status


def test_stereo_ignores_what_is_drawn_over(viewer, rng, open_dock):
    left = rng.random((40, 60))
    viewer.add_image(left, name="left")
    viewer.add_image(np.roll(left, -3, axis=1), name="right")
    smudge = np.zeros(left.shape, np.uint8)
    smudge[10:20, 20:30] = 1
    user = open_dock("Stereo", right_mask=viewer.add_labels(smudge), invalid=True)
    for _, filled in (user.run(), user.paste_script()):
        assert filled.data[10:20, 24:32].all()
        assert not filled.data[25:, 10:50].any()
