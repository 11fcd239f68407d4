import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from oracles import blocks, rms
from skimage import data

import napari_tv as tv

pytestmark = pytest.mark.filterwarnings("ignore:weight=.* flattens this image")

ITERATIVE = ["dual", "primal_dual", "projected_gradient", "fixed_point"]
METHODS = [*ITERATIVE, "graph_cut", "auto"]
GRIDS = [
    ((23,), (0.7,)),
    ((9, 11), None),
    ((11, 4), (1.0, 2.0)),
    ((6, 3, 4), None),
    ((4, 5, 6), (2.0, 0.5, 0.8)),
]
NEIGHBOURHOODS = [((8, 9), n) for n in (4, 8, 16, "hexagonal")] + [
    ((4, 5, 3), n) for n in (6, 18, 26)
]


def assert_certified(result, image, weight, tol, **model):
    best, optimum, energy = oracles.rof(image, weight, **model)
    report = result.report
    error = np.abs(result.image - best).max() if report.error_norm == "max" else rms(result, best)
    assert report.converged
    assert error <= report.error_bound + 2e-5
    assert report.error_bound <= max(tol, 1e-11)
    assert report.lower_bound - 1e-7 <= optimum <= report.energy + 1e-5
    assert report.energy == pytest.approx(energy(result.image), rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("spacing", "expected"), [(None, [1, 9]), (2, [0.5, 9.5])])
def test_two_pixels(method, spacing, expected):
    result = tv.denoise([0, 10], 1, method=method, spacing=spacing)
    np.testing.assert_allclose(result.image, expected, atol=0.01)


@pytest.mark.parametrize("method", ITERATIVE)
@pytest.mark.parametrize("regularizer", ["isotropic", "anisotropic"])
@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
@pytest.mark.parametrize("colour", [False, True])
def test_iterative_bounds_hold(method, regularizer, shape, spacing, colour, rng):
    image = blocks(shape + (3,) * colour, rng)
    model = {"regularizer": regularizer, "spacing": spacing}
    axis = -1 if colour else None
    result = tv.denoise(image, 0.8, method=method, tol=0.02, channel_axis=axis, **model)
    assert_certified(result, image, 0.8, 0.02, colour=colour, **model)


@pytest.mark.parametrize(("shape", "neighbors"), NEIGHBOURHOODS)
@pytest.mark.parametrize(("method", "tol"), [("graph_cut", 0), ("graph_cut", 0.3), ("dual", 1e-4)])
def test_neighbourhoods(shape, neighbors, method, tol, rng):
    image = blocks(shape, rng)
    spacing = (1.5, 0.6, 1.0)[: len(shape)]
    model = {"regularizer": "anisotropic", "neighbors": neighbors, "spacing": spacing}
    result = tv.denoise(image, 0.3, method=method, tol=tol, **model)
    assert_certified(result, image, 0.3, tol, **model)


@pytest.mark.parametrize("tol", [0, 0.05, 0.5])
@pytest.mark.parametrize("max_num_iter", [1, 5])
def test_graph_cut_repairs_a_poor_starting_flow(tol, max_num_iter, rng):
    image = blocks((24, 24), rng)
    result = tv.denoise(image, 1.5, method="graph_cut", tol=tol, max_num_iter=max_num_iter)
    assert_certified(result, image, 1.5, tol, regularizer="anisotropic")


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
@pytest.mark.parametrize("tol", [0, 0.3])
def test_oscillation(shape, spacing, tol, rng):
    image = blocks(shape, rng)
    model = {"regularizer": "oscillation", "spacing": spacing}
    assert_certified(tv.denoise(image, 0.6, tol=tol, **model), image, 0.6, tol, **model)


@pytest.mark.parametrize("regularizer", ["anisotropic", "oscillation"])
@pytest.mark.parametrize("levels", [3, (0.0, 1.0, 4.5), (20.0, 30.0)])
def test_levels_equal_brute_force(regularizer, levels, rng):
    image = blocks((2, 3), rng)
    result = tv.denoise(image, 0.7, regularizer=regularizer, levels=levels)
    values = np.array(result.parameters["levels"])
    energy = oracles.rof(image, 0.7, regularizer=regularizer)[2]
    best = min(energy(values[labels]) for labels in oracles.all_labelings(6, len(values)))
    assert np.isin(result.image, values).all()
    assert energy(result.image) == pytest.approx(best)
    assert result.report.lower_bound == pytest.approx(best)


def test_levels_round_the_exact_solution(rng):
    image = blocks((40, 50), rng)
    exact = tv.denoise(image, 1, method="graph_cut", tol=0).image
    result = tv.denoise(image, 1, levels=32, max_num_iter=3)
    assert np.abs(result.image - exact).max() <= np.ptp(image) / 31 / 2 + 1e-9


def test_disc_loses_contrast():
    radius, weight = 30, 2.0
    distance = np.hypot(*(np.indices((128, 128)) - 63.5))
    result = tv.denoise(np.clip(radius + 0.5 - distance, 0, 1), weight, tol=1e-3)
    assert 1 - result.image[distance < 20].mean() == pytest.approx(2 * weight / radius, rel=0.04)


def test_bound_holds_when_stopped_early(rng):
    image = blocks((9, 11), rng)
    with pytest.warns(tv.ConvergenceWarning, match="max_num_iter"):
        result = tv.denoise(image, 2, max_num_iter=3)
    assert not result.report.converged
    assert result.report.iterations == 3
    assert rms(result, oracles.rof(image, 2)[0]) <= result.report.error_bound


