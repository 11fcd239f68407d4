"""Short clips of a movie, from which its settings are chosen. They are the same for lazy data."""

import math

import numpy as np

from ...chunked.inputs import Inputs
from ...chunked.movie_blocks import block_index, movies, read_block
from ...estimation.movie_sure import Clips

_FRAMES = 16  # a shorter clip hides how much a small time step blurs slow motion
_SIDES = {1: 512, 2: 36, 3: 16}  # of a clip, by the number of axes
_PATCH_CLIPS = {1: 8, 2: 5, 3: 3}  # along each side of a patch, which is read at once
_PATCHES = 4
_VALUES, _SHARE = (48_000, 200_000), 16  # of all clips: one value in so many, between these limits


def sample_clips(inputs: Inputs, blank: float) -> Clips:
    """From a few places and times, spread evenly from the plainest to the busiest."""
    layout, every, ndim = inputs.layout, movies(inputs.layout), len(inputs.layout.grid)
    assert layout.time_axis is not None
    lengths = np.array([layout.shape[layout.time_axis], *layout.grid])
    shape = np.minimum([_FRAMES, *[_SIDES[ndim]] * ndim], lengths)
    patch = np.minimum([1, *[_PATCH_CLIPS[ndim]] * ndim], lengths // shape) * shape
    count = min(_PATCHES, len(every) * math.ceil(math.prod(lengths / patch)))
    rng, clips, valid = np.random.default_rng(0), [], []
    places = np.stack([rng.permutation(count) for _ in lengths], axis=1)  # a Latin hypercube
    for n, place in enumerate(places):
        corner = (lengths - patch) * (place / (count - 1) if count > 1 else 0.5)
        box = tuple(
            slice(int(a), int(a) + int(side)) for a, side in zip(corner, patch, strict=True)
        )
        index = block_index(layout, every[n * len(every) // count], box)
        block = read_block(layout, inputs.image[index], inputs.correction, blank)
        known = ~(block.padded | block.missing.any(axis=1))
        for cell in np.ndindex(*(patch // shape)[1:]):
            cut = [slice(a * side, (a + 1) * side) for a, side in zip(cell, shape[1:], strict=True)]
            clips.append(block.values[:, :, *cut])
            valid.append(known[:, *cut])
    whole = [n for n, own in enumerate(valid) if own.mean() > 0.5] or list(range(len(clips)))
    whole.sort(key=lambda n: float(clips[n][[0, -1]].var(dtype=float)))
    values = np.clip(math.prod(layout.shape) // _SHARE, *_VALUES)
    wanted = min(len(whole), max(3, round(values / clips[0].size)))
    picked = [whole[int((n + 0.5) * len(whole) / wanted)] for n in range(wanted)]
    return Clips(
        np.stack([clips[n] for n in picked], dtype=float), np.stack([valid[n] for n in picked])
    )
