"""Small pieces of an image, from which settings are chosen. They are the same for lazy data."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core import arrays
from ...core.layout import Box, Layout

_SIDES = {1: 1024, 2: 64, 3: 32}  # of a crop, by the number of axes
_SAMPLE_VALUES = 1 << 20
_PATCHES = 24  # in large data crops come in clusters, so that few chunks are read
_PLANES, _PLANE_VALUES = 3, 1 << 22  # of a frame; of a larger plane only a strip is read
_STRIP_ROWS = 64

Place = tuple[tuple[int, ...], Box]  # a frame's index, and a box on its grid


class Crops(NamedTuple):
    values: np.ndarray  # (channels, crops, *shape), in float64
    valid: np.ndarray  # (crops, *shape), false where values are made up

    def pick(self, which: np.ndarray) -> "Crops":
        return Crops(self.values[:, which], self.valid[which])

    def representative(self, values: int) -> "Crops":
        """A few, spread evenly from the plainest to the busiest. Whole ones are preferred."""
        channels, total = self.values.shape[:2]
        count = min(total, max(2, values // self.values[:, 0].size))
        whole = np.flatnonzero(self.valid.reshape(total, -1).all(axis=1))
        pool = self.pick(whole) if max(2, total // 4) <= len(whole) < total else self
        total = len(pool.valid)
        busy = pool.values.reshape(channels, total, -1).var(axis=2).sum(axis=0)
        places = (np.arange(min(count, total)) + 0.5) * total / min(count, total)
        return pool.pick(np.sort(np.argsort(busy, kind="stable")[places.astype(int)]))


def plane_axes(layout: Layout) -> tuple[int, ...]:
    """The grid's two most finely sampled axes, which are a camera's."""
    order = sorted(range(len(layout.grid)), key=lambda a: (layout.spacing[a], -a))
    return tuple(sorted(order[:2]))


def read(image: Any, layout: Layout, mask: Any, places: Sequence[Place]) -> list[np.ndarray]:
    """(channels, *box) arrays in which masked and missing values are NaN or infinite."""
    indices = [layout.index(*place) for place in places]
    parts = [image[index] for index in indices]
    if mask is not None:
        axes = layout.pixel_axes if tuple(mask.shape) == layout.pixel_shape else layout.spatial_axes
        parts += [mask[tuple(index[axis] for axis in axes)] for index in indices]
    if any(map(arrays.is_dask, parts)):
        parts = list(arrays.compute(*parts))  # together, so that a shared chunk is read once
    frames = [layout.as_frame(arrays.load(part)) for part in parts[: len(places)]]
    for number, part in enumerate(parts[len(places) :]):
        hidden = arrays.load(part, masked=0).reshape(frames[number].shape[1:]) != 0
        frames[number] = np.where(hidden, np.nan, frames[number])
    return frames


def sample_crops(
    image: Any, layout: Layout, mask: Any = None, at_least: tuple[int, ...] | None = None
) -> np.ndarray:
    """(channels, crops, *shape) in float64, with NaN where there is no data."""
    sides = np.full(len(layout.grid), _SIDES[len(layout.grid)])
    if len(sides) == 3:
        sides[np.argmax(layout.spacing)] //= 2
    shape = np.minimum(np.maximum(sides, at_least or 0), layout.grid)
    wanted = max(2, _SAMPLE_VALUES // (layout.channels * math.prod(shape)))
    patch = shape
    if layout.frame_size > 4 * _SAMPLE_VALUES:
        factor = max(1, round((wanted / _PATCHES) ** (1 / len(shape))))
        patch = np.minimum(shape * factor, layout.grid // shape * shape)
    places = _scattered(layout, patch, max(2, wanted // math.prod(patch // shape)))
    boxes = [_box(shape * place, shape) for place in np.ndindex(*patch // shape)]
    crops = [part[:, *box] for part in read(image, layout, mask, places) for box in boxes]
    values = np.stack(crops, axis=1, dtype=float)
    if not arrays.all_finite(values):
        values[np.isinf(values)] = np.nan
    return values


def sample_planes(image: Any, layout: Layout, mask: Any = None) -> list[np.ndarray]:
    """(channels, rows, columns) arrays that reach from border to border, in the image's type."""
    rows, columns = plane_axes(layout)
    box = [slice(0, length) for length in layout.grid]
    share = layout.channels * layout.grid[rows] * layout.grid[columns] / _PLANE_VALUES
    if share > 1 or layout.frame_size > 4 * _PLANE_VALUES:
        first = layout.grid[rows] // 4 // _STRIP_ROWS * _STRIP_ROWS
        box[rows] = slice(first, min(first + _STRIP_ROWS, layout.grid[rows]))
    boxes = [tuple(box)]
    for depth in set(range(len(box))) - {rows, columns}:
        levels = np.unique(((np.arange(_PLANES) + 0.5) * layout.grid[depth] / _PLANES).astype(int))
        boxes = [(*box[:depth], slice(n, n + 1), *box[depth + 1 :]) for n in levels.tolist()]
    places = [(frame, box) for frame in layout.sample_indices()[::2] for box in boxes]
    parts = read(image, layout, mask, places)
    return [part.reshape(len(part), part.shape[1 + rows], -1) for part in parts]


def _box(corner: np.ndarray | list[int], shape: np.ndarray) -> Box:
    return tuple(slice(int(a), int(a + side)) for a, side in zip(corner, shape, strict=True))


def _scattered(layout: Layout, shape: np.ndarray, count: int) -> list[Place]:
    """Drawn from a lattice over a few frames."""
    frames = layout.sample_indices()
    starts = [
        np.linspace(0, length - side, round(length / side)).astype(int)
        for length, side in zip(layout.grid, shape, strict=True)
    ]
    lattice = (len(frames), *map(len, starts))
    total = math.prod(lattice)
    numbers = np.sort(np.random.default_rng(0).choice(total, min(count, total), False))
    return [
        (frames[frame], _box([axis[n] for axis, n in zip(starts, place, strict=True)], shape))
        for frame, *place in zip(*np.unravel_index(numbers, lattice), strict=True)
    ]
