import numpy as np
import pytest
from oracles import rms
from scipy import ndimage
from skimage import data

import napari_tv as tv


def cells(rng):
    field = ndimage.gaussian_filter(rng.normal(size=(192, 192)), 5)
    return 2 + 30 * np.maximum(field / field.std(), 0) ** 1.5


@pytest.mark.parametrize("sigma", [10, 40])
@pytest.mark.parametrize("name", ["photograph", "phantom"])
def test_close_to_the_best_weight(name, sigma, rng):
    clean = (
        data.camera()[:256, 128:384] if name == "photograph" else data.shepp_logan_phantom() * 255
    )
    noisy = clean + rng.normal(0, sigma, clean.shape)
    best = min(rms(tv.denoise(noisy, share * sigma), clean) for share in np.geomspace(0.5, 1.6, 8))
    assert 20 * np.log10(rms(tv.denoise(noisy), clean) / best) < 0.3


def test_smooth_objects_under_photon_noise_beat_any_plain_tv(rng):
    clean = cells(rng)
    noisy = rng.poisson(clean)
    result = tv.denoise(noisy)
    assert (result.parameters["regularizer"], result.parameters["stabilize"]) == ("tgv", True)
    best = min(rms(tv.denoise(noisy, weight), clean) for weight in np.geomspace(1, 8, 8))
    assert rms(result, clean) < 0.85 * best
    np.testing.assert_array_equal(tv.denoise(noisy), result)
    np.testing.assert_array_equal(tv.denoise(noisy, **result.parameters), result)


def test_gain_and_offset_are_estimated(rng):
    noisy = 7.0 * rng.poisson(cells(rng)) + 100
    parameters = tv.denoise(noisy, fidelity="poisson", regularizer="isotropic").parameters
    assert parameters["gain"] == pytest.approx(7, rel=0.12)
    assert parameters["offset"] == pytest.approx(100, abs=4)


def test_a_clean_drawing_is_left_alone():
    clean = np.kron(np.indices((4, 4)).sum(axis=0) % 3, np.ones((37, 37)))
    np.testing.assert_allclose(tv.denoise(clean), clean, atol=1e-6)


@pytest.mark.parametrize("couple_channels", [True, False])
def test_colour_and_volumes_improve(couple_channels, rng):
    clean = data.astronaut()[:160, 150:310].astype(float)
    noisy = clean + rng.normal(0, 25, clean.shape)
    assert rms(tv.denoise(noisy, channel_axis=-1, couple_channels=couple_channels), clean) < 11.5
    volume = np.stack([clean[:64, :64, 0]] * 12)
    noisy = volume + rng.normal(0, 25, volume.shape)
    assert rms(tv.denoise(noisy, spacing=(0.3, 0.1, 0.1)), volume) < 10
