"""Statistics of (channels, *grid) frames, over the pixels that are data."""

from collections.abc import Sequence

import numpy as np

from ..inspection.blocks import blocks_of
from ..inspection.noise_level import noise_level

ValidMask = np.ndarray | None  # on a frame's grid; None if every pixel is data

_SAMPLES = 20_000
_NOISE_BLOCKS = 2048  # enough for a noise level to about 3 %
_UNLIKE = 10.0  # ratio of two channels' spreads or noise; a photograph's stay well below it
_LEAST_SIGNAL = 0.01  # share of a channel's variance; less cannot be told from its noise


def sample_pixels(frames: list[np.ndarray], valid: Sequence[ValidMask] | None = None) -> np.ndarray:
    """A repeatable sample, (pixels, channels)."""
    rng, parts = np.random.default_rng(0), []
    for frame, data in zip(frames, valid or [None] * len(frames), strict=True):
        places = None if data is None else np.flatnonzero(data)
        size, count = frame[0].size if places is None else len(places), _SAMPLES // len(frames)
        chosen = np.arange(size) if size <= count else rng.integers(size, size=count)
        chosen = chosen if places is None else places[chosen]
        parts.append(np.moveaxis(frame, 0, -1)[np.unravel_index(chosen, frame.shape[1:])])
    return np.concatenate(parts).astype(float)


def mean_where(values: np.ndarray, valid: ValidMask, dtype: type | None = None) -> float:
    return float(values.mean(dtype=dtype, where=True if valid is None else valid))


def mean_noise(
    frames: list[np.ndarray], spacing: tuple[float, ...], valid: Sequence[ValidMask] | None = None
) -> float:
    levels = [
        noise_level(frame, spacing) if data is None else _rough_noise(frame, spacing, data)
        for frame, data in zip(frames, valid or [None] * len(frames), strict=True)
    ]
    return float(np.mean(levels))


def _rough_noise(frame: np.ndarray, spacing: tuple[float, ...], valid: ValidMask) -> float:
    """The noise level of a few valid blocks of 2 × 2 pixels, in the best sampled plane."""
    order = sorted(range(len(spacing)), key=lambda axis: (-spacing[axis], axis))
    frame = frame.transpose(0, *(axis + 1 for axis in order))
    shape = (2,) * min(2, len(spacing))
    if min(frame.shape[-len(shape) :]) < 2:
        return 0.0
    valid = None if valid is None else valid.transpose(order)
    blocks = blocks_of(frame, valid, shape, _NOISE_BLOCKS)
    return noise_level(blocks, (1.0,) * len(shape)) if len(blocks) else 0.0


def channel_scales(
    frames: list[np.ndarray], spacing: tuple[float, ...], valid: Sequence[ValidMask]
) -> np.ndarray:
    """Factors that make very unlike channels all count; otherwise ones.

    Each channel is brought to one spread, and then lowered as far as that spread is noise.
    """
    scales = np.ones(len(frames[0]))
    if len(scales) == 1:
        return scales
    spreads = sample_pixels(frames, valid).std(axis=0)
    used = np.flatnonzero(spreads)
    levels = [
        [_rough_noise(frame[channel : channel + 1], spacing, data) for channel in used]
        for frame, data in zip(frames, valid, strict=True)
    ]
    spreads, noise = spreads[used], np.mean(levels, axis=0)
    if not any(x.size and x.max() > _UNLIKE * x.min() for x in (spreads, noise[noise > 0])):
        return scales
    signal = np.maximum(1 - np.square(noise / spreads), _LEAST_SIGNAL)
    scales[used] = np.sqrt(signal / signal.max()) * spreads.max() / spreads
    return scales


def scaled(frame: np.ndarray, scales: np.ndarray) -> np.ndarray:
    if (scales == 1).all():
        return frame
    factors = scales.astype(np.promote_types(frame.dtype, np.float32))
    return frame * factors.reshape(-1, *(1,) * (frame.ndim - 1))
