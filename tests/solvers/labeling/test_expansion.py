import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from labeling_oracles import energies

from napari_tv.core.progress import Monitor
from napari_tv.solvers.labeling.expansion import expand
from napari_tv.solvers.labeling.model import Interfaces


@given(st.integers(0, 999), st.sampled_from([1, 1.5, 9]), st.sampled_from([(3, 3), (2, 2, 2)]))
def test_an_expansion_is_the_best_of_its_kind(seed, truncation, grid):
    rng = np.random.default_rng(seed)
    costs, labels, weights = rng.random((*grid, 5)), rng.integers(5, size=grid), rng.random(grid)
    interfaces = Interfaces.of(grid, (1,) * len(grid), 0.3 * weights, truncation)
    model = costs, 0.3, "truncated", "anisotropic", None, weights, truncation
    options = np.where(oracles.all_labelings(labels.size), 2, labels.ravel())
    moved = expand(costs, interfaces, labels, 2, Monitor())
    assert energies(moved, *model)[0] == pytest.approx(energies(options, *model).min())
