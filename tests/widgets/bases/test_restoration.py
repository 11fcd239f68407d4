import numpy as np
import pytest
from oracles import blocks, rms
from scipy import ndimage

import napari_tv as tv


@pytest.fixture
def image(viewer, rng):
    return viewer.add_image(blocks((40, 50), rng) + 10, name="cells").data


def test_auto_fills_in_the_controls_whatever_they_held(viewer, image, open_dock):
    user, chosen = open_dock("Denoise", live=False), tv.denoise(image)
    user.dock.set(regularizer="anisotropic", weight=99)
    user.click(user.dock.auto_button)
    user.until(lambda: "Chose" in user.status)
    assert len(viewer.layers) == 1
    assert user.dock.value("regularizer") == chosen.parameters["regularizer"]
    assert user.dock.value("weight") == pytest.approx(chosen.parameters["weight"], rel=0.01)
    assert rms(user.run()[0].data, chosen.image) < 0.02


def test_hidden_fields_do_not_count(image, open_dock):
    user = open_dock("Denoise", live=False)
    user.dock.set(regularizer="tgv", second_order=0.5, fidelity="poisson", gain=2, weight=0.3)
    expected = tv.denoise(image, 0.3, second_order=0.5, fidelity="poisson", gain=2)
    np.testing.assert_array_equal(user.run()[0].data, expected)
    user.dock.set(regularizer="huber", delta=0.2, fidelity="l2")
    assert not user.dock.fields["second_order"].visible
    np.testing.assert_array_equal(user.run()[0].data, tv.denoise(image, 0.3, delta=0.2))


def test_smoothing_by_the_noise_level(image, open_dock):
    user = open_dock("Denoise", live=False)
    user.dock.set(weight=99, mode="sigma")
    assert not user.run()
    assert "Noise level" in user.status
    user.type("sigma", "0,4")
    assert rms(user.run()[0].data, image) == pytest.approx(0.4, rel=0.03)
    user.dock.set(mode="window")
    layers = user.run()
    assert [layer.name for layer in layers] == ["cells denoised [1]", "cells multipliers"]
    for layer, pasted in zip(layers, user.paste_script(), strict=True):
        np.testing.assert_array_equal(pasted.data, layer.data)


def test_posterior_mean_adds_its_uncertainty(image, open_dock):
    user = open_dock("Denoise", live=False)
    user.dock.set(mode="posterior", weight=1, sigma=0.5, n_samples=20)
    expected = tv.posterior_mean(image, 1, sigma=0.5, n_samples=20)
    for mean, spread in (user.run(), user.paste_script()):
        np.testing.assert_array_equal(mean.data, expected.image)
        np.testing.assert_array_equal(spread.data, expected.std)


def test_drawn_holes_are_filled_and_a_map_scales_the_weight(viewer, image, open_dock):
    user, holes = open_dock("Denoise", live=False), np.zeros(image.shape, np.uint8)
    holes[5:9, 7:20] = 3
    factors = np.linspace(0, 2, 50) * np.ones((40, 1))
    user.dock.set(mask=viewer.add_labels(holes), weight_map=viewer.add_image(factors), weight=1)
    expected = tv.denoise(image, 1, mask=holes, weight_map=factors)
    np.testing.assert_array_equal(user.run()[0].data, expected)
    np.testing.assert_array_equal(user.paste_script()[0].data, expected)
    user.click(user.dock.reset_button)
    assert user.dock.value("mask") is None
    assert user.dock.value("image").name == "cells"


@pytest.fixture
def glow(rng):
    """Smooth, with photon noise, so that TGV is chosen."""
    y, x = np.indices((96, 96))
    return 100 + 4.0 * rng.poisson(3 + 200 * np.sin(y / 15) ** 2 * np.cos(x / 11) ** 2)


@pytest.mark.parametrize("by", ["typing", "script"])
def test_a_typed_weight_goes_on_from_the_automatic_model(viewer, open_dock, glow, by):
    first = viewer.add_image(glow)
    user = open_dock("Denoise", live=False)
    (automatic,) = user.run()
    chosen = user.dock.result.parameters
    assert (chosen["regularizer"], chosen["stabilize"]) == ("tgv", True)
    {
        "typing": lambda: user.type("weight", f"{chosen['weight']:.3g}"),
        "script": lambda: user.dock.set(weight=chosen["weight"]),
    }[by]()
    assert not user.dock.settings().parameters.keys() & {"gain", "offset", "tol"}
    assert rms(user.run()[0].data, automatic.data) < 0.05 * rms(glow, automatic.data)
    names = ("weight", "regularizer", "stabilize", "second_order", "adaptive")
    tuned = user.dock.values(*names)
    viewer.add_image(glow / 1000)
    assert set(user.dock.values(*names).values()) == {None}
    viewer.layers.selection.active = first
    assert user.dock.values(*names) == tuned
    user.type("weight", "")
    assert set(user.dock.values(*names).values()) == {None}


def test_the_slider_sets_a_strength_that_suits_a_dimmer_image(viewer, open_dock, glow):
    viewer.add_image(glow)
    user = open_dock("Denoise", live=False, weight=3)
    slider = user.dock.fields["strength"].slider
    slider.setValue(slider.value() + 50)
    strength = user.dock.value("strength")
    assert user.dock.settings().parameters == {"strength": strength}
    assert 1.2 < strength < 1.6
    for image in (glow, viewer.add_image((glow - 100) / 8).data):
        user.dock.set(image=next(x for x in viewer.layers if x.data is image))
        user.run()
        expected = strength * tv.denoise(image).parameters["weight"]
        assert user.dock.result.parameters["weight"] == pytest.approx(expected)
    user.type("weight", "5")
    assert user.dock.value("strength") == 1


def test_a_tgv_preview_is_rougher_than_its_run(viewer, open_dock, glow):
    viewer.add_image(glow)
    user = open_dock("Denoise", regularizer="tgv", weight=30)
    user.until(lambda: "Run keeps it" in user.status)
    for layer, share in ((viewer.layers[-1], 0.01), (user.run()[0], 0.001)):
        tol = layer.metadata["napari_tv"]["parameters"]["tol"]
        assert tol == pytest.approx(share * np.ptp(glow), rel=0.2)


def test_a_preview_says_in_one_sentence_what_the_image_has(viewer, open_dock, rng):
    image = 100 + ndimage.gaussian_filter(rng.normal(0, 20, (96, 96)), 0.7)
    image[40, 40] = 60_000
    viewer.add_image(image + 50 * (np.arange(96) > 48))
    user = open_dock("Denoise", live=False)
    user.dock.set(live=True)
    user.until(lambda: "Run keeps it" in user.status)
    assert user.status.count("The image has") == 1
    assert "filled in, and noise that" in user.status
