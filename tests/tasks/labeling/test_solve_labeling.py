import warnings
from functools import partial

import cvxpy as cp
import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from labeling_oracles import BANDED, BY_DCT, COMBINATIONS, energies, named, relaxed_optimum

import napari_tv as tv


@pytest.mark.parametrize("combination", COMBINATIONS)
@given(
    st.sampled_from([(6,), (2, 3), (3, 2), (2, 2, 2)]), st.integers(0, 999), st.floats(0.05, 1.5)
)
def test_bound_optimum_and_energy_are_in_order(combination, shape, seed, weight):
    rng = np.random.default_rng(seed)
    costs = rng.random((*shape, 3)) - 5
    options = named(combination) | {"spacing": (1.0, 0.5, 2.0)[: len(shape)]}
    per_axis = () if combination[3] in BY_DCT else (len(shape),)
    options["edge_weights"] = rng.choice([0, 0.5, 1, 1], (*per_axis, *shape))
    with warnings.catch_warnings():
        if combination[3] == "continuation":  # slow beside free edges; the order holds throughout
            options["max_num_iter"] = 50
            warnings.simplefilter("ignore", tv.ConvergenceWarning)
        result = tv.solve_labeling(costs, weight, **options)
    optimum = energies(oracles.all_labelings(np.prod(shape), 3), costs, weight, **options).min()
    assert result.report.energy == pytest.approx(
        energies(result.labels, costs, weight, **options)[0]
    )
    assert result.report.lower_bound <= optimum + 1e-9
    if combination[2] == "graph_cut":
        assert result.report.energy == pytest.approx(optimum) == result.report.lower_bound
    if result.soft is not None:
        assert result.soft.min() >= 0
        np.testing.assert_allclose(result.soft.sum(axis=-1), 1, atol=1e-5)


@given(st.integers(0, 999), st.sampled_from(["potts", "linear", "truncated"]))
def test_two_labels_are_exact(seed, penalty):
    costs = np.random.default_rng(seed).random((3, 4, 2))
    result = tv.solve_labeling(costs, 0.2, penalty=penalty)
    optimum = energies(oracles.all_labelings(12), costs, 0.2, penalty, "anisotropic").min()
    assert result.report.energy == pytest.approx(optimum)


@pytest.mark.parametrize("count", [5, 8, 19])
def test_message_passing_reaches_the_exact_linear_optimum(count, rng):
    costs = rng.random((14, 15, count))
    exact = tv.solve_labeling(costs, 0.05, penalty="linear", tol=0)
    result = tv.solve_labeling(costs, 0.05, penalty="linear", tol=1e-5)
    assert (exact.parameters["method"], result.parameters["method"]) == (
        "graph_cut",
        "message_passing",
    )
    assert result.report.energy == pytest.approx(exact.report.energy, rel=1e-3)
    assert result.report.lower_bound == pytest.approx(exact.report.energy, rel=1e-3)


@pytest.mark.parametrize(
    "combination", [c for c in COMBINATIONS if c[2] not in ("message_passing", "graph_cut")]
)
@pytest.mark.parametrize("shape", [(5, 6), (3, 3, 4)])
def test_relaxed_optimum_matches_cvxpy(combination, shape, rng):
    costs = rng.random((*shape, 4))
    tol = 5e-4 if combination[3] == "continuation" else 1e-4  # a penalty closes the gap slowly
    result = tv.solve_labeling(costs, 0.15, tol=tol, **named(combination))
    assert result.relaxed_energy == pytest.approx(
        relaxed_optimum(costs, 0.15, *combination[:3]), rel=5e-4
    )


@pytest.mark.parametrize("combination", COMBINATIONS)
@pytest.mark.parametrize("band", [None, 1])
def test_constraints_and_forbidden_labels_hold(combination, band, rng):
    if band and combination not in BANDED:
        with pytest.raises(ValueError, match=r"method must be one of.*in a band"):
            tv.solve_labeling(np.zeros((4, 4, 4)), 1, band=band, **named(combination))
        return
    costs = rng.random((9, 10, 4))
    costs[:4, :, 1] = np.inf
    fixed = np.full((9, 10), -1)
    fixed[1, 1], fixed[7, 7], fixed[7, 8] = 3, 0, 1
    before = costs.copy()
    result = tv.solve_labeling(costs, 2, constraints=fixed, band=band, **named(combination))
    np.testing.assert_array_equal(result.labels[fixed >= 0], fixed[fixed >= 0])
    assert np.isfinite(result.report.energy)
    np.testing.assert_array_equal(costs, before)


@pytest.mark.parametrize("combination", COMBINATIONS)
def test_extreme_weights(combination, rng):
    costs = rng.random((20, 20, 4))
    np.testing.assert_array_equal(
        tv.solve_labeling(costs, 0, **named(combination)), costs.argmin(-1)
    )
    np.testing.assert_array_equal(
        tv.solve_labeling(costs, 1e-30, **named(combination)), costs.argmin(-1)
    )
    assert (
        tv.solve_labeling(costs, 1e30, **named(combination)).labels == costs.sum((0, 1)).argmin()
    ).all()


