import numpy as np
import oracles
from hypothesis import given
from hypothesis import strategies as st
from labeling_oracles import energies

from napari_tv.solvers.labeling.model import Interfaces
from napari_tv.solvers.labeling.trws_kernels import Field, dual_value
from napari_tv.solvers.lanes import LANES


@given(st.integers(0, 999), st.sampled_from([1.0, 1.5, 3.0]), st.sampled_from([0, 0.1, 5]))
def test_any_messages_prove_a_bound(seed, truncation, size):
    rng = np.random.default_rng(seed)
    costs = rng.random((2, 3, LANES), np.float32)
    capacity = np.zeros((3 + 6, 2), np.float32)
    capacity[3:] = Interfaces.of((2, 3), (1, 1), 0.25).capacity.reshape(2, -1).T
    messages = size * rng.random((3 + 6, 2, LANES), np.float32) * (capacity > 0)[..., None]
    field = Field(
        (3, 1), 6, 3, LANES, truncation, costs.ravel(), capacity.ravel(), messages.ravel()
    )
    every = oracles.all_labelings(6, 4)
    optimum = energies(
        every, costs[..., :4].astype(float), 0.25, "truncated", "anisotropic", truncation=truncation
    ).min()
    assert dual_value(field, 4, np.empty((2, 4)), (0, 6)) <= optimum + 1e-12
