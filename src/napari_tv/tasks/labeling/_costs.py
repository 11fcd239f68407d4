"""Reading `solve_labeling`'s costs, from an array or a function, with its constraints."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core import arrays, checks
from ...core.layout import Layout
from ...core.results import warn
from ...solvers.labeling.model import CostFunction, pick


@dataclass(frozen=True, eq=False)
class FrameCosts:
    """One frame's costs, infinite for every label but a pinned one."""

    source: Any  # an array (..., labels), or a function of the labels
    count: int
    layout: Layout
    index: tuple[int, ...]
    pins: np.ndarray | None  # −1 where a pixel is free

    def volume(self) -> np.ndarray:
        if callable(self.source):
            cost_of = _checked_function(self.source, self.layout)
            planes = [cost_of(np.full(self.layout.grid, n, np.int32)) for n in range(self.count)]
            volume = np.stack(planes, axis=-1)
        else:
            volume = _read_volume(self.source, self.layout, self.index)
        if self.pins is not None:
            pins = self.pins[..., None]
            volume = np.where((pins < 0) | (pins == np.arange(self.count)), volume, np.inf)
        if volume.max() == np.inf:
            require_a_label(volume.min(axis=-1))
        return volume

    def function(self) -> CostFunction:
        if callable(self.source):
            cost_of = _checked_function(self.source, self.layout)
        else:
            cost_of = partial(pick, _read_volume(self.source, self.layout, self.index))
        return cost_of if self.pins is None else _pinned(cost_of, self.pins)


def cost_source(costs: Any, shape: Sequence[int] | None) -> tuple[Any, tuple[int, ...]]:
    if callable(costs):
        if shape is None or np.ndim(shape) != 1:
            raise ValueError(
                f"costs is a function, so shape must be (..., n_labels), got {shape!r}."
            )
        full = tuple(checks.whole("shape", length) for length in shape)
    else:
        costs = arrays.array_like("costs", costs)
        full = tuple(costs.shape)
        if shape is not None and tuple(shape) != full:
            raise ValueError(f"shape is {shape!r} but costs has shape {full}; leave shape out.")
    if len(full) < 2:
        raise ValueError(f"costs must have shape (..., n_labels) with a spatial axis, got {full}.")
    return costs, full


def _as_costs(values: np.ndarray) -> np.ndarray:
    exact_in_float32 = values.dtype.itemsize <= (4 if values.dtype.kind == "f" else 2)
    values = values.astype(np.float32 if exact_in_float32 else np.float64, copy=False)
    if not values.min() > -np.inf:
        raise ValueError(
            "costs holds NaN or −inf. Give all labels the same cost where a pixel is missing, "
            "and use +inf to forbid a label."
        )
    return values


def _read_volume(source: Any, layout: Layout, index: tuple[int, ...]) -> np.ndarray:
    with_labels = layout.with_channels(source.shape[-1])
    volume = np.moveaxis(with_labels.frame(source, index), 0, -1)
    if volume.dtype.kind == "f" and np.isnan(volume.min()):
        missing = np.isnan(volume).any(axis=-1, keepdims=True)
        if missing.all():
            raise ValueError("Every pixel of costs, or of one of its frames, is missing (NaN).")
        warn(f"costs has {missing.sum()} missing (NaN) pixels, labelled from their surroundings.")
        volume = np.where(missing & (volume != np.inf), 0, volume)
    return _as_costs(volume)


def _checked_function(function: Callable[[np.ndarray], Any], layout: Layout) -> CostFunction:
    def cost_of(labels: np.ndarray) -> np.ndarray:
        values = arrays.load(
            arrays.array_like("What costs returned", function(labels.reshape(layout.shape).copy()))
        ).copy()
        if values.shape != layout.shape:
            raise ValueError(
                f"costs must return one value a pixel, shape {layout.shape}, got {values.shape}."
            )
        return _as_costs(values).reshape(layout.grid)

    return cost_of


def _pinned(cost_of: CostFunction, pins: np.ndarray) -> CostFunction:
    return lambda labels: np.where((pins < 0) | (pins == labels), cost_of(labels), np.inf)


def require_a_label(costs: np.ndarray, which: str = "") -> None:
    if count := int(np.isinf(costs).sum()):
        raise ValueError(
            f"{count} pixels have no allowed {which}label: costs and constraints forbid it with "
            "+inf. Give each pixel one of finite cost."
        )
