import numpy as np
import pytest
from scipy import ndimage

from napari_tv.estimation.objects.filters import distance_inside, gaussian, over_window

SHAPES = [(1,), (40,), (1, 9), (3, 2), (500, 300), (2, 1, 5), (30, 80, 70)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("sigmas", [(0.7, 2.0, 1.1), (3.0, 0.1, 0.5)])
def test_gaussian(shape, sigmas, rng):
    image, sigmas = rng.random(shape, np.float32), np.array(sigmas[: len(shape)])
    wanted = ndimage.gaussian_filter(image, sigmas)
    np.testing.assert_allclose(gaussian(image, sigmas), wanted, atol=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("window", [(1, 3, 5), (7, 1, 3), (5, 13, 9)])
def test_windows(shape, window, rng):
    image, window = rng.integers(0, 1000, shape), window[: len(shape)]
    highest = ndimage.maximum_filter(image, window)
    np.testing.assert_array_equal(over_window(np.maximum, image, window), highest)
    means = ndimage.uniform_filter(image.astype(float), window)
    np.testing.assert_allclose(over_window(np.add, image, window) / np.prod(window), means)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("steps", [(1, 1, 1), (2.3, 1, 1.4)])
@pytest.mark.parametrize("share", [0.5, 0.999])
def test_distance(shape, steps, share, rng):
    mask, steps = np.asfortranarray(rng.random(shape) < share), steps[: len(shape)]
    mask.flat[mask.size // 2] = False
    wanted = ndimage.distance_transform_edt(mask, steps)
    np.testing.assert_allclose(distance_inside(mask, steps), wanted, rtol=1e-6)
