import numpy as np
import pytest

import napari_tv as tv


def scene(rng, noise=0.3):
    """Background 0, a disc 1 and a bar 2, with their number as intensity."""
    y, x = np.indices((64, 80))
    truth = np.where(np.hypot(y - 30, x - 22) < 14, 1, 2 * ((abs(x - 60) < 9) & (abs(y - 32) < 24)))
    strokes = np.zeros(truth.shape, np.uint32)
    strokes[2:5, 5:70], strokes[28:32, 16:28], strokes[20:44, 59:62] = 3, 70000, 9
    return truth + rng.normal(0, noise, truth.shape), truth, strokes


@pytest.mark.parametrize("method", ["auto", "simplex", "lifted", "douglas_rachford"])
def test_strokes_keep_their_ids_and_find_the_objects(method, rng):
    image, truth, strokes = scene(rng)
    strokes[55, 5] = 9  # against the evidence
    result = tv.segment(image, strokes, method=method)
    assert result.labels.dtype == strokes.dtype
    assert (result.labels == np.array([3, 70000, 9])[truth]).mean() > 0.98
    np.testing.assert_array_equal(result.labels[strokes > 0], strokes[strokes > 0])
    assert result.report.lower_bound <= result.report.energy
    np.testing.assert_array_equal(tv.segment(image, strokes, **result.parameters), result)


@pytest.mark.parametrize("classes", ["strokes", "count"])
@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (257, 1e4), (1e12, 0)])
def test_units_do_not_matter(classes, gain, offset, rng):
    image, _, strokes = scene(rng)
    options = {"scribbles": strokes} if classes == "strokes" else {"n_classes": 3}
    moved = tv.segment((image * gain + offset).astype(np.float32), **options)
    assert (moved.labels == tv.segment(image, **options).labels).mean() > 0.999


@pytest.mark.parametrize("distance", ["l1", "l2"])
def test_classes_run_from_dark_to_bright(distance, rng):
    image, truth, _ = scene(rng, noise=0.6)
    result = tv.segment(image, n_classes=3, distance=distance)
    assert (result.labels == truth + 1).mean() > 0.97
    np.testing.assert_allclose(np.ravel(result.parameters["prototypes"]), [0, 1, 2], atol=0.1)


def test_prototypes_keep_their_order_and_weight_zero_is_the_nearest(rng):
    image, _, _ = scene(rng)
    labels = tv.segment(image, prototypes=[2, 0, 1], weight=0).labels
    np.testing.assert_array_equal(labels, np.abs(image[..., None] - [2, 0, 1]).argmin(-1) + 1)


def test_probabilities_are_cleaned_up(rng):
    image, truth, _ = scene(rng, noise=0.5)
    maps = np.exp(-2 * (image[..., None] - np.arange(3)) ** 2)
    assert (maps.argmax(-1) == truth).mean() < 0.85
    assert (tv.segment(image, probabilities=255 * maps).labels == truth + 1).mean() > 0.97
    single = tv.segment(image, probabilities=1 - maps[..., 0] / maps.sum(-1))
    assert (single.labels == (truth > 0) + 1).mean() > 0.97


def test_unstroked_objects_are_found_unless_connected(rng):
    image, truth, strokes = scene(rng)
    image = (truth > 0) + rng.normal(0, 0.1, truth.shape)
    strokes[strokes == 9] = 0
    assert (tv.segment(image, strokes).labels[truth == 2] == 70000).mean() > 0.95
    labels = tv.segment(image, strokes, connected=True).labels
    assert ((labels == 70000) == (truth == 1)).mean() > 0.99


def test_strokes_in_one_frame_serve_all_and_a_volume(rng):
    image, truth, strokes = scene(rng, noise=0.2)
    stack, painted = (
        np.stack([image, image[::-1], image]),
        np.stack([strokes, 0 * strokes, 0 * strokes]),
    )
    expected = np.array([3, 70000, 9])[np.stack([truth, truth[::-1], truth])]
    assert (tv.segment(stack, painted, batch_axes=0).labels == expected).mean() > 0.98
    assert (tv.segment(stack, painted, spacing=(4, 1, 1)).labels == expected).mean() > 0.97


def test_channels_first(rng):
    image, _, strokes = scene(rng)
    colour = np.stack([image, -image, rng.random(image.shape)])[:, None]
    first = tv.segment(colour, strokes[None], channel_axis=0, batch_axes=1, method="simplex")
    last = tv.segment(np.moveaxis(colour[:, 0], 0, -1), strokes, channel_axis=-1, method="simplex")
    np.testing.assert_array_equal(first.soft[0], last.soft)


@pytest.mark.parametrize("ids", [[5], [5, 2]])
def test_every_pixel_painted(ids, rng):
    strokes = rng.choice(ids, (9, 9))
    np.testing.assert_array_equal(tv.segment(rng.random((9, 9)), strokes), strokes)


@pytest.mark.parametrize("options", [{}, {"n_classes": 2}])
def test_parameters_repeat_the_run_however_the_strokes_were_passed(options, rng):
    image, _, strokes = scene(rng)
    strokes = np.where(strokes == 3, 2, strokes > 0)
    named = tv.segment(image, scribbles=strokes, **options)
    placed = tv.segment(image, strokes, **options)
    assert named.parameters["scribbles"] is strokes
    assert "scribbles" not in placed.parameters
    np.testing.assert_array_equal(tv.segment(image, **named.parameters), named)
    np.testing.assert_array_equal(tv.segment(image, strokes, **named.parameters), named)
    np.testing.assert_array_equal(tv.segment(image, scribbles=strokes, **placed.parameters), named)
    other = tv.segment(image[::-1], strokes[::-1], **named.parameters)
    assert (other.labels[::-1] == named.labels).mean() > 0.98


def test_a_huge_marker_in_single_precision_takes_the_nearest_class():
    image = np.float32([0, 0, 1, 1, 1e30, 1e30])
    result = tv.segment(image, prototypes=[0, 1, 1e29], weight=0.01)
    assert result.labels.tolist() == [1, 1, 2, 2, 3, 3]


def test_constant_image():
    assert (tv.segment(np.ones((8, 8)), n_classes=3).labels == 1).all()
    assert tv.segment(np.ones(6), [1, 0, 0, 0, 0, 2]).labels.tolist() == [1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Paint scribbles"),
        ({"scribbles": np.zeros((4, 4), int)}, "no strokes.*two labels"),
        ({"scribbles": 3 * np.eye(4)}, "only label 3.*two labels"),
        ({"scribbles": np.eye(5)}, r"scribbles.*\(4, 4\).*\(5, 5\)"),
        ({"scribbles": np.eye(4) / 2}, "whole numbers"),
        ({"scribbles": -np.eye(4)}, "positive id"),
        ({"scribbles": 3 * np.eye(4), "n_classes": 2}, "id 3.*1 to 2"),
        ({"n_classes": 0}, "n_classes"),
        ({"prototypes": [[1, 2, 3]]}, "channel_axis"),
        ({"probabilities": np.ones((3, 4, 4))}, "last axis"),
        ({"probabilities": np.full((4, 4), 255)}, "between 0 and 1"),
        ({"probabilities": -np.ones((4, 4, 2))}, "logits"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        tv.segment(np.eye(4), **options)
