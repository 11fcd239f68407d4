import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

from napari_tv.core.layout import Layout
from napari_tv.estimation.inspection.artifacts import REACH, Artifacts
from napari_tv.estimation.inspection.correlation import with_correlation
from napari_tv.estimation.inspection.findings import Inspection

Y, X = np.indices((192, 192))
DISCS = np.hypot(Y % 96 - 48, X % 96 - 48) < 20
SCENE = 100 + 80 * ndimage.gaussian_filter(DISCS * 1.0, 1.5)
FIELDS = {
    "deskewed": abs(X - 0.6 * Y - 40) < 45,
    "registered": X >= 1,
    "circle": np.hypot(Y - 95.5, X - 95.5) < 96,
    "rotated": abs(Y - 95.5) + abs(X - 95.5) < 120,
}


def inspect(image, overrides=None, automatic=True, **axes):
    return Inspection(image, Layout.of(image.shape, **axes), overrides, automatic)


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("value", [0, -3024, float(np.finfo(np.float32).min), 1e20])
def test_padding_steers_nothing(field, value, rng):
    image = np.where(FIELDS[field], rng.normal(SCENE, 5), value).astype(np.float32)
    found = inspect(image)
    np.testing.assert_array_equal(found.artifacts.correct(image[None]).padded, ~FIELDS[field])
    assert 70 < found.limits[0] < found.limits[1] < 210
    assert found.noise[0].sigma == pytest.approx(5, rel=0.06)
    assert inspect(da.from_array(image, 50)).parameters["padding"] == found.artifacts.padding


def stars(width):
    points = np.zeros(SCENE.shape)
    points[24::48, 24::48] = np.logspace(3, 6.3, 16).reshape(4, 4)
    return 100 + ndimage.gaussian_filter(points, width)


SPOTLESS = {
    "phantom": lambda rng: data.shepp_logan_phantom(),
    "drawing": lambda rng: DISCS * np.uint8(200),
    "photograph": lambda rng: data.camera(),
    "smooth and rounded": lambda rng: data.cell(),
    "sparse photons": lambda rng: rng.poisson(0.001 + 0.1 * DISCS),
    "objects on black": lambda rng: rng.normal(SCENE, 5) * DISCS,
    "background taken off": lambda rng: (rng.normal(SCENE, 5) - 120).clip(0),
    "sharp stars": lambda rng: rng.poisson(stars(0.55)).clip(0, 16383),
}


@pytest.mark.parametrize("name", SPOTLESS)
def test_the_scene_is_not_taken_for_a_flaw(name, rng):
    frame = SPOTLESS[name](rng)[None]
    assert inspect(frame[0]).artifacts.correct(frame).values is frame


def test_hot_and_dead_pixels_are_found_alone_and_in_clusters(rng):
    image = rng.poisson(SCENE).astype(np.uint16)
    image[0, 0] = image[5, 5] = image[50:52, 90:92] = 65535
    image[100, 7] = image[48, 48] = 0
    found = inspect(image)
    corrected = found.artifacts.correct(image[None])
    np.testing.assert_array_equal(corrected.replaced[:, 1:], np.argwhere((image % 65535) == 0))
    assert np.abs(corrected.values - SCENE).max() < 70
    assert found.limits[1] < 250
    assert inspect(image, automatic=False).limits == found.limits
    assert not inspect(image, automatic=False).artifacts.change_values


def test_saturation_is_a_pile_at_the_top(rng):
    assert inspect(rng.poisson(stars(1.5)).clip(0, 16383)).artifacts.saturation == 16383
    assert inspect(rng.poisson(stars(1.5))).artifacts.saturation is None
    assert inspect(DISCS * 255).artifacts.saturation is None


def test_only_long_tailed_noise_has_specks(rng):
    volume = np.stack([SCENE] * 16)
    assert inspect(volume + 4 * rng.standard_t(5, volume.shape)).artifacts.specks
    assert not inspect(rng.normal(volume, 5)).artifacts.specks


@pytest.mark.parametrize("correlation", [0, 0.4, 0.7])
def test_noise_is_measured_with_its_correlation(correlation, rng):
    noise = with_correlation(rng.normal(0, 10, SCENE.shape), correlation, (0, 1))
    assert np.mean(noise[1:] * noise[:-1]) / 100 == pytest.approx(correlation, abs=0.05)
    (model,) = inspect(SCENE + noise).noise
    assert model.sigma == pytest.approx(10, rel=0.15)
    assert model.correlation == pytest.approx(correlation, abs=0.1)
    assert not model.doubtful


def test_texture_is_not_taken_for_correlated_noise():
    (model,) = inspect(data.grass()).noise
    assert (model.doubtful, model.correlation) == (True, 0)


@given(st.integers(0, 999), st.integers(0, 20), st.integers(0, 20))
def test_a_box_is_mended_as_its_frame_is(seed, top, left):
    rng = np.random.default_rng(seed)
    frame = rng.choice([0, 5, 6, 7, 99], (1, 60, 60), p=[0.6, 0.13, 0.13, 0.13, 0.01])
    artifacts = Artifacts(padding=0, outliers=(1, 9), specks=True, plane=(0, 1))
    box, inner = np.s_[:, top : top + 36, left : left + 36], np.s_[:, REACH:-REACH, REACH:-REACH]
    np.testing.assert_array_equal(
        artifacts.correct(frame[box]).values[inner], artifacts.correct(frame).values[box][inner]
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("yes", "inspection must be"),
        ({"pading": 0}, "'padding'.*'pading'"),
        ({"range": (3, 1)}, r"range.*\(lowest, highest\)"),
        ({"noise": (1, 2)}, "noise.*one a channel"),
        ({"correlation": 1}, "correlation.*below 1"),
    ],
)
def test_bad_findings(overrides, message):
    with pytest.raises(ValueError, match=message):
        inspect(SCENE, overrides)
