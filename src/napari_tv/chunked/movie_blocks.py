"""Reading a block of a movie: a run of frames, or of one tile of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core import arrays
from ..core.layout import Box, Layout
from ..estimation.inspection.defect_correction import DefectCorrection
from .inputs import frame_from_parts


class Block(NamedTuple):
    """Each is shaped (frames, channels, *grid), but `padded`, which has no channels."""

    values: np.ndarray  # all finite
    missing: np.ndarray
    replaced: np.ndarray
    padded: np.ndarray


def movies(layout: Layout) -> list[tuple[int, ...]]:
    """The index of the first frame of each movie that the other batch axes hold."""
    assert layout.time_axis is not None
    return list(np.ndindex(layout.one_along(layout.time_axis).batch_shape))


def block_index(layout: Layout, movie: tuple[int, ...], box: Box) -> Box:
    """What cuts a box of (frames, *grid) out of the image. Every axis is kept."""
    index = layout.index(movie, box[1:])
    return tuple(box[0] if a == layout.time_axis else part for a, part in enumerate(index))


def frames_of(layout: Layout, part: np.ndarray) -> Sequence[np.ndarray]:
    """Views of the frames in what `block_index` cut out, each with all the image's axes."""
    assert layout.time_axis is not None
    return np.split(part, part.shape[layout.time_axis], layout.time_axis)


def read_block(layout: Layout, part: Any, correction: DefectCorrection, blank: float) -> Block:
    """Correct and fill what `block_index` cut out. A frame without data becomes `blank`."""
    frames = frames_of(layout, arrays.load(part))
    shape = (len(frames), *layout.as_frame(frames[0]).shape)
    flags = np.zeros(shape, bool), np.zeros(shape, bool), np.zeros((shape[0], *shape[2:]), bool)
    block = Block(np.empty(shape, arrays.result_dtype(frames[0])), *flags)
    for t, raw in enumerate(frames):
        parts, (_, padded, replaced) = correction.apply(layout, [raw, None, None])
        frame, given = frame_from_parts(layout, parts, blank), layout.as_frame(raw)
        block.values[t] = frame.values
        if padded is not None:
            block.padded[t] = padded
        if frame.missing:
            block.missing[t] = ~np.isfinite(given) & ~block.padded[t]
        if replaced is not None:
            block.replaced[t] = (frame.values != given) & np.isfinite(given) & ~block.padded[t]
    return block