def ramp_costs(rng, count=12, shape=(24, 24)):
    truth = np.indices(shape)[1] * count // (2 * shape[1]) + (np.indices(shape)[0] > 12) * (
        count // 2
    )
    return np.abs(truth[..., None] - np.arange(count)).clip(max=2) + 2 * rng.random((*shape, count))


@pytest.mark.parametrize("combination", BANDED)
def test_band_descends_to_near_the_optimum_and_claims_no_bound(combination, rng):
    costs = ramp_costs(rng)

    def cost_of(labels):
        return np.take_along_axis(costs, labels[..., None], -1)[..., 0]

    result = tv.solve_labeling(cost_of, 0.4, shape=costs.shape, band=2, **named(combination))
    assert (np.diff([entry.energy for entry in result.report.history]) <= 0).all()
    assert result.report.lower_bound is None
    assert result.report.energy == pytest.approx(
        energies(result.labels, costs, 0.4, **named(combination))[0]
    )
    assert (
        result.report.energy
        <= 1.01 * tv.solve_labeling(costs, 0.4, **named(combination)).report.energy
    )


@pytest.mark.parametrize("band", [1, 4])
def test_a_lifted_band_gets_to_the_minimum_where_one_round_does_not(band, rng):
    costs = rng.random((40, 40, 6))
    costs[:, :20, 2] -= 0.05  # so faint that only wide regions decide
    costs[:, 20:, 3] -= 0.05
    exact = tv.solve_labeling(costs, 1, penalty="linear", method="graph_cut").report.energy
    report = tv.solve_labeling(costs, 1, penalty="linear", method="lifted", band=band).report
    assert report.converged
    assert report.energy <= 1.001 * exact


@pytest.mark.parametrize("combination", BANDED)
def test_band_leaves_a_start_that_is_dear_everywhere(combination, rng):
    costs = np.abs(np.arange(5) - 3) + rng.random((17, 5)) / 2
    result = tv.solve_labeling(costs, 0.2, band=2, initial=np.zeros(17), **named(combination))
    assert (result.labels == 3).all()


