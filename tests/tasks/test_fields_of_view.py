"""Mosaics, captions, debris, empty fields, blank and bleached frames, and denoised input."""

import warnings

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_tv as tv

Y, X = np.indices((160, 160))
DISCS = np.hypot(Y % 40 - 20, X % 40 - 20) < 8  # sixteen
GAPS = {
    "inner tile": (Y // 40 == 1) & (X // 40 == 1),
    "seams": (Y % 40 == 39) | (X % 40 == 39),
    "wide seams and a tile": (Y % 80 > 76) | (X % 80 > 76) | ((Y < 80) & (X < 80)),
}


def photons(scene, rng):
    return rng.poisson(ndimage.gaussian_filter(20.0 + scene, 1)) + 100


def iou(found, truth):
    return (found & truth).sum() / (found | truth).sum()


def told(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*arguments, **options)
    return result, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", GAPS)
def test_gaps_of_a_mosaic_are_no_data(name, rng):
    gap = GAPS[name]
    image = photons(100 * DISCS, rng) * ~gap
    result, words = told(tv.segment, image, n_classes=2)
    assert "padding of value 0" in words
    np.testing.assert_array_equal(result.labels == 0, gap)
    assert iou(result.labels == 2, DISCS & ~gap) > 0.9
    assert not tv.denoise(image).image[gap].any()


@pytest.mark.parametrize(("paper", "ink"), [(0, 255), (255, 0)])
def test_a_caption_is_no_data_and_a_highlight_is(paper, ink, rng):
    image = photons(100 * DISCS + 300 * DISCS * (X < 40), rng).clip(0, 255).astype(np.uint8)
    bar = np.full((24, 160), paper, np.uint8)
    bar[6:18, 10:100:6] = bar[10:14, 110:150] = ink
    labels = tv.segment(np.vstack([image, bar]), n_classes=2).labels
    assert not labels[160:].any()
    assert labels[:160].all()
    assert iou(labels[:160] == 2, DISCS) > 0.85


def test_rectangles_of_a_drawing_and_saturated_ones_are_data(rng):
    tile = GAPS["inner tile"]
    for image in (200 * ~tile, photons(900 * tile, rng).clip(0, 255)):
        assert tv.segment(image, n_classes=2).labels.all()


@pytest.mark.parametrize("factor", [10, 30])
def test_bright_debris_hides_no_cells(factor, rng):
    speck = np.hypot(Y - 80, X - 80) < 4
    image = photons(200 * DISCS + 200 * factor * speck, rng)
    assert iou(tv.segment(image, n_classes=2).labels == 2, DISCS | speck) > 0.9
    assert tv.segment(image, n_classes=2, split=True).labels.max() == 17


def test_cells_of_tenfold_unequal_brightness_or_size(rng):
    for gains in (np.where(X < 80, 1, 10), 10 ** ((Y // 40 * 4 + X // 40) / 15)):
        result = tv.segment(photons(100 * gains * DISCS, rng), n_classes=2, split=True)
        assert result.labels.max() == 16
    small = (np.hypot(Y % 20 - 10, X % 20 - 10) < 3.2) & (X < 60)
    image = photons(200 * (small | (np.hypot(Y % 80 - 40, X - 115) < 32)), rng)
    assert tv.segment(image, n_classes=2, split=True).labels.max() == 24 + 2


def test_fields_that_intensity_does_not_divide_are_named(rng):
    noise = rng.poisson(50, X.shape).astype(float)
    vignetted = rng.poisson(200 - 30 * ((X - 80) ** 2 + (Y - 80) ** 2) / 80**2)
    textures = rng.normal(size=X.shape) * np.where(DISCS, 2, 1)
    for image in (noise, ndimage.gaussian_filter(noise, 0.7), vignetted, textures):
        assert "paint a stroke" in told(tv.segment, image, n_classes=2, split=True)[1]
    assert not told(tv.segment, photons(15 * DISCS, rng), n_classes=2, split=True)[1]


def test_a_blank_frame_leaves_the_others_alone(rng):
    movie = np.stack([photons(100 * DISCS, rng) + 400 for _ in range(4)])
    movie[-1] = 0
    labels = tv.segment(movie, n_classes=2, batch_axes=0, split=True).labels
    without = tv.segment(movie[:-1], n_classes=2, batch_axes=0, split=True).labels
    np.testing.assert_array_equal(labels[:-1], without)
    assert iou(labels[0] > 0, DISCS) > 0.9
    assert not labels[-1].any()


@pytest.mark.parametrize("haze", [0, 200])
def test_bleaching_to_a_fifth_keeps_the_objects(haze, rng):
    movie = np.stack([photons((haze + 300 * DISCS) * left, rng) for left in (1, 0.6, 0.35, 0.2)])
    result, words = told(tv.segment, movie, n_classes=2, batch_axes=0, split=True)
    assert "changing brightness" in words
    for frame in result.labels:
        assert frame.max() == 16
        assert iou(frame > 0, DISCS) > 0.9
    np.testing.assert_array_equal(tv.segment(da.from_array(movie), **result.parameters), result)


def test_a_denoised_image_has_no_hot_pixels_and_gains_no_structure(rng):
    spots = np.zeros(X.shape)
    spots[40::40, 40::40] = 400
    scene, spots = np.pad(60 * DISCS, 16), np.pad(spots, 16)
    denoised = tv.denoise(photons(scene, rng) + spots, 12).image
    assert "hot" not in told(tv.segment, denoised, n_classes=2)[1]
    denoised = tv.denoise(photons(scene, rng), 6).image
    result, words = told(tv.deconvolve, denoised, ndimage.gaussian_filter(np.pad([[1.0]], 5), 1))
    assert "use the original" in words
    assert np.std(result.image - scene) < np.std(denoised - scene)
