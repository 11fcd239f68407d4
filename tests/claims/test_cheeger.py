"""Everything `cheeger_sets` claims, against all subsets of small domains.

The perimeter is written out here from its definition in docs/math-objects.md.
"""

import itertools
import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial import SphericalVoronoi

import napari_tv as tv

MOST_PIXELS = 13


def weighted_steps(spacing):
    reach = 2 if len(spacing) == 2 else 1
    steps = itertools.product(range(-reach, reach + 1), repeat=len(spacing))
    steps = np.array([step for step in steps if math.gcd(*step) == 1])
    lengths = np.linalg.norm(steps * spacing, axis=1)
    directions = steps * spacing / lengths[:, None]
    shares = np.ones(len(steps))
    if len(spacing) == 2:
        angles = np.arctan2(*directions.T)
        turns = np.sort((angles - angles[:, None]) % (2 * np.pi), axis=1)
        shares = (np.tan(turns[:, 1] / 2) - np.tan(turns[:, -1] / 2)) / 2
    if len(spacing) == 3:
        shares = SphericalVoronoi(directions).calculate_areas() / np.pi
    return zip(steps, shares / lengths, strict=True)


def ratios_of(members, domain, metric, spacing, masses=1):
    """`members` is (sets, pixels of the domain)."""
    place = {tuple(pixel): n for n, pixel in enumerate(np.argwhere(domain))}
    perimeters = np.zeros(len(members))
    for step, weight in weighted_steps(spacing):
        moves = np.repeat(np.diag(np.sign(step)), abs(step), axis=0)
        paths = [np.cumsum(order, axis=0) for order in itertools.permutations(moves)]
        midpoints = (np.argwhere(domain) + step / 2).T
        costs = weight * ndimage.map_coordinates(metric, midpoints, order=1, mode="nearest")
        for pixel, n in place.items():
            leaves = members[:, n]
            if any(all(tuple(at) in place for at in path + pixel) for path in paths):
                leaves = leaves & ~members[:, place[tuple(step + pixel)]]
            perimeters += costs[n] * leaves
    return perimeters / (members @ np.broadcast_to(masses, domain.shape)[domain].astype(float))


def least_ratio(domain, metric, spacing, masses):
    count = domain.sum()
    subsets = (np.arange(1, 2**count)[:, None] >> np.arange(count)) % 2 == 1
    return ratios_of(subsets, domain, metric, spacing, masses).min()


