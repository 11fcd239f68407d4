"""Cutting a grid into tiles. A box is one slice for each axis of the grid."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.layout import Box

Place = tuple[int, ...]  # a tile's number along each axis

_LEAST_SIDE = 32


@dataclass(frozen=True)
class Tiling:
    grid: tuple[int, ...]
    shape: tuple[int, ...]

    @classmethod
    def fitting(
        cls,
        grid: tuple[int, ...],
        fits: Callable[[tuple[int, ...]], bool],
        least: Sequence[int] | None = None,
    ) -> "Tiling":
        """The largest tiles that fit. Sides are powers of two, as most stores' chunks are.

        A side is not cut once it is down to `least`, whether or not the tile fits.
        """
        shape = np.array(grid)
        while (
            not fits(tuple(shape.tolist()))
            and (long := shape > np.maximum(least or 0, _LEAST_SIDE)).any()
        ):
            axis = np.argmax(shape * long)
            shape[axis] = 1 << ((int(shape[axis]) - 1).bit_length() - 1)
        return cls(grid, tuple(shape.tolist()))

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-n // side) for n, side in zip(self.grid, self.shape, strict=True))

    @property
    def is_whole(self) -> bool:
        return math.prod(self.counts) == 1

    def places(self) -> list[Place]:
        return list(itertools.product(*map(range, self.counts)))

    def box(self, place: Place, halo: Sequence[int] | None = None) -> Box:
        """The tile's own pixels, or those with a halo round them."""
        sides = zip(place, self.shape, halo or [0] * len(place), self.grid, strict=True)
        return tuple(
            slice(max(n * side - more, 0), min((n + 1) * side + more, length))
            for n, side, more, length in sides
        )

    def covering(self, box: Box) -> Iterator[tuple[Place, Box]]:
        """The tiles that own some of the box, each with that part of it."""
        ranges = [
            range(max(part.start, 0) // side, -(-min(part.stop, length) // side))
            for part, side, length in zip(box, self.shape, self.grid, strict=True)
        ]
        for place in itertools.product(*ranges):
            part = tuple(
                slice(max(a.start, b.start), min(a.stop, b.stop))
                for a, b in zip(box, self.box(place), strict=True)
            )
            if min(box_shape(part)) > 0:
                yield place, part


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def shifted(box: Box, offset: Sequence[int]) -> Box:
    return tuple(slice(int(a.start + n), int(a.stop + n)) for a, n in zip(box, offset, strict=True))


def within(box: Box, outer: Box) -> Box:
    """Where the box lies in an array that holds `outer`."""
    return shifted(box, [-part.start for part in outer])
