"""Detecting objects without seeds: what stands out from the background, cut at its necks.

Lengths are in pixels of the finest axis.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..appearance.statistics import ValidMask, channel_scales, mean_noise, sample_pixels
from .watershed import depth_in, split_at_necks

_LEAST_BLUR = 0.8  # pixels
_BLUR = 0.03  # diameters; evens out the texture of large objects
_NOISE_LIMIT = 0.12  # of the contrast; more noise than this frays outlines, so the blur is widened
_BLUR_GROWTH, _WIDEST_BLUR = 1.3, 4.0  # a try; pixels
_BACKGROUND = 4.0  # diameters; anything wider is uneven light, and not a clump
_REACH = 0.25  # diameters within which a pixel is compared with the brightest
_OUTLINE = 0.42  # of that brightest, so that dim and bright objects are cut out alike
_FAINTEST = 0.2  # of the typical object's contrast; less is glow or cytoplasm
_SIGNIFICANT = 4.0  # standard deviations of the noise that the blur leaves
_PEAK = 1.5  # times the threshold; an object that barely crosses it is a ripple of noise
_EDGE = 1.3  # times the threshold; an outline across which less changes is only uneven light
_EDGE_WIDTH = 0.2  # diameters, over which that change is taken
_SMALLEST = 0.3  # diameters; less is debris
_LEAST_PIXELS = 5  # fewer make a speck, whatever the diameter
_HOLE = 0.5  # diameters; a smaller hole is texture, such as a nucleolus
_VALLEY = 0.5  # power with which a dim seam between objects narrows their neck
_GUIDE = 0.8  # of the diameter guides the watershed, as sizes vary
_SAMPLED_PIXELS = 150_000  # pixels, on which polarity and diameter are judged
_COARSEST = 2.0  # pixels between their samples at most, or small objects would slip through
_CURVATURE_BLURS = (1.5, 3.0, 6.0)  # pixels; see round small and large objects
_DULL = 0.1  # of the main colour's variance; brightness that varies less shows no objects


class ObjectSurvey(NamedTuple):
    """What is estimated once for a whole series or a whole large image."""

    diameter: float  # pixels of the finest axis
    polarity: str


class Detections(NamedTuple):
    labels: np.ndarray  # numbered from 1
    depth: np.ndarray  # the distance to the background
    relief: np.ndarray  # the same, lowered along dim seams
    diameter: float
    polarity: str
    debris: int = 0  # objects that were dropped as debris
    doubt: str = ""  # a clause that names the evidence against the result, if there is any


def survey_objects(
    frames: Sequence[np.ndarray],
    spacing: tuple[float, ...],
    valids: Sequence[ValidMask],
    poll: Callable[[], None],
    diameter: float | None = None,
    polarity: str | None = None,
) -> ObjectSurvey:
    """Estimate what is not given from sample (channels, *grid) frames or tiles."""
    frame, valid = max(zip(frames, valids, strict=True), key=lambda pair: pair[0].std())
    steps, grey = np.array(spacing), _brightness(frame, spacing, valid)
    noise = mean_noise([grey[None]], spacing, [valid])
    valid = np.ones(grey.shape, bool) if valid is None else valid
    smoothed = _smoothed(grey, steps, valid, noise)[0]
    poll()
    few, wide = _thinned(steps, grey.shape)
    polarity = polarity or _polarity(smoothed[few], wide, valid[few])
    smoothed = -smoothed if polarity == "dark" else smoothed
    return ObjectSurvey(diameter or _diameter(smoothed[few], wide, valid[few]), polarity)


def find_objects(
    frame: np.ndarray,
    spacing: tuple[float, ...],
    valid: ValidMask,
    poll: Callable[[], None],
    survey: ObjectSurvey,
    sensitivity: float = 1.0,
) -> Detections:
    """Detect the objects of a (channels, *grid) frame. A larger sensitivity finds dimmer ones."""
    steps, grey = np.array(spacing), _brightness(frame, spacing, valid)
    noise = mean_noise([grey[None]], spacing, [valid])
    valid = np.ones(grey.shape, bool) if valid is None else valid
    smoothed, sigma = _smoothed(grey, steps, valid, noise)
    size, polarity = survey
    if polarity == "dark":
        grey, smoothed = -grey, -smoothed
    poll()
    if _BLUR * size > sigma:
        sigma = _BLUR * size
        smoothed = ndimage.gaussian_filter(grey, sigma / steps)
    height = _above_background(smoothed, _window(_BACKGROUND * size, steps, grey.shape))
    ground, typical = _levels(height[valid])
    height -= ground
    floor = max(_FAINTEST * (typical - ground), _SIGNIFICANT * noise * _noise_gain(sigma, steps))
    floor /= sensitivity
    poll()
    reach = _window(2 * _REACH * size, steps, grey.shape)
    nearby = ndimage.maximum_filter(height, reach)
    mask = (height > np.maximum(floor, _OUTLINE * nearby)) & (floor > 0)
    mask = _filled(mask & valid, ball(_HOLE * size, steps)) & valid
    if mask.all() or not mask.any():
        flat = np.zeros(mask.shape, np.float32)
        return Detections(flat.astype(np.int32), flat, flat, size, polarity)
    depth = depth_in(mask, steps)
    poll()
    relief = depth * (height / np.maximum(nearby, floor)).clip(_OUTLINE, 1) ** _VALLEY
    labels = split_at_necks(mask, relief, steps, _GUIDE * size)
    kept = np.bincount(labels.ravel()) >= max(ball(_SMALLEST * size, steps), _LEAST_PIXELS)
    kept &= highest(height, labels) > _PEAK * floor
    rim = labels * (mask & ~ndimage.binary_erosion(mask, border_value=1))
    across = _window(max(_EDGE_WIDTH * size, 4 * sigma), steps, grey.shape)
    drop = ndimage.morphological_gradient(height, across)
    kept &= np.bincount(rim.ravel(), (drop - _EDGE * floor).ravel(), len(kept)) >= 0
    return Detections(
        (np.cumsum(kept, dtype=np.int32) * kept)[labels], depth, relief, size, polarity
    )


def highest(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """By label; 0 for the background."""
    tops, inside = np.zeros(labels.max() + 1, values.dtype), labels > 0
    np.maximum.at(tops, labels[inside], values[inside])
    return tops


def ball(diameter: np.ndarray | float, steps: np.ndarray) -> np.ndarray | float:
    """Its number of pixels."""
    half = len(steps) / 2
    return (math.pi * diameter**2 / 4) ** half / math.gamma(half + 1) / float(steps.prod())


def _brightness(frame: np.ndarray, spacing: tuple[float, ...], valid: ValidMask) -> np.ndarray:
    """The channels' sum or, where only the hue varies, their main component. Its spread is 1."""
    scales = channel_scales([frame], spacing, [valid])
    pixels = sample_pixels([frame], [valid])
    mean, gains = pixels.mean(axis=0), np.full(len(frame), len(frame) ** -0.5)
    centred = (pixels - mean) * scales
    variances, axes = np.linalg.eigh(centred.T @ centred)
    if np.square(centred @ gains).sum() < _DULL * variances[-1]:
        gains = axes[:, -1]
    gains = gains * scales / ((centred @ gains).std() or 1)
    grey = np.zeros(frame.shape[1:], np.float32)
    working = np.promote_types(frame.dtype, np.float32).type
    for channel, offset, gain in zip(frame, mean, gains, strict=True):
        grey += np.subtract(channel, working(offset), dtype=working) * working(gain)
    return grey


