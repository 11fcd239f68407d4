"""A restoration problem with every setting decided. It pickles, so it can travel to workers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..rof.problem import RofProblem
from .anscombe import IDENTITY, Transform
from .blur import fft_shape
from .fidelities import Fidelity, Quadratic
from .frame import Frame
from .regularizers import Oscillation, Regularizer

_LIGHT_BYTES, _LIGHT_IMAGE_BYTES = 30, 24  # of the scaled gradient method: the scene, the image


class LocalNoise(NamedTuple):
    """The mean squared residual under a Gaussian `window` may nowhere exceed sigma²."""

    sigma: float
    window: tuple[float, ...]  # deviation along each axis, in pixels


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """min Σ fidelity(psf ∗ u; g) + regularizer(u), and how closely to solve it."""

    regularizer: Regularizer
    fidelity: Fidelity = field(default_factory=Quadratic)
    transform: Transform = IDENTITY
    psf: np.ndarray | None = None
    non_negative: bool = False
    background: float | None = None
    local_noise: LocalNoise | None = None
    coupled: bool = True
    method: str = "primal_dual"
    tol: float = 0.0
    levels: np.ndarray | None = None
    saturation: float | None = None  # under blur, data from here on are only lower bounds
    keep_light: bool = False
    #: The task's parameters that are never chosen from the image, by name and already checked.
    options: Mapping[str, Any] = field(default_factory=dict)
    #: Models of their own for each channel, or for each frame along the batch axis of this number.
    #: Their `tol` is a share of this model's.
    parts: tuple["Model", ...] = ()
    parts_along: int | None = None

    @property
    def max_num_iter(self) -> int | None:
        return self.options.get("max_num_iter")

    def _part(self, number: int) -> "Model":
        return replace(self.parts[number], tol=self.parts[number].tol * self.tol)

    def for_frame(self, index: tuple[int, ...]) -> "Model":
        return self if self.parts_along is None else self._part(index[self.parts_along])

    def for_channel(self, number: int) -> "Model":
        return self._part(number) if self.parts else self

    def with_weight(self, weight: float) -> "Model":
        return replace(self, regularizer=replace(self.regularizer, weight=weight))

    def is_rof(self, maps: Frame | None = None) -> bool:
        """Whether this is plain TV denoising, which has faster solvers."""
        mapped = maps is not None and (maps.holes is not None or maps.weight_map is not None)
        special = mapped or self.psf is not None or self.local_noise or self.parts
        return self.fidelity.is_quadratic and self.regularizer.is_plain_tv and not special

    @property
    def floor(self) -> float:
        """The lowest value that the result may take."""
        background = -math.inf if self.background is None else self.background
        return max(self.fidelity.floor, background, 0.0 if self.non_negative else -math.inf)

    @property
    def _is_light(self) -> bool:
        smooth = self.regularizer.is_smooth and self.fidelity.has_variance
        return (
            self.psf is not None and self.background is not None and smooth and not self.local_noise
        )

    def scales_steps(self, frame: Frame) -> bool:
        """Whether the scaled gradient method applies, which is far faster on light."""
        return self._is_light and len(frame.values) == 1 and frame.weight_map is None

    def has_bound(self, frame: Frame) -> bool:
        """The gap bounds the distance only where every pixel lies in a parabola."""
        uneven_tgv = frame.weight_map is not None and self.regularizer.has_slopes
        flat = self.psf is not None or frame.holes is not None or self.local_noise or uneven_tgv
        return self.fidelity.is_quadratic and not flat

    def rof(self) -> RofProblem:
        stencil = self.regularizer.stencil.scaled(self.regularizer.weight)
        return RofProblem(
            stencil=stencil,
            method=self.method,
            tol=self.tol,
            max_num_iter=self.max_num_iter,
            oscillation=isinstance(self.regularizer, Oscillation),
            levels=self.levels,
        )

    def working_bytes(self, channels: int, grid: tuple[int, ...], mapped: bool = False) -> int:
        """Roughly the peak memory that solving one frame takes."""
        if self.parts:
            return max(part.working_bytes(channels, grid, mapped) for part in self.parts)
        values = (channels if self.coupled else 1) * math.prod(grid)
        extra = (32 if self.transform.stretches else 0) + (32 if self.local_noise else 0)
        if self.is_rof() and not mapped:
            return values * (self.rof().bytes_per_value() + extra)
        fields, components = self.regularizer.size()
        if self.psf is not None:
            values = values // math.prod(grid) * math.prod(fft_shape(grid, self.psf.shape))
            if self._is_light and not mapped and (channels == 1 or not self.coupled):
                return values * _LIGHT_BYTES + math.prod(grid) * _LIGHT_IMAGE_BYTES
            extra += 72
        return values * (40 + 13 * fields + 9 * components + extra)