@st.composite
def calls(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    ndim = draw(st.sampled_from([2, 3, 1]))
    grid = tuple(rng.integers(2, {1: 14, 2: 7, 3: 4}[ndim], ndim))
    shape = (draw(st.integers(1, 3)), *grid)
    domain = rng.random(shape) < draw(st.sampled_from([1, 0.8, 0.4]))
    barriers = rng.random(shape) < draw(st.sampled_from([0, 0.2]))
    for frame in domain:
        frame.flat[np.flatnonzero(frame)[MOST_PIXELS:]] = False
    domain.flat[0], barriers.flat[0] = True, False
    decades = rng.choice([0, 1, 4, 12, 40])
    exponents = rng.random(shape)
    if draw(st.booleans()):  # a few dear outliers, each with a size of its own
        exponents *= rng.random(shape) < rng.choice([0.05, 0.15])
    metric = 10.0 ** (decades * exponents + draw(st.integers(-20, 20)))
    metric[rng.random(shape) < rng.choice([0, 0, 0.3, 0.9])] = 0
    metric.flat[-1] += not metric.any()
    unit = 10.0 ** draw(st.integers(-9, 3))
    masses = 10.0 ** (rng.choice([0, 1, 4]) * rng.random(shape) + rng.integers(-9, 9))
    masses[~domain] = rng.choice([0, np.nan, 1])
    return domain, {
        "volume_weights": masses if rng.random() < 0.5 else None,
        "metric": draw(st.sampled_from([metric, metric, metric, None])),
        "barriers": barriers,
        "spacing": tuple(unit * rng.choice([1, 1, 1.7, 20], ndim)),
        "max_sets": draw(st.sampled_from([None, 1, 2])),
        "tol": draw(st.sampled_from([0.003, 0.2, 1e-7])),
        "max_num_iter": draw(st.sampled_from([100, 100, 1])),
    }


@given(calls(), st.sampled_from([0, -1]))
def test_every_claim_holds(call, axis):
    domain, options = call
    moved = {k: np.moveaxis(v, 0, axis) for k, v in options.items() if isinstance(v, np.ndarray)}
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = tv.cheeger_sets(np.moveaxis(domain, 0, axis), batch_axes=axis, **options | moved)
    report, labels = result.report, np.moveaxis(result.labels, axis, 0)
    allowed = domain & ~options["barriers"]
    metrics = np.ones(domain.shape) if options["metric"] is None else options["metric"]
    masses = np.ones(domain.shape) if (h := options["volume_weights"]) is None else h

    assert not labels[~allowed].any()
    assert set(labels[labels > 0]) == set(range(1, len(result.ratios) + 1))
    assert (np.diff(result.ratios) >= 0).all()
    for frame, inside, metric, mass in zip(labels, allowed, metrics, masses, strict=True):
        if not inside.any():
            continue
        ids = np.unique(frame[frame > 0])
        assert 1 <= len(ids) <= (options["max_sets"] or math.inf)
        ratios = ratios_of(frame[inside] == ids[:, None], inside, metric, options["spacing"], mass)
        np.testing.assert_allclose(result.ratios[ids - 1], ratios, rtol=1e-9)
        least = least_ratio(inside, metric, options["spacing"], mass)
        assert all(0 <= entry.lower_bound <= least * (1 + 1e-11) for entry in report.history)
        if report.converged:
            assert ratios[0] * (1 - options["tol"]) <= least * (1 + 1e-11)

    assert report.history[-1] == (report.iterations, result.ratios[0], report.lower_bound, None)
    assert report.lower_bound <= report.energy == result.ratios[0]
    assert [entry.category for entry in caught] == [tv.ConvergenceWarning] * (not report.converged)
    if report.converged:
        assert report.energy - report.lower_bound <= options["tol"] * report.energy
    else:
        assert report.iterations == options["max_num_iter"]


@pytest.mark.parametrize("shape", [(40, 40), (12, 12, 12)])
@pytest.mark.parametrize("cheap", [1e-3, 1e-30, 0])
def test_a_cheap_shell_is_not_made_dearer(shape, cheap):
    radius = np.linalg.norm(np.indices(shape) - (shape[0] - 1) / 2, axis=0)
    metric, everywhere = np.where(abs(radius - 4) < 2, cheap, 1.0), np.ones(shape, bool)
    result = tv.cheeger_sets(metric=metric)
    members = np.array([result.labels.ravel() == 1, radius.ravel() < 4])
    found, ball = ratios_of(members, everywhere, metric, (1,) * len(shape))
    assert result.report.converged
    assert result.ratios[0] == pytest.approx(found, rel=1e-9, abs=0)
    assert result.report.lower_bound <= found <= ball * 1.003 <= cheap


def test_a_heavy_disc_is_the_cheeger_set():
    disc = np.hypot(*(np.indices((48, 48)) - 20)) < 10
    result = tv.cheeger_sets(np.ones(disc.shape, bool), volume_weights=np.where(disc, 9, 1))
    assert result.report.converged
    assert ((result.labels == 1) != disc).sum() <= 0.03 * disc.sum()
    assert result.ratios[0] == pytest.approx(2 / (9 * math.sqrt(disc.sum() / math.pi)), rel=0.03)


@pytest.mark.parametrize("masses", [[1, 0, 1], [1, -1, 1], [1, np.nan, 1], [1, np.inf, 1], [1, 1]])
def test_volume_weights_are_positive_and_fit_the_domain(masses):
    with pytest.raises(ValueError, match="volume_weights must"):
        tv.cheeger_sets(np.ones(3, bool), volume_weights=masses)
