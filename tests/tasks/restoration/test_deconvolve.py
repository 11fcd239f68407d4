import warnings

import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from oracles import blocks, rms
from scipy import ndimage
from skimage import data

import napari_tv as tv
from napari_tv.solvers.restoration.blur import Blur

pytestmark = pytest.mark.filterwarnings("ignore:weight=.* flattens this image")

LOPSIDED = np.array([[0, 1, 0, 0], [1, 2, 6, 0], [0, 0, 1, 1]]) / 12


@given(array_shapes(max_dims=3, max_side=5), st.data())
def test_blur_is_convolution_and_its_adjoint_agrees(shape, draw):
    rng = np.random.default_rng(0)
    psf = rng.random([draw.draw(st.integers(1, 4)) for _ in shape])
    matrix, scene, _ = oracles.blur_matrix(psf, shape)
    blur, u, y = Blur(psf, shape, float), rng.normal(size=scene), rng.normal(size=shape)
    np.testing.assert_allclose(blur(u).ravel(), matrix @ u.ravel(), atol=1e-10)
    assert np.vdot(blur(u), y) == pytest.approx(np.vdot(u, blur.adjoint(y)))


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"regularizer": "anisotropic", "spacing": (2, 1)},
        {"regularizer": "huber", "delta": 0.5},
        {"regularizer": "tgv", "second_order": 1},
        {"non_negative": True},
        {"fidelity": "poisson", "gain": 1, "offset": -4},
        {"fidelity": "l1"},
        {"mask": np.eye(8, 9, dtype=bool)},
    ],
)
def test_minimum_matches_cvxpy(model, rng):
    image = blocks((8, 9), rng)
    best, optimum = oracles.restoration(image, 0.2, psf=LOPSIDED, **model)
    result = tv.deconvolve(image, LOPSIDED, 0.2, tol=1e-3, **model)
    assert result.report.energy == pytest.approx(optimum, rel=2e-3)
    assert result.report.error_bound is None
    assert rms(result, best) < 0.1
    assert result.image.min() >= 0 or not model.get("non_negative")


@pytest.mark.parametrize(("shape", "axis"), [((4, 5, 4), None), ((6, 7, 2), -1)])
def test_volumes_and_colour_match_cvxpy(shape, axis, rng):
    image, psf = blocks(shape, rng), rng.random((2, 3, 2) if axis is None else (2, 3))
    _, optimum = oracles.restoration(image, 0.2, psf=psf / psf.sum(), channel_axis=axis)
    result = tv.deconvolve(image, psf, 0.2, tol=1e-3, channel_axis=axis)
    assert result.report.energy == pytest.approx(optimum, rel=2e-3)


@pytest.mark.parametrize("psf", [LOPSIDED, LOPSIDED.T * 500, np.eye(2), np.array([0, 0, 0, 2, 1])])
def test_points_return_to_their_place(psf):
    clean = np.zeros((24, 24))
    clean[8:11, 13:15] = 1
    blurred = ndimage.convolve(clean, np.atleast_2d(psf / psf.sum()))
    np.testing.assert_allclose(tv.deconvolve(blurred, psf, 1e-4, tol=1e-4), clean, atol=0.02)


def test_borders_do_not_ring():
    psf = tv.gaussian_psf(2)
    np.testing.assert_allclose(tv.deconvolve(np.full((20, 30), 7.0), psf), 7)
    clean = np.tile(np.arange(60) >= 30, (40, 1)).astype(float)
    error = tv.deconvolve(ndimage.convolve(clean, psf), psf).image - clean
    assert np.abs(np.delete(error, np.s_[24:36], axis=1)).max() < 0.01


def test_a_psf_larger_than_the_image_and_extreme_weights(rng):
    image = blocks((10, 12), rng)
    assert tv.deconvolve(image, tv.gaussian_psf(3), 1).image.shape == (10, 12)
    np.testing.assert_allclose(tv.deconvolve(image, LOPSIDED, 1e30), image.mean(), atol=1e-5)
    np.testing.assert_allclose(tv.deconvolve(image, [[1]], 0), image, atol=0.01)


