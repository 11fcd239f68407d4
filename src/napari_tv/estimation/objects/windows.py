"""The parts of a large frame on which its objects are judged."""

import itertools
import math
from typing import Any

import numpy as np

from ...core import arrays
from ...core.layout import Box, Layout

_SIDES = {1: 1 << 16, 2: 384, 3: 72}  # pixels, by the number of axes; some hundred small objects
_CANDIDATES = 16  # windows that are looked at, since most of a slide may be empty
_CHOSEN = 4


def telling_windows(image: Any, layout: Layout, frame: tuple[int, ...]) -> list[Box]:
    """A few boxes on the frame's grid that show objects, or one with all of a small frame.

    They are spread over the half of the candidates that varies most, so that neither empty glass
    nor one fold of tissue speaks for the rest.
    """
    grid = np.array(layout.grid)
    sides = np.minimum(_SIDES[len(grid)], grid)
    if grid.prod() <= (_CHOSEN + 1) * sides.prod():
        return [tuple(slice(0, length) for length in layout.grid)]
    counts = np.ones(len(grid), int)
    while counts.prod() < _CANDIDATES and (room := grid / (counts + 1) / sides).max() >= 1:
        counts[room.argmax()] += 1
    starts = [
        ((np.arange(count) + 0.5) * length / count - side / 2).astype(int).tolist()
        for count, length, side in zip(counts, grid, sides, strict=True)
    ]
    boxes = [
        tuple(slice(at, at + side) for at, side in zip(corner, sides.tolist(), strict=True))
        for corner in itertools.product(*starts)
    ]
    spreads = [_spread(layout.as_frame(arrays.load(image[layout.index(frame, b)]))) for b in boxes]
    varied = np.argsort(spreads, kind="stable")[::-1][: max(math.ceil(len(boxes) / 2), _CHOSEN)]
    return [boxes[n] for n in sorted(varied[:: max(len(varied) // _CHOSEN, 1)][:_CHOSEN])]


def _spread(pixels: np.ndarray) -> float:
    known = np.nan_to_num(pixels.reshape(len(pixels), -1)[:, ::7], posinf=0, neginf=0)
    return float(known.std(axis=1).sum())
