import numpy as np
from oracles import blocks
from scipy import ndimage

import napari_tv as tv


def test_blur_models(viewer, open_dock, rng):
    image = viewer.add_image(blocks((40, 50), rng) + 10).data
    user = open_dock("Deconvolve", live=False)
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
    user = open_dock("Deconvolve", live=False)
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
