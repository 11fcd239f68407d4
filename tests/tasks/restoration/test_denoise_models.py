"""Denoising beyond plain TV: other regularisers and data terms, masks, and noise constraints."""

import cvxpy as cp
import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from oracles import blocks, rms
from scipy import ndimage

import napari_tv as tv
from napari_tv.solvers.restoration.primal_dual import PrimalDual

pytestmark = pytest.mark.filterwarnings("ignore:weight=.* flattens this image")

SMOOTH = [{"regularizer": "huber", "delta": 0.4}, {"regularizer": "tgv", "second_order": 0.7}]
MODELS = [{"regularizer": "isotropic"}, {"regularizer": "anisotropic"}, *SMOOTH]
GRIDS = [((17,), (0.7,)), ((7, 8), None), ((7, 5), (1.0, 2.0)), ((3, 4, 5), (2.0, 0.5, 0.8))]


@pytest.mark.parametrize("model", SMOOTH)
@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("tol", [0.1, 2e-3])
def test_bounds_hold(model, shape, spacing, colour, tol, rng):
    image = blocks(shape + (2,) * colour, rng)
    model = {**model, "spacing": spacing, "channel_axis": -1 if colour else None}
    best, optimum = oracles.restoration(image, 0.8, **model)
    result = tv.denoise(image, 0.8, tol=tol, **model)
    assert rms(result, best) <= result.report.error_bound + 2e-5 <= tol + 2e-5
    assert result.report.lower_bound - 1e-6 <= optimum <= result.report.energy + 1e-4


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", ["l1", "poisson", "mask", "weight_map"])
@pytest.mark.parametrize(("shape", "spacing"), GRIDS[2:])
def test_minimum_matches_cvxpy(model, kind, shape, spacing, rng):
    image = 2.0 * rng.poisson(blocks(shape, rng, noise=0) + 1) + 10
    model = {**model, "spacing": spacing} | {
        "l1": {"fidelity": "l1"},
        "poisson": {"fidelity": "poisson", "gain": 2, "offset": 10},
        "mask": {"mask": rng.random(shape) < 0.3},
        "weight_map": {"weight_map": rng.integers(0, 4, shape)},
    }[kind]
    best, optimum = oracles.restoration(image, 0.6, **model)
    result = tv.denoise(image, 0.6, tol=1e-3, **model)
    assert result.report.energy == pytest.approx(optimum, rel=1e-3)
    assert (result.report.lower_bound or 0) <= optimum + 1e-5
    if kind != "weight_map":
        assert result.report.error_bound is None
    if kind in ("poisson", "weight_map"):  # the others have many minimisers
        assert rms(result, best) < 0.01


def test_an_array_as_weight_is_a_map(rng):
    image, weights = blocks((3, 12, 14), rng), np.zeros((12, 14))
    weights[:, 7:] = 3
    result = tv.denoise(image, weights, batch_axes=0)
    np.testing.assert_allclose(result.image[..., :7], image[..., :7], atol=1e-5)
    assert rms(result.image[..., 8:], image[..., 8:]) > 0.5
    np.testing.assert_array_equal(tv.denoise(image, **result.parameters), result)


def test_tgv_returns_a_ramp_unstaircased(rng):
    ramp = np.add.outer(0.2 * np.arange(48), 0.5 * np.arange(48))
    np.testing.assert_allclose(tv.denoise(ramp, 3, regularizer="tgv", tol=1e-3), ramp, atol=5e-3)
    noisy = ramp + rng.normal(size=ramp.shape)
    steps = {name: np.diff(tv.denoise(noisy, 2, regularizer=name)) for name in ("tgv", "isotropic")}
    assert steps["tgv"].std() < 0.05 < steps["isotropic"].std()


def test_l1_removes_impulses_and_keeps_contrast(rng):
    clean = np.zeros((40, 40))
    clean[:, 20:] = 100
    noisy = np.where(rng.random(clean.shape) < 0.05, 255.0, clean)
    assert np.mean(np.abs(tv.denoise(noisy, fidelity="l1").image - clean) < 1) > 0.985


