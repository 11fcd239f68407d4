import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage

from napari_tv.estimation.objects.watershed import split_objects


@pytest.mark.parametrize("spacing", [(1, 1), (2e-7, 1e-7), (1, 1, 1), (3, 1, 1)])
def test_touching_balls_part_at_their_neck(spacing):
    steps = np.divide(spacing, min(spacing))
    grid = np.moveaxis(np.indices((48 // steps).astype(int)), 0, -1) * steps
    first, second = (
        np.linalg.norm(grid - centre, axis=-1) for centre in (18, 18 + 16 / len(steps) ** 0.5)
    )
    mask = np.minimum(first, second) < 10
    labels = split_objects(mask, spacing)
    assert labels.max() == 2
    assert np.mean(labels[mask] == np.where(first < second, 1, 2)[mask]) > 0.94


@pytest.mark.parametrize("angle", np.linspace(0, 1.5, 7))
def test_a_long_object_stays_whole(angle):
    y, x = np.indices((90, 90)) - 44.3
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    assert split_objects(np.hypot(along / 36, across / 10) < 1).max() == 1


def test_a_diameter_keeps_lobes_together():
    y, x = np.indices((40, 60))
    lobes = np.hypot(y - 20, abs(x - 30) - 8) < 10
    assert [split_objects(lobes, (0.5, 0.5), size).max() for size in (None, 10, 20)] == [2, 2, 1]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(arrays(bool, array_shapes(min_dims=1, max_dims=3, max_side=9)))
def test_objects_are_connected_and_cover_the_mask(mask):
    labels = split_objects(mask)
    np.testing.assert_array_equal(labels > 0, mask)
    assert all(ndimage.label(labels == n)[1] == 1 for n in range(1, labels.max() + 1))
