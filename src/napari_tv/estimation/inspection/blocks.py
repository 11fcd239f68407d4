"""Small blocks of an image, and their cosine spectra."""

import math
from functools import cache, reduce
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def blocks_of(
    values: np.ndarray, valid: np.ndarray | None, shape: tuple[int, ...], enough: int
) -> np.ndarray:
    """(blocks, *shape) along the trailing axes, all valid. They overlap if they must."""
    last = tuple(range(-len(shape), 0))
    plenty = values.size >= enough * math.prod(shape) and valid is None
    steps: Any = (
        ...,
        *(np.s_[:: side if plenty else side // 2] for side in shape),
        *np.s_[:,] * len(shape),
    )
    windows = sliding_window_view(values, shape, last)[steps]
    count = windows.shape[: -len(shape)]
    chosen = np.arange(math.prod(count))
    if valid is not None:
        whole = sliding_window_view(np.broadcast_to(valid, values.shape), shape, last)[steps]
        chosen = np.flatnonzero(whole.all(axis=last))
    if len(chosen) > 2 * enough:
        chosen = np.sort(np.random.default_rng(0).choice(chosen, 2 * enough, replace=False))
    return np.asarray(windows[np.unravel_index(chosen, count)])


def block_powers(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each block's mean, and its (blocks, frequencies) power, in which white noise has σ²."""
    flat = blocks.reshape(len(blocks), math.prod(blocks.shape[1:]))
    means = flat.mean(axis=1)
    spectra = (flat - means[:, None]).astype(np.float32) @ _cosines(blocks.shape[1:])
    return means, np.square(spectra, out=spectra)


@cache
def _cosines(shape: tuple[int, ...]) -> np.ndarray:
    """The orthonormal transform of flattened blocks. At this size it is faster than an FFT."""

    def along(length: int) -> np.ndarray:
        place, frequency = np.ogrid[:length, :length]
        waves = np.cos(np.pi / length * (place + 0.5) * frequency)
        return np.asarray(waves / np.linalg.norm(waves, axis=0))

    return reduce(np.kron, map(along, shape)).astype(np.float32)
