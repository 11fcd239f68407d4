import base64
import json
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from napari_tv.estimation.examples.features import Grid
from napari_tv.estimation.examples.model import (
    ExampleFrame,
    ObjectModel,
    normalisation_of,
    separate_examples,
    train,
)
from napari_tv.estimation.examples.shapes import compactness, moments_of

FLAT = (1.0, 1.0)


def carry_on():
    pass


def balls(seed=0, counts=(4, 4), radius=7, pitch=22, spacing=FLAT):
    """Labels of balls on a shaken lattice."""
    rng, steps = np.random.default_rng(seed), np.array(spacing)
    shape = (np.multiply(counts, pitch) / steps).astype(int)
    places = np.moveaxis(np.indices(shape), 0, -1) * steps
    centres = (np.array(list(np.ndindex(counts))) + 0.5) * pitch
    centres += rng.uniform(-1.5, 1.5, centres.shape)
    distances = np.linalg.norm(places[..., None, :] - rng.permutation(centres), axis=-1)
    return (distances.argmin(axis=-1) + 1) * (distances.min(axis=-1) < radius)


def photographed(scene, seed=0, noise=0.1):
    blurred = ndimage.gaussian_filter(scene.astype(float), 0.8)
    return (blurred + np.random.default_rng(seed).normal(0, noise, scene.shape))[None]


def learned(pixels, truth, count=4, spacing=FLAT, earlier=None, background=None):
    frame = ExampleFrame(pixels, None, truth * (truth <= count), background)
    return train([frame], spacing, carry_on, earlier)


def assert_found(found, truth, overlap=0.75):
    assert found.dtype == np.int32
    numbers = np.unique(truth)[1:]
    assert np.unique(found).tolist() == list(range(len(numbers) + 1))
    for number in numbers:
        ours, true = found == np.bincount(found[truth == number]).argmax(), truth == number
        assert (ours & true).sum() > overlap * (ours | true).sum()


@pytest.fixture(scope="module")
def model():
    return learned(photographed(balls() > 0), balls())


@pytest.fixture(scope="module")
def other():
    return photographed(balls(1) > 0, 1)


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (900, 3000), (1e-6, -1)])
def test_serves_another_image_at_any_gain(model, other, gain, offset):
    pixels = gain * other + offset
    found = model.search(pixels, FLAT, None, carry_on).labels
    assert_found(found, balls(1))
    assert model.doubt(pixels, None, found) == ""
    assert model.diameter == pytest.approx(14, rel=0.03)


@pytest.mark.parametrize("gain", [0, 1, 50])
def test_an_empty_field_stays_empty(model, gain):
    pixels = gain * photographed(np.zeros((88, 88)))
    found = model.search(pixels, FLAT, None, carry_on).labels
    assert not found.any()
    assert "empty field" in model.doubt(pixels, None, found)


def test_a_hot_pixel_and_missing_data_change_nothing_else(model, other):
    pixels = np.pad(other, ((0, 0), (0, 0), (0, 30)), constant_values=np.nan)
    pixels[0, 22, 22] = 1e6
    found = model.search(pixels, FLAT, np.isfinite(pixels[0]), carry_on).labels
    assert_found(found, np.pad(balls(1), ((0, 0), (0, 30))))


def test_touching_cells_are_parted_along_their_membranes():
    truth = np.pad(balls(counts=(5, 5), radius=11, pitch=18), 20)
    membranes = ndimage.morphological_gradient(truth, 3) > 0
    pixels = photographed(membranes + 0.3 * (truth > 0))
    assert_found(learned(pixels, truth, 5).search(pixels, FLAT, None, carry_on).labels, truth, 0.6)


def test_large_objects_get_fine_outlines():
    truth = balls(counts=(3, 3), radius=26, pitch=71)
    pixels = photographed(truth == 0)
    model = learned(pixels, truth)
    assert tuple(Grid(model.radius, FLAT).bins) == (4, 4)
    assert_found(model.search(pixels, FLAT, None, carry_on).labels, truth, 0.9)


def test_stacks_with_thick_slices():
    spacing = (2.5, 1.0, 1.0)
    truth = balls(counts=(2, 2, 3), spacing=spacing)
    pixels = photographed(truth > 0)
    model = learned(pixels, truth, spacing=spacing)
    assert_found(model.search(pixels, spacing, None, carry_on).labels, truth, 0.65)
    assert model.diameter == pytest.approx(14, rel=0.05)


def test_the_one_telling_channel_among_many():
    truth = balls()
    clutter = [photographed(np.roll(balls(n), 5 * n, (0, 1)) > 0, n) for n in range(1, 5)]
    pixels = np.concatenate([*clutter, 0.01 * photographed(truth > 0)])
    assert_found(learned(pixels, truth, 5).search(pixels, FLAT, None, carry_on).labels, truth)


def test_background_strokes_rule_out_other_things():
    truth = balls()
    wanted, unwanted = truth * (truth % 2), (truth > 0) & (truth % 2 == 0)
    pixels = np.concatenate([photographed(truth > 0), photographed(unwanted, 1)])
    model = learned(pixels, wanted, 7, background=unwanted & (truth < 7))
    assert_found(model.search(pixels, FLAT, None, carry_on).labels, wanted)


def test_adding_to_a_stored_model_keeps_what_it_knew(model, other):
    dark = photographed(balls(2) == 0, 2)
    assert "unlike" in model.doubt(dark, None, model.search(dark, FLAT, None, carry_on).labels)
    both = learned(dark, balls(2), earlier=ObjectModel.read(model.plain()))
    assert_found(both.search(dark, FLAT, None, carry_on).labels, balls(2))
    assert_found(both.search(other, FLAT, None, carry_on).labels, balls(1))