@pytest.mark.parametrize("method", ["message_passing", "lifted"])
def test_band_memory_does_not_grow_with_the_label_count(method, rng):
    import tracemalloc

    peaks = []
    for count in (64, 64, 1024):  # the first run compiles
        target = 20 + np.indices((48, 48))[1] // 4
        target = np.where(
            rng.random(target.shape) < 0.2, rng.integers(0, count, target.shape), target
        )
        tracemalloc.start()
        tv.solve_labeling(
            lambda labels, target=target: np.abs(labels - target).clip(max=2),
            0.5,
            shape=(48, 48, count),
            penalty="linear",
            band=1,
            method=method,
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.parametrize("regularizer", ["anisotropic", "isotropic"])
def test_permuting_potts_labels_permutes_the_result(regularizer, rng):
    costs, order = ramp_costs(rng, 5), np.array([3, 0, 4, 1, 2])
    plain = tv.solve_labeling(costs, 0.4, regularizer=regularizer)
    permuted = tv.solve_labeling(costs[..., order], 0.4, regularizer=regularizer)
    np.testing.assert_array_equal(order[permuted.labels], plain.labels)


def test_isotropic_model_keeps_a_disc_round():
    y, x = np.indices((64, 64)) - 31.5
    costs = np.stack([np.zeros_like(y), np.hypot(y, x) - 24], axis=-1)

    def diagonal_over_axis(regularizer):
        inside = tv.solve_labeling(costs, 60, regularizer=regularizer).labels == 1
        return np.abs(y + x)[inside].max() / np.sqrt(2) / np.abs(x)[inside].max()

    assert diagonal_over_axis("isotropic") == pytest.approx(1, abs=0.04)
    assert diagonal_over_axis("anisotropic") > 1.15


@pytest.mark.parametrize("regularizer", ["anisotropic", "isotropic"])
def test_frames_threads_and_repetition(regularizer, monkeypatch, rng):
    costs = np.stack([ramp_costs(rng, 9, (200, 260)) for _ in range(2)], axis=1)
    result = tv.solve_labeling(costs, 0.3, regularizer=regularizer, batch_axes=1, tol=0.02)
    monkeypatch.setenv("NAPARI_TV_NUM_THREADS", "1")
    again = tv.solve_labeling(costs[:, 1:], **result.parameters)
    np.testing.assert_array_equal(again.labels[:, 0], result.labels[:, 1])


def stiff_patch(rng, huge):
    """The costs, the edge weights, and the exact linear optimum above the cheapest labels."""
    costs, weights = rng.random((16, 16, 5)), np.ones((16, 16))
    weights[:4, :4] = huge
    w = cp.Variable((16 * 16, 4), bounds=[0, 1])  # "the label is above this level"
    flat, stiff = costs.reshape(-1, 5), weights.ravel() > 1
    jumps = [d @ w for d in oracles.differences((16, 16))]
    length = sum(cp.sum(cp.abs(jump[~stiff])) for jump in jumps)
    rules = [w[:, 1:] <= w[:, :-1], *(jump[stiff] == 0 for jump in jumps)]
    optimum = oracles.minimise(cp.sum(cp.multiply(np.diff(flat), w)) + 0.15 * length, rules)
    return costs - costs.min(-1, keepdims=True), weights, optimum + (flat[:, 0] - flat.min(1)).sum()


@pytest.mark.parametrize("huge", [1e4, 1e30])
def test_huge_edge_weights_spoil_nothing(huge, rng):
    costs, weights, optimum = stiff_patch(rng, huge)
    solve = partial(tv.solve_labeling, costs, 0.15, edge_weights=weights)
    for method in ("graph_cut", "message_passing", "lifted"):
        report = solve(penalty="linear", method=method, tol=1e-3).report
        assert report.converged
        assert 0.998 * optimum <= report.lower_bound <= optimum + 1e-6
        assert report.energy <= 1.002 * optimum
        if method != "graph_cut":
            assert solve(penalty="linear", method=method, band=2).report.energy <= 1.02 * optimum
    for method in ("message_passing", "simplex", "douglas_rachford", "lifted"):
        result = solve(method=method)
        assert result.report.energy <= 1.02 * result.report.lower_bound
        if result.soft is not None:
            assert (result.soft[:4, :4] == result.soft[0, 0]).all()


@pytest.mark.parametrize("method", ["message_passing", "simplex", "lifted"])
def test_a_huge_edge_is_cut_where_constraints_force_it(method):
    costs = np.tile([0.0, 1, 1], (6, 1))
    options = {"edge_weights": [1, 1e9, 3e9, 1, 1, 1], "constraints": [-1, 1, -1, 2, -1, -1]}
    result = tv.solve_labeling(costs, 0.1, method=method, **options)
    assert result.labels[1:4].tolist() == [1, 2, 2]
    assert 0.99e8 <= result.report.lower_bound <= 1e8 + 3.2


def test_a_small_object_in_a_large_image_is_proved():
    costs = np.tile(np.float32([0, 2, 2]), (300, 300, 1))
    costs[100:104, 100:104] = 2, 0, 2
    report = tv.solve_labeling(costs, 1, tol=1e-4).report
    assert report.energy == 16
    assert 16 * (1 - 1e-4) <= report.lower_bound <= 16


@pytest.mark.parametrize("combination", COMBINATIONS)
def test_an_optimum_that_costs_nothing_is_reached(combination):
    costs, weights = np.zeros((8, 8, 3)), np.ones((8, 8))
    costs[0, 0], costs[7, 7], weights[3] = (1, 0, 1), (1, 1, 0), 0
    report = tv.solve_labeling(costs, 1, edge_weights=weights, **named(combination)).report
    assert report.energy == report.lower_bound == 0
    assert report.iterations < 1000


def test_a_gap_that_cannot_close_is_not_converged():
    costs = np.random.default_rng(1).random((30, 30, 10))
    with pytest.warns(tv.ConvergenceWarning, match="no longer closes.*raise tol") as caught:
        report = tv.solve_labeling(costs, 0.3, tol=1e-4).report
    assert not report.converged
    assert "max_num_iter" not in str(caught[0].message)


def test_stopping_early_warns(rng):
    with pytest.warns(tv.ConvergenceWarning, match="max_num_iter"):
        assert not tv.solve_labeling(rng.random((20, 20, 5)), 0.3, max_num_iter=1).report.converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": "truncated", "regularizer": "isotropic"}, "No method.*'potts' or 'linear'"),
        ({"method": "graph_cut"}, "method.*'message_passing'.*3 labels.*'graph_cut'"),
        ({"truncation": 3}, "only to penalty='truncated'"),
        ({"inner_solver": "half_quadratic"}, "only to method='douglas_rachford'"),
        ({"band": 0}, "band.*1 or more"),
        ({"edge_weights": np.ones((3, 3))}, r"edge_weights.*\(4, 5\)"),
        ({"edge_weights": -np.ones((4, 5))}, "edge_weights.*0 or more"),
        ({"constraints": np.full((4, 5), 3)}, "constraints.*-1 and 2"),
        ({"initial": np.zeros((4, 5))}, "initial.*band"),
        ({"costs": np.full((4, 5, 3), np.nan)}, "NaN"),
        ({"costs": np.full((4, 5, 3), np.inf)}, "20 pixels have no allowed label"),
        ({"costs": np.zeros(3)}, "spatial axis"),
        ({"costs": np.abs}, "shape"),
        ({"costs": np.ravel, "shape": (4, 5, 3)}, "one value a pixel"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        tv.solve_labeling(**{"costs": np.zeros((4, 5, 3)), "weight": 1, **options})
