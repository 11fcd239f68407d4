import numpy as np
import pytest
from oracles import blocks, rms
from scipy import ndimage

import napari_tv as tv


@pytest.fixture
def image(viewer, rng):
    return viewer.add_image(blocks((40, 50), rng) + 10, name="cells").data


def quiet(open_dock, name):
    user = open_dock(name)
    user.dock.set(live=False)
    return user


def stored(layer):
    return layer.metadata["napari_tv"]["parameters"]


def test_auto_fills_in_the_controls_whatever_they_held(viewer, image, open_dock):
    user, chosen = quiet(open_dock, "Denoise"), tv.denoise(image)
    user.dock.set(regularizer="anisotropic", weight=99)
    user.click(user.dock.auto_button)
    user.until(lambda: "Chose" in user.status)
    assert len(viewer.layers) == 1
    assert user.dock.value("regularizer") == chosen.parameters["regularizer"]
    assert user.dock.value("weight") == pytest.approx(chosen.parameters["weight"], rel=0.01)
    assert rms(user.run()[0].data, chosen.image) < 0.02


def test_hidden_fields_do_not_count(image, open_dock):
    user = quiet(open_dock, "Denoise")
    user.dock.set(regularizer="tgv", second_order=0.5, fidelity="poisson", gain=2, weight=0.3)
    expected = tv.denoise(image, 0.3, second_order=0.5, fidelity="poisson", gain=2)
    np.testing.assert_array_equal(user.run()[0].data, expected)
    user.dock.set(regularizer="huber", delta=0.2, fidelity="l2")
    assert not user.dock.fields["second_order"].isVisible()
    np.testing.assert_array_equal(user.run()[0].data, tv.denoise(image, 0.3, delta=0.2))


def test_smoothing_by_the_noise_level(image, open_dock):
    user = quiet(open_dock, "Denoise")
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
    user = quiet(open_dock, "Denoise")
    user.dock.set(mode="posterior", weight=1, sigma=0.5, n_samples=20)
    expected = tv.posterior_mean(image, 1, sigma=0.5, n_samples=20)
    for mean, spread in (user.run(), user.paste_script()):
        np.testing.assert_array_equal(mean.data, expected.image)
        np.testing.assert_array_equal(spread.data, expected.std)


def test_drawn_holes_are_filled_and_a_map_scales_the_weight(viewer, image, open_dock):
    user, holes = quiet(open_dock, "Denoise"), np.zeros(image.shape, np.uint8)
    holes[5:9, 7:20] = 3
    factors = np.linspace(0, 2, 50) * np.ones((40, 1))
    user.dock.set(mask=viewer.add_labels(holes), weight_map=viewer.add_image(factors), weight=1)
    expected = tv.denoise(image, 1, mask=holes, weight_map=factors)
    np.testing.assert_array_equal(user.run()[0].data, expected)
    np.testing.assert_array_equal(user.paste_script()[0].data, expected)
    user.click(user.dock.reset_button)
    assert user.dock.value("mask") is None
    assert user.dock.value("image").name == "cells"


def test_blur_models(image, open_dock):
    user = quiet(open_dock, "Deconvolve")
    user.dock.set(psf_sigma=(1, 0.5), weight=0.2, non_negative=True)
    for origin, psf in (("gaussian", tv.gaussian_psf((1, 0.5))), ("mtf", tv.mtf_psf("spot5"))):
        user.dock.set(psf_from=origin)
        (layer,) = user.run()
        np.testing.assert_array_equal(layer.data, tv.deconvolve(image, psf, 0.2, non_negative=True))
        remade = eval(layer.metadata["napari_tv"]["inputs"]["psf"], {"tv": tv})
        np.testing.assert_array_equal(remade, psf)


def test_a_psf_layer_at_another_scale_is_warned_of(viewer, open_dock, rng):
    psf = tv.gaussian_psf((0.6, 0.8, 0.8))
    blurred = ndimage.convolve(blocks((8, 20, 20), rng), psf)
    viewer.add_image(blurred, scale=(2, 0.5, 0.5), units="um")
    beads = viewer.add_image(psf, name="bead PSF", scale=(2000, 500, 500), units="nm")
    user = quiet(open_dock, "Deconvolve")
    assert len(user.dock.value("psf_sigma")) == 3
    user.dock.set(psf_from="layer", weight=0.05)
    expected = tv.deconvolve(blurred, psf, 0.05, spacing=(4, 1, 1))
    np.testing.assert_array_equal(user.run()[0].data, expected)
    assert "pixel size" not in user.status
    beads.scale = (1000, 500, 500)
    assert user.run()
    assert "pixel size" in user.status
    user.dock.set(scope="slices")
    assert not user.run()
    assert "as a volume" in user.status
