"""An ROF problem, with its energy."""

from dataclasses import dataclass

import numpy as np

from ...core.stencils import Stencil, total_variation
from .oscillation import oscillation


@dataclass(frozen=True)
class RofProblem:
    """min ½‖u − g‖² + TV(u), and how to solve it. The stencil carries the weight."""

    stencil: Stencil
    method: str
    tol: float
    max_num_iter: int | None = None
    oscillation: bool = False
    levels: np.ndarray | None = None

    def bytes_per_value(self) -> int:
        directions = len(self.stencil.weights)
        if self.oscillation:
            return 3 * (60 + 16 * (2**directions + 1 + directions))
        return 56 + 20 * directions if self.method == "graph_cut" else 24 + 8 * directions

    def energy(self, image: np.ndarray, frame: np.ndarray) -> float:
        misfit = np.subtract(image, frame, dtype=np.float64).ravel()
        fit = float(np.einsum("i,i", misfit, misfit)) / 2
        if self.oscillation:
            return fit + oscillation(image[0], self.stencil)
        return fit + total_variation(image, self.stencil)


def quantise(image: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Rounding the exact minimiser solves the quantised problem (Chambolle §2.5)."""
    return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, image)]
