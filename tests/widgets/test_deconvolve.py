import threading
import time

import numpy as np
import pytest
from oracles import blocks
from scipy import ndimage

import napari_tv as tv
from napari_tv.widgets.running.time_left import TimeLeft
from napari_tv.workflow.steps import bind

pytestmark = pytest.mark.filterwarnings("ignore:The image is undersampled")

OIL = {"na": 1.4, "refractive_index": 1.515}
QUICK = {"live": False, "weight": 0.5, "tol": 5}


@pytest.fixture
def calls(monkeypatch):
    """The arguments of each call of `deconvolve`."""
    seen, deconvolve = [], tv.deconvolve

    def watched(**arguments):
        seen.append(arguments)
        return deconvolve(**arguments)

    monkeypatch.setattr(tv, "deconvolve", watched)
    return seen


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


def test_from_the_objective_to_a_result_its_psf_and_its_script(viewer, open_dock, calls, rng):
    viewer.add_image(blocks((6, 16, 16), rng) + 10, name="a", scale=(800, 300, 300), units="nm")
    user = open_dock("Deconvolve", **QUICK)
    assert user.dock.fields["psf_from"].choices[0] == user.dock.value("psf_from") == "microscope"
    assert not user.run()
    assert "Fill in “NA” and “Emission (nm)”" in user.status
    user.type("na", "1,4")
    user.type("wavelength", "0.52")
    assert not user.run()
    assert "nanometres" in user.status
    user.type("wavelength", "520")
    user.pick("immersion", "Water (1.333)")
    assert not user.run()
    assert "Check “NA” and “Immersion”" in user.status
    user.pick("immersion", "Oil (1.515)")
    user.dock.set(add_psf=True)
    result, psf = user.run()
    expected = tv.microscope_psf(**OIL, wavelength=0.52, spacing=(0.8, 0.3, 0.3))
    np.testing.assert_array_equal(calls[0]["psf"], expected)
    np.testing.assert_array_equal(psf.data, expected)
    assert calls[0].get("fidelity") is calls[0].get("non_negative") is None
    assert (psf.name, psf.units, list(psf.scale)) == ("a PSF", result.units, [800, 300, 300])
    assert "520 nm" in user.status
    assert "undersampled" in user.status
    for again, first in zip(user.paste_script(), (result, psf), strict=True):
        np.testing.assert_array_equal(again.data, first.data)


def test_an_uncalibrated_stack_is_asked_for_its_voxel_size(viewer, open_dock, calls, rng):
    viewer.add_image(blocks((6, 16, 16), rng) + 10)
    user = open_dock("Deconvolve", **QUICK)
    assert user.run()  # with the Gaussian
    user.pick("psf_from", "Microscope")
    user.pick("microscope", "Confocal")
    user.dock.set(na=1.4, wavelength=520, excitation=488, sample_index=1.4, depth=3)
    assert not user.run()
    assert "Fill in “Voxel (µm)”" in user.status
    user.dock.set(voxel_size=(0.1, 0.1))
    assert user.run()
    assert "For a z stack" in user.status
    user.dock.set(scope="volumes")
    assert user.dock.value("voxel_size") == (None, 0.1, 0.1)
    user.dock.fields["voxel_size"].parts[0].value = 0.3
    assert user.run()
    optics = {"kind": "confocal", "excitation": 0.488, "sample_index": 1.4, "depth": 3}
    expected = tv.microscope_psf(**OIL, wavelength=0.52, spacing=(0.3, 0.1, 0.1), **optics)
    np.testing.assert_array_equal(calls[-1]["psf"], expected)
    assert calls[-1]["spacing"] == (3, 1, 1)
    user.click(user.dock.reset_button)
    assert user.dock.values("psf_from", "na") == {"psf_from": "gaussian", "na": None}
    assert not any(user.dock.value("voxel_size"))


@pytest.mark.parametrize(("fields", "sigma"), [({}, (1, 1)), ({"psf_sigma": (2, 1)}, (2, 1))])
def test_a_script_that_names_no_blur_gets_the_gaussian(
    fields, sigma, viewer, open_dock, calls, rng
):
    viewer.add_image(blocks((16, 16), rng), scale=(0.1, 0.1), units="um")
    dock = open_dock("Deconvolve", **QUICK, **fields).dock
    dock.run()
    dock.wait()
    np.testing.assert_array_equal(calls[0]["psf"], tv.gaussian_psf(sigma))


def test_the_widefield_sample_fills_in_the_dock(viewer, open_dock):
    viewer.open_sample("napari-tv", "widefield_cell")
    job = open_dock("Deconvolve", live=False).dock.job(preview=False)
    psf = bind(job.settings, job.region.image(job.region.read())).arguments["psf"]
    expected = tv.microscope_psf(**OIL, wavelength=0.52, spacing=(0.25, 0.1, 0.1))
    np.testing.assert_array_equal(psf, expected)


