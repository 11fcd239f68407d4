"""What surrounds each pixel, at scales that follow the objects' radius.

Large objects are looked at on a binned grid. No feature changes when the image is turned, and each
is proportional to the image's gain. Lengths are in pixels of the finest axis.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage

_BINNED_RADIUS = 6.0  # bins that the objects' radius keeps at least
_FINEST = 0.7  # bins; the first scale
_WIDEST = 1.2  # radii; the last scale
_SCALES = 5
_TRUNCATE = 3.0  # standard deviations at which a Gaussian is cut off
_KNEE = 0.02  # of the image's contrast; features are coded linearly below it, then as logarithms
_CODES = 24.0  # steps of the 8-bit code for each factor of e
_KINDS = 7  # features at each scale
PER_CHANNEL = 2 + _KINDS * _SCALES
INTENSITIES = (0, *range(2, PER_CHANNEL, _KINDS))  # the features that an offset changes


class Grid:
    """The binned grid and the scales that suit objects of a given inner radius."""

    def __init__(self, radius: float, spacing: tuple[float, ...]) -> None:
        self.radius, self.spacing = radius, np.array(spacing) / min(spacing)
        width = max(1, int(radius / _BINNED_RADIUS))
        self.bins = np.maximum(1, np.rint(width / self.spacing)).astype(int)
        self.steps = self.bins * self.spacing
        finest = _FINEST * width
        self.scales = np.geomspace(finest, max(_WIDEST * radius, 4 * finest), _SCALES)

    def reach(self) -> float:
        """How far away the image still counts for a feature."""
        increments = np.sqrt(np.diff(self.scales**2, prepend=0))
        return float(_TRUNCATE * (increments.sum() + self.scales[-1]) + 2 * self.steps.max())

    def binned(self, image: np.ndarray) -> np.ndarray:
        """The mean of each bin, as float32."""
        image = image.astype(np.float32, copy=False)
        for axis, width in enumerate(self.bins.tolist()):
            if width > 1:
                starts = np.arange(0, image.shape[axis], width)
                counts = np.diff(starts, append=image.shape[axis]).astype(np.float32)
                image = np.add.reduceat(image, starts, axis)
                image /= counts.reshape(-1, *(1,) * (image.ndim - axis - 1))
        return image

    def centres(self, image: np.ndarray) -> np.ndarray:
        """The pixel in the middle of each bin."""
        middles = [
            np.minimum(np.arange(0, n, width) + width // 2, n - 1)
            for n, width in zip(image.shape, self.bins, strict=True)
        ]
        return np.asarray(image[np.ix_(*middles)])

    def unbinned(self, image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Interpolate linearly between the bins' centres."""
        for axis, width in enumerate(self.bins.tolist()):
            if width > 1:
                at = ((np.arange(shape[axis]) + 0.5) / width - 0.5).clip(0, image.shape[axis] - 1)
                share = (at % 1).astype(np.float32).reshape(-1, *(1,) * (image.ndim - axis - 1))
                low, high = (image.take(f(at).astype(int), axis) for f in (np.floor, np.ceil))
                image = low + share * (high - low)
        return image

    def smooth(self, image: np.ndarray, sigma: float) -> np.ndarray:
        """Gaussian blur of a binned image."""
        return np.asarray(ndimage.gaussian_filter(image, sigma / self.steps, truncate=_TRUNCATE))


def features_of(channels: np.ndarray, grid: Grid, poll: Callable[[], None]) -> np.ndarray:
    """The uint8 (features, *binned grid) of a normalised (channels, *grid) frame."""
    shape = -(-np.array(channels.shape[1:]) // grid.bins)
    codes = np.empty((len(channels) * PER_CHANNEL, *shape), np.uint8)
    each = itertools.chain.from_iterable(_features(channel, grid) for channel in channels)
    for number, feature in enumerate(each):
        codes[number] = encoded(feature)
        poll()
    return codes


def encoded(values: np.ndarray) -> np.ndarray:
    logarithm = np.log(1 + np.abs(values) / _KNEE)
    return np.asarray((128.5 + _CODES * np.copysign(logarithm, values)).clip(0, 255), np.uint8)


def decoded(codes: np.ndarray) -> np.ndarray:
    signed = (codes.astype(np.float32) - 128) / _CODES
    return np.asarray(_KNEE * np.copysign(np.expm1(np.abs(signed)), signed))


def _features(channel: np.ndarray, grid: Grid) -> Iterator[np.ndarray]:
    finer = grid.binned(channel)
    yield finer
    grain = grid.binned(np.abs(channel - ndimage.gaussian_filter(channel, 1 / grid.spacing)))
    yield grain
    for before, sigma in itertools.pairwise([0.0, *grid.scales.tolist()]):
        increment = math.sqrt(sigma**2 - before**2)
        blurred = grid.smooth(finer, increment)
        yield blurred
        yield from _derivatives(blurred, (grid.steps / sigma).tolist())
        yield grid.smooth(np.abs(finer - blurred), sigma)
        yield (grain := grid.smooth(grain, increment))
        finer = blurred


def _derivatives(image: np.ndarray, steps: list[float]) -> Iterator[np.ndarray]:
    """The slope, the Laplacian, and the Hessian's extreme eigenvalues (in 3D, bounds on them)."""
    padded, unit = np.pad(image, 1, "edge"), np.eye(image.ndim, dtype=int)

    def at(offset: np.ndarray) -> np.ndarray:
        return padded[*(slice(1 + n, 1 + n + m) for n, m in zip(offset, image.shape, strict=True))]

    axes = list(zip(unit, steps, strict=True))
    yield np.sqrt(sum(np.square((at(a) - at(-a)) / (2 * h)) for a, h in axes))
    bends = [(at(a) + at(-a) - 2 * image) / (h * h) for a, h in axes]
    mean = np.mean(bends, axis=0)
    yield mean
    uneven = sum(np.square(bend - mean) for bend in bends)
    for (a, h), (b, k) in itertools.combinations(axes, 2):
        uneven += 2 * np.square((at(a + b) + at(-a - b) - at(a - b) - at(b - a)) / (4 * h * k))
    spread = np.sqrt(uneven * (1 - 1 / image.ndim))
    yield mean + spread
    yield mean - spread
