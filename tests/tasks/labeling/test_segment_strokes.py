"""What strokes teach: texture, thin and many objects, local corrections, and reuse."""

import json

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import napari_tv as tv
from napari_tv.estimation.appearance import texture
from napari_tv.tasks.labeling import _strokes, _tiles

CENTRES = [(20, 20), (22, 60), (18, 100), (60, 30), (60, 47), (64, 95), (100, 25), (102, 105)]


def iou(found, truth):
    return (found & truth).sum() / (found | truth).sum()


def nuclei(rng):
    """Eight blurred discs, of which two touch. Two others are painted."""
    y, x = np.indices((124, 128))
    truth = np.any([np.hypot(y - a, x - b) < 9.5 for a, b in CENTRES], axis=0)
    strokes = np.zeros(truth.shape, np.uint8)
    strokes[19:22, 15:26] = strokes[63:66, 90:101] = 2
    strokes[39:42, 10:70] = strokes[80:120, 64:67] = 1
    return (
        100 + 400 * ndimage.gaussian_filter(1.0 * truth, 1) + rng.normal(0, 30, y.shape),
        truth,
        strokes,
    )


def photograph(rng):
    """A red disc on green, and a little of the same red far away."""
    y, x = np.indices((90, 120))
    truth = np.hypot(y - 45, x - 40) < 26
    red = truth | (np.hypot(y - 20, x - 100) < 8)
    strokes = np.zeros(truth.shape, np.uint8)
    strokes[44:47, 25:55], strokes[80:83, 10:110] = 1, 2
    image = np.where(red[..., None], [200, 60, 50], [70, 150, 90]) + rng.normal(0, 12, (90, 120, 3))
    return image, truth, strokes


def features(image, spacing):
    textures = texture.Textures(image[None], np.zeros(1), np.ones(1), spacing)
    return {texture.NAMES[number]: feature for number, feature in textures.each(lambda: None)}


def test_features_of_a_parabolic_valley_in_physical_units():
    x = 0.5 * (np.indices((5, 40, 161))[2] - 80)
    found = features(x**2, (2, 1, 0.5))
    width = 2 * 0.5  # the scale 2, in the spacing's units
    assert found["blob", 2.0][2, 20, 90] == pytest.approx(2 * width**2, rel=1e-3)
    assert found["edge", 2.0][2, 20, 90] == pytest.approx(2 * 5 * width, rel=1e-3)
    assert found["dark line", 2.0][2, 20, 90] > 0 == found["bright line", 2.0][2, 20, 90]


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.lists(st.integers(2, 12), min_size=2, max_size=3))
def test_features_turn_with_the_image(seed, shape):
    image, spacing = np.random.default_rng(seed).random(shape), (3.0, 1.0, 1.5)[: len(shape)]
    turned = features(image[::-1].T, spacing[::-1])
    for name, feature in features(image, spacing).items():
        np.testing.assert_allclose(turned[name].T[::-1], feature, atol=1e-4)


def test_features_reach_no_further_than_stated(rng):
    line, (reach,) = rng.random(300), texture.reach((1.0,))
    part = features(line[150 - reach : 151 + reach], (1.0,))
    for name, feature in features(line, (1.0,)).items():
        assert part[name][reach] == feature[150]


