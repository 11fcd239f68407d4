import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, special

import napari_tv as tv
from napari_tv.tasks.restoration._psf import signs_of_a_raw_bead
from napari_tv.tasks.restoration.prepare_psf import prepare_and_describe

OIL = {"na": 1.4, "wavelength": 0.52, "refractive_index": 1.515, "spacing": (0.25, 0.1, 0.1)}


def spot(shape, centre=None, sigma=1.6):
    """A Gaussian's light on each pixel."""
    light = np.ones(())
    centre = np.array(shape) // 2 if centre is None else centre
    for n, at, width in zip(shape, centre, np.broadcast_to(sigma, len(shape)), strict=True):
        light = np.multiply.outer(
            light, np.diff(special.ndtr((np.arange(n + 1) - 0.5 - at) / width))
        )
    return light


def misplaced(psf, truth):
    """The share of the light that is in the wrong voxel."""
    return np.abs(psf - truth / truth.sum()).sum() / 2


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(10, 30), st.floats(10, 40), st.floats(1, 2.5), st.integers(0, 1000))
def test_a_bead_anywhere_gives_the_centred_psf(y, x, sigma, background):
    bead = np.random.default_rng(0).poisson(background + 4e5 * spot((41, 52), (y, x), sigma))
    psf = tv.prepare_psf(bead)
    assert psf.min() >= 0
    assert psf.sum() == pytest.approx(1)
    assert misplaced(psf, spot(psf.shape, sigma=sigma)) < 0.02
    np.testing.assert_allclose(ndimage.center_of_mass(psf), np.array(psf.shape) // 2, atol=0.04)


def test_an_undersampled_bead_is_no_hot_pixel(rng):
    psf = tv.prepare_psf(rng.poisson(100 + 2e4 * spot((25, 25), sigma=0.4)))
    assert misplaced(psf, spot(psf.shape, sigma=0.4)) < 0.03


def test_noise_leaves_no_pedestal(rng):
    bead = rng.normal(100 + 6e4 * spot((40, 64, 64), (17.3, 40.6, 22.5), (2.5, 1.5, 1.5)), 10)
    psf = tv.prepare_psf(bead, shape=(30, 40, 40))
    truth = spot((30, 40, 40), sigma=(2.5, 1.5, 1.5))
    assert psf.max() == pytest.approx(truth.max(), rel=0.06)
    assert misplaced(psf, truth) < 0.08


def test_a_drifting_camera_offset_is_not_taken_for_light(rng):
    offsets = 100 + 20 * np.exp(-np.arange(31) / 5)[:, None, None]
    psf = tv.prepare_psf(rng.normal(offsets + 2e5 * spot((31, 96, 96), sigma=(3, 1.5, 1.5)), 10))
    assert misplaced(psf, spot(psf.shape, sigma=(3, 1.5, 1.5))) < 0.05


@pytest.mark.parametrize("more", [{}, {"sample_index": 1.4, "depth": 8}])
def test_widefield_haze_is_not_taken_for_background_or_for_beads(more, rng):
    truth = tv.microscope_psf(**OIL, shape=(31, 63, 63), **more)
    bead = rng.poisson(100 + 2e4 * truth / truth.max())
    psf, said = prepare_and_describe(bead, shape=truth.shape)
    assert "centred the bead, and" in said
    assert psf.max() == pytest.approx(truth.max(), rel=0.15)


def test_a_field_is_averaged_without_clumps_cut_beads_hot_pixels_and_padding(rng):
    single = [(20.2, 30.7), (25.5, 80.1), (70.9, 25.4), (100.3, 100.5), (64, 64)]
    flawed = [(0.5, 55), (100, 40), (101, 43), (60, 105), (60.3, 105.2)]
    field = rng.poisson(200 + 3e4 * sum(spot((128, 128), at) for at in single + flawed))
    field[45, 45] = 65535
    psf, said = prepare_and_describe(np.pad(field, ((0, 0), (0, 60))), shape=21)
    assert "averaged 5 beads, left out 1 at the border, left out 2 in clumps" in said
    assert misplaced(psf, spot((21, 21))) < 0.025


@pytest.mark.parametrize("zoom", [(2, 2.5, 2.5), (0.5, 1, 0.7)])
def test_resampling(zoom):
    bead = 7 + spot((31, 41, 41), (14.4, 22.2, 18.7), 2)
    psf = tv.prepare_psf(bead, spacing=0.1, image_spacing=np.multiply(zoom, 0.1))
    assert misplaced(psf, spot(psf.shape, sigma=np.divide(2, zoom))) < 0.01


def test_missing_values_and_axes_of_length_one():
    bead = 5 + spot((31, 31))
    expected = tv.prepare_psf(bead)
    bead[2, 3] = np.nan
    np.testing.assert_allclose(tv.prepare_psf(bead[None, None])[0, 0], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("bead", "options", "message"),
    [
        (np.ones((20, 20)), {}, "No bead stands out"),
        (np.random.default_rng(0).poisson(100, (9, 40, 40)), {}, "No bead stands out"),
        (spot((30, 30), (0, 12)), {}, "1 at the border"),
        (np.ones((2, 5, 9, 9)), {}, "one channel"),
        (np.full((9, 9), np.nan), {}, "missing"),
        (spot((30, 30)), {"image_spacing": 1}, "also give spacing"),
        (spot((30, 30)), {"spacing": 100, "image_spacing": 0.1}, "same unit"),
        (spot((30, 30)), {"background": 3}, "lower one"),
    ],
)
def test_bad_input(bead, options, message):
    with pytest.raises(ValueError, match=message):
        tv.prepare_psf(bead, **options)


@pytest.mark.filterwarnings("error:The PSF looks")
def test_deconvolve_warns_of_a_raw_bead_and_not_of_a_prepared_one(rng):
    clean = np.kron(rng.integers(100, 900, (4, 4)), np.ones((12, 12)))
    image = rng.normal(ndimage.convolve(clean, spot((15, 15))), 3)
    bead = 5e4 * spot((41, 41), (23, 16))
    with pytest.warns(UserWarning, match="unprepared: its peak is 5 pixels off.*prepare_psf"):
        tv.deconvolve(image, bead, 1, tol=10)
    with pytest.warns(UserWarning, match="77% of its light is a flat background"):
        tv.deconvolve(image, 100 + 5e4 * spot((41, 41)), 1, tol=10)
    result = tv.deconvolve(image, tv.prepare_psf(rng.poisson(bead + 100)), 1, fidelity="l2").image
    assert np.std(result - clean) < 0.5 * np.std(image - clean)


def test_deliberate_kernels_raise_no_alarm(rng):
    radius = np.hypot(*np.indices((21, 21)) - 10)
    decay = np.exp(-np.arange(15) / 3)
    kernels = [
        *(tv.microscope_psf(**OIL, shape=n) for n in (None, 9, 12, (41, 15, 15), (5, 128, 128))),
        tv.microscope_psf(**OIL, sample_index=1.33, depth=30),
        tv.microscope_psf(**OIL, kind="confocal"),
        tv.mtf_psf("spot5"),
        tv.mtf_psf(motion=(9, 4)),
        tv.mtf_psf(optics=3, size=15),
        *(spot((11, 11), sigma=sigma) for sigma in (0.3, 1, 3, 8, 30)),
        np.ones((15, 15)),
        np.eye(15),
        np.pad(np.ones((1, 8)), ((7, 7), (9, 2))),
        decay,
        np.outer(decay, decay),
        np.pad(decay, (14, 0)),
        1.0 * (radius < 10),
        np.exp(-((radius - 5) ** 2)),
        spot((21, 21), (10, 5)) + spot((21, 21), (10, 15)),
        rng.random((12, 12)),
    ]
    assert [signs_of_a_raw_bead(kernel) for kernel in kernels] == [[]] * len(kernels)