def _noise_gain(sigma: float, steps: np.ndarray) -> float:
    """The share of white noise that a Gaussian blur leaves."""
    return float(np.minimum(steps / (2 * math.sqrt(math.pi) * sigma), 1).prod() ** 0.5)


def _smoothed(
    grey: np.ndarray, steps: np.ndarray, valid: np.ndarray, noise: float
) -> tuple[np.ndarray, float]:
    """Blur until the noise is small beside the contrast. Returns the image and that sigma."""
    sigma = _LEAST_BLUR
    while True:
        smoothed = ndimage.gaussian_filter(grey, sigma / steps)
        low, high = _levels(smoothed[valid])
        if (
            noise * _noise_gain(sigma, steps) <= _NOISE_LIMIT * (high - low)
            or sigma >= _WIDEST_BLUR
        ):
            return smoothed, sigma
        sigma *= _BLUR_GROWTH


def _otsu(values: np.ndarray) -> float:
    from skimage.filters import threshold_otsu

    return float(threshold_otsu(values.astype(float))) if values.size else 0.0


def _levels(values: np.ndarray) -> tuple[float, float]:
    """The medians of the darker and the brighter class."""
    above = values > _otsu(values)
    if not above.any():
        return (float(values.max(initial=0)),) * 2
    return float(np.median(values[~above])), float(np.median(values[above]))


