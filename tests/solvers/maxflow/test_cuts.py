import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from napari_tv.core.progress import Monitor
from napari_tv.solvers.maxflow.graph import GridGraph
from napari_tv.solvers.maxflow.parametric import solve_parametric
from napari_tv.solvers.maxflow.push_relabel import minimum_cut


def random_graph(shape, neighbors, rng, masked):
    """A graph with whole-number directed capacities, and the same as a dense matrix."""
    offsets = np.array(oracles.offsets(len(shape), neighbors))
    mask = rng.random(shape) < (0.8 if masked else 2)
    graph = GridGraph(shape, offsets, mask)
    capacity = np.zeros((mask.size, mask.size))
    for k, offset in enumerate(offsets):
        forward, backward = rng.integers(0, 5, (2, *shape)).astype(float)
        graph.set_edges(k, forward, backward)
        for i, j in zip(*(oracles.difference(shape, offset) > 0).nonzero(), strict=True):
            if mask.flat[i] and mask.flat[j]:
                capacity[i, j], capacity[j, i] = forward.flat[i], backward.flat[i]
    excess = rng.integers(-6, 7, shape) * mask
    graph.view(graph.network.excess)[...] = excess
    return graph, capacity, excess.ravel(), mask


def cut_cost(inside, capacity, excess):
    return np.einsum("...i,ij,...j", inside, capacity, 1 - inside) - inside @ excess


TINY = [((9,), None), ((3, 4), 4), ((3, 4), 8), ((4, 3), 16), ((2, 2, 3), 6), ((2, 3, 2), 26)]


@given(st.sampled_from(TINY), st.integers(0, 999), st.booleans())
def test_cut_equals_brute_force(case, seed, masked):
    graph, capacity, excess, mask = random_graph(*case, np.random.default_rng(seed), masked)
    inside = minimum_cut(graph, Monitor())
    assert not inside[~mask].any()
    best = cut_cost(oracles.all_labelings(excess.size), capacity, excess).min()
    assert cut_cost(inside.ravel().astype(int), capacity, excess) == best


@pytest.mark.parametrize("case", [((30, 31), 8), ((8, 9, 10), 6)])
def test_cut_equals_scipy_max_flow(case, rng):
    graph, capacity, excess, _ = random_graph(*case, rng, masked=True)
    full = np.pad(capacity, (0, 2))
    full[-2, :-2], full[:-2, -1] = excess.clip(0), (-excess).clip(0)
    flow = maximum_flow(sparse.csr_array(full.astype(np.int32)), excess.size, excess.size + 1)
    inside = minimum_cut(graph, Monitor()).ravel().astype(int)
    assert cut_cost(inside, capacity, excess) + excess.clip(0).sum() == flow.flow_value


@given(st.sampled_from(TINY), st.integers(0, 999), st.floats(-4, 4))
def test_parametric_level_sets_solve_the_binary_problem(case, seed, threshold):
    graph, capacity, excess, mask = random_graph(*case, np.random.default_rng(seed), masked=True)
    level = solve_parametric(graph.network, 0.0, Monitor()).on(graph).level
    shifted = (excess - threshold) * mask.ravel()
    best = cut_cost(oracles.all_labelings(excess.size), capacity, shifted).min()
    inside = ((level > threshold) & mask).ravel().astype(int)
    assert cut_cost(inside, capacity, shifted) == pytest.approx(best, abs=1e-9)
