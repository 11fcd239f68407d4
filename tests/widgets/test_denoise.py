import numpy as np
import pytest
from oracles import blocks, rms
from qtpy.QtCore import QLocale, Qt

import napari_tv as tv


@pytest.fixture
def user(open_dock):
    return open_dock("Denoise", live=False)


def test_run_adds_the_denoised_layer(viewer, user, rng):
    image = blocks((40, 50), rng)
    viewer.add_image(image, name="cells")
    user.type("weight", "1.5")
    user.dock.set(residual=True)
    result, residual = user.run()
    np.testing.assert_array_equal(result.data, tv.denoise(image, 1.5).image)
    np.testing.assert_allclose(result.data + residual.data, image)
    assert result.name == "cells denoised"
    assert result.metadata["napari_tv"]["parameters"]["weight"] == 1.5
    assert "proved" in user.status
    assert user.dock.plots[0].visibleRegion().isEmpty()
    user.click(user.dock.plot_fold.toggleButton())
    user.until(lambda: user.dock.plot_fold.content().height() > 50, 5)
    assert user.dock.fields["image"].value.name == "cells"


def test_stored_parameters_of_format_1_repeat_the_run():
    stored = {
        "weight": 1.0,
        "regularizer": "anisotropic",
        "neighbors": 2,
        "fidelity": "l2",
        "method": "graph_cut",
        "tol": 0.01,
        "max_num_iter": None,
        "levels": None,
        "couple_channels": False,
        "spacing": [2.0],
        "channel_axis": None,
        "batch_axes": [],
    }
    np.testing.assert_allclose(tv.denoise([0, 10], **stored).image, [0.5, 9.5])


def test_typed_numbers_reach_the_solver_or_are_explained(viewer, user, rng):
    viewer.add_image(blocks((20, 20), rng))
    user.dock.setLocale(QLocale(QLocale.Language.German))
    for text, value in [("0.000001", 1e-6), ("50000", 5e4), ("2,5", 2.5)]:
        user.type("weight", text)
        assert user.run()[0].metadata["napari_tv"]["parameters"]["weight"] == value
    for text, message in [("abc", "Weight: 'abc'"), ("-1", "0 or more")]:
        user.type("weight", text)
        assert not user.run()
        assert message in user.status
        user.click(user.dock.reset_button)
        assert user.run()


def test_missing_pixels_are_mentioned(viewer, user, rng):
    image = blocks((20, 20), rng)
    image[3, 3] = np.nan
    viewer.add_image(image)
    assert np.isfinite(user.run()[0].data).all()
    assert "1 missing" in user.status


def test_result_overlays_and_resembles_its_source(viewer, user, rng):
    source = viewer.add_image(
        blocks((6, 20, 30), rng),
        name="it's <b>\"bold\"</b>\n'); raise SystemExit #",
        scale=(2e-6, 5e-7, 5e-7),
        translate=(1e-6, 2e-6, 3e-6),
        rotate=30,
        affine=np.array([[1, 0, 0, 0], [0, 1, 0, 4e-6], [0, 0, 1, 0], [0, 0, 0, 1]]),
        units=("m",) * 3,
        axis_labels=("z", "y", "x"),
        colormap="magma",
        contrast_limits=(1, 4),
        blending="additive",
    )
    assert user.dock.fields["spacing"].value == (4, 1, 1)
    user.dock.set(scope="slice")
    viewer.dims.set_point(0, source.data_to_world((4, 0, 0))[0])
    (result,) = user.run()
    (pasted,) = user.paste_script()
    np.testing.assert_array_equal(result.data[0], tv.denoise(source.data[4]).image)
    np.testing.assert_array_equal(pasted.data, result.data)
    for layer in (result, pasted):
        np.testing.assert_allclose(layer.data_to_world((0, 7, 9)), source.data_to_world((4, 7, 9)))
        for name in ("units", "axis_labels", "contrast_limits", "blending"):
            assert getattr(layer, name) == getattr(source, name)
        assert layer.colormap.name == "magma"


def test_rgba_keeps_its_alpha_and_a_thin_volume_is_not_colour(viewer, user, rng):
    image = rng.integers(0, 255, (40, 40, 4), np.uint8)
    viewer.add_image(image, rgb=True)
    (result,) = user.run()
    assert result.rgb
    np.testing.assert_array_equal(result.data[..., 3], image[..., 3])
    expected = tv.denoise(image[..., :3], channel_axis=-1).image
    np.testing.assert_allclose(result.data[..., :3], expected, atol=0.5)
    np.testing.assert_array_equal(user.paste_script()[0].data, result.data)

    user.dock.set(image=viewer.add_image(image[..., :3], rgb=False), scope="volumes")
    (result,) = user.run()
    assert not result.rgb
    np.testing.assert_array_equal(result.data, tv.denoise(image[..., :3]).image)


def test_preview_follows_slider_and_slice_and_spares_edits(viewer, user, qtbot, rng):
    image = blocks((3, 40, 50), rng)
    source = viewer.add_image(image, name="image")
    weight, strength = user.dock.fields["weight"], user.dock.fields["strength"]
    user.dock.set(live=True, weight=0.5)

    def shows(index):
        layer = viewer.layers[-1]
        expected = tv.denoise(
            image[index], weight.value, strength=None if weight.value else strength.value
        )
        return layer is not source and rms(layer.data[0], expected) < 0.03

    user.until(lambda: shows(1))
    assert viewer.layers.selection.active is source
    for _ in range(3):
        qtbot.keyClick(strength.slider, Qt.Key.Key_PageUp)
    assert weight.value is None
    assert strength.value > 2
    user.until(lambda: shows(1))
    viewer.dims.set_current_step(0, 2)
    user.until(lambda: shows(2))
    assert len(viewer.layers) == 2

    edited = viewer.layers[-1]
    edited.data[0, 0, 0] = 99
    user.type("weight", "0.2")
    user.until(lambda: shows(2))
    user.run()
    assert edited.data[0, 0, 0] == 99
    assert [layer.name for layer in viewer.layers] == ["image", "Denoise preview", "image denoised"]


def test_cancel_stops_a_long_solve(viewer, user, rng):
    viewer.add_image(blocks((1000, 1000), rng))
    user.dock.set(weight=50, tol=1e-9)
    user.click(user.dock.run_button)
    user.until(lambda: "Denoising" in user.status)
    user.click(user.dock.cancel_button)
    assert user.status == "Cancelled."
    assert len(viewer.layers) == 1
    user.dock.set(weight=0.5, tol=None)
    assert len(user.run()) == 1
