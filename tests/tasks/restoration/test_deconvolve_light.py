"""Deconvolution of light: its solver, its defaults, and channels with their own PSFs."""

import json
import warnings

import cvxpy as cp
import numpy as np
import oracles
import pytest
from oracles import blocks, rms
from scipy import ndimage

import napari_tv as tv
from napari_tv.chunked import tiled

Y, X = np.indices((96, 96))
DISCS = 100.0 + 800 * sum(
    np.hypot(Y - a, X - b) < r for a, b, r in [(60, 30, 8), (21, 70, 15), (70, 72, 12)]
)
LONG_TAILED = (1 + np.square(np.indices((25, 25)) - 12).sum(axis=0) / 5) ** -2.0
LONG_TAILED /= LONG_TAILED.sum()


def spots(shape, rng):
    return ndimage.gaussian_filter(3e4 * (rng.random(shape) < 0.003), 0.8)


@pytest.mark.parametrize("noise", [{}, {"fidelity": "poisson", "gain": 2, "offset": -6}])
@pytest.mark.parametrize(
    ("shape", "spacing"), [((8, 9), (1, 2)), ((4, 5, 4), (2, 1, 1)), ((14,), None)]
)
@pytest.mark.parametrize("masked", [False, True])
def test_the_minimum_matches_cvxpy(noise, shape, spacing, masked, rng):
    image, psf = blocks(shape, rng) + 1, rng.random((2, 3, 2)[: len(shape)])
    model = {
        "regularizer": "huber",
        "delta": 0.5,
        "spacing": spacing,
        "psf": psf / psf.sum(),
        **noise,
    }
    model["mask"] = (rng.random(shape) < 0.2) if masked else None
    best, optimum = oracles.restoration(image, 0.2, non_negative=True, **model)
    result = tv.deconvolve(
        image + 3, weight=0.2, background=3, tol=1e-3, **model | ({"offset": -3} if noise else {})
    )
    assert result.report.energy == pytest.approx(optimum, rel=1e-3)
    assert rms(result.image - 3, best) < 0.05


@pytest.mark.parametrize("background", [None, -50])
def test_saturated_pixels_are_lower_bounds(background, rng):
    image, psf = np.minimum(blocks((7, 8), rng), 4.5), np.outer([1, 2, 1], [1, 2, 1]) / 16
    blur, scene, _ = oracles.blur_matrix(psf, image.shape)
    u, clipped = cp.Variable((np.prod(scene), 1)), image.ravel() == 4.5
    short = image.reshape(-1, 1) - blur @ u
    misfit = cp.sum_squares(short[~clipped]) + cp.sum_squares(cp.pos(short[clipped]))
    optimum = oracles.minimise(misfit / 2 + 0.05 * oracles.penalty(u, scene, "huber", delta=0.5))
    result = tv.deconvolve(
        image, psf, 0.05, delta=0.5, background=background, inspection={"saturation": 4.5}, tol=1e-3
    )
    assert result.report.energy == pytest.approx(optimum, rel=3e-3)


def test_a_camera_s_noise_and_offset_are_found(rng):
    truth, psf = spots((16, 64, 64), rng), tv.gaussian_psf((1.5, 1.5, 1.5))
    image = (
        3 * rng.poisson(ndimage.convolve(truth, psf)) + rng.normal(100, 4, truth.shape)
    ).astype(np.uint16)
    result = tv.deconvolve(image, psf)
    chosen = json.loads(json.dumps(result.parameters))
    assert (chosen["fidelity"], chosen["non_negative"]) == ("poisson", True)
    assert chosen["gain"] == pytest.approx(3, rel=0.2)
    assert 85 < chosen["background"] <= result.image.min() + 1e-3 < 102
    assert rms(result.image - 100, 3 * truth) < 0.5 * rms(image - 100.0, 3 * truth)
    assert result.image.sum() == pytest.approx(image.sum(), rel=0.03)
    np.testing.assert_array_equal(tv.deconvolve(image, psf, **chosen), result)


