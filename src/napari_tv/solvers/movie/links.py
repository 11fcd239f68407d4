"""How strongly each pixel is tied to the next frame: not at all where the scene has changed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.threads import parallel_map
from .kernels import box_mean

# Radii of box filters, in finest pixels. Two in a row see a change in a spot and in a cell, the
# third pools the evidence, and the last surveys the surroundings.
_SPOT, _CELL, _POOL, _FIELD = 1, 3, 2, 12
#: How far, in finest pixels, the links at a pixel depend on the data.
REACH = _SPOT + _CELL + _POOL + _FIELD
# The pooled squared change, in units of what noise alone gives. Noise seldom reaches the first,
# where links begin to weaken, and all but never the second, where they are cut.
_LOOSE, _CUT = 2.0, 7.0
_TREND = 2  # steps on either side; their median ignores a flash, which is one step up and one down
_MOST_FLICKER = 0.12  # of a frame's brightness; a larger change is an event, and cuts every link


class Links(NamedTuple):
    """Both are shaped like the movie, and describe the step from each frame to the next."""

    strength: np.ndarray  # from 0 to 1
    drift: np.ndarray  # the change that steady bleaching accounts for


def brightness(movie: np.ndarray) -> np.ndarray:
    """The sum of squares of each frame and channel of (frames, channels, *grid) values."""
    flat = movie.reshape(*movie.shape[:2], -1)
    return np.asarray(np.einsum("tcx,tcx->tc", flat, flat, dtype=float))


def find_links(
    movie: np.ndarray,
    squares: np.ndarray,
    spacing: Sequence[float],
    noise: Sequence[float],
    correlation: float,
    keep_flicker: bool = False,
) -> Links:
    """For (frames, channels, *grid) values that are 0 in the dark.

    `squares` is the `brightness` of the whole frames, of which `movie` may be a part. `noise` is
    the deviation in each channel, and `correlation` that of neighbours along the finest axes.
    With `keep_flicker` the drift holds every change of the whole frames' brightness.
    """
    coarseness = [step / min(spacing) for step in spacing]
    links = Links(np.zeros(movie.shape, movie.dtype), np.zeros(movie.shape, movie.dtype))
    spot_share = 0.25 / _noise_kept((_SPOT,), coarseness, correlation)  # a difference has twice
    cell_share = 0.25 / _noise_kept((_SPOT, _CELL), coarseness, correlation)  # the variance
    growth, trend = _growth(squares)

    def mean(values: np.ndarray, radius: int) -> np.ndarray:
        shape = values.shape
        for axis, factor in enumerate(coarseness):
            if own := round(radius / factor):
                values = box_mean(values.reshape(math.prod(shape[:axis]), shape[axis], -1), own)
        return values.reshape(shape)

    def link(place: tuple[int, int]) -> None:
        t, channel = place
        now, then = movie[t, channel], movie[t + 1, channel]
        middle = (now + then) * 0.5
        change = np.ascontiguousarray(then - now - float(growth[place]) * middle)
        spot = mean(change * (1 / noise[channel]), _SPOT)
        cell = mean(spot, _CELL)
        score = mean(spot * spot * spot_share + cell * cell * cell_share, _POOL)
        strength = np.square(np.clip((_CUT - score) * (1 / (_CUT - _LOOSE)), 0, 1))
        # Where most of a field has changed, as after a jump, the rest agrees only by chance.
        links.strength[place] = strength * mean(strength, _FIELD).clip(0, 1)
        links.drift[place] = float((growth if keep_flicker else trend)[place]) * middle

    steady = (np.abs(growth) <= _MOST_FLICKER) & (np.array(noise) > 0)
    parallel_map(link, [(t, channel) for t, channel in np.argwhere(steady).tolist()])
    return links


def _growth(squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The relative change of brightness at each step, and the part of it that is no flicker."""
    level = np.sqrt(squares)
    growth = 2 * np.diff(level, axis=0) / np.maximum(level[1:] + level[:-1], np.finfo(float).tiny)
    if len(growth) <= _TREND:  # too short to tell the two apart
        return growth, growth
    padded = np.pad(growth, ((_TREND, _TREND), (0, 0)))
    trend = np.median([padded[n : n + len(growth)] for n in range(2 * _TREND + 1)], axis=0)
    return growth, trend.clip(-_MOST_FLICKER, _MOST_FLICKER)


def _noise_kept(radii: Sequence[int], coarseness: Sequence[float], correlation: float) -> float:
    """The share of the noise's variance that is left after box filters of these radii."""
    kept = 1.0
    for rank, factor in enumerate(sorted(coarseness)):
        taps = np.ones(1)
        for radius in radii:
            width = 2 * round(radius / factor) + 1
            taps = np.convolve(taps, np.full(width, 1 / width))
        lags = np.arange(len(taps))
        shared = (correlation if rank < 2 else 0.0) ** np.square(lags[:, None] - lags)
        kept *= float(taps @ shared @ taps)
    return kept
