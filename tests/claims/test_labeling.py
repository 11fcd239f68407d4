"""Whole labelling calls on awkward data: every claim of the report, against brute force."""

import warnings

import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from labeling_oracles import BANDED, BY_DCT, COMBINATIONS, energies, named, relaxed_optimum

import napari_tv as tv

#: (grid, labels), small enough to try every labelling.
SIZES = [((7,), 3), ((2, 3), 4), ((3, 3), 3), ((3, 4), 2), ((2, 2, 2), 3), ((2, 2), 9)]
ROUNDING = 1e-11  # relative, of sums in float64


def sometimes(rng, share=0.3):
    return rng.random() < share


def awkward_costs(rng, shape):
    costs = rng.random(shape)
    if sometimes(rng):
        costs = costs.round() * (rng.random((*shape[:-1], 1)) < 0.6)  # ties, and free optima
    if sometimes(rng, 0.2):
        costs *= 10 ** rng.uniform(-6, 6, (*shape[:-1], 1))
    if sometimes(rng):
        costs[rng.random(shape) < 0.15] = rng.choice([1e4, 1e9, 1e20, -1e5])
    if sometimes(rng, 0.2):
        costs += rng.choice([-1e4, 1e6])
    if sometimes(rng):
        costs[..., 1:][rng.random(costs[..., 1:].shape) < 0.2] = np.inf
    return costs


def awkward_factors(rng, shape):
    huge = rng.choice([50, 1e4, 1e6, 1e12, 1e30])
    kinds = [
        [1, 1, 0.5, 0],
        [1, 1, 1, huge],
        [0, huge],
        [0, 1e-9, 1, huge],
        10 ** rng.uniform(-6, 6, 9),
    ]
    return rng.choice(kinds[rng.integers(len(kinds))], shape).astype(float)


def solver_settings(rng):
    return {
        "tol": rng.choice([None, None, 0.05, 1e-3, 1e-4, 0]),
        "max_num_iter": rng.choice([1, 5, 600, 600, 600]),
        "warm_start": tv.WarmStart() if sometimes(rng) else None,
    }


def labelling_call(rng, grid, count, frames):
    """The call, and each frame's problem as `energies` takes it."""
    combination = COMBINATIONS[rng.integers(len(COMBINATIONS))]
    model = named(combination) | {"spacing": tuple(rng.choice([1, 1, 0.3, 5], len(grid)))}
    if combination[0] == "truncated":
        model["truncation"] = rng.choice([1, 1.5, 3])
    unit, shape = rng.choice([1, 1, 1e-12, 1e9]), (frames, *grid)
    model["weight"] = unit * rng.choice([0, 1e-9, 0.05, 0.2, 0.2, 0.5, 0.5, 3, 1e8])
    costs = (unit * awkward_costs(rng, (*shape, count))).astype(rng.choice(["f4", "f8"]))
    options = model | solver_settings(rng) | {"batch_axes": 0}
    factors, stated = np.ones((len(grid), *shape)), costs.astype(float)
    if sometimes(rng, 0.7):
        per_axis = combination[3] not in BY_DCT and sometimes(rng, 0.5)
        factors[...] = options["edge_weights"] = awkward_factors(rng, factors.shape[not per_axis :])
    if sometimes(rng):
        hole = (0,) * len(shape)
        costs[(*hole, 0)], stated[hole] = np.nan, np.where(np.isinf(stated[hole]), np.inf, 0)
    if sometimes(rng):
        pins = np.where(np.isfinite(stated), rng.random(stated.shape), -1).argmax(axis=-1)
        pins[rng.random(shape) < 0.7] = -1
        stated[(pins[..., None] >= 0) & (pins[..., None] != np.arange(count))] = np.inf
        options["constraints"] = pins
    if combination in BANDED and sometimes(rng):
        options["band"] = rng.choice([1, 2])
        options["initial"] = np.where(np.isinf(stated[..., 1]), 0, 1) if sometimes(rng) else None
    if options["warm_start"]:
        other = options | {"constraints": None, "max_num_iter": 20}
        tv.solve_labeling(unit * rng.random(costs.shape), **other)
    result = tv.solve_labeling(costs, **options)
    problems = [model | {"costs": stated[n], "edge_weights": factors[:, n]} for n in range(frames)]
    return result, result.labels, problems


