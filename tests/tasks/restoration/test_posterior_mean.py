import numpy as np
import pytest
from oracles import blocks, rms

import napari_tv as tv


def moments(log_density, points):
    mass = np.exp(log_density - log_density.max())
    mean = np.array([np.average(x, weights=mass) for x in points])
    return mean, np.sqrt([np.average(x * x, weights=mass) for x in points] - mean**2)


@pytest.mark.parametrize(("weight", "sigma", "spacing"), [(1, 1, 1), (4, 2, 1), (3, 0.7, 2)])
def test_two_pixels_match_quadrature(weight, sigma, spacing):
    a, b = points = np.meshgrid(*[np.linspace(-12, 15, 600)] * 2)
    energy = (a**2 + (b - 3) ** 2) / 2 + weight * np.abs(a - b) / spacing
    mean, std = moments(-energy / sigma**2, points)
    result = tv.posterior_mean([0, 3], weight, sigma=sigma, spacing=spacing, n_samples=400_000)
    np.testing.assert_allclose(result.image, mean, atol=0.03)
    np.testing.assert_allclose(result.std, std, atol=0.03)


@pytest.mark.parametrize("kind", ["isotropic", "anisotropic", "colour"])
def test_four_values_match_quadrature(kind):
    image = np.array([[0.0, 2.0], [1.0, -1.0]])
    a, b, c, d = points = np.meshgrid(*[np.linspace(-4.5, 5.5, 45)] * 4, indexing="ij")
    variation = {
        "isotropic": np.hypot(a - b, a - c) + abs(b - d) + abs(c - d),
        "anisotropic": abs(a - b) + abs(a - c) + abs(b - d) + abs(c - d),
        "colour": np.hypot(a - c, b - d),
    }[kind]
    misfit = sum((x - g) ** 2 for x, g in zip(points, image.ravel(), strict=True))
    mean, std = moments(-misfit / 2 - 0.8 * variation, points)
    options = {"channel_axis": 1} if kind == "colour" else {"regularizer": kind}
    result = tv.posterior_mean(image, 0.8, sigma=1, n_samples=400_000, **options)
    np.testing.assert_allclose(result.image.ravel(), mean, atol=0.02)
    np.testing.assert_allclose(result.std.ravel(), std, atol=0.02)


def test_defaults_denoise_and_the_seed_decides(rng):
    clean = blocks((40, 40), rng, noise=0)
    noisy = clean + rng.normal(size=clean.shape)
    result = tv.posterior_mean(noisy)
    assert rms(result, clean) < 0.5
    assert (result.std > 0).all()
    np.testing.assert_array_equal(tv.posterior_mean(noisy), result)
    assert 0 < rms(tv.posterior_mean(noisy, seed=1), result) < 0.2


def test_strength_scales_the_chosen_weight(rng):
    image = rng.normal(100 + 50 * (np.arange(24) > 11), 5, (24, 24))
    usual, doubled = (tv.posterior_mean(image, strength=s, n_samples=2) for s in (None, 2))
    assert doubled.parameters["weight"] == 2 * usual.parameters["weight"]
