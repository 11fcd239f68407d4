"""What `ScaledSolver` asks of its solvers: `DirectSolver`, `Deblurrer` and `ScaledGradient`."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from .fidelities import Fidelity


class Energies(NamedTuple):
    energy: float
    lower: float | None = None
    gap: float = 0.0  # with u kept to a box where `lower` is None, and 0 where there is no dual
    mismatch: float = 0.0  # ‖u − the dual's image‖²


class Solver(Protocol):
    """min Σ data_weights · F(Hu; g) + regulariser(u).

    Values are of order 1, and the finest spacing is 1.
    """

    fidelity: Fidelity
    data_weights: np.ndarray  # on the grid

    @property
    def u(self) -> np.ndarray:
        """The estimate, (channels, *grid)."""

    @property
    def g(self) -> np.ndarray: ...

    def advance(self, count: int, poll: Callable[[], None]) -> None:
        """Take this many iterations."""

    def certify(self) -> Energies:
        """The energy and, where there is one, a lower bound."""

    def penalty(self) -> tuple[float, float, float]:
        """The regulariser, its conjugate at the dual, and by which factor that is infeasible."""

    def predicted(self) -> np.ndarray:
        """Hu."""

    def set_data_weights(self, data_weights: np.ndarray) -> None: ...

    def set_weight(self, weight: float) -> None:
        """Carry on from the present state with another weight."""

    def adopt(self, earlier: Any) -> None:
        """Start from the state of a solver of the same kind and shape."""
