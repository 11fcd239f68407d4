"""Flawed images in the tasks that outline or match things."""

import json
import warnings

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_tv as tv

Y, X = np.indices((96, 96))
DISCS = np.hypot(Y % 48 - 24, X % 48 - 24) < 12
SCENE = 1000 + 200 * ndimage.gaussian_filter(DISCS * 1.0, 1)
STROKES = np.zeros(DISCS.shape, np.uint8)
STROKES[46:50, 10:90], STROKES[22:26, 18:30], STROKES[70:74, 66:78] = 1, 2, 2
SEEDS = ndimage.label(np.hypot(Y % 48 - 24, X % 48 - 24) < 2)[0]
MARGIN = (0, 0), (100, 30)
FIELD = np.pad(np.ones(DISCS.shape, bool), MARGIN)

#: Each gets the image and a function that lays any other input out as the image is.
TASKS = {
    "strokes": lambda image, like, **more: tv.segment(image, like(STROKES), **more),
    "connected": lambda image, like, **more: tv.segment(
        image, like(STROKES | 2 * (SEEDS > 0).astype(np.uint8)), **{"connected": True} | more
    ),
    "n_classes": lambda image, like, **more: tv.segment(image, **{"n_classes": 2} | more),
    "prototypes": lambda image, like, **more: tv.segment(
        image, **{"prototypes": [1000, 1200]} | more
    ),
    "probabilities": lambda image, like, **more: tv.segment(
        image, **more | {"probabilities": like(0.3 + 0.4 * DISCS)}
    ),
    "balloon": lambda image, like, **more: tv.balloon(image, like(SEEDS), **more),
    "cheeger": lambda pixels, like, **more: tv.cheeger_sets(**more | {"image": pixels}),
}


def padded(array, value=0):
    return np.pad(array, MARGIN, constant_values=value)


def overlap(found, truth):
    return (found & truth).sum() / (found | truth).sum()


def differing(labels, others, task):
    """The share of pixels. Cheeger sets are numbered by ratio, which the least change reorders."""
    return np.mean((labels > 0) != (others > 0) if task == "cheeger" else labels != others)


@pytest.fixture
def image(rng):
    return rng.normal(SCENE, 25).astype(np.uint16)


@pytest.mark.parametrize("task", TASKS)
def test_hot_and_dead_pixels_change_nothing(task, image):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        clean = TASKS[task](image, np.asarray).labels
    image[5, 50], image[24, 75], image[70, 20] = 65535, 65535, 0
    with pytest.warns(tv.InspectionWarning, match="3 hot or dead pixels"):
        assert differing(TASKS[task](image, np.asarray).labels, clean, task) < 0.001


@pytest.mark.parametrize("value", [0, np.finfo(np.float32).min])
@pytest.mark.parametrize("task", TASKS)
def test_padding_is_no_class_and_steers_nothing(task, value, image):
    clean, image = TASKS[task](image, np.asarray), padded(image.astype(np.float32), value)
    with pytest.warns(tv.InspectionWarning, match="padding of value") as caught:
        result = TASKS[task](image, padded)
    assert len(caught) == 1
    assert not result.labels[~FIELD].any()
    assert differing(result.labels[FIELD], clean.labels.ravel(), task) < 0.005
    assert result.parameters.get("weight", 0) == pytest.approx(
        clean.parameters.get("weight", 0), rel=0.05
    )
    assert json.loads(json.dumps(result.parameters["inspection"]))["padding"] == value
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        again = TASKS[task](image, padded, **result.parameters)
    np.testing.assert_array_equal(again.labels, result.labels)


@pytest.mark.parametrize("task", ["strokes", "n_classes", "balloon"])
def test_lazy_frames_are_mended_alike(task, image):
    image[5, 50] = 65535
    series = np.stack([padded(image), 0 * padded(image), padded(image[::-1])])

    def like(array):
        return np.stack([padded(array)] * 3)

    whole = TASKS[task](series, like, batch_axes=0).labels
    with pytest.warns(tv.InspectionWarning, match="padding.*hot") as caught:
        lazy = TASKS[task](da.from_array(series, (1, 96, 99)), like, batch_axes=0).labels.compute()
    assert len(caught) == 1
    assert whole[0].any()
    assert not whole[1].any()
    np.testing.assert_array_equal(lazy, whole)


@pytest.mark.parametrize("method", ["graph_cut", "message_passing", "simplex", "lifted"])
def test_a_deskewed_volume_has_the_labels_of_its_data(method, rng):
    z, _, x = np.indices((6, 48, 80))
    field, truth = abs(x - 3 * z - 30) < 26, DISCS[:48, :80] & (z >= 0)
    volume = rng.normal(1000 + 200 * truth, 25) * field
    result = tv.segment(volume, n_classes=2, method=method, spacing=(3, 1, 1))
    assert np.mean(result.labels == (1 + truth) * field) > 0.995
    assert result.report.lower_bound <= result.report.energy * (1 + 1e-6)


def test_a_warm_start_keeps_findings_only_for_the_same_pixels(image):
    warm = tv.WarmStart()
    first, again = (tv.segment(image, STROKES, warm_start=warm) for _ in range(2))
    assert first.parameters["inspection"] == again.parameters["inspection"]
    image[:, :8] = 0
    assert not tv.segment(image, STROKES, warm_start=warm).labels[:, :8].any()


