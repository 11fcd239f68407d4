import itertools

import numpy as np
import pytest

from napari_tv.core.progress import Monitor
from napari_tv.solvers.labeling.solve import Method
from napari_tv.solvers.stereo.features import FeatureMatcher, features_of
from napari_tv.solvers.stereo.shorts import UNIT
from napari_tv.solvers.stereo.whole_messages import LARGEST_MESSAGE, Workspace, solve_whole


def solve(costs, prices, truncation):
    room = Workspace.of(costs.shape[:2], count := costs.shape[2])
    room.costs[...] = costs.max() + 1
    room.costs[..., :count] = costs
    method = Method("message_passing", 0.0, 20)
    return solve_whole(room, count, prices, truncation, method, Monitor(None, ""))


def energy(labels, costs, prices, truncation):
    """Of labellings stacked along leading axes."""
    down, along = (np.minimum(np.abs(np.diff(labels, axis=k)), truncation) for k in (-2, -1))
    terms = costs[*np.indices(costs.shape[:2]), labels], prices[0, :-1] * down
    return sum(term.sum(axis=(-2, -1)) for term in (*terms, prices[1, :, :-1] * along)) / UNIT


@pytest.mark.parametrize("truncation", [1, 3, 8])
@pytest.mark.parametrize("tallest", [300, LARGEST_MESSAGE])
@pytest.mark.parametrize("shape", [(2, 2, 19), (3, 3, 3), (1, 3, 35), (3, 1, 16)])
def test_the_bound_and_the_energy_enclose_the_minimum(rng, shape, tallest, truncation):
    costs = rng.integers(0, 4 * UNIT, shape)
    prices = rng.integers(0, tallest // truncation + 1, (2, *shape[:2]))
    every = np.array(list(itertools.product(range(shape[2]), repeat=shape[0] * shape[1])))
    least = energy(every.reshape(-1, *shape[:2]), costs, prices, truncation).min()
    labels, report, *_ = solve(costs, prices, truncation)
    assert report.lower_bound <= least <= report.energy == energy(labels, costs, prices, truncation)
    if 1 in shape:
        assert report.lower_bound == report.energy


def test_tiles_and_threads_leave_the_energy_exact(rng):
    costs, prices = rng.integers(0, UNIT, (200, 210, 40)), rng.integers(0, 60, (2, 200, 210))
    labels, report, *_ = solve(costs, prices, 8)
    assert report.lower_bound <= report.energy == energy(labels, costs, prices, 8)


@pytest.mark.parametrize("lowest", [-25, -4, 0, 6])
def test_feature_costs_are_the_sum_of_their_terms(rng, lowest):
    images = rng.normal(0, 0.1, (2, 3, 5, 30))
    images[0, :, 2, 9] = images[1, :, 3, 4] = np.nan
    left, right = map(features_of, images)
    matcher, expected = FeatureMatcher(left, right, lowest, 18), np.empty((5, 30, 18))
    for y, x, label in np.ndindex(expected.shape):
        target = x - lowest - label
        mine, theirs = left.planes[y, :, x].astype(int), right.planes[y, :, target % 30]
        cost = left.terms[1] * int((mine[1] ^ theirs[1]) & 0xFFFF).bit_count()
        cost += np.minimum(np.abs(mine - theirs), left.terms)[2:].sum()
        unseen = mine[0] or theirs[0] or not 0 <= target < 30
        expected[y, x, label] = (left.terms[0] if unseen else cost) / UNIT
    np.testing.assert_array_equal(matcher.volume(), expected)
    labels = rng.integers(0, 18, (5, 30))
    np.testing.assert_array_equal(matcher(labels), expected[*np.indices(labels.shape), labels])
