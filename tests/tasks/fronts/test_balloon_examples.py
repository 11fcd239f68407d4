"""`balloon` finds all that looks like a few examples, here and in other images."""

import json

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_tv as tv
from napari_tv import files

pytestmark = pytest.mark.filterwarnings("ignore::napari_tv.DetectionWarning")


def rings(seed, zoom=1):
    """Sixteen cells that only their bright rims set apart, and their labels."""
    rng, truth = np.random.default_rng(seed), np.zeros((128 * zoom, 128 * zoom), int)
    y, x = np.indices(truth.shape) / zoom
    image = np.full(truth.shape, 40.0)
    for number, centre in enumerate(np.mgrid[16:128:32, 16:128:32].reshape(2, -1).T, 1):
        distance = np.hypot(*([y, x] - (centre + rng.uniform(-3, 3, 2))[:, None, None]))
        truth[distance < 10] = number
        image += 60 * np.exp(-np.square((distance - 9.5) / 1.5))
    return rng.poisson(image).astype("u2"), truth


def matches(labels, truth):
    centres = ndimage.center_of_mass(truth > 0, truth, range(1, 17))
    found = [labels == labels[round(y), round(x)] for y, x in centres]
    pairs = ((mask, truth == n) for n, mask in enumerate(found, 1))
    return sum((a & b).sum() > 0.6 * (a | b).sum() for a, b in pairs)


IMAGE, TRUTH = rings(0)
EXAMPLES = TRUTH * np.isin(TRUTH, [1, 6, 8, 11, 14])


@pytest.fixture(scope="module")
def taught():
    return tv.balloon(IMAGE, examples=EXAMPLES)


def test_the_others_are_found_and_the_examples_come_back_as_drawn(taught):
    assert matches(taught.labels, TRUTH) == len(np.unique(taught.labels)) - 1 == 16
    np.testing.assert_array_equal(taught.labels * np.isin(taught.labels, EXAMPLES), EXAMPLES)


def test_its_parameters_repeat_the_run(taught):
    again = tv.balloon(IMAGE, **taught.parameters)
    np.testing.assert_array_equal(again.labels, taught.labels)
    assert again.parameters["learned"] == taught.parameters["learned"]


def test_examples_of_one_label_count_apart_and_strokes_stay_background():
    strokes = TRUTH == 16
    labels = tv.balloon(IMAGE, examples=EXAMPLES > 0, background=strokes).labels
    assert len(np.unique(labels[EXAMPLES > 0])) == 5
    assert not labels[strokes].any()


def test_the_model_serves_a_folder_and_another_magnification(taught, tmp_path):
    learned = json.loads(json.dumps(taught.parameters["learned"]))
    image, truth = rings(1)
    tifffile.imwrite(tmp_path / "a.tif", 3 * image + 100)
    files.Settings("balloon", {"learned": learned}).save(tmp_path / "s.json")
    files.run_files(tmp_path / "a.tif", tmp_path / "out", files.load_settings(tmp_path / "s.json"))
    assert matches(tifffile.imread(tmp_path / "out" / "a.tif"), truth) == 16
    image, truth = rings(2, zoom=2)
    assert matches(tv.balloon(image, learned=learned, diameter=40).labels, truth) >= 15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seeds": EXAMPLES, "examples": EXAMPLES}, "Give seeds, or else examples"),
        ({"background": TRUTH == 0}, "needs examples"),
        ({"examples": 0 * EXAMPLES}, "no examples"),
        ({"learned": {"format": 1}}, "no model of objects"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        tv.balloon(IMAGE, **options)