def test_a_flat_background_is_part_of_the_scene(image):
    for drawing in (DISCS * 200, image * DISCS):
        np.testing.assert_array_equal(tv.segment(drawing, n_classes=2).labels, 1 + DISCS)
    strokes = padded(STROKES)
    strokes[10:80, 20:24] = 7
    assert (tv.segment(padded(image), strokes).labels[:, :95] == 7).all()
    with pytest.raises(ValueError, match="label 7 lies in padding"):
        tv.segment(padded(image), strokes, inspection={"padding": 0})


def test_the_stated_problem_is_solved_as_it_is(image):
    for options in ({"prototypes": [0, 1100], "weight": 5}, {"n_classes": 2, "inspection": False}):
        np.testing.assert_array_equal(tv.segment(padded(image), **options).labels, 1 + FIELD)


def test_balloons_stop_at_padding(image):
    image[:, :24] = 0
    seeds = np.roll(SEEDS, 5, axis=1)
    assert overlap(tv.balloon(image, seeds).labels > 0, DISCS & (X >= 24)) > 0.85
    assert not tv.balloon(image, seeds, model="edges").labels[:, :24].any()
    with pytest.raises(ValueError, match="Every seed lies in the image's padding"):
        tv.balloon(image, X < 3)


@pytest.mark.parametrize("task", ["strokes", "n_classes", "balloon", "cheeger"])
def test_a_faint_channel_counts_beside_a_noisy_one(task, image, rng):
    both = np.stack([rng.normal(0, 2500, image.shape), image])
    result, alone = TASKS[task](both, np.asarray, channel_axis=0), TASKS[task](image, np.asarray)
    lowest = int(task in ("strokes", "n_classes"))
    found, truth = result.labels != result.labels[0, 0], alone.labels > lowest
    assert overlap(found, truth) > 0.9
    again = TASKS[task](both, np.asarray, **result.parameters)
    np.testing.assert_array_equal(again.labels, result.labels)


def test_classes_in_channels_a_hundredfold_apart(rng):
    truth = DISCS * (1 + (X < 48))
    image = rng.normal([100 * (truth == 1), truth == 2], np.array([10, 0.1])[:, None, None])
    result = tv.segment(image, n_classes=3, channel_axis=0)
    assert np.mean(result.labels[truth == 2] == result.labels[24, 24]) > 0.99
    assert len({result.labels[0, 0], result.labels[24, 24], result.labels[24, 72]}) == 3
    assert np.max(result.parameters["prototypes"], axis=0) == pytest.approx([100, 1], rel=0.05)


@pytest.fixture
def pair(rng):
    """A square at disparity 9 before a wall at 4."""
    wall, square = 120 + 60 * ndimage.gaussian_filter(rng.normal(size=(2, 96, 96)), (0, 0.7, 0.7))
    front = (abs(Y - 48) < 15) & (abs(X - 50) < 15)
    right = np.where(np.roll(front, -9, 1), np.roll(square, -9, 1), np.roll(wall, -4, 1))
    return np.where(front, square, wall), right, 4 + 5 * front


@pytest.mark.parametrize("options", [{}, {"band": 2}, {"cost": "squared"}])
@pytest.mark.parametrize("masked", [False, True])
def test_borders_of_each_view_are_never_matched(pair, masked, options, rng):
    left, right, truth = pair
    seen = [(X + 0.1 * Y > 14) & (Y > 8), (X + 0.1 * Y < 84) & (Y < 86)]
    junk = rng.uniform(0, 5000, left.shape) if masked else 0
    views = [np.where(inside, view, junk) for inside, view in zip(seen, pair, strict=False)]
    masks = {"left_mask": ~seen[0], "right_mask": ~seen[1]} if masked else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = tv.disparity(*views, **masks, **options)
    sentence = "The pair has padding of value 0, which counts as no data."
    assert [str(one.message) for one in caught] == [sentence] * (not masked)
    plain = tv.disparity(left, right, **options).parameters
    assert result.parameters["disparity_range"] == pytest.approx(plain["disparity_range"], abs=1)
    assert result.parameters["weight"] == pytest.approx(plain["weight"], rel=0.1)
    both = seen[0] & np.roll(seen[1], 4, axis=1)
    assert not result.valid[~seen[0]].any()
    assert result.valid[seen[0] & ~both].mean() < 0.02
    assert result.valid[both].mean() > 0.9
    assert np.mean(abs(result.disparity - truth)[both] > 1) < 0.02
    assert np.isfinite(result.disparity).all()
    np.testing.assert_array_equal(tv.disparity(*views, **result.parameters), result)


def test_a_hot_pixel_changes_no_disparity(pair):
    left, right, _ = pair
    clean = tv.disparity(left, right).disparity
    right[20, 20] = 65535
    with pytest.warns(tv.InspectionWarning, match="right view has 1 hot"):
        np.testing.assert_allclose(tv.disparity(left, right).disparity, clean, atol=0.2)


def test_masks_are_checked_and_may_serve_all_frames(pair):
    left, right = (np.stack([view] * 2) for view in pair[:2])
    valid = tv.disparity(left, right, (0, 12), left_mask=X > 70, batch_axes=0).valid
    assert valid[:, :, :70].any()
    assert not valid[:, :, 71:].any()
    with pytest.raises(ValueError, match="right_mask must have shape"):
        tv.disparity(*pair[:2], right_mask=X[1:])
    with pytest.raises(ValueError, match="Every pixel of left is masked"):
        tv.disparity(*pair[:2], left_mask=X >= 0)