@pytest.mark.parametrize("junk", [1e9, np.nan])
def test_inpainting_ignores_what_is_masked(junk):
    clean, mask = np.zeros((30, 30)), np.zeros((30, 30), bool)
    clean[:, 15:], mask[10:16, 8:22] = 1, True
    assert rms(tv.denoise(np.where(mask, junk, clean), mask=mask), clean) < 0.02


@pytest.mark.parametrize("model", [*SMOOTH, {"fidelity": "l1"}, {"fidelity": "poisson"}])
def test_extreme_weights(model, rng):
    image = blocks((31, 41), rng) + 9
    np.testing.assert_array_equal(tv.denoise(image, 0, **model), image)
    flat = tv.denoise(image, 1e30, **model)
    assert flat.report.iterations == 0
    expected = np.median(image) if model.get("fidelity") == "l1" else image.mean()
    if model.get("regularizer") == "tgv":
        basis = np.stack([np.ones(image.size), *np.indices(image.shape).reshape(2, -1)], axis=1)
        expected = (basis @ np.linalg.lstsq(basis, image.ravel())[0]).reshape(image.shape)
    np.testing.assert_allclose(flat.image, expected, atol=0.1 if "fidelity" in model else 1e-4)


@pytest.mark.parametrize("model", [{}, {"method": "graph_cut"}, *SMOOTH])
def test_sigma_sets_the_residual(model, rng):
    image = blocks((30, 40), rng)
    result = tv.denoise(image, sigma=0.9, **model)
    assert rms(result, image) == pytest.approx(0.9, rel=0.01)
    np.testing.assert_array_equal(tv.denoise(image, **result.parameters), result)


def test_sigma_solves_the_constrained_problem(rng):
    image, u = blocks((8, 9), rng), cp.Variable((72, 1))
    near = cp.sum_squares(u - image.reshape(-1, 1)) <= 72 * 0.8**2
    oracles.minimise(oracles.variation(u, (8, 9)), [near])
    assert rms(tv.denoise(image, sigma=0.8), u.value.reshape(8, 9)) < 0.02
    np.testing.assert_array_equal(tv.denoise(image, sigma=0), image)
    np.testing.assert_allclose(tv.denoise(image, sigma=100), image.mean(), atol=0.01)


def test_local_constraints_hold_at_the_least_variation(rng):
    image, u = blocks((12, 12), rng), cp.Variable((144, 1))
    result = tv.denoise(image, sigma=0.9, window=2)
    assert ndimage.gaussian_filter((result.image - image) ** 2, 2).max() <= 1.02 * 0.9**2
    window = ndimage.gaussian_filter(np.eye(144).reshape(-1, 12, 12), (0, 2, 2)).reshape(144, -1).T
    local = window @ cp.square(u - image.reshape(-1, 1)) <= 0.9**2
    assert result.report.energy == pytest.approx(
        oracles.minimise(oracles.variation(u, (12, 12)), [local]), rel=0.02
    )
    assert result.multipliers.sum() == pytest.approx(local.dual_value.sum(), rel=0.15)
    np.testing.assert_array_equal(tv.denoise(image, **result.parameters), result)


def test_stabilized_bound_holds_and_the_mean_is_kept(rng):
    counts = rng.poisson(blocks((40, 40), rng, noise=0) * 4 + 2.0).astype(float)
    options = {"stabilize": True, "gain": 1, "offset": 0}
    result, exact = (tv.denoise(counts, 1.5, tol=tol, **options) for tol in (0.3, 1e-4))
    assert rms(result, exact) <= result.report.error_bound <= 0.3
    assert result.image.mean() == pytest.approx(counts.mean(), rel=0.02)


