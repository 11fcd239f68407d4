"""The model and method of a labelling task, and which methods can solve which models."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import checks
from ...core.memory import require_memory
from ...solvers.labeling import narrow_band
from ...solvers.labeling.model import Interfaces
from ...solvers.labeling.solve import Method
from .specs import INNER_SOLVERS

_DEFAULT_TRUNCATION = 2.0  # labels; the least that tells a slope from a step
# Shares of the energy, at which the labels are about as good as α-expansion's.
_DEFAULT_TOL = {"message_passing": 7e-3, "graph_cut": 0.0}
_RELAXATION_TOL = 3e-3  # closer, since rounding to labels adds a gap of its own


def _methods_for(penalty: str, regularizer: str, count: int, banded: bool) -> list[str]:
    """Those that solve the problem, the fastest first."""
    on_grid, potts = regularizer == "anisotropic", penalty == "potts" or count <= 2
    solves = {
        "graph_cut": on_grid and (count <= 2 or penalty == "linear") and not banded,
        "message_passing": on_grid,
        "simplex": potts and not banded,
        "douglas_rachford": potts and not banded,
        "lifted": potts or penalty == "linear",
    }
    names = [name for name, fits in solves.items() if fits]
    return sorted(names, key=lambda name: name == "graph_cut" and count > 2)


@dataclass(frozen=True)
class LabelOptions:
    count: int
    penalty: str
    truncation: float | None
    regularizer: str
    band: int | None
    method: Method

    @classmethod
    def of(
        cls,
        count: int,
        *,
        penalty: str = "potts",
        truncation: float | None = None,
        regularizer: str = "anisotropic",
        method: str = "auto",
        inner_solver: str | None = None,
        band: int | None = None,
        tol: float | None = None,
        max_num_iter: int | None = None,
    ) -> "LabelOptions":
        """From values that have each passed their own check. Refuses those that conflict."""
        if penalty == "truncated":
            truncation = truncation or _DEFAULT_TRUNCATION
        elif truncation is not None:
            raise ValueError(f"truncation={truncation!r} applies only to penalty='truncated'.")

        possible = _methods_for(penalty, regularizer, count, band is not None)
        problem = f"penalty={penalty!r} with regularizer={regularizer!r} and {count} labels"
        problem += " in a band" if band else ""
        if not possible:
            raise ValueError(
                f"No method solves {problem}. The isotropic regularizer takes penalty 'potts' or "
                "'linear'; the anisotropic one takes all three."
            )
        if method == "auto":
            method = "graph_cut" if tol == 0 and "graph_cut" in possible else possible[0]
        checks.one_of("method", method, ["auto", *possible], f" for {problem}")
        if method == "douglas_rachford":
            inner_solver = inner_solver or INNER_SOLVERS[0]
        elif inner_solver is not None:
            raise ValueError(
                f"inner_solver={inner_solver!r} applies only to method='douglas_rachford'."
            )
        tol = _DEFAULT_TOL.get(method, _RELAXATION_TOL) if tol is None else tol
        return cls(
            count,
            penalty,
            truncation,
            regularizer,
            band,
            Method(method, tol, max_num_iter, inner_solver),
        )

    @property
    def parameters(self) -> dict[str, Any]:
        return {
            "penalty": self.penalty,
            "truncation": self.truncation,
            "regularizer": self.regularizer,
            "method": self.method.name,
            "inner_solver": self.method.inner_solver,
            "band": self.band,
            "tol": self.method.tol,
            "max_num_iter": self.method.max_num_iter,
        }

    @property
    def largest_jump(self) -> float:
        """In labels. A larger one costs no more."""
        return 1.0 if self.penalty == "potts" or self.count <= 2 else self.truncation or math.inf

    @property
    def isotropic(self) -> bool:
        return self.regularizer == "isotropic"

    def interfaces(
        self, grid: tuple[int, ...], spacing: tuple[float, ...], weights: float | np.ndarray
    ) -> Interfaces:
        return Interfaces.of(grid, spacing, weights, self.largest_jump, self.isotropic)

    def bytes_per_pixel(self, ndim: int) -> int:
        if self.band is None:
            return 8 * self.count + self.method.bytes_per_pixel(self.count, ndim)
        return narrow_band.bytes_per_pixel(self.band, ndim, self.method.name == "lifted")

    def require_memory(self, grid: tuple[int, ...], besides: float, remedy: str) -> None:
        require_memory(math.prod(grid) * self.bytes_per_pixel(len(grid)) + besides, remedy)
