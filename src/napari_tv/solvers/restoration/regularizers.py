"""Regularisers. Each is a class that knows what depends on it, so no one asks for its name.

To the solvers all have one form: Σ over groups of weight · huber(‖components of the group‖).
The unknowns are fields: the image's channels, then TGV's slope for each axis and channel.
A component is a few taps on those fields, so one pair of kernels serves every regulariser.
This module imports no numba, since the table of parameters reads it.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...core.stencils import Neighbors, Stencil, make_stencil

Tap = tuple[int, int, float]  # field, shift, coefficient
Component = tuple[int, list[Tap]]  # row of the masks, taps

_HUBER_DELTA = 0.3  # of the noise, for each finest step
_SECOND_ORDER = 1.0  # bending costs as much as an edge


@dataclass(frozen=True)
class Regularizer:
    """`weight` · Σ huber(|Du|); huber(t) is t² / (2 delta) up to delta, then t − delta / 2."""

    name: ClassVar[str]
    #: The parameter that belongs to this regulariser alone, and so selects it.
    option: ClassVar[str | None] = None
    #: Whether a pixel's differences are summed as one Euclidean norm.
    is_isotropic: ClassVar[bool] = True
    #: Whether the faster solvers of plain TV denoising apply.
    is_plain_tv: ClassVar[bool] = False
    #: Whether a graph cut can minimise it, and whether nothing else can.
    can_cut: ClassVar[bool] = False
    needs_cut: ClassVar[bool] = False
    #: Whether it is differentiable, which the scaled gradient method needs.
    is_smooth: ClassVar[bool] = False
    #: Whether slopes are unknowns too. Ramps are then free, the result can leave the data's
    #: range, and the solver is slower.
    has_slopes: ClassVar[bool] = False

    stencil: Stencil
    weight: float
    delta: float = 0.0
    second_order: float | None = None

    @classmethod
    def stencil_for(cls, spacing: tuple[float, ...], neighbors: Neighbors) -> Stencil:
        return make_stencil(spacing, neighbors, isotropic=cls.is_isotropic)

    @classmethod
    def default_option(cls, noise: Callable[[], float], fallback: float, finest: float) -> Any:
        """The value of `option` if none is given. `noise` measures the noise's deviation,
        `fallback` is a step too small to show, and `finest` is the finest spacing."""
        return None

    def rescaled(self, scale: float, factor: float) -> "Regularizer":
        """For values divided by `scale`, energy divided by `factor`, and a finest spacing of 1."""
        finest = float(self.stencil.weights.max())
        return replace(
            self,
            stencil=self.stencil.scaled(1 / finest),
            weight=self.weight * finest * scale / factor,
            delta=self.delta / (finest * scale),
        )

    def size(self) -> tuple[int, int]:
        """How many fields and components there are for each channel."""
        return 1, len(self.stencil.weights)

    def groups(
        self, channels: int, jumps: np.ndarray, masks: list[np.ndarray]
    ) -> list[list[Component]]:
        """The components under each norm. `jumps` are the stencil's offsets in a flat array, and
        `masks` say where each difference exists; further masks may be appended."""
        by_direction = [
            [(k, self._difference(c, k, jumps)) for c in range(channels)] for k in range(len(jumps))
        ]
        return [list(itertools.chain(*by_direction))] if self.is_isotropic else by_direction

    def _difference(
        self, field: int, k: int, jumps: np.ndarray, factor: float = 1.0, back: int = 0
    ) -> list[Tap]:
        tap = factor * self.stencil.weights[k]
        return [(field, jumps[k] - back, tap), (field, -back, -tap)]


class Isotropic(Regularizer):
    name, is_plain_tv = "isotropic", True


class Anisotropic(Regularizer):
    name, option = "anisotropic", "neighbors"
    is_isotropic, is_plain_tv, can_cut = False, True, True


class Oscillation(Regularizer):
    """The largest less the smallest value of each cell of the grid; see `rof/oscillation.py`."""

    name = "oscillation"
    is_isotropic, is_plain_tv, can_cut, needs_cut = False, True, True, True


class Huber(Regularizer):
    name, option, is_smooth = "huber", "delta", True

    @classmethod
    def default_option(cls, noise: Callable[[], float], fallback: float, finest: float) -> float:
        return (_HUBER_DELTA * noise() or fallback) / finest


class Tgv(Regularizer):
    """Bredies, Kunisch and Pock's total generalised variation, with E the symmetrised gradient:

    min over v of weight · Σ (|Du − v| + second_order · finest spacing · |Ev|).
    """

    name, option, has_slopes = "tgv", "second_order", True

    @classmethod
    def default_option(cls, noise: Callable[[], float], fallback: float, finest: float) -> float:
        return _SECOND_ORDER

    def size(self) -> tuple[int, int]:
        count = len(self.stencil.weights)
        return 1 + count, count * (count + 3) // 2

    def groups(
        self, channels: int, jumps: np.ndarray, masks: list[np.ndarray]
    ) -> list[list[Component]]:
        """The taps carry `second_order`, so that both groups share a radius."""

        def slope(k: int, channel: int) -> int:
            return (k + 1) * channels + channel

        first = [
            (k, [*self._difference(c, k, jumps), (slope(k, c), 0, -1.0)])
            for k in range(len(jumps))
            for c in range(channels)
        ]
        ratio = self.second_order or _SECOND_ORDER
        second, shared = [], ratio / math.sqrt(2)
        for k, m in itertools.combinations_with_replacement(range(len(jumps)), 2):
            # Only differences of slopes that exist, so a ramp is free right up to the border.
            masks.append(masks[k] * (np.roll(masks[k], jumps[k]) if k == m else masks[m]))
            for c in range(channels):
                if k == m:
                    taps = self._difference(slope(k, c), k, jumps, ratio, jumps[k])
                else:
                    taps = self._difference(slope(k, c), m, jumps, shared)
                    taps += self._difference(slope(m, c), k, jumps, shared)
                second.append((len(masks) - 1, taps))
        return [first, second]


REGULARIZERS: dict[str, type[Regularizer]] = {
    kind.name: kind for kind in (Isotropic, Anisotropic, Oscillation, Huber, Tgv)
}
