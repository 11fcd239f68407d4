import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_tv.core.filling import fill


def test_a_lone_pixel_takes_the_mean_of_its_neighbours(rng):
    image = rng.random((9, 9))
    expected = (image[3:6, 4:7].sum() - image[4, 5]) / 8
    image[4, 5] = np.inf
    fill(image)
    assert image[4, 5] == pytest.approx(expected)


def test_a_wide_gap_joins_its_two_sides_without_a_step():
    image = np.full((40, 256), np.nan)
    image[:, :64], image[:, 192:] = 0, 100
    fill(image)
    np.testing.assert_array_equal(image[:, [64, 191]], [[0, 100]] * 40)
    assert 0 <= np.diff(image).min() <= np.diff(image).max() < 4


@given(st.lists(st.integers(1, 20), min_size=1, max_size=3), st.floats(0, 1), st.booleans())
def test_known_values_stay_and_bound_the_others(shape, share, constant):
    rng = np.random.default_rng(0)
    original = np.full(shape, 0.1) if constant else rng.normal(size=shape)
    known = rng.random(shape) > share
    known.flat[-1] = True
    image = np.asfortranarray(np.where(known, original, np.nan))
    fill(image)
    np.testing.assert_array_equal(image[known], original[known])
    assert original[known].min() <= image.min() <= image.max() <= original[known].max()