def test_dark_details_on_a_bright_field_are_not_cut_off(rng):
    truth = np.where((Y % 32 - 16) ** 2 + (X % 32 - 16) ** 2 < 5, 200.0, 2000.0)
    image = rng.poisson(ndimage.gaussian_filter(truth, 1.5))
    assert (
        tv.deconvolve(image, tv.gaussian_psf(1.5), fidelity="poisson").image.min()
        < 0.6 * image.min()
    )


def test_a_background_above_part_of_the_image_is_warned_of(rng):
    with pytest.warns(UserWarning, match="darker than background=300"):
        tv.deconvolve(rng.poisson(DISCS), LONG_TAILED, background=300)


def test_saturated_stars_do_not_ring_and_the_psf_is_not_blamed(rng):
    stars = np.zeros((96, 96))
    stars[12::24, 12::24] = np.logspace(3, 6.3, 16).reshape(4, 4)
    image = rng.poisson(100 + ndimage.gaussian_filter(stars, 1.5)).clip(0, 16383)
    with pytest.warns(tv.InspectionWarning, match="saturated at 16383") as caught:
        result = tv.deconvolve(image, tv.gaussian_psf(1.5))
    assert len(caught) == 1
    assert result.image.min() > 70


def test_the_weight_does_not_depend_on_luck():
    blurred = ndimage.convolve(DISCS, LONG_TAILED)
    results = [
        tv.deconvolve(np.random.default_rng(n).poisson(blurred), LONG_TAILED) for n in range(20)
    ]
    errors = [rms(result, DISCS) for result in results]
    assert max(errors) < 1.2 * np.median(errors) < 0.6 * rms(blurred, DISCS)


def test_given_settings_keep_their_problem(rng):
    parameters = tv.deconvolve(rng.poisson(DISCS), LONG_TAILED, 3).parameters
    names = ("regularizer", "fidelity", "non_negative", "background")
    assert [parameters[name] for name in names] == ["isotropic", "l2", False, None]


def test_the_estimate_can_be_watched(rng):
    image, seen = rng.poisson(np.stack([ndimage.convolve(DISCS, LONG_TAILED)] * 2, -1)), []

    def watch(progress):
        if progress.preview:
            seen.append(progress.preview())

    result = tv.deconvolve(image, LONG_TAILED, channel_axis=-1, progress=watch)
    errors = [rms(each, DISCS[..., None]) for each in seen]
    assert errors[0] > errors[len(errors) // 2 - 1] > errors[-1]
    np.testing.assert_allclose(seen[-1], result.image, rtol=1e-5)


@pytest.mark.parametrize("weight", [None, 2])
@pytest.mark.parametrize("axis", ["channel_axis", "batch_axes"])
def test_each_channel_can_have_its_own_psf(weight, axis, rng):
    psfs = [tv.gaussian_psf(1), tv.gaussian_psf(2)]
    image = rng.poisson([ndimage.convolve(DISCS, psf) for psf in psfs])
    result = tv.deconvolve(image, psfs, weight, **{axis: 0})
    for found, channel, psf in zip(result.image, image, psfs, strict=True):
        assert rms(found, tv.deconvolve(channel, psf, weight)) < 2
    stacked = np.stack([np.pad(psfs[0], 4), psfs[1]])
    np.testing.assert_allclose(tv.deconvolve(image, stacked, **result.parameters), result, atol=0.5)
    with pytest.raises(ValueError, match="one for each channel"):
        tv.deconvolve(image, psfs * 2, **{axis: 0})


def test_a_psf_as_deep_as_the_stack_works_in_tiles(rng, tmp_path, monkeypatch):
    truth, psf = spots((9, 150, 40), rng), tv.gaussian_psf((1.5, 1, 1))
    image = rng.poisson(ndimage.convolve(truth, psf) + 50)
    whole = tv.deconvolve(image, psf)
    monkeypatch.setattr(tiled, "_TILE_BYTES", 1)
    with warnings.catch_warnings(action="ignore"):
        result = tv.deconvolve(image, psf, out=tmp_path / "a.zarr")
    assert result.image.chunksize == (9, 32, 40)
    assert rms(result, whole) < 0.05 * whole.image.std()