@pytest.mark.parametrize("shape", [(128, 128), (10, 96, 96)])
def test_textures_of_equal_brightness(shape, rng):
    truth = (np.indices(shape)[-2:] * 2 // shape[-1]).sum(axis=0) == 1
    image = np.where(truth, 3, 1) * rng.normal(size=shape)
    strokes = np.zeros(shape, int)
    plane = strokes if len(shape) == 2 else strokes[5]
    plane[8:11, 5:35] = plane[25:28, 5:35] = 1
    plane[8:11, -35:-5] = plane[25:28, -35:-5] = 2
    result = tv.segment(image, strokes, spacing=(3, 1, 1)[-len(shape) :])
    assert (result.labels == 1 + truth).mean() > 0.93


def test_thin_walls_are_found_far_from_the_strokes(rng):
    y, x = np.indices((140, 140))
    truth = (y % 24 < 3) | (x % 28 < 3)
    strokes = np.zeros(truth.shape, int)
    strokes[25, 4:50] = strokes[4:45, 29] = 2
    strokes[10:13, 6:24] = strokes[34:37, 35:52] = 1
    result = tv.segment(1.0 - truth + rng.normal(0, 0.3, truth.shape), strokes)
    assert iou(result.labels == 2, truth) > 0.85
    assert result.parameters["locality"] == 0


def test_many_small_objects_and_one_in_a_photograph(rng):
    image, truth, strokes = nuclei(rng)
    result = tv.segment(image, strokes)
    assert iou(result.labels == 2, truth) > 0.92
    assert result.parameters["appearance"] == "texture"
    image, truth, strokes = photograph(rng)
    result = tv.segment(image, strokes, channel_axis=-1)
    assert iou(result.labels == 1, truth) > 0.98
    assert result.parameters["appearance"] == "colour"
    assert tv.segment(image, strokes, channel_axis=-1, locality=0).labels[20, 100] == 1


def test_a_class_between_two_looks_of_the_background(rng):
    levels = np.tile(np.repeat([0, 1, 0, 2, 1, 2, 1, 0], 20), (60, 1))
    strokes = np.zeros(levels.shape, int)
    strokes[10:50, 9:12] = strokes[10:50, 69:72] = 1
    strokes[10:50, 29:32] = 2
    labels = tv.segment(levels + rng.normal(0, 0.1, levels.shape), strokes).labels
    assert iou(labels == 2, levels == 1) > 0.9


def test_a_bright_class_gets_no_rim_of_a_dimmer_one(rng):
    image, truth, strokes = nuclei(rng)
    bright = truth & (np.indices(truth.shape)[1] > 80)
    image += 400 * ndimage.gaussian_filter(1.0 * bright, 1)
    strokes[bright & (strokes == 2)] = 3
    labels = tv.segment(image, strokes, appearance="texture").labels
    assert iou(labels == 2, truth & ~bright) > 0.88
    assert iou(labels == 3, bright) > 0.85


def test_like_objects_with_labels_of_their_own_go_by_nearness(rng):
    y, x = np.indices((60, 120))
    truth = 1 + (np.hypot(y - 30, x - 30) < 20) + 2 * (np.hypot(y - 30, x - 90) < 20)
    strokes = np.zeros(truth.shape, int)
    strokes[2:5, 5:115], strokes[29:32, 20:40], strokes[29:32, 80:100] = 1, 2, 3
    labels = tv.segment((truth > 1) + rng.normal(0, 0.1, truth.shape), strokes).labels
    assert (labels == truth).mean() > 0.98


def test_every_channel_counts(rng):
    image, truth, strokes = nuclei(rng)
    others = [ndimage.gaussian_filter(rng.normal(0, 900, image.shape), 1) for _ in range(4)]
    labels = tv.segment(np.stack([*others, image]), strokes, channel_axis=0).labels
    assert iou(labels == 2, truth) > 0.88


def test_a_parting_line_changes_nothing_else(rng):
    image, _, strokes = nuclei(rng)
    before = tv.segment(image, strokes).labels
    strokes[50:71, 38:40] = 1
    after = tv.segment(image, strokes).labels
    assert [ndimage.label(labels == 2)[1] for labels in (before, after)] == [7, 8]
    after[48:73, 35:43] = before[48:73, 35:43]
    np.testing.assert_array_equal(after, before)


def test_a_stroke_on_debris_teaches(rng):
    image, truth, strokes = nuclei(rng)
    y, x = np.indices(truth.shape)
    debris = (np.hypot(y - 85, x - 45) < 7) | (np.hypot(y - 42, x - 112) < 7)
    image += 260 * debris
    assert tv.segment(image, strokes).labels[42, 112] == 2
    strokes[84:87, 40:51] = 1
    labels = tv.segment(image, strokes).labels
    assert labels[42, 112] == 1
    assert iou(labels == 2, truth) > 0.75


@pytest.mark.parametrize(("scene", "axis"), [(nuclei, None), (photograph, -1)])
def test_what_was_learned_survives_json_and_serves_other_images(scene, axis, rng):
    image, truth, strokes = scene(rng)
    first = tv.segment(image, strokes, channel_axis=axis)
    stored = json.loads(json.dumps(first.parameters))
    again = tv.segment(image, strokes, **stored)
    np.testing.assert_array_equal(again, first)
    assert again.report.energy == first.report.energy
    other, label = scene(rng)[0][::-1], strokes[truth].max()
    applied = tv.segment(other, learned=stored["learned"], channel_axis=axis)
    assert iou(applied.labels == label, truth[::-1]) > 0.88
    assert applied.parameters["learned"] == stored["learned"]
    np.testing.assert_array_equal(tv.segment(other, **stored), applied)
    np.testing.assert_array_equal(tv.segment(other, **applied.parameters), applied)


def test_strokes_beside_what_was_learned(rng):
    image, truth, strokes = nuclei(rng)
    stored = tv.segment(image, strokes).parameters
    pins = np.zeros_like(strokes)
    pins[20, 20] = 1
    labels = tv.segment(image, pins, **stored).labels
    assert (labels[20, 20], labels[22, 60]) == (1, 2)
    assert iou(tv.segment(-image, 5 * strokes, **stored).labels == 10, truth) > 0.92


@pytest.mark.parametrize("split", [False, True])
def test_every_frame_of_a_lazy_series(split, rng):
    image, _, strokes = nuclei(rng)
    options = {"learned": tv.segment(image, strokes).parameters["learned"], "split": split}
    series = np.stack([image[::-1], image[:, ::-1]])
    lazy = tv.segment(da.from_array(series), batch_axes=0, **options).labels
    assert isinstance(lazy, da.Array)
    np.testing.assert_array_equal(lazy, [tv.segment(frame, **options).labels for frame in series])


def test_tiles_match_the_whole_with_channels_frames_pins_and_padding(rng):
    image, _, strokes = nuclei(rng)
    image = np.stack([image, nuclei(rng)[0]])
    learned = tv.segment(image, strokes, channel_axis=0).parameters["learned"]
    large = np.tile(image[:, None], (1, 2, 2, 3))
    large[..., :30] = 0
    pins = np.zeros(large.shape[1:], int)
    pins[1, 200, 100:300] = 2
    options = {"channel_axis": 0, "batch_axes": 1, "inspection": {"padding": 0}, "learned": learned}
    tiled = tv.segment(large, pins, tile_shape=(128, 100), **options)
    assert tiled.labels.numblocks == (2, 2, 4)
    assert tiled.report.lower_bound is None
    np.testing.assert_array_equal(tiled.labels, tv.segment(large, pins, **options).labels)


def test_a_large_lazy_image_is_tiled_unasked(rng, monkeypatch):
    monkeypatch.setattr(_tiles, "_TILE_VALUES", 1 << 17)
    image, _, strokes = nuclei(rng)
    learned = tv.segment(image, strokes).parameters["learned"]
    block = np.tile(image, (16, 16)).astype(np.float32)
    chunks = tuple((side,) * 6 for side in block.shape)
    huge = da.map_blocks(lambda: block, chunks=chunks, meta=block[:0, :0])
    labels = tv.segment(huge, learned=learned).labels
    assert labels.shape == huge.shape
    expected = tv.segment(block[:372, :384], learned=learned).labels[124:248, 128:256]
    np.testing.assert_array_equal(labels[124:248, 128:256], expected)


def test_features_are_computed_once_or_streamed_alike(rng, monkeypatch):
    image, _, strokes = nuclei(rng)
    calls, compute, warm = [], texture._features, tv.WarmStart()
    monkeypatch.setattr(texture, "_features", lambda *args: calls.append(1) or compute(*args))
    tv.segment(image, strokes, warm_start=warm)
    strokes[110:113, 40:60] = 1
    kept = tv.segment(image, strokes, warm_start=warm)
    assert len(calls) == 1
    moved = tv.segment(image[::-1], strokes[::-1], warm_start=warm)
    assert (moved.labels[::-1] == kept.labels).mean() > 0.995
    monkeypatch.setattr(texture, "_KEPT_BYTES", 0)
    np.testing.assert_array_equal(tv.segment(image, strokes), kept)


@pytest.mark.parametrize(
    "options", [{"split": True}, {"split": 2}, {"split": True, "n_classes": 2}]
)
def test_split_numbers_the_objects(options, rng):
    image, truth, strokes = nuclei(rng)
    result = tv.segment(image, strokes, **options)
    assert sorted(result.labels[centre] for centre in CENTRES) == list(range(1, 9))
    assert result.labels.max() == 8
    assert iou(result.labels > 0, truth) > 0.92
    np.testing.assert_array_equal(tv.segment(image, strokes, **result.parameters), result)


def test_refusals_name_the_cause(rng):
    image, _, strokes = nuclei(rng)
    learned = tv.segment(image, strokes).parameters["learned"]
    volume = np.stack([image, image])
    for pixels, options, message in [
        (image, {"learned": "model.pkl"}, "not what strokes have taught"),
        (image, {"learned": learned | {"format": 9}}, "format 9"),
        (image, {"learned": learned | {"biases": [0]}}, "damaged.*biases"),
        (image, {"learned": learned, "n_classes": 2}, "Give learned, or"),
        (image, {"learned": learned, "scribbles": 7 * (strokes == 1)}, r"id 7.*\[1, 2\]"),
        (volume, {"learned": learned, "channel_axis": 0}, "1 channel.*has 2"),
        (volume, {"learned": learned}, "2D.*3D"),
        (
            image,
            {"scribbles": strokes, "tile_shape": 64},
            "tile_shape needs split, or else learned",
        ),
        (image, {"learned": learned, "tile_shape": 64, "connected": True}, "without connected"),
        (image, {"learned": learned, "tile_shape": (1, 2, 3)}, "2 spatial axes"),
        (image, {"scribbles": strokes, "split": 3}, r"split is 3.*\[1, 2\]"),
        (image, {"scribbles": strokes, "appearance": "forest"}, "appearance"),
    ]:
        with pytest.raises(ValueError, match=message):
            tv.segment(pixels, **options)


def test_thick_objects_in_coarse_texture_leave_no_specks(rng):
    y, x = np.indices((200, 200))
    truth = np.hypot(y % 100 - 50, x % 100 - 50) < 28
    grain = ndimage.gaussian_filter(rng.normal(size=truth.shape), 1.5)
    strokes = np.zeros(truth.shape, int)
    strokes[49:52, 30:70] = strokes[130:170, 149:152] = 2
    strokes[98:101, 10:90] = strokes[10:90, 98:101] = 1
    labels = tv.segment(grain / grain.std() - 1.5 * truth, strokes).labels
    assert ndimage.label(labels == 2)[1] == 4
    assert iou(labels == 2, truth) > 0.85


def test_one_stroke_finds_all_of_many_like_objects(rng):
    image, truth, strokes = nuclei(rng)
    strokes[63:66, 90:101] = 0
    assert iou(tv.segment(image, strokes).labels == 2, truth) > 0.9


def test_a_mixture_of_both_terms_is_stored_and_repeats(rng, monkeypatch):
    monkeypatch.setattr(_strokes, "_SUPPORT", (0, 2))
    image, truth, strokes = photograph(rng)
    first = tv.segment(image, strokes, channel_axis=-1)
    stored = json.loads(json.dumps(first.parameters))
    assert 0 < stored["learned"]["nearness"] < 1
    assert tv.segment(image, strokes, **stored).report.energy == first.report.energy
    assert iou(tv.segment(image[::-1], **stored).labels == 1, truth[::-1]) > 0.88
