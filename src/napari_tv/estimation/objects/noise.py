"""The slope that noise alone leaves in a blurred image, against which edges are judged.

Lengths are in pixels of the finest axis.
"""

import math

import numpy as np

_QUIET = 25  # percent of the pixels are taken to show nothing but noise
_PRECISION = 1e-4  # of the steepest slope; stands in for the noise of an image that has none
_ROUNDING = 0.045  # grey levels a blur; with this, an object must stand out by about one level
_SAMPLES = 50_000  # pixels; enough for a percentile
_WHITE = 1.2  # second differences over two pixels ÷ those over one; white noise has 1
_LEAST_SIDE = 16  # pixels; fewer do not show whether noise is white
_MARGIN = 1.5  # times the slope of white noise, for faint texture beneath it


def white_noise(image: np.ndarray, valid: np.ndarray) -> float:
    """The deviation of the noise if that is white and outweighs the finest detail; else inf."""
    if min(image.shape[-2:]) < _LEAST_SIDE or image.ndim < 2:
        return math.inf
    deviations = []
    for axis in (-2, -1):
        lines, known = (np.moveaxis(x, axis, -1) for x in (image, valid))
        every = image.size // _SAMPLES | 1
        lines, known = lines[..., ::every, :], known[..., ::every, :]
        near, far = (_bend(np.where(known, lines, np.nan), lag) for lag in (1, 2))
        if not far < _WHITE * near:
            return math.inf
        deviations.append(far)
    return max(deviations)


def _bend(lines: np.ndarray, lag: int) -> float:
    """The root mean square of the second differences, scaled to be 1 for white noise of 1."""
    bends = lines[..., 2 * lag :] - 2 * lines[..., lag:-lag] + lines[..., : -2 * lag]
    bends = bends[np.isfinite(bends)].astype(float)
    return math.sqrt(np.mean(bends**2) / 6) if bends.size else math.nan


def white_slope(noise: float, shape: tuple[int, ...], steps: np.ndarray, blur: float) -> float:
    """About the most that white noise of this deviation adds to a quiet slope under a blur."""
    # Along each axis the blur averages 2√π · blur ÷ step pixels, if there are as many.
    averaged = np.clip(2 * math.sqrt(math.pi) * blur / steps, 1, shape).prod()
    return _MARGIN * noise / math.sqrt(2 * averaged) / blur


def quiet_slope(
    slope: np.ndarray, valid: np.ndarray, quantum: float, blur: float, most: float = math.inf
) -> float:
    """The slope of the flattest parts. Read there, the noise may be of any spectrum.

    A packed tissue has no flat parts, so it is at `most` a `white_slope`. It is never less than
    what rounding to grey levels `quantum` apart would leave.
    """
    slopes = slope[valid]
    if not slopes.any():
        return math.inf
    # Along a single axis the slope passes through zero far more often.
    share = _QUIET if slope.squeeze().ndim > 1 else 100 - _QUIET
    quiet = min(np.percentile(slopes[:: len(slopes) // _SAMPLES | 1], share), most)
    return float(max(quiet, _PRECISION * slopes.max(), _ROUNDING * quantum / blur))
