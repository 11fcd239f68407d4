"""What `ScaledSolver` asks of the two solvers, `DirectSolver` and `Deblurrer`."""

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
    """min Σ trust · F(Hu; g) + regulariser(u), for values of order 1 and a finest spacing of 1."""

    fidelity: Fidelity
    u: np.ndarray  # (channels, *grid), a view of the estimate
    g: np.ndarray
    trust: np.ndarray  # on the grid

    def advance(self, count: int, poll: Callable[[], None]) -> None:
        """Take this many iterations."""

    def certify(self) -> Energies:
        """The energy and, where there is one, a lower bound."""

    def penalty(self) -> tuple[float, float, float]:
        """The regulariser, its conjugate at the dual, and by which factor that is infeasible."""

    def predicted(self) -> np.ndarray:
        """Hu."""

    def set_trust(self, trust: np.ndarray) -> None: ...

    def set_weight(self, weight: float) -> None:
        """Carry on from the present state with another weight."""

    def shape_weight(self, factors: np.ndarray) -> None:
        """Multiply the weight at each pixel."""

    def adopt(self, earlier: Any) -> None:
        """Start from the state of a solver of the same kind and shape."""
