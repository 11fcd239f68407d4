"""An image's level, contrast and noise, by which images of one kind are made comparable."""

from typing import NamedTuple

import numpy as np

from ..appearance.statistics import ValidMask

_PAIRS = 20_000
_LAG = 24  # pixels at most between a pair; enough to span an edge, too few to see uneven light
_CONTRAST = 99.0  # percentile of the pairs' differences; a speck of debris lies above it
_DULLEST = 0.5  # of the examples' ratio of contrast to noise; an image with less is partly empty
_WILDEST = 10.0  # contrasts; a hot pixel is cut off here, so that it does not light up its region
_CLEAR = 20.0  # ratio of contrast to noise at which noise cannot pass for objects


class Normalisation(NamedTuple):
    """One value for each channel, in the image's units."""

    level: np.ndarray
    contrast: np.ndarray
    noise: np.ndarray
    skew: np.ndarray  # without unit: near 1 for bright things on a dark ground, -1 for the reverse


def normalisation_of(pixels: np.ndarray, valid: ValidMask = None) -> Normalisation:
    """Measure a (channels, *grid) frame on a repeatable sample of its valid pixels."""
    rng, grid = np.random.default_rng(0), pixels.shape[1:]
    if valid is None:
        places = rng.integers(pixels[0].size, size=_PAIRS)
    elif valid.any():
        places = rng.choice(np.flatnonzero(valid), _PAIRS)
    else:
        return Normalisation(*np.zeros((4, len(pixels))))
    here = np.array(np.unravel_index(places, grid))
    plane = np.eye(len(grid), dtype=int)[:, np.argsort(grid, kind="stable")[-2:]]

    def moved(points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """A point stays where it is if it would leave the data."""
        to = (points + plane @ offsets).clip(0, np.array(grid)[:, None] - 1)
        return to if valid is None else np.where(valid[*to], to, points)

    def square(points: np.ndarray) -> np.ndarray:
        corners = np.indices((2,) * plane.shape[1]).reshape(plane.shape[1], -1, 1).swapaxes(0, 1)
        return np.array([pixels[:, *moved(points, corner)] for corner in corners], float)

    near = square(here)
    far = square(moved(here, rng.integers(-_LAG, _LAG + 1, (plane.shape[1], _PAIRS))))
    steps = np.abs(near[0] - near[-1])
    low, level, high = np.percentile(near.mean(axis=0), [100 - _CONTRAST, 50, _CONTRAST], axis=1)
    differences = np.abs((near - far).mean(axis=0))
    contrast = np.percentile(differences, _CONTRAST, axis=1)
    return Normalisation(
        level,
        np.where(contrast > 0, contrast, differences.max(axis=1)),  # few objects on a flat ground
        # Where the background is clipped or coarsely quantised, the median step is zero.
        np.maximum(np.median(steps, axis=1), np.minimum(steps, contrast[:, None]).mean(axis=1) / 2),
        (high + low - 2 * level) / np.where(high > low, high - low, 1),
    )


def clarity_of(normalisation: Normalisation) -> np.ndarray:
    """Each channel's contrast over its noise, up to the ratio beyond which noise is harmless."""
    _, contrast, noise, _ = normalisation
    least = np.maximum(contrast * _DULLEST / _CLEAR, np.finfo(float).tiny)
    return np.asarray(contrast / np.maximum(noise, least))


def normalised(
    pixels: np.ndarray, valid: ValidMask, normalisation: Normalisation, clarity: np.ndarray
) -> np.ndarray:
    """The frame as float32, with level 0 and contrast 1. Invalid pixels are put at the level.

    `clarity` is that of the images learned from. It limits how far noise is stretched, so that an
    empty field stays empty.
    """
    scales = np.maximum(normalisation.contrast, _DULLEST * clarity * normalisation.noise)
    working = np.promote_types(pixels.dtype, np.float32).type
    result = np.zeros(pixels.shape, np.float32)
    for out, channel, level, scale in zip(result, pixels, normalisation.level, scales, strict=True):
        if scale > 0:
            known = channel if valid is None else np.where(valid, channel, working(level))
            out[...] = ((known - working(level)) / working(scale)).clip(-_WILDEST, _WILDEST)
    return result