def test_tol_below_float32_resolution_is_not_claimed():
    with pytest.warns(tv.ConvergenceWarning, match="float64"):
        result = tv.denoise(np.float32([0, 1000]), 1 / 3, method="graph_cut", tol=1e-9)
    assert not result.report.converged


@pytest.mark.parametrize("method", METHODS)
def test_extreme_weights(method, rng):
    image = blocks((40, 50), rng)
    np.testing.assert_array_equal(tv.denoise(image, 0, method=method).image, image)
    np.testing.assert_allclose(tv.denoise(image, 1e-30, method=method).image, image)
    flat = tv.denoise(image, 1e30, method=method)
    np.testing.assert_allclose(flat.image, image.mean())
    assert flat.report.iterations == 0


@pytest.mark.parametrize("weight", [3, 10, 30, 100])
def test_large_weights_on_either_side_of_the_closed_form(weight, rng):
    image = blocks((9, 11), rng)
    assert_certified(tv.denoise(image, weight, tol=0.01), image, weight, 0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("weight", [None, 0.05, 1])
def test_checkerboard(method, weight):
    result = tv.denoise(np.indices((16, 16)).sum(0) % 2, weight, method=method).image
    assert 0 <= result.min() <= result.max() <= 1
    assert result.mean() == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((300, 200), {}),
        ((300, 200), {"neighbors": 16, "method": "dual"}),
        ((300, 200), {"method": "graph_cut", "tol": 0.1}),
        ((20, 70, 60), {"neighbors": 26, "method": "dual"}),
        ((20, 70, 60), {}),
        ((200, 150, 3), {"channel_axis": -1}),
    ],
)
def test_thread_count_does_not_matter(shape, options, monkeypatch, rng):
    image, results = blocks(shape, rng), []
    for count in ("1", "2", "5"):
        monkeypatch.setenv("NAPARI_TV_NUM_THREADS", count)
        results.append(tv.denoise(image, 0.5, **options).image)
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[0], results[2])


def test_batch_axes_and_uncoupled_channels_are_independent(rng):
    image = blocks((12, 3, 14, 2), rng)
    result = tv.denoise(image, 1, tol=0.01, batch_axes=1, channel_axis=-1, couple_channels=False)
    for frame, channel in np.ndindex(3, 2):
        alone = tv.denoise(image[:, frame, :, channel], 1, tol=0.01)
        np.testing.assert_array_equal(result.image[:, frame, :, channel], alone.image)


def test_default_improves_a_photograph(rng):
    clean = data.camera()[100:356, 100:356]
    assert rms(tv.denoise(clean + rng.normal(0, 20, clean.shape)), clean) < 9.5


def test_warm_start_saves_iterations_and_keeps_the_bound(rng):
    image, warm = blocks((64, 64), rng), tv.WarmStart()
    tv.denoise(blocks((5, 5), rng), 1, warm_start=warm)
    tv.denoise(image, 3, warm_start=warm)
    again, cold = tv.denoise(image, 3.1, warm_start=warm), tv.denoise(image, 3.1)
    assert again.report.iterations < cold.report.iterations
    assert rms(again, tv.denoise(image, 3.1, tol=1e-4)) <= again.report.error_bound + 1e-4


@given(
    array_shapes(max_dims=3, max_side=6),
    st.sampled_from(["isotropic", "anisotropic", "oscillation"]),
    st.floats(0.01, 5),
    st.floats(-1e3, 1e3),
    st.floats(1e-3, 1e3),
)
def test_shift_scale_and_transposition(shape, regularizer, weight, shift, scale):
    image = blocks(shape, np.random.default_rng(0))
    plain = tv.denoise(image, weight, regularizer=regularizer)
    moved = tv.denoise(image.T * scale + shift, weight * scale, regularizer=regularizer)
    slack = plain.report.error_bound + moved.report.error_bound / scale + 1e-9
    assert rms(plain, (moved.image.T - shift) / scale) <= slack
    assert image.min() <= plain.image.min() <= plain.image.max() <= image.max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": -1}, "weight.*0 or more.*-1"),
        ({"weight": np.nan}, "weight.*nan"),
        ({"weight": "2"}, "weight.*'2'"),
        ({"tol": -1}, "tol"),
        ({"tol": 0}, "tol=0.*graph_cut"),
        ({"max_num_iter": 2.5}, "max_num_iter.*2.5"),
        ({"method": "fast"}, "method.*'dual'.*'fast'"),
        ({"regularizer": "round"}, "regularizer.*'isotropic'.*'round'"),
        ({"fidelity": "l3"}, "fidelity.*'l3'"),
        ({"neighbors": 26}, "neighbors.*4.*2D.*26"),
        ({"neighbors": 8, "regularizer": "isotropic"}, "neighbors=8.*anisotropic"),
        ({"method": "graph_cut", "regularizer": "isotropic"}, "anisotropic"),
        ({"method": "dual", "regularizer": "oscillation"}, "method.*graph_cut"),
        ({"levels": 1}, "levels.*2 or more"),
        ({"levels": []}, "levels is empty"),
        ({"method": "graph_cut", "channel_axis": 0, "couple_channels": True}, "couple"),
        ({"warm_start": True}, "warm_start"),
    ],
)
def test_bad_arguments(options, message, rng):
    with pytest.raises(ValueError, match=message):
        tv.denoise(blocks((5, 6), rng), **options)


def test_the_darkest_pixel_of_noise_is_no_padding(rng):
    image = rng.normal(size=(40, 50))
    image[15, 0] = image.min() - 0.5
    assert tv.denoise(image).parameters["inspection"]["padding"] is None
