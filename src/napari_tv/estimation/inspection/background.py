"""The level below which an image of light has nothing: the camera's offset, and any even glow."""

from typing import NamedTuple

import numpy as np

from .samples import Crops

_BLOCK = 8  # pixels along each of the camera's axes, over which noise is averaged away
_QUANTILES = 0.001, 0.5, 0.999
_DARK_FIELD, _MOST_SKEW = 0.35, 4.0  # the histogram's dark side ÷ its bright side
_NOISE_TAIL = 3.1  # deviations, from the mean to the first of those quantiles
_PIXELS = 1 << 16
_UNSEEN = 0.5  # of the way from the darkest to the median, for what the samples did not cover


class Background(NamedTuple):
    level: float
    is_dark_field: bool  # whether most of the image is near it, as in fluorescence


def find_background(
    crops: Crops, plane: tuple[int, ...], sigma: float, complete: bool
) -> Background:
    """A little below the darkest parts, where most of the image is nearly as dark.

    Blur makes dark details paler, so where they are the exception, as in a brightfield image, the
    level goes far below them: by the dark side of the histogram, times the square of its ratio to
    the bright side. `complete` says whether the crops cover most of the image.
    """
    means = np.where(crops.valid, crops.values, np.nan)
    for axis in plane:
        length = means.shape[2 + axis]
        block = min(_BLOCK, length)
        along = np.moveaxis(means, 2 + axis, -1)[..., : length // block * block]
        means = np.moveaxis(along.reshape(*along.shape[:-1], -1, block).mean(axis=-1), -1, 2 + axis)
    if not (means := means[np.isfinite(means)]).size:
        means = crops.values[:, crops.valid]
    pixels = crops.values[:, crops.valid].ravel()[:: crops.values.size // _PIXELS | 1]
    lowest, median, highest = np.quantile(pixels, _QUANTILES).tolist()
    darkest = min(float(np.quantile(means, _QUANTILES[0])), lowest + _NOISE_TAIL * sigma)
    dark, bright = median - lowest, highest - median
    skew = dark / max(bright, dark / _MOST_SKEW) if dark else 0.0
    unseen = 0.0 if complete else _UNSEEN * max(median - darkest, 0)
    return Background(darkest - dark * skew**2 - unseen, skew < _DARK_FIELD)
