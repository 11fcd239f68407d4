import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_tv as tv


def balls(shape, centres, radius, spacing=1):
    grid = np.moveaxis(np.indices(shape), 0, -1) * spacing
    distances = np.array([np.linalg.norm(grid - centre, axis=-1) for centre in centres])
    return np.where(distances.min(axis=0) < radius, distances.argmin(axis=0) + 1, 0)


TRUTH = balls((80, 100), [(20, 20), (20, 38), (36, 29), (58, 70), (20, 76), (62, 24)], 10)
LIGHT = ndimage.gaussian_filter(np.array([0, 1, 0.9, 1.1, 0.45, 1.4, 1])[TRUTH], 0.7)
IMAGE = LIGHT + np.random.default_rng(0).normal(0, 0.05, TRUTH.shape)


def assert_matches(labels, truth, least=0.8):
    assert len(np.unique(labels)) == len(np.unique(truth))
    for number in np.unique(truth)[1:]:
        wanted = truth == number
        got = labels == np.median(labels[wanted])
        assert (got & wanted).sum() / (got | wanted).sum() > least


@pytest.mark.parametrize(
    "image",
    [
        IMAGE,
        -1e-6 * IMAGE,
        (IMAGE + 1e4).astype(np.float32),
        IMAGE + np.linspace(0, 0.6, 100),
        0.9 - IMAGE[..., None] * [0.3, 0.5, 0.1],
        0.5 + IMAGE[..., None] * [0.3, -0.3, 0],
        IMAGE[..., None] * np.eye(3)[TRUTH % 3],
    ],
    ids=["bright", "dark", "offset", "uneven", "stained", "hue", "three dyes"],
)
def test_objects_are_found_and_parted(image):
    result = tv.balloon(image, channel_axis=-1 if image.ndim == 3 else None)
    assert_matches(result.labels, TRUTH)
    np.testing.assert_array_equal(np.unique(result.seeds), range(7))


def test_uneven_light_is_no_coin():
    assert tv.balloon(data.coins()).labels.max() == 24


def test_parameters_and_found_seeds_repeat_the_run():
    result = tv.balloon(IMAGE, diameter=4, spacing=0.2)
    assert_matches(result.labels, TRUTH)
    np.testing.assert_array_equal(tv.balloon(IMAGE, **result.parameters), result)
    assert_matches(tv.balloon(IMAGE, result.seeds, **result.parameters).labels, result.labels)


def test_what_was_guessed_is_told_in_the_units_of_spacing():
    result = tv.balloon(-IMAGE, spacing=0.5)
    assert result.parameters["diameter"] == pytest.approx(10, rel=0.2)
    assert (result.parameters["polarity"], result.debris) == ("dark", 0)
    np.testing.assert_array_equal(tv.balloon(-IMAGE, **result.parameters), result)


def test_diameter_and_polarity_say_what_is_an_object():
    small = balls(TRUTH.shape, [(70, 50), (42, 88)], 2.3) > 0
    assert tv.balloon(IMAGE + small).labels.max() == 6
    assert tv.balloon(IMAGE + small, diameter=12).labels.max() == 8
    dark = balls(TRUTH.shape, [(40, 56)], 8)
    assert_matches(tv.balloon(IMAGE / 4 - dark, polarity="dark").labels, dark)


def test_in_a_noisy_volume_a_click_leaves_its_neighbours_alone(rng):
    spacing = (2, 1, 1)
    truth = balls((20, 40, 52), [(12, 20, 14), (12, 20, 30), (26, 20, 22)], 9, spacing)
    image = rng.poisson(3 + 10 * ndimage.gaussian_filter(1.0 * (truth > 0), 0.7))
    assert_matches(tv.balloon(image, spacing=spacing).labels, truth, 0.7)
    click = balls(truth.shape, [(12, 20, 14)], 2, spacing)
    assert_matches(tv.balloon(image, click, spacing=spacing).labels, truth == 1, 0.7)
    assert tv.balloon(image, click, spacing=spacing, separate=False).labels[6, 20, 30]


def test_one_click_still_fills_a_long_object_with_a_neck():
    y, x = np.indices((40, 160))
    vessel = abs(y - 20) < np.where(abs(x - 80) < 6, 4, 7)
    assert tv.balloon(vessel, np.hypot(y - 20, x - 20) < 2).labels[20].all()


def test_frames_mask_and_frozen_labels():
    series = np.stack([IMAGE, 0 * IMAGE, IMAGE])
    labels = tv.balloon(series, batch_axes=0, inspection=False).labels
    assert [set(frame.flat) - {0} for frame in labels] == [{*range(1, 7)}, set(), {*range(7, 13)}]
    lazy = tv.balloon(da.from_array(series), batch_axes=0, inspection=False)
    np.testing.assert_array_equal(lazy.labels[2], labels[0])
    assert lazy.seeds[2].max().compute() == 6
    frozen = np.uint8(255) * (TRUTH == 4)
    labels = tv.balloon(IMAGE, frozen=frozen, mask=TRUTH != 5).labels
    assert np.unique(labels).tolist() == [0, 255, 256, 257, 258, 259]


def test_padding_and_hot_pixels_are_no_objects():
    image = np.pad(IMAGE, ((0, 0), (40, 0)), constant_values=-3000)
    image[[5, 45, 72], [90, 95, 130]] = 65535
    with pytest.warns(tv.InspectionWarning):
        assert_matches(tv.balloon(image).labels, np.pad(TRUTH, ((0, 0), (40, 0))))


@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (2, 2), (64, 64), (12, 24, 24)])
@pytest.mark.parametrize("noise", [0, 1])
def test_nothing_is_found_in_nothing(shape, noise, rng):
    with pytest.warns(UserWarning, match="No objects were found"):
        assert not tv.balloon(rng.normal(5, noise, shape)).labels.any()


@pytest.mark.parametrize(
    "options", [{"diameter": 0}, {"polarity": "red"}, {"force": -1}, {"sensitivity": 0}]
)
def test_bad_arguments(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        tv.balloon(IMAGE, **options)


def test_the_level_set_is_a_distance_round_balloons_that_rested_early():
    result = tv.balloon(data.coins())
    assert result.report.iterations > 1
    inside = result.labels > 0
    rim = inside & ~ndimage.binary_erosion(inside, border_value=1)
    assert result.level_set[rim].min() > -1.5
