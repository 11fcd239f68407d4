import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.tree import ExtraTreeRegressor

from napari_tv.estimation.forest import LEAF, Forest, fit_forest


def carry_on():
    pass


def as_bytes(*arrays):
    return [np.array(array, np.uint8) for array in arrays]


def test_answers_as_scikit_learn_does():
    rng = np.random.default_rng(0)
    samples, unseen = rng.integers(256, size=(2, 6, 1001), dtype=np.uint8)
    targets = np.array([samples[0] / 255, samples[1] > samples[2]])
    forest = fit_forest(samples, targets, carry_on, trees=3, leaves=40, tried=0.5)
    trees = [
        ExtraTreeRegressor(max_leaf_nodes=40, max_features=0.5, random_state=seed)
        for seed in range(3)
    ]
    expected = np.mean([tree.fit(samples.T, targets.T).predict(unseen.T).T for tree in trees], 0)
    np.testing.assert_allclose(forest.predict(unseen, carry_on), expected, atol=0.51 / 255)


def test_a_tree_written_by_hand():
    forest = Forest(*as_bytes([1, 0, 0], [10, LEAF, LEAF], [[0], [255]]))
    samples = np.array([[200, 0, 0], [10, 11, 255]], np.uint8)
    assert forest.predict(samples, carry_on).tolist() == [[0, 1, 1]]
    with pytest.raises(ValueError, match="lack features"):
        forest.predict(samples[:1], carry_on)


@pytest.mark.parametrize("thresholds", [[LEAF, 5, LEAF], [5, LEAF] * 40 + [LEAF], [5, 5, LEAF], []])
def test_loops_and_missing_nodes_are_refused(thresholds):
    values = np.zeros((thresholds.count(LEAF), 1))
    with pytest.raises(ValueError, match="trees"):
        Forest(*as_bytes(np.zeros(len(thresholds)), thresholds, values))


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([LEAF, LEAF, 60, 180]), max_size=15))
def test_any_list_of_nodes_is_refused_or_leads_to_leaves(thresholds):
    values = np.full((thresholds.count(LEAF), 1), 255)
    try:
        forest = Forest(*as_bytes(np.zeros(len(thresholds)), thresholds, values))
    except ValueError:
        return
    assert (forest.predict(np.arange(256, dtype=np.uint8)[None], carry_on) == 1).all()