def _thinned(steps: np.ndarray, shape: tuple[int, ...]) -> tuple[tuple[slice, ...], np.ndarray]:
    """The index and the spacing of a coarser grid, on which polarity and diameter are judged."""
    strides = np.ones(len(steps), int)
    while np.prod(np.ceil(np.divide(shape, strides))) > _SAMPLED_PIXELS:
        strides[np.argmin(steps * strides)] += 1
        if (steps * strides).min() >= _COARSEST:
            break
    return tuple(np.s_[::n] for n in strides), steps * strides


def _polarity(grey: np.ndarray, steps: np.ndarray, valid: np.ndarray) -> str:
    """Most of an outline curves round its object, even in a crowd. Strong edges have the vote."""
    if min(grey.shape) < 2:
        return "dark" if grey.mean() < np.median(grey) else "bright"
    votes = 0.0
    for sigma in _CURVATURE_BLURS:
        smooth = ndimage.gaussian_filter(grey, sigma * steps.min() / steps)
        slopes = [np.gradient(smooth, h, axis=axis) for axis, h in enumerate(steps.tolist())]
        squares = np.sum(np.square(slopes), axis=0)
        length = np.sqrt(squares) + np.finfo(np.float32).tiny
        bend = sum(np.gradient(s / length, steps[axis], axis=axis) for axis, s in enumerate(slopes))
        weights = squares[valid]
        votes += np.sign(np.asarray(bend)[valid]) @ weights / (weights.sum() or 1)
    return "dark" if votes > 0 else "bright"


def _diameter(grey: np.ndarray, steps: np.ndarray, valid: np.ndarray) -> float:
    """The median over the bright pieces, each weighted by its cross-section."""
    mask = valid & (grey > _otsu(grey[valid]))
    if mask.all() or not mask.any():
        return 1.0
    relative = steps / steps.min()
    pieces = split_at_necks(mask, depth_in(mask, relative), relative)
    widths = np.sort(np.bincount(pieces.ravel())[1:] / ball(1, steps)) ** (1 / mask.ndim)
    weights = np.cumsum(widths**2)
    return float(widths[np.searchsorted(weights, weights[-1] / 2)])


def _window(width: float, steps: np.ndarray, shape: tuple[int, ...]) -> list[int]:
    return [2 * round(min(width / 2 / h, n)) + 1 for h, n in zip(steps, shape, strict=True)]


def _above_background(grey: np.ndarray, window: list[int]) -> np.ndarray:
    return np.asarray(grey - ndimage.uniform_filter(ndimage.grey_opening(grey, window), window))


def _filled(mask: np.ndarray, largest: np.ndarray | float) -> np.ndarray:
    holes = ndimage.label(~mask)[0]
    return np.asarray(mask | (np.bincount(holes.ravel()) <= largest)[holes])
