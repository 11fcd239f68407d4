"""A grid's lengths, areas and volumes in the units of its layer, and their names."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .units import ratio, symbol

_POWERS = {1: "", 2: "²", 3: "³"}


def unit_name(unit: Any, scaled: bool) -> str:
    """napari says "pixel" where no unit was given, even if the layer is `scaled`."""
    if str(unit) in ("pixel", "dimensionless", ""):
        return "units" if scaled else "px"
    return symbol(unit)


class Lengths(NamedTuple):
    """`metric` holds the dot products of a pixel's sides, in `unit` squared."""

    metric: np.ndarray
    unit: str

    @classmethod
    def of(cls, to_world: np.ndarray, units: Sequence[Any], axes: Sequence[int]) -> "Lengths":
        """In the unit of the last of `axes`, or in nameless ones if the others do not convert.

        An axis whose step is not known gets the finest known one, as it does when it is solved.
        """
        sides, last = np.array(to_world[:-1, list(axes)]), units[axes[-1]]
        is_known = [
            str(units[axis]) != "pixel" or step != 1 or str(last) == "pixel"
            for axis, step in zip(axes, np.linalg.norm(sides, axis=0), strict=True)
        ]
        ratios = {axis: ratio(units[axis], last) for axis in itertools.compress(axes, is_known)}
        if None in ratios.values():
            return cls(sides.T @ sides, "units")
        for axis, factor in ratios.items():
            sides[axis] *= factor
        sides[:, np.logical_not(is_known)] *= np.linalg.norm(sides[:, is_known], axis=0).min()
        metric = sides.T @ sides
        return cls(metric, unit_name(last, not np.allclose(metric, np.eye(len(axes)))))

    @property
    def cell(self) -> float:
        """A pixel's area or volume."""
        return float(np.sqrt(np.linalg.det(self.metric)))

    def projected_faces(self, axis: int, gradients: np.ndarray) -> np.ndarray:
        """The sizes of pixel faces across `axis`, each projected onto a plane in the world.

        The planes are level sets with these (faces, axes) `gradients`, given per pixel.
        """
        normals = gradients @ np.linalg.inv(self.metric)
        lengths = np.sqrt(np.einsum("ni,ni->n", normals, gradients))
        return np.asarray(self.cell * np.sign(gradients[:, axis]) * normals[:, axis] / lengths)

    def power(self, exponent: int) -> str:
        return self.unit + _POWERS[exponent]

    @property
    def size_title(self) -> str:
        ndim = len(self.metric)
        return f"{'area' if ndim == 2 else 'volume'} ({self.power(ndim)})"

    @property
    def boundary_title(self) -> str:
        ndim = len(self.metric)
        return f"{'perimeter' if ndim == 2 else 'surface area'} ({self.power(ndim - 1)})"