def test_each_channel_has_its_wavelength(viewer, open_dock, calls, rng):
    image = blocks((2, 2, 20, 20), rng) + 10
    viewer.add_image(image, scale=(1, 1, 0.2, 0.2), axis_labels=("t", "c", "y", "x"))
    user = open_dock("Deconvolve", **QUICK, na=1.4)
    user.type("wavelength", "461 520 610")
    assert not user.run()
    assert "for 3 channels, and the image has 2" in user.status
    user.type("wavelength", "461, 670")
    (result,) = user.run()
    assert user.status.count("undersampled") == 1
    psfs = calls[0]["psf"]
    for psf, wavelength in zip(psfs[0], (0.461, 0.67), strict=True):
        own = tv.microscope_psf(**OIL, wavelength=wavelength, spacing=0.2)
        np.testing.assert_array_equal(psf, np.pad(own, (len(psf) - len(own)) // 2))
    np.testing.assert_array_equal(user.paste_script()[0].data, result.data)
    viewer.dims.set_point(1, 1)
    user.dock.set(live=True)
    user.until(lambda: user.status.startswith("Preview;"))
    np.testing.assert_array_equal(calls[-1]["psf"], psfs[0, 1])


def test_each_channel_has_its_bead(viewer, open_dock, calls, rng):
    beads = np.stack([np.pad(tv.gaussian_psf(sigma), 20 - 4 * sigma) for sigma in (1, 2)])
    viewer.add_image(blocks((2, 20, 20), rng) + 10)
    viewer.add_image(100 + 1e4 * beads, name="beads")
    user = open_dock("Deconvolve", **QUICK, psf_from="layer")
    (result,) = user.run()
    np.testing.assert_allclose(calls[0]["psf"].max((1, 2)), beads.max((1, 2)), rtol=0.02)
    np.testing.assert_array_equal(user.paste_script()[0].data, result.data)


def test_a_psf_layer_is_prepared_as_far_as_it_needs(viewer, open_dock, calls, rng):
    psf = tv.gaussian_psf((1, 1.2, 1.2))
    viewer.add_image(ndimage.convolve(blocks((8, 20, 20), rng), psf), scale=(2, 1, 1), units="um")
    beads = viewer.add_image(psf, name="bead", scale=(2000, 1000, 1000), units="nm")
    user = open_dock("Deconvolve", **QUICK, psf_from="layer")
    assert len(user.dock.value("psf_sigma")) == 3
    assert user.run()
    assert "used as it is" in user.status
    np.testing.assert_array_equal(calls[-1]["psf"], psf)

    beads.data = rng.poisson(100 + 1e6 * np.pad(tv.gaussian_psf((2, 1.2, 1.2)), (3, 12)))
    beads.scale = (1000, 1000, 1000)
    (result,) = user.run()
    for words in ("background of 100", "centred the bead", "resampled"):
        assert words in user.status
    assert calls[-1]["psf"].max() == pytest.approx(psf.max(), rel=0.06)
    np.testing.assert_array_equal(user.paste_script()[0].data, result.data)

    user.pick("prepare", "Never")
    assert user.run()
    assert "pixel for pixel" in user.status
    assert "unprepared" in user.status
    user.dock.set(scope="slices")
    assert not user.run()
    assert "as a volume" in user.status


@pytest.mark.parametrize("button", ["stop_button", "cancel_button"])
def test_the_estimate_shows_and_only_stop_keeps_it(button, viewer, open_dock, monkeypatch):
    ended = threading.Event()

    def endless(image, progress, **_):
        try:
            for step in range(3000):
                progress(tv.Progress(step / 3000, "Deconvolving", lambda step=step: image + step))
                time.sleep(0.01)
        finally:
            ended.set()

    monkeypatch.setattr(tv, "deconvolve", endless)
    viewer.add_image(np.zeros((9, 9)), name="a", scale=(2, 3))
    user = open_dock("Deconvolve", live=False, psf_from="gaussian")
    user.click(user.dock.run_button)
    user.until(user.dock.stop_button.isEnabled)
    estimate = viewer.layers[-1]
    first = estimate.data.max()
    user.until(lambda: estimate.data.max() > first and "s left" in user.status)
    user.click(getattr(user.dock, button))
    user.until(ended.is_set)
    kept = ["a deconvolved (unfinished)"] * (button == "stop_button")
    assert [layer.name for layer in viewer.layers] == ["a", *kept]
    assert list(estimate.scale) == [2, 3]
    assert user.dock.run_button.isEnabled()


def test_a_volume_that_became_far_brighter_is_not_shown_saturated(viewer, open_dock):
    points = np.zeros((7, 12, 12))
    points[3, 3::5, 3::5] = 1000
    psf = tv.gaussian_psf((1, 1, 1))
    image = viewer.add_image(ndimage.convolve(points, psf), scale=(2, 1, 1))
    viewer.add_image(psf, name="PSF", scale=(2, 1, 1))
    (result,) = open_dock("Deconvolve", live=False, psf_from="layer", weight=0.01, tol=1).run()
    assert result.contrast_limits[1] > 0.5 * result.data.max() > image.contrast_limits[1]


@pytest.mark.parametrize("by", ["typing", "auto"])
def test_a_weight_taken_from_the_automatic_one_keeps_its_model(by, viewer, open_dock, rng):
    spots = ndimage.gaussian_filter(2e4 * (rng.random((96, 96)) < 0.01), 2)
    viewer.add_image(100 + rng.poisson(20 + spots), name="a")
    user = open_dock("Deconvolve", live=False, psf_sigma=(2, 2))
    (automatic,) = user.run()
    chosen = user.dock.result.parameters
    assert chosen["background"] > 100
    if by == "typing":
        user.type("weight", f"{chosen['weight']:.4g}")
    else:
        user.click(user.dock.auto_button)
        user.until(lambda: user.dock.value("weight"))
    assert user.dock.value("fidelity") == chosen["fidelity"]
    (again,) = user.run()
    assert np.std(again.data - automatic.data) < 0.02 * np.std(automatic.data)
    viewer.add_image(spots, name="b")
    user.pick("image", "b")
    left = user.dock.values("weight", "fidelity", "background", "gain", "delta", "regularizer")
    assert set(left.values()) == {None}


def test_the_time_left_leaves_out_the_start():
    clock = TimeLeft()
    assert [clock.words(*at) for at in ((30, 0), (60, 0.1), (70, 0.2), (660, 0.6))] == [
        "",
        "",
        "About 80 s left.",
        "About 8 min left.",
    ]
