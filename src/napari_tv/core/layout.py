"""Which axes of an input are space, channels and batch, and the frames that follow."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from . import arrays, checks
from .progress import Monitor

Spacing = float | Sequence[float] | None
Axes = int | Sequence[int] | None
Box = tuple[slice, ...]  # one slice for each axis of a grid


@dataclass(frozen=True)
class Layout:
    """The roles of an array's axes.

    A frame is one independent problem, shaped (channels, *grid). The grid leaves out spatial
    axes of length 1, which have no neighbours, and always has at least one axis.
    """

    shape: tuple[int, ...]
    batch_axes: tuple[int, ...]
    channel_axis: int | None
    spatial_axes: tuple[int, ...]
    spatial_spacing: tuple[float, ...]
    #: The spacing as it was given, if that was with an entry for every axis.
    axis_spacing: tuple[Any, ...] | None = field(default=None, compare=False)
    #: The one of `batch_axes` along which frames follow each other, if they are to be linked.
    time_axis: int | None = None

    @classmethod
    def of(
        cls,
        shape: Sequence[int],
        spacing: Spacing = None,
        channel_axis: int | None = None,
        batch_axes: Axes = None,
        name: str = "image",
        time_axis: int | None = None,
    ) -> "Layout":
        shape = tuple(map(int, shape))
        if channel_axis is not None:
            channel_axis = _axis("channel_axis", channel_axis, shape)
        listed = () if batch_axes is None else np.atleast_1d(np.asarray(batch_axes, dtype=object))
        batch = tuple(sorted(_axis("batch_axes", axis, shape) for axis in listed))
        if len(set(batch)) < len(batch) or channel_axis in batch:
            raise ValueError(
                f"batch_axes={batch_axes!r} and channel_axis={channel_axis!r} name an axis twice; "
                "give each axis one role."
            )
        if time_axis is not None:
            time_axis = _axis("time_axis", time_axis, shape)
            if time_axis == channel_axis:
                raise ValueError("time_axis and channel_axis name the same axis; give it one role.")
            batch = tuple(sorted({*batch, time_axis}))
        spatial = tuple(a for a in range(len(shape)) if a not in batch and a != channel_axis)
        if not spatial:
            raise ValueError(
                f"{name} of shape {shape} has no spatial axis left; "
                "name fewer axes in batch_axes and channel_axis."
            )
        if (count := sum(shape[axis] > 1 for axis in spatial)) > 3:
            raise ValueError(
                f"{name} of shape {shape} has {count} spatial axes and at most 3 are allowed; "
                "name time in batch_axes and colour in channel_axis."
            )
        steps, given = _spacing(spacing, spatial, len(shape)), np.asarray(spacing, dtype=object)
        by_axis = tuple(given) if given.shape == (len(shape),) else None
        return cls(shape, batch, channel_axis, spatial, steps, by_axis, time_axis)

    @property
    def grid_axes(self) -> tuple[int, ...]:
        long_axes = tuple(axis for axis in self.spatial_axes if self.shape[axis] > 1)
        return long_axes or self.spatial_axes[-1:]

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.grid_axes)

    @property
    def spacing(self) -> tuple[float, ...]:
        """One value for each grid axis."""
        return tuple(self.spatial_spacing[self.spatial_axes.index(a)] for a in self.grid_axes)

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.batch_axes)

    @property
    def frame_size(self) -> int:
        return self.channels * math.prod(self.grid)

    @property
    def pixel_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(len(self.shape)) if axis != self.channel_axis)

    @property
    def pixel_shape(self) -> tuple[int, ...]:
        """The array's shape without its channel axis."""
        return tuple(self.shape[axis] for axis in self.pixel_axes)

    @property
    def parameters(self) -> dict[str, Any]:
        return {
            "spacing": self.spatial_spacing,
            "channel_axis": self.channel_axis,
            "batch_axes": self.batch_axes,
        }

    def index(self, frame: tuple[int, ...], box: tuple[slice, ...] | None = None) -> tuple:
        """What cuts one frame, or a box on its grid, out of the array. Every axis is kept."""
        parts = {a: slice(n, n + 1) for a, n in zip(self.batch_axes, frame, strict=True)}
        parts |= dict(zip(self.grid_axes, box or (), strict=False))
        return tuple(parts.get(axis, slice(None)) for axis in range(len(self.shape)))

    def pixel_index(self, frame: tuple[int, ...]) -> tuple:
        """The same for an array that has no channel axis."""
        return tuple(self.index(frame)[axis] for axis in self.pixel_axes)

    def as_frame(self, part: np.ndarray) -> np.ndarray:
        """The (channels, *grid) view of what `index` cut out."""
        if self.channel_axis is None:
            part = part[..., np.newaxis]
        kept = (part.ndim - 1 if self.channel_axis is None else self.channel_axis, *self.grid_axes)
        return np.moveaxis(part, kept, range(len(kept))).squeeze(tuple(range(len(kept), part.ndim)))

    def frame(self, array: Any, index: tuple[int, ...]) -> np.ndarray:
        """One frame, (channels, *grid): a view of a NumPy array, or read from a lazy one."""
        return self.as_frame(arrays.load(array[self.index(index)]))

    def plane(self, array: Any, index: tuple[int, ...]) -> np.ndarray:
        """The same, grid-shaped, for an array that has no channel axis. Masked entries are 0."""
        return arrays.load(array[self.pixel_index(index)], masked=0).reshape(self.grid)

    def sample_indices(self, count: int = 4) -> list[tuple[int, ...]]:
        """A few frames, evenly spread, from which shared settings are chosen."""
        total = math.prod(self.batch_shape)
        numbers = np.unique(((np.arange(count) + 0.5) * total / count).astype(int))
        return [tuple(map(int, np.unravel_index(n, self.batch_shape))) for n in numbers]

    def tile_sides(self, tile_shape: int | Sequence[int]) -> tuple[int, ...]:
        """Along each axis of the grid, from one number or one for each spatial axis."""
        axes, sides = self.spatial_axes, np.atleast_1d(tile_shape).tolist()
        sides = sides * len(axes) if np.ndim(tile_shape) == 0 else sides
        if len(sides) != len(axes):
            raise ValueError(
                f"tile_shape must be one number, or one for each of the {len(axes)} spatial axes, "
                f"got {tile_shape!r}."
            )
        return tuple(sides[axes.index(axis)] for axis in self.grid_axes)

    def along_spatial_axes(self, sides: Sequence[int]) -> tuple[int, ...]:
        """The inverse of `tile_sides`."""
        by_axis = dict(zip(self.grid_axes, sides, strict=True))
        return tuple(by_axis.get(axis, 1) for axis in self.spatial_axes)

    def one_frame(self) -> "Layout":
        shape = tuple(1 if axis in self.batch_axes else n for axis, n in enumerate(self.shape))
        return replace(self, shape=shape)

    def one_along(self, axis: int) -> "Layout":
        return replace(self, shape=(*self.shape[:axis], 1, *self.shape[axis + 1 :]))

    def with_channels(self, count: int) -> "Layout":
        """The layout of an array with `count` values for each pixel, on a last axis."""
        shift = math.inf if self.channel_axis is None else self.channel_axis
        batch = [axis - (axis > shift) for axis in self.batch_axes]
        return Layout.of((*self.pixel_shape, count), self.spatial_spacing, -1, batch)

    def each_frame(self, monitor: Monitor) -> Iterator[tuple[tuple[int, ...], Monitor]]:
        """Every frame's index, with its share of the progress bar."""
        count = math.prod(self.batch_shape)
        for number, index in enumerate(np.ndindex(self.batch_shape)):
            stage = f"Frame {number + 1} of {count}" if count > 1 else None
            part = monitor.part(number / count, (number + 1) / count, stage)
            part.update(0.0)
            yield index, part
        monitor.update(1.0)


def _axis(name: str, value: Any, shape: tuple[int, ...]) -> int:
    axis = checks.whole(name, value, minimum=None)
    if not -len(shape) <= axis < len(shape):
        raise ValueError(
            f"{name} must lie between {-len(shape)} and {len(shape) - 1} "
            f"for an array of shape {shape}, got {value!r}."
        )
    return axis % len(shape)


def _spacing(spacing: Spacing, spatial: tuple[int, ...], ndim: int) -> tuple[float, ...]:
    if spacing is None:
        return (1.0,) * len(spatial)
    values = list(np.atleast_1d(np.asarray(spacing, dtype=object)))
    if np.ndim(spacing) == 0:
        values *= len(spatial)
    elif len(values) == ndim:
        values = [values[axis] for axis in spatial]
    if len(values) != len(spatial):
        raise ValueError(
            f"spacing must be one number, or one for each of the {len(spatial)} spatial axes, "
            f"got {spacing!r}."
        )
    return tuple(checks.positive("spacing", value) for value in values)
