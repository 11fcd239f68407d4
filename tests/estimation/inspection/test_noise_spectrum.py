"""Noise of known spectrum, made by filters that the product does not use."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

import napari_tv as tv
from napari_tv.core.layout import Layout
from napari_tv.estimation.inspection.correlation import noise_spectrum
from napari_tv.estimation.inspection.findings import Inspection

Y, X = np.indices((256, 256))
SCENE = 100 + 80 * ndimage.gaussian_filter(1.0 * (np.hypot(Y % 128 - 64, X % 128 - 64) < 36), 1.5)
KERNELS = {"slight": [0.06, 1, 0.06], "interpolated": [0.25, 1, 0.25], "binomial": [1, 2, 1]}


def filtered(white, kernel):
    kernel = np.outer(kernel, kernel)
    return ndimage.convolve(white, kernel / np.linalg.norm(kernel), mode="wrap")


def neighbour_correlation(kernel):
    return np.dot(kernel[1:], kernel[:-1]) / np.dot(kernel, kernel)


def noise_of(image, overrides=None, **axes):
    return Inspection(image, Layout.of(image.shape, **axes), overrides).noise


def rms(a, b):
    return np.sqrt(np.mean((np.asarray(a) - b) ** 2))


@pytest.mark.parametrize("name", KERNELS)
def test_the_spectrum_is_that_of_the_filter(name, rng):
    side, centre, _ = kernel = KERNELS[name]
    (model,) = noise_of(SCENE + filtered(rng.normal(0, 10, SCENE.shape), kernel))
    gain = (centre + 2 * side * np.cos(np.pi * np.arange(16) / 16)) ** 2 / np.dot(kernel, kernel)
    found = model.sigma**2 * model.spectrum.power((64, 64))[::4, ::4]
    for wave in (2, 4, 6):
        assert found[wave, wave] == pytest.approx(100 * gain[wave] ** 2, rel=0.25)
    assert model.correlation == pytest.approx(neighbour_correlation(kernel), abs=0.06)


@settings(max_examples=10)
@given(st.integers(0, 999), st.floats(0.1, 0.5))
def test_a_draw_from_the_estimate_is_like_the_noise(seed, side):
    rng, kernel = np.random.default_rng(seed), [side, 1, side]
    spectrum = noise_spectrum([(filtered(rng.normal(size=SCENE.shape), kernel), None)])
    draw = spectrum.applied(rng.normal(size=(16, 64, 64)), (1, 2))
    assert draw.var() == pytest.approx(1, rel=0.1)
    shared = np.mean(draw[:, 1:] * draw[:, :-1]) / draw.var()
    assert shared == pytest.approx(neighbour_correlation(kernel), abs=0.07)


@pytest.mark.parametrize("sigma", [3, 10, 25])
@pytest.mark.parametrize("photograph", [data.grass, data.gravel, data.brick, data.text])
def test_white_noise_on_texture_is_white(photograph, sigma, rng):
    (model,) = noise_of(rng.normal(photograph()[:320, :320], sigma))
    assert model.correlation == 0


def test_channels_share_a_spectrum_but_not_a_size(rng):
    noises = (filtered(rng.normal(0, s, SCENE.shape), KERNELS["binomial"]) for s in (3, 12))
    quiet, loud = noise_of(np.stack([SCENE + noise for noise in noises]), channel_axis=0)
    assert quiet.spectrum == loud.spectrum
    assert (quiet.sigma, loud.sigma) == pytest.approx((3, 12), rel=0.15)


def test_correlated_noise_may_be_strongest_in_the_middle_tones(rng):
    scene = 50.0 + 50 * (X // 86)
    noise = filtered(rng.normal(size=X.shape), KERNELS["binomial"]) * np.where(scene == 100, 6, 3)
    dark, middle, bright = noise_of(scene + noise)[0].variance(np.array([50, 100, 150]))
    assert middle > 2 * max(dark, bright)


def test_recorded_findings_lead_to_the_same_weight(rng):
    image = SCENE + filtered(rng.normal(0, 10, SCENE.shape), KERNELS["binomial"])
    with pytest.warns(tv.InspectionWarning, match="which the weight allows for"):
        first = tv.denoise(image)
    again = tv.denoise(image, inspection=first.parameters["inspection"])
    assert again.parameters["weight"] == pytest.approx(first.parameters["weight"])
    as_white = tv.denoise(image, inspection={"correlation": 0})
    assert rms(first, SCENE) < 0.5 * rms(as_white, SCENE)


@pytest.mark.parametrize(
    "options", [{"regularizer": "oscillation"}, {"weight": 1, "adaptive": True}]
)
def test_a_weight_that_ignores_correlation_is_not_said_to_allow_for_it(options, rng):
    image = (SCENE + filtered(rng.normal(0, 10, SCENE.shape), KERNELS["binomial"]))[:112, :112]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tv.denoise(image, tol=5, **options)
    said = " ".join(str(warning.message) for warning in caught)
    assert "allows for" not in said
    assert ("does not allow for" in said) == ("regularizer" in options)


@pytest.mark.parametrize("seed", [0, 3])
def test_sparse_photons_come_out_as_well_as_from_a_blur(seed):
    rng = np.random.default_rng(seed)
    truth = 0.05 + 60 * ndimage.gaussian_filter(1.0 * (rng.random((192, 192)) < 0.004), 1.5)
    counts = rng.poisson(truth)
    blurred = ndimage.gaussian_filter(1.0 * counts, 1)
    assert rms(tv.denoise(counts), truth) < 1.1 * rms(blurred, truth)
