"""Images as instruments make them, with nothing set."""

import io
import json
import warnings

import dask.array as da
import numpy as np
import oracles
import pytest
from oracles import rms
from PIL import Image
from scipy import ndimage
from skimage import data

import napari_tv as tv

pytestmark = pytest.mark.filterwarnings("ignore:Tiles were solved apart")

Y, X = np.indices((128, 128))
DISCS = np.hypot(Y % 64 - 32, X % 64 - 32) < 14
SCENE = 100 + 80 * ndimage.gaussian_filter(DISCS * 1.0, 1.5)
FIELD = abs(X - 0.4 * Y - 40) < 38
INNER = ndimage.distance_transform_edt(FIELD) > 4


@pytest.fixture
def flawed(rng):
    image = (rng.normal(SCENE, 8) * FIELD).astype(np.uint16)
    image[60, 63] = image[64, 70] = 65535
    return image


@pytest.mark.parametrize("task", [tv.denoise, tv.posterior_mean])
def test_hot_pixels_change_nothing_else(task, rng):
    clean = rng.poisson(SCENE).astype(np.uint16)
    hot = clean.copy()
    hot[9, 9], hot[70, 5] = 65535, 0
    with pytest.warns(tv.InspectionWarning, match="2 hot or dead pixels"):
        result = task(hot)
    assert rms(result, task(clean)) < (0.25 if task is tv.denoise else 0.5) * rms(result, SCENE)


@pytest.mark.parametrize("value", [0, -9999, np.finfo(np.float32).min])
def test_padding_is_kept_and_spreads_nothing(value, rng):
    image = rng.normal(SCENE, 8).astype(np.float32)
    with pytest.warns(tv.InspectionWarning, match="padding of value") as caught:
        result = tv.denoise(np.where(FIELD, image, np.float32(value)))
    assert len(caught) == 1
    assert (result.image[~FIELD] == value).all()
    assert rms(result.image[FIELD], SCENE[FIELD]) < 1.15 * rms(
        tv.denoise(image).image[FIELD], SCENE[FIELD]
    )
    assert result.report.error_bound < 2


def test_a_marker_that_rounding_would_swallow_the_image_for_is_never_solved(rng):
    image = np.where(FIELD, rng.normal(SCENE, 8), np.finfo(np.float32).min).astype(np.float32)
    with pytest.warns(tv.InspectionWarning, match="padding"):
        assert rms(tv.denoise(image, 8).image[FIELD], SCENE[FIELD]) < 3


def test_given_settings_solve_the_stated_problem(flawed):
    image = flawed[52:72, 18:72] * 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = tv.denoise(image, 8)
    assert rms(result, oracles.rof(image, 8)[0]) <= result.report.error_bound < 0.3


