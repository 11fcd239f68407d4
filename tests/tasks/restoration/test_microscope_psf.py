import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, special

import napari_tv as tv

pytestmark = pytest.mark.filterwarnings("ignore:The image is undersampled")

OIL = {"na": 1.4, "wavelength": 0.52, "refractive_index": 1.515}
AIR = {"na": 0.1, "wavelength": 0.5, "refractive_index": 1.0}


def airy(shape, step, wavelength=0.5):
    radius = step * np.hypot(*(np.indices(shape) - np.reshape(shape, (2, 1, 1)) // 2))
    v = np.maximum(2 * np.pi * 0.1 / wavelength * radius, 1e-9)
    return (2 * special.j1(v) / v) ** 2


def assert_same_shape(psf, expected, tolerance):
    np.testing.assert_allclose(psf / psf.max(), expected / expected.max(), atol=tolerance)


def test_a_low_aperture_gives_the_airy_pattern():
    assert_same_shape(tv.microscope_psf(**AIR, spacing=0.1, shape=140), airy((140, 140), 0.1), 4e-3)


def test_the_axis_follows_the_squared_sinc():
    line = tv.microscope_psf(**AIR, spacing=(5, 0.05, 0.05), shape=(101, 1, 1)).ravel()
    first_zero = 0.5 / (1 - np.sqrt(1 - 0.1**2))
    assert_same_shape(line, np.sinc(5 * np.arange(-50, 51) / first_zero) ** 2, 1e-3)


@pytest.mark.parametrize(("sample", "depth"), [(1.515, 0), (1.42, 3)])
def test_a_high_aperture_agrees_with_a_sum_of_plane_waves(sample, depth):
    sy, sx = np.meshgrid(*[np.fft.fftfreq(1024, 0.02) * 0.52] * 2, indexing="ij")
    inside = np.hypot(sy, sx) < 1.4
    s, phi = np.hypot(sy, sx) * inside, np.arctan2(sy, sx)
    outer, inner = np.sqrt(1.515**2 - s**2), np.sqrt(sample**2 - s**2)
    t_s = 2 * outer / (outer + inner)
    t_p = 2 * 1.515 * sample * outer / (sample**2 * outer + 1.515**2 * inner)
    radial, around = t_p * np.cos(phi), -t_s * np.sin(phi)
    fields = [radial * inner / sample, around, radial * s / sample]
    fields[:2] = [
        fields[0] * np.cos(phi) - around * np.sin(phi),
        fields[0] * np.sin(phi) + around * np.cos(phi),
    ]

    def pupil(z):
        return inside / np.sqrt(outer) * np.exp(2j * np.pi / 0.52 * (depth * inner - z * outer))

    z = np.arange(-1, 5, 0.002)
    on_axis = np.exp(-2j * np.pi / 0.52 * np.outer(z, outer[inside]))
    focus = z[np.abs(on_axis @ (fields[0] * pupil(0))[inside]).argmax()]
    expected = []
    for defocus in (-0.4, 0, 0.4):
        plane = sum(np.abs(np.fft.ifft2(x * pupil(focus + defocus))) ** 2 for x in fields)
        expected.append(np.fft.fftshift(plane + plane.T)[482:543, 482:543])
    psf = tv.microscope_psf(
        **OIL, spacing=(0.4, 0.02, 0.02), shape=(3, 61, 61), sample_index=sample, depth=depth
    )
    assert_same_shape(psf, np.array(expected), 0.015)


def test_every_widefield_plane_holds_the_same_light():
    light = tv.microscope_psf(**OIL, spacing=(0.3, 0.1, 0.1), shape=(9, 201, 201)).sum((1, 2))
    np.testing.assert_allclose(light, 1 / 9, rtol=3e-3)


def test_coarse_pixels_hold_the_light_of_fine_ones():
    fine = tv.microscope_psf(**OIL, spacing=(0.04, 0.05), shape=(135, 75))
    coarse = tv.microscope_psf(**OIL, spacing=(0.6, 0.25), shape=(9, 15))
    np.testing.assert_allclose(coarse, fine.reshape(9, 15, 15, 5).sum((1, 3)), atol=1e-4)


@pytest.mark.parametrize("pinhole", [0, 1, 2.5])
def test_confocal_is_the_laser_spot_times_what_the_pinhole_passes(pinhole):
    disc = np.hypot(*np.indices((161, 161)) - 80) * 0.1 <= pinhole * 3.05
    passed = signal.fftconvolve(airy((261, 261), 0.1), disc, "valid")
    psf = tv.microscope_psf(
        **AIR, spacing=0.1, shape=101, kind="confocal", pinhole=pinhole, excitation=0.45
    )
    assert_same_shape(psf, airy((101, 101), 0.1, 0.45) * passed, 5e-3)


def test_a_light_sheet_halves_the_light_at_half_its_thickness():
    grid = {"spacing": (0.25, 0.1, 0.1), "shape": (9, 15, 15)}
    sheet = tv.microscope_psf(**OIL, **grid, kind="light-sheet", sheet_thickness=1.5)
    ratio = sheet / tv.microscope_psf(**OIL, **grid)
    np.testing.assert_allclose(ratio[[1, 7]], ratio[4].mean() / 2)


def test_depth_blurs_only_where_the_indices_differ_and_its_sign_mirrors():
    def psf(**more):
        return tv.microscope_psf(**OIL, spacing=(0.2, 0.1, 0.1), shape=(21, 31, 31), **more)

    np.testing.assert_allclose(psf(depth=30), psf(), atol=1e-8)
    deep = psf(sample_index=1.33, depth=10)
    assert deep.max() < 0.7 * psf().max()
    assert_same_shape(psf(sample_index=1.33, depth=-10), deep[::-1], 0.02)


def test_the_default_shape_follows_the_light():
    spacing = (0.25, 0.1, 0.1)
    widefield = tv.microscope_psf(**OIL, spacing=spacing)
    assert max(widefield[0].max(), widefield[:, 0].max()) < 2e-3 * widefield.max()
    confocal = tv.microscope_psf(**OIL, spacing=spacing, kind="confocal")
    assert confocal.size < widefield.size / 2
    whole = tv.microscope_psf(**OIL, spacing=spacing, kind="confocal", shape=(61, 91, 91))
    assert whole.max() > 0.97 * confocal.max()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.floats(0.3, 1.45),
    st.floats(0, 15),
    st.sampled_from(["widefield", "confocal"]),
    st.tuples(*[st.integers(1, 12)] * 3),
)
def test_it_sums_to_one_and_peaks_at_the_centre(na, depth, kind, shape):
    psf = tv.microscope_psf(
        **OIL | {"na": na},
        spacing=(0.5 / na**2, 0.1 / na, 0.08 / na),
        shape=shape,
        kind=kind,
        sample_index=1.36,
        depth=depth,
    )
    assert psf.shape == shape
    assert psf.min() >= 0
    assert psf.sum() == pytest.approx(1)
    assert psf[tuple(n // 2 for n in shape)] == psf.max()


def test_any_unit_serves():
    in_nm = tv.microscope_psf(**OIL | {"wavelength": 520}, spacing=(250, 100, 100))
    np.testing.assert_allclose(in_nm, tv.microscope_psf(**OIL, spacing=(0.25, 0.1, 0.1)))


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning", "error::FutureWarning")
def test_undersampling_is_warned_of():
    tv.microscope_psf(**OIL, spacing=(0.25, 0.1, 0.1))
    with pytest.warns(UserWarning, match=r"undersampled.*pixels are 0.3 µm apart \(0.0929"):
        tv.microscope_psf(**OIL, spacing=0.3)
    with pytest.warns(UserWarning, match=r"objective: its slices are 1 µm apart \(0.278"):
        tv.microscope_psf(**OIL, spacing=(1, 0.1, 0.1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"refractive_index": 1.33}, "na, 1.4.*below.*1.33"),
        ({"wavelength": 520}, "520 and a spacing of 0.1.*same unit"),
        ({"spacing": 100}, "same unit"),
        ({"depth": 10_000}, "depth.*same unit"),
        ({"kind": "confocal", "excitation": 488}, "excitation.*same unit"),
        ({"kind": "confocal", "pinhole": 50}, "Airy units"),
        ({"pinhole": 1}, "only with kind='confocal'"),
        ({"kind": "light-sheet"}, "sheet_thickness"),
        ({"kind": "sted"}, "kind.*'widefield'"),
        ({"spacing": (1, 1, 1, 1)}, r"\(z, y, x\)"),
        ({"spacing": (0.1, 0.1), "shape": (3, 3, 3)}, "shape.*one for each axis"),
        ({"spacing": (0, 0.1)}, "spacing.*above 0"),
        ({"sample_index": 0.3}, "sample_index"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        tv.microscope_psf(**OIL | {"spacing": 0.1} | change)
