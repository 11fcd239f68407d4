"""Small blocks of an image, and their cosine spectra."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def blocks_of(
    values: np.ndarray, known: np.ndarray | None, shape: tuple[int, ...], enough: int
) -> np.ndarray:
    """(blocks, *shape) along the trailing axes, all of them known. They overlap if they must."""
    last = tuple(range(-len(shape), 0))
    plenty = values.size >= enough * math.prod(shape) and known is None
    steps: Any = (
        ...,
        *(np.s_[:: side if plenty else side // 2] for side in shape),
        *np.s_[:,] * len(shape),
    )
    windows = sliding_window_view(values, shape, last)[steps]
    count = windows.shape[: -len(shape)]
    chosen = np.arange(math.prod(count))
    if known is not None:
        whole = sliding_window_view(np.broadcast_to(known, values.shape), shape, last)[steps]
        chosen = np.flatnonzero(whole.all(axis=last))
    if len(chosen) > 2 * enough:
        chosen = np.sort(np.random.default_rng(0).choice(chosen, 2 * enough, replace=False))
    return np.asarray(windows[np.unravel_index(chosen, count)])


def block_powers(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each block's mean, and its (blocks, frequencies) power, in which white noise has σ²."""
    from scipy import fft

    axes = tuple(range(1, blocks.ndim))
    means = blocks.mean(axis=axes, keepdims=True)
    spectra = fft.dctn((blocks - means).astype(np.float32), axes=axes, norm="ortho")
    return means.ravel(), np.square(spectra).reshape(len(blocks), math.prod(blocks.shape[1:]))