def segment_call(rng, grid, count, frames):
    shape, spacing = (frames, *grid), tuple(rng.choice([1, 1, 0.3, 5], len(grid)))
    _, regularizer, method, _ = COMBINATIONS[rng.integers(len(COMBINATIONS))]
    options = {"regularizer": regularizer, "method": "auto" if method == "graph_cut" else method}
    options |= solver_settings(rng) | {"weight": rng.choice([None, None, 0, 0.01, 1, 1e9])}
    image = rng.random(shape) * rng.choice([1, 1e-6, 65535]) + rng.choice([0, 1e4])
    image[rng.random(shape) < 0.1] = rng.choice([0, 65535, -1e9, 1e25])
    strokes = rng.integers(1, count + 1, shape) * (rng.random(shape) < 0.25)
    options["scribbles"] = strokes if sometimes(rng, 0.5) else None
    if sometimes(rng, 0.4):
        maps = rng.choice([0, 1, 2, 50, 255], (*shape, count)) + np.eye(count)[0]
        options["probabilities"] = maps
    else:
        options |= {"n_classes": count, "distance": rng.choice(["l1", "l2"])}
    options["inspection"] = None if sometimes(rng, 0.5) else False
    result = tv.segment(image, edge_sensitivity=0, spacing=spacing, batch_axes=0, **options)
    if "probabilities" in options:
        shares = np.float32(maps) / np.float32(maps.sum(axis=-1, keepdims=True))
        costs = -np.log(np.maximum(shares, 1e-4)).astype(float)
    else:
        distances = np.abs(image[..., None] - np.ravel(result.parameters["prototypes"]))
        costs = distances if options["distance"] == "l1" else distances**2 / 2
    if options["scribbles"] is not None:
        costs[(strokes[..., None] > 0) & (strokes[..., None] != np.arange(1, count + 1))] = np.inf
    model = {name: result.parameters[name] for name in ("weight", "regularizer", "method")}
    model |= {"penalty": "potts", "spacing": spacing}
    marker = result.parameters["inspection"]["padding"]
    known = np.ones(shape, bool) if marker is None else image != marker
    np.testing.assert_array_equal(result.labels > 0, known)
    costs[~known] = 0  # and no boundary costs anything beside no data
    inner = np.stack([known & np.roll(known, -1, axis) for axis in range(1, len(shape))], axis=1)
    for axis in range(len(grid)):
        np.moveaxis(inner[:, axis], axis + 1, 0)[-1] = np.moveaxis(known, axis + 1, 0)[-1]
    if model["regularizer"] == "isotropic":
        inner = inner & inner.all(axis=1, keepdims=True)
    frames = zip(costs, 1.0 * inner, strict=True)
    problems = [model | {"costs": own, "edge_weights": edges} for own, edges in frames]
    return result, (result.labels - 1).clip(0), problems


def suits_cvxpy(problem):
    """An interior-point method resolves only so many orders of magnitude."""
    costs, weights = problem["costs"], problem["weight"] * problem.get("edge_weights", 1.0)
    terms = np.append(costs[np.isfinite(costs)], weights)
    return 0.01 < terms.max() < 1e3


@given(st.integers(0, 2**32), st.sampled_from([labelling_call] * 3 + [segment_call]))
def test_every_claim_of_a_report_holds(seed, call):
    rng = np.random.default_rng(seed)
    grid, count = SIZES[rng.integers(len(SIZES))]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result, labels, problems = call(rng, grid, count, frames=rng.choice([1, 1, 2]))
    report, tol = result.report, result.parameters["tol"]
    assert not [w.message for w in caught if w.category is RuntimeWarning]
    assert report.converged or any(w.category is tv.ConvergenceWarning for w in caught)

    # From here on, energies are counted above each pixel's cheapest label.
    lows = [problem["costs"].min(axis=-1, keepdims=True) for problem in problems]
    problems = [p | {"costs": p["costs"] - low} for p, low in zip(problems, lows, strict=True)]
    energy = sum(energies(own, **p)[0] for own, p in zip(labels, problems, strict=True))
    floor, slack = np.sum(lows), ROUNDING * energy + 1e-14 * np.abs(lows).sum()
    assert np.isfinite(energy)
    assert report.energy - floor == pytest.approx(energy, rel=0, abs=slack)
    if result.parameters.get("band"):
        assert report.lower_bound is None
        assert (np.diff([entry.energy for entry in report.history]) <= 0).all()
        return

    every = oracles.all_labelings(np.prod(grid), count)
    optimum = sum(energies(every, **problem).min() for problem in problems)
    bound = report.lower_bound - floor
    assert bound <= optimum + ROUNDING * optimum + 1e-14 * np.abs(lows).sum()
    assert report.lower_bound <= report.energy
    if result.parameters["method"] == "graph_cut":
        assert report.converged
        assert energy <= optimum + slack
    if report.converged and result.soft is None:
        assert energy - bound <= tol * energy + slack
    elif report.converged:
        # Either the labels or the relaxation are within tol, frame by frame.
        relaxed = result.relaxed_energy - floor
        if len(problems) == 1 and energy - bound > tol * energy + slack:
            if suits_cvxpy(problems[0]):
                assert relaxed - relaxed_optimum(**problems[0]) <= (tol + 1e-4) * relaxed + 1e-7
            if problems[0]["penalty"] == "linear" or problems[0]["method"] != "lifted":
                assert relaxed - bound <= (tol + 1e-5) * relaxed + slack