@pytest.fixture
def blurred(rng):
    clean, psf = data.camera()[100:228, 200:328] / 255, tv.gaussian_psf(1.5)
    return clean, psf, ndimage.convolve(clean, psf) + rng.normal(0, 0.01, clean.shape)


def test_automatic_weight_is_near_the_best(blurred):
    clean, psf, image = blurred
    best = min(rms(tv.deconvolve(image, psf, w), clean) for w in np.geomspace(1e-4, 3e-3, 6))
    assert rms(tv.deconvolve(image, psf), clean) < 1.04 * best < 0.75 * rms(image, clean)


def test_noise_constraints_hold(blurred):
    _, psf, image = blurred

    def squares(result):
        return ((ndimage.convolve(result.image, psf) - image) ** 2)[8:-8, 8:-8]

    assert squares(tv.deconvolve(image, psf, sigma=0.011)).mean() == pytest.approx(
        0.011**2, rel=0.05
    )
    local = tv.deconvolve(image, psf, sigma=0.011, window=4)
    assert ndimage.gaussian_filter(squares(local), 4)[16:-16, 16:-16].max() <= 1.021 * 0.011**2
    assert local.multipliers.shape == image.shape


def test_model_psfs():
    impulse = np.pad([[1.0]], 8)
    np.testing.assert_allclose(
        tv.gaussian_psf(2), ndimage.gaussian_filter(impulse, 2, mode="constant")
    )
    assert tv.gaussian_psf((0, 1, 1)).shape == (1, 9, 9)
    a, b = np.meshgrid(*[np.fft.fftfreq(65)] * 2, indexing="ij")
    decay = np.exp(-4 * np.pi * (0.14 * np.abs(a) + 0.58 * np.hypot(a, b)))
    transfer = np.fft.fft2(np.fft.ifftshift(tv.mtf_psf("spot5")))
    np.testing.assert_allclose(
        transfer, decay * np.sinc(2 * a) * np.sinc(2 * b) * np.sinc(a), atol=1e-12
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda image: tv.deconvolve(image, np.zeros((3, 3))), "psf must sum"),
        (lambda image: tv.deconvolve(image, [[1, np.nan]]), "psf holds NaN"),
        (lambda image: tv.deconvolve(image, np.ones((3, 3, 3))), "more axes"),
        (lambda image: tv.deconvolve(image, np.ones((3, 3)), batch_axes=0), "more axes"),
        (lambda image: tv.deconvolve(image, 2), "psf is a single value"),
        (lambda image: tv.deconvolve(image, [1], regularizer="oscillation"), "regularizer"),
        (lambda image: tv.gaussian_psf(-1), "sigma.*-1"),
        (lambda image: tv.mtf_psf("hubble"), "preset.*'spot5'"),
        (lambda image: tv.mtf_psf(motion=3), "motion.*two numbers"),
    ],
)
def test_bad_arguments(call, message, rng):
    with pytest.raises(ValueError, match=message):
        call(blocks((5, 6), rng))


@pytest.mark.parametrize("scene", ["coins", "points"])
def test_only_a_psf_that_is_too_wide_is_warned_of_and_does_little_harm(scene, rng):
    sharp = data.coins()[:128, :128] if scene == "coins" else 2e3 * (rng.random((128, 128)) < 0.01)
    image = rng.normal(ndimage.gaussian_filter(sharp.astype(float), 0.7), 0.5)
    with warnings.catch_warnings(action="error"):
        right = tv.deconvolve(image, tv.gaussian_psf(0.7))
    assert rms(right, sharp) < rms(image, sharp)
    with pytest.warns(UserWarning, match="too wide"):
        wrong = tv.deconvolve(image, tv.gaussian_psf(1.5))
    assert wrong.image.std() < 2 * sharp.std()