def test_findings_are_recorded_and_can_be_overridden(flawed):
    result = tv.denoise(flawed)
    parameters = json.loads(json.dumps(result.parameters))
    assert parameters["inspection"]["noise"] == [pytest.approx(8, rel=0.1)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        np.testing.assert_array_equal(tv.denoise(flawed, **parameters), result)
    assert tv.denoise(flawed, inspection={"outliers": None}).image.max() > 60_000
    assert tv.denoise(flawed, 8, inspection=True).image.max() < 200
    weights = [
        tv.denoise(flawed, regularizer="isotropic", inspection={"noise": s}).parameters["weight"]
        for s in (4, 8)
    ]
    assert weights[0] < 0.6 * weights[1]


@pytest.mark.parametrize("route", ["tiles", "dask tiles", "lazy frames"])
@pytest.mark.parametrize("weight", [8, 150])
def test_large_data_is_mended_alike(route, weight, flawed):
    series, options = np.stack([flawed, flawed[::-1]]), {"batch_axes": 0, "inspection": True}
    whole = tv.denoise(series, weight, **options)
    source = series if route == "tiles" else da.from_array(series, (1, 50, 50))
    with pytest.warns(tv.InspectionWarning, match="padding.*hot or dead") as caught:
        result = tv.denoise(source, weight, tile_shape=None if "lazy" in route else 64, **options)
    assert len(caught) == 1
    assert rms(result, whole) <= 2 * whole.parameters["tol"]


def test_a_mended_store_is_found_again(flawed, tmp_path):
    first, again = (tv.denoise(flawed, out=tmp_path / "a.zarr", tile_shape=64) for _ in range(2))
    np.testing.assert_array_equal(first, again)
    assert np.asarray(again).max() < 200


@pytest.mark.parametrize(
    "options", [{"channel_axis": 0}, {"batch_axes": 0}, {"batch_axes": 0, "tile_shape": 64}]
)
def test_unequal_channels_do_as_well_as_alone(options, rng):
    truth = np.stack([20 * SCENE, np.roll(SCENE, 20, 0) / 8])
    image = rng.normal(truth, np.array([200, 2])[:, None, None])
    with pytest.warns(tv.InspectionWarning, match="unequal noise"):
        result = tv.denoise(image, **options)
    for found, noisy, clean in zip(result.image, image, truth, strict=True):
        assert rms(found, clean) < 1.05 * rms(tv.denoise(noisy), clean)
    parameters = json.loads(json.dumps(result.parameters))
    np.testing.assert_array_equal(tv.denoise(image, **parameters), result)
    np.testing.assert_allclose(tv.denoise(image, **parameters | {"weight": 0}), image)
    assert not tv.denoise(image, per_channel=False, **options).parameters["per_channel"]


def compressed(image):
    file = io.BytesIO()
    Image.fromarray(image.clip(0, 255).round().astype(np.uint8)).save(file, "JPEG", quality=50)
    return np.asarray(Image.open(file), float)


@pytest.mark.parametrize(
    "spoil", [compressed, lambda image: ndimage.shift(image, 0.5, order=1, mode="nearest")]
)
def test_correlated_noise_gets_nearly_the_best_weight(spoil, rng):
    clean = data.camera()[60:316, 130:386] * 1.0
    noisy, clean = spoil(rng.normal(clean, 18)), clean if spoil is compressed else spoil(clean)
    best = min(rms(tv.denoise(noisy, weight), clean) for weight in np.geomspace(5, 30, 8))
    with pytest.warns(tv.InspectionWarning, match="neighbouring pixels share"):
        assert rms(tv.denoise(noisy), clean) < 1.15 * best


@pytest.mark.parametrize(
    ("image", "words"), [(data.grass()[:256], "cannot be told"), (DISCS, "no noise")]
)
def test_it_says_when_it_cannot_tell_the_noise(image, words):
    with pytest.warns(tv.InspectionWarning, match=words):
        tv.denoise(image)


@pytest.mark.parametrize("options", [{}, {"fidelity": "poisson"}])
def test_a_tenth_of_a_photon_keeps_its_light(options, rng):
    counts = rng.poisson(0.001 + 0.1 * DISCS)
    assert tv.denoise(counts, **options).image.sum() == pytest.approx(counts.sum(), rel=0.05)


def test_long_tailed_noise_leaves_no_specks(rng):
    volume = np.stack([SCENE] * 12)
    noisy, flat = volume + 5 * rng.standard_t(5, volume.shape), SCENE < 100.01

    def specks(**options):
        image = tv.denoise(noisy, spacing=(4, 1, 1), **options).image
        return np.sum(np.abs(image - ndimage.median_filter(image, (1, 3, 3)))[:, flat] > 3)

    with pytest.warns(tv.InspectionWarning, match="specks"):
        assert specks() < 0.05 * specks(inspection=False)


def test_padding_does_not_ring_under_blur(rng):
    image = rng.normal(ndimage.gaussian_filter(SCENE, 2), 3) * (X >= 10)
    result = tv.deconvolve(image, tv.gaussian_psf(2)).image
    assert 90 < result[X >= 10].min() < result.max() < 190
    assert not result[X < 10].any()
    with pytest.warns(tv.InspectionWarning, match="rings unless"):
        tv.deconvolve(image, tv.gaussian_psf(2), 5, tol=5)
