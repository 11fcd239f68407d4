import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage

from napari_tv.estimation.objects.component_tree import best_regions
from napari_tv.estimation.objects.detection import find_objects
from napari_tv.estimation.objects.survey import survey_objects

Y, X = np.mgrid[:160, :160]
DISCS = np.hypot(Y % 40 - 20, X % 40 - 20) < 8  # sixteen


def photograph(light):
    return np.random.default_rng(0).poisson(20 + ndimage.gaussian_filter(1.0 * light, 1)) + 100


def survey(*images, valid=None, **given):
    frames = [image.reshape(-1, *image.shape[-2:]) for image in images]
    return survey_objects(frames, (1.0, 1.0), [valid] * len(frames), lambda: None, **given)


def find(image, seen=None, valid=None, **options):
    frame, seen = image.reshape(-1, *image.shape[-2:]), seen or survey(image, valid=valid)
    return find_objects(frame, (1.0, 1.0), valid, lambda: None, seen, **options)


def discs_in(found):
    return len(set(found.labels[20::40, 20::40].flat) - {0})


@pytest.mark.parametrize(
    "field",
    [
        lambda noise: noise,
        lambda noise: ndimage.shift(noise, 0.5, order=1, mode="mirror"),
        lambda noise: ndimage.gaussian_filter(noise, 0.7),
        lambda noise: ndimage.gaussian_filter(noise, 2),
        lambda noise: noise + 8 * ndimage.gaussian_filter(noise[::-1], 6),
        lambda noise: noise - np.hypot(Y - 80, X - 80) ** 2 / 3000,
        lambda noise: 6 - (noise > 2.5),
    ],
    ids=["white", "resampled", "smoothed", "blurred", "haze", "vignetting", "dark frame"],
)
def test_an_empty_field_has_no_objects(field):
    assert not find(field(np.random.default_rng(0).normal(size=Y.shape))).labels.any()


def test_a_bright_fibre_is_debris_and_hides_nothing():
    found = find(photograph(200 * DISCS + 6000 * ((abs(Y - 80) < 1) & (abs(X - 80) < 50))))
    assert (discs_in(found), found.labels.max(), found.debris) == (16, 16, 1)


def test_dim_objects_are_found_unless_the_sensitivity_is_low():
    image = photograph(DISCS * np.where(X < 80, 1000, 100))
    found = find(image)
    assert (discs_in(found), found.labels.max(), found.doubt) == (16, 16, "")
    assert find(image, sensitivity=0.25).labels.max() == 8


def test_tenfold_sizes():
    small = (np.hypot(Y % 32 - 16, X - 16) < 5) * 200
    assert find(photograph(small + 200 * (np.hypot(Y - 80, X - 100) < 50))).labels.max() == 6


def test_one_survey_serves_blank_and_bleached_frames():
    first, last = photograph(300 * DISCS), photograph(60 * DISCS)
    seen = pickle.loads(pickle.dumps(survey(0 * first, first)))
    assert seen == survey(first) == survey(first, diameter=seen.diameter, polarity=seen.polarity)
    assert discs_in(find(last, seen)) == find(last, seen).labels.max() == 16
    assert np.mean((find(first, seen).labels > 0) != (find(last, seen).labels > 0)) < 0.01
    assert not find(0 * first, seen).labels.any()
    assert not find(photograph(0 * DISCS), seen).labels.any()


def test_a_tile_has_the_outlines_of_the_whole():
    image = photograph(200 * DISCS)
    seen = survey(image)
    whole, tile = find(image, seen).labels, find(image[:, :120], seen).labels
    np.testing.assert_array_equal(whole[:, :80] > 0, tile[:, :80] > 0)


def test_invalid_pixels_are_no_data():
    valid = (Y % 40 < 39) & (X % 40 < 39) & ((Y // 40 != 1) | (X // 40 != 1))
    found = find(photograph(100 * DISCS) * valid, valid=valid)
    assert discs_in(found) == found.labels.max() == 15


def test_eosin_is_no_nucleus():
    pink = X % 40 < 6  # fibres, which absorb nearly as much green as the nuclei
    density = np.multiply.outer([0.65, 0.7, 0.29], 1.5 * DISCS)
    density += np.multiply.outer([0.07, 0.99, 0.11], 0.2 + 0.8 * pink)
    found = find(np.random.default_rng(0).normal(250 * np.exp(-density), 2))
    assert (discs_in(found), found.labels.max(), found.polarity) == (16, 16, "dark")


def test_texture_is_doubted():
    grain = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=Y.shape), 2)
    assert "edges" in find(photograph(200 + 300 * grain * (X > 60))).doubt


@settings(max_examples=40, deadline=None, derandomize=True)
@given(arrays(np.int8, array_shapes(min_dims=1, max_dims=3, max_side=7)))
def test_regions_are_connected_level_sets_with_the_stated_sizes(image):
    regions = best_regions(image, np.ones(image.ndim), np.ones(image.shape, bool))
    for number in range(1, len(regions.size)):
        region = regions.labels == number
        assert ndimage.label(region)[1] == 1
        assert region.sum() == regions.size[number]
        assert image[ndimage.binary_dilation(region) & ~region].max() <= image[region].min()
        height = image[region].mean() - image[region].min()
        assert regions.height[number] == pytest.approx(height, abs=1e-3)
