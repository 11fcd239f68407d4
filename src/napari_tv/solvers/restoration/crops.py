"""Small pieces of an image, from which settings are chosen. They are the same for lazy data."""

import math
from typing import NamedTuple

import numpy as np

from ...core import arrays
from ...core.layout import Box, Layout
from .inputs import Inputs, frame_from_parts

_SIDES = {1: 1024, 2: 64, 3: 32}
_SAMPLE_VALUES = 1 << 20
_PATCHES = 24  # in large data crops come in clusters, so that few chunks are read


class Crops(NamedTuple):
    values: np.ndarray  # (channels, crops, *shape), in float64
    known: np.ndarray  # (crops, *shape), false where values are made up

    def representative(self, values: int) -> "Crops":
        """A few, spread evenly from the plainest to the busiest."""
        channels, total = self.values.shape[:2]
        count = min(total, max(2, values // self.values[:, 0].size))
        busy = self.values.reshape(channels, total, -1).var(axis=2).sum(axis=0)
        order = np.argsort(busy, kind="stable")
        chosen = np.sort(order[((np.arange(count) + 0.5) * total / count).astype(int)])
        return Crops(self.values[:, chosen], self.known[chosen])


def sample_crops(inputs: Inputs, at_least: tuple[int, ...] | None = None) -> Crops | None:
    """None if no data was found."""
    layout = inputs.layout
    sides = np.full(len(layout.grid), _SIDES[len(layout.grid)])
    if len(sides) == 3:
        sides[np.argmax(layout.spacing)] //= 2
    shape = np.minimum(np.maximum(sides, at_least or 0), layout.grid)
    wanted = max(2, _SAMPLE_VALUES // (layout.channels * math.prod(shape)))
    patch = shape
    if layout.frame_size > 4 * _SAMPLE_VALUES:
        factor = max(1, round((wanted / _PATCHES) ** (1 / len(shape))))
        patch = np.minimum(shape * factor, layout.grid // shape * shape)
    boxes = _scattered_boxes(layout, patch, max(2, wanted // math.prod(patch // shape)))
    patches = [inputs.parts(frame, box) for frame, box in boxes]
    if any(map(arrays.is_dask, patches[0])):
        (patches,) = arrays.compute(patches)  # together, so that a shared chunk is read once
    values, known = [], []
    for parts in patches:
        parts[0] = arrays.load(parts[0])
        frame = frame_from_parts(layout, parts, blank=0.0)
        real = np.isfinite(layout.as_frame(parts[0])).all(axis=0)
        if frame.holes is not None:
            real &= ~frame.holes
        for place in np.ndindex(*patch // shape):
            box = _box(shape * place, shape)
            if real[box].any():
                values.append(frame.values[:, *box])
                known.append(real[box])
    return Crops(np.stack(values, axis=1, dtype=float), np.stack(known)) if values else None


def _box(corner: np.ndarray | list[int], shape: np.ndarray) -> Box:
    return tuple(slice(int(a), int(a + side)) for a, side in zip(corner, shape, strict=True))


def _scattered_boxes(layout: Layout, shape: np.ndarray, count: int) -> list[tuple[tuple, Box]]:
    """(frame index, box on the grid), drawn from a lattice over a few frames."""
    frames = layout.sample_indices()
    starts = [
        np.linspace(0, length - side, round(length / side)).astype(int)
        for length, side in zip(layout.grid, shape, strict=True)
    ]
    lattice = (len(frames), *map(len, starts))
    total = math.prod(lattice)
    boxes = []
    for number in np.sort(np.random.default_rng(0).choice(total, min(count, total), False)):
        frame, *place = np.unravel_index(number, lattice)
        corner = [axis[n] for axis, n in zip(starts, place, strict=True)]
        boxes.append((frames[frame], _box(corner, shape)))
    return boxes
