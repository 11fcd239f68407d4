import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

# The layer that aborts if two threads enter a parallel kernel, so that any such kernel shows.
os.environ.setdefault("NUMBA_THREADING_LAYER", "workqueue")

settings.register_profile(
    "quick",
    max_examples=30,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
# For `make soak`: fresh cases on each run, and --hypothesis-seed repeats one.
settings.register_profile(
    "soak",
    settings.get_profile("quick"),
    max_examples=int(os.environ.get("SOAK_CASES", "2000")),
    derandomize=False,
)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(0)