def test_sensitivity_takes_more(model, other):
    areas = [
        np.count_nonzero(model.search(other, FLAT, None, carry_on, s).labels) for s in (0.3, 1, 3)
    ]
    assert areas[0] < areas[1] < areas[2]


def test_a_tile_sees_what_the_whole_image_does(model):
    pixels = photographed(balls(3, counts=(2, 9)) > 0)
    whole = model.search(pixels, FLAT, None, carry_on).labels
    tile = pixels[..., : 44 + model.reach(FLAT)[1]]
    part = model.search(
        tile, FLAT, None, carry_on, normalisation=normalisation_of(pixels, None)
    ).labels
    assert part[:, :44].any()
    np.testing.assert_array_equal(part[:, :44] > 0, whole[:, :44] > 0)


def test_one_label_value_and_bare_outlines_serve_as_examples(model):
    drawn = (balls() > 0) & (balls() <= 4)
    outlined = drawn & ~ndimage.binary_erosion(drawn)
    assert separate_examples(7 * outlined).max() == 4
    again = train([ExampleFrame(photographed(balls() > 0), None, 7 * outlined)], FLAT, carry_on)
    assert again.plain() == model.plain()


def test_examples_that_are_not_found_again_are_doubted(model, other):
    found = model.search(other, FLAT, None, carry_on).labels
    examples = balls(1) * (balls(1) <= 5)
    assert model.doubt(other, None, found, examples) == ""
    assert "0 of the 5" in model.doubt(other, None, 0 * found, examples)


@pytest.mark.parametrize(
    ("examples", "message"),
    [
        (np.zeros((88, 88), int), "no examples"),
        (np.eye(88, dtype=int), "dots or thin strokes"),
        (np.ones((88, 88), int), "whole image"),
        (np.ones((8, 88), int), "shape of examples"),
        (np.ones((88, 88)) / 2, "whole numbers"),
    ],
)
def test_unusable_examples_are_refused(other, examples, message):
    with pytest.raises(ValueError, match=message):
        train([ExampleFrame(other, None, examples)], FLAT, carry_on)


def test_unsuitable_images_are_refused(model, other):
    with pytest.raises(ValueError, match="1 channel"):
        model.search(np.concatenate([other, other]), FLAT, None, carry_on)
    with pytest.raises(ValueError, match="learned in 2D"):
        model.search(other[None], (1.0, *FLAT), None, carry_on)
    with pytest.raises(ValueError, match="2D or 3D"):
        learned(other[:, 0], balls()[0], spacing=(1.0,))
    with pytest.raises(ValueError, match="blank"):
        learned(0 * other, balls())
    with pytest.raises(ValueError, match="one slice"):
        learned(np.stack([other] * 3, 1), np.pad([balls()], [(1, 1), (0, 0), (0, 0)]), 4, (2, 1, 1))


def test_a_stored_model_is_small_and_answers_alike(model, other):
    text = json.dumps(model.plain(), allow_nan=False)
    assert len(text) < 300_000
    stored = ObjectModel.read(json.loads(text))
    np.testing.assert_array_equal(
        *(m.search(other, FLAT, None, carry_on).labels for m in (stored, model))
    )


@pytest.mark.parametrize(
    "value", [None, "text", -5, 10**400, float("nan"), True, [], [[1], [1, 2]], {"shape": [1]}]
)
def test_every_damaged_entry_is_refused(model, value):
    record = model.plain()
    for key in record:
        with pytest.raises(ValueError, match="model of objects"):
            ObjectModel.read({**record, key: value})


def test_arrays_that_belie_their_shape_or_the_features_are_refused(model):
    record = model.plain()
    shape = record["tree_features"]["shape"]
    for claimed, content in [(shape, bytes(10**7)), ([10**12], b""), (shape, b"\xc8" * shape[0])]:
        entry = {"shape": claimed, "bytes": base64.b64encode(zlib.compress(content)).decode()}
        with pytest.raises(ValueError, match="damaged"):
            ObjectModel.read({**record, "tree_features": entry})


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 30), st.integers(1, 30), st.integers(0, 99))
def test_any_small_image_gets_labels_without_gaps(model, height, width, seed):
    pixels = np.random.default_rng(seed).integers(256, size=(1, height, width), dtype=np.uint8)
    found = model.search(pixels, FLAT, None, carry_on).labels
    assert found.shape == (height, width)
    assert np.bincount(found.ravel())[1:].all()


def test_compactness_of_a_ball_and_of_a_box():
    assert compactness(moments_of(balls(counts=(1, 1), radius=9)))[1] == pytest.approx(1, abs=0.01)
    assert compactness(moments_of(np.ones((5, 9), int)))[1] == pytest.approx(3 / np.pi)


def test_confidence_falls_where_shapes_differ_and_a_low_one_is_doubted(model, other):
    found, confidence = model.search(other, FLAT, None, carry_on)
    assert model.doubt(other, None, found, confidence=confidence) == ""
    assert "size or shape" in model.doubt(other, None, found, confidence=0.3)
    chains = np.any([np.roll(balls(1) > 0, shift, 1) for shift in (0, 4, 8, 13)], axis=0)
    assert model.search(photographed(chains), FLAT, None, carry_on).confidence < confidence - 0.2