@pytest.mark.parametrize("model", [*SMOOTH, {"fidelity": "l1"}])
def test_threads_and_warm_starts_do_not_change_the_answer(model, monkeypatch, rng):
    image, results, warm = blocks((300, 260), rng), [], tv.WarmStart()
    for count in ("1", "3"):
        monkeypatch.setenv("NAPARI_TV_NUM_THREADS", count)
        results.append(tv.denoise(image, 1.0, **model).image)
    np.testing.assert_array_equal(*results)
    tv.denoise(image, 1.2, warm_start=warm, **model)
    assert rms(tv.denoise(image, 1.0, warm_start=warm, **model), results[0]) < 0.06


@given(
    array_shapes(max_dims=3, max_side=6),
    st.sampled_from(["huber", "tgv"]),
    st.floats(0.01, 5),
    st.floats(-1e3, 1e3),
    st.floats(1e-3, 1e3),
)
def test_shift_scale_and_transposition(shape, regularizer, weight, shift, scale):
    image, huber = blocks(shape, np.random.default_rng(0)), regularizer == "huber"
    plain = tv.denoise(image, weight, regularizer=regularizer, delta=0.5 if huber else None)
    moved = tv.denoise(
        image.T * scale + shift,
        weight * scale,
        regularizer=regularizer,
        delta=0.5 * scale if huber else None,
    )
    slack = plain.report.error_bound + moved.report.error_bound / scale + 1e-9
    assert rms(plain, (moved.image.T - shift) / scale) <= slack


def test_stopping_early_without_a_bound_warns(rng):
    with pytest.warns(tv.ConvergenceWarning, match="not settled"):
        result = tv.denoise(blocks((20, 20), rng), fidelity="l1", max_num_iter=17)
    assert not result.report.converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delta": 0}, "delta.*above 0"),
        ({"delta": 1, "regularizer": "tgv"}, "delta=1.*'huber'"),
        ({"second_order": 1, "delta": 1}, "second_order=1.*'tgv'"),
        ({"weight": 1, "sigma": 1}, "leave out weight"),
        ({"sigma": 1, "fidelity": "l1"}, "Gaussian"),
        ({"gain": 2}, "poisson"),
        ({"stabilize": True, "fidelity": "l1"}, "stabilize"),
        ({"regularizer": "tgv", "method": "graph_cut"}, "method.*'primal_dual'.*tgv"),
        ({"regularizer": "oscillation", "fidelity": "l1"}, "oscillation.*l1"),
        ({"mask": np.ones((6, 5))}, r"mask.*\(5, 6\).*\(6, 5\)"),
        ({"mask": np.ones((5, 6))}, "whole frame"),
        ({"weight_map": -np.ones((5, 6))}, "weight_map.*0 or more.*-1"),
        ({"weight": np.ones((5, 6)), "weight_map": np.ones((5, 6))}, "single number"),
    ],
)
def test_bad_arguments(options, message, rng):
    with pytest.raises(ValueError, match=message):
        tv.denoise(blocks((5, 6), rng), **options)


@pytest.mark.parametrize("model", SMOOTH)
@pytest.mark.parametrize(
    ("shape", "spacing"), [((150, 131), (1, 1.5)), ((19, 40, 45), (3, 1, 1.2))]
)
def test_the_fused_kernels_agree_with_the_general_ones(model, shape, spacing, rng, monkeypatch):
    image, options = blocks(shape, rng), {"spacing": spacing, "tol": 0.01, **model}
    fused = tv.denoise(image, 0.8, **options)
    monkeypatch.setattr(PrimalDual, "can_fuse", False)
    np.testing.assert_allclose(tv.denoise(image, 0.8, **options), fused, atol=0.02)


def test_tgv_climbs_steep_slopes_at_a_small_weight(rng):
    bump = 2000 * np.exp(-np.square(np.indices((48, 48)) - 24).sum(axis=0) / 18)
    assert tv.denoise(rng.normal(bump), 1, regularizer="tgv", tol=0.15).report.iterations < 1500
