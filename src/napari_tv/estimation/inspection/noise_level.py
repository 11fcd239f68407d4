"""Estimating the noise level of an image."""

import numpy as np

_SAMPLES = 1 << 16
_KEPT_SHARE = 0.8
_KEPT_MEAN = 0.5586  # mean of the smallest 80 % of |x|, for a standard normal x


def noise_level(frame: np.ndarray, spacing: tuple[float, ...]) -> float:
    """Standard deviation of the noise in a (channels, *grid) frame.

    Read from the finest diagonal Haar details in the best sampled plane, without the largest
    fifth, which holds the edges. Unlike a median, this is not coarse on integer data.
    """
    ndim = frame.ndim - 1
    axes = [1 + a for a in sorted(range(ndim), key=lambda a: (spacing[a], -a))[:2]]
    if min(frame.shape[axis] for axis in axes) < 2:
        return 0.0
    stride = 2 * max(1, int((frame.size / _SAMPLES) ** (1 / len(axes)) / 2))
    detail = np.zeros(())
    for corner in np.ndindex((2,) * len(axes)):
        index = [slice(None)] * frame.ndim
        for axis, shift in zip(axes, corner, strict=True):
            index[axis] = slice(shift, frame.shape[axis] - 1 + shift, stride)
        detail = detail + (-1.0) ** sum(corner) * frame[tuple(index)].astype(np.float64)
    size = np.abs(detail).ravel() / 2 ** (len(axes) / 2)
    kept = max(1, int(_KEPT_SHARE * size.size))
    level = np.partition(size, kept - 1)[:kept].mean() / _KEPT_MEAN
    return float(level or size.mean())
