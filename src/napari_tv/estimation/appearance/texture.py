"""What surrounds each pixel at several scales: intensity, edges, ridges and texture.

Every feature is in the units of the intensities, and does not change when the image is turned.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage

SCALES = (1.0, 2.0, 4.0, 8.0)  # pixels of the finest axis
KINDS = ("intensity", "blob", "edge", "ridge", "dark line", "bright line", "texture")
#: Each channel's features in order, as (kind, scale). The first is the pixel itself.
NAMES = (("intensity", 0.0), *((kind, scale) for scale in SCALES for kind in KINDS))
LINEAR = ("intensity", "blob")  # these place a boundary midway, where the others widen one side

_TRUNCATE = 3.0  # standard deviations at which a Gaussian is cut off
_KEPT_BYTES = 1 << 28  # more features than this are computed again each time, one by one
_INCREMENTS = [math.sqrt(b * b - a * a) for a, b in itertools.pairwise((0, *SCALES))]


def smooth(image: np.ndarray, sigma: float, spacing: tuple[float, ...]) -> np.ndarray:
    """Gaussian blur; `sigma` is in pixels of the finest axis."""
    sigmas = [sigma * min(spacing) / h for h in spacing]
    return ndimage.gaussian_filter(image, sigmas, truncate=_TRUNCATE)


def reach(spacing: tuple[float, ...]) -> tuple[int, ...]:
    """How many pixels away, along each axis, the image still counts for a feature."""
    widths = [_TRUNCATE * sigma * min(spacing) for sigma in (*_INCREMENTS, SCALES[-1])]
    return tuple(1 + sum(round(width / h) for width in widths) for h in spacing)


class Textures:
    """The features of a (channels, *grid) frame, each channel less `centre` and over `spread`."""

    def __init__(
        self, frame: np.ndarray, centre: np.ndarray, spread: np.ndarray, spacing: tuple[float, ...]
    ) -> None:
        self.grid, self.spacing = frame.shape[1:], spacing
        self._channels = [
            ((channel.astype(float) - middle) / width).astype(np.float32)
            for channel, middle, width in zip(frame, centre, spread, strict=True)
        ]
        self._fits = 4 * len(NAMES) * frame.size <= _KEPT_BYTES
        self._kept: list[tuple[int, np.ndarray]] = []

    def each(
        self, poll: Callable[[], None], linear: bool = False
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Every feature with its number. With `linear`, all but those kinds may be left out."""
        if self._kept:
            yield from self._kept
            return
        kept = []
        for number, channel in enumerate(self._channels):
            for name, feature in _features(channel, self.spacing, linear):
                poll()
                yield (found := (number * len(NAMES) + NAMES.index(name), feature))
                if self._fits and not linear:
                    kept.append(found)
        self._kept = kept

    def at(self, places: np.ndarray, poll: Callable[[], None]) -> np.ndarray:
        """(places, features), for flat indices."""
        return np.array([feature.take(places) for _, feature in self.each(poll)], float).T


def _features(
    channel: np.ndarray, spacing: tuple[float, ...], linear: bool
) -> Iterator[tuple[tuple[str, float], np.ndarray]]:
    yield NAMES[0], (finer := channel)
    for sigma, increment in zip(SCALES, _INCREMENTS, strict=True):
        blurred = smooth(finer, increment, spacing)
        yield ("intensity", sigma), blurred
        steps = tuple(h / (sigma * min(spacing)) for h in spacing)
        for kind, feature in itertools.islice(_derivatives(blurred, steps), 1 if linear else None):
            yield (kind, sigma), feature
        if not linear:
            yield ("texture", sigma), smooth(np.abs(finer - blurred), sigma, spacing)
        finer = blurred


def _derivatives(image: np.ndarray, steps: tuple[float, ...]) -> Iterator[tuple[str, np.ndarray]]:
    """In 2D, a blob is the sum of the Hessian's eigenvalues and a ridge is their difference."""
    padded, unit = np.pad(image, 1, "edge"), np.eye(image.ndim, dtype=int)

    def at(offset: np.ndarray) -> np.ndarray:
        return padded[*(slice(1 + n, 1 + n + m) for n, m in zip(offset, image.shape, strict=True))]

    axes = list(zip(unit, steps, strict=True))
    bends = [(at(a) + at(-a) - 2 * image) / (h * h) for a, h in axes]
    yield "blob", (trace := np.sum(bends, axis=0))
    yield "edge", np.sqrt(sum(np.square((at(a) - at(-a)) / (2 * h)) for a, h in axes))
    uneven = sum(np.square(bend - trace / image.ndim) for bend in bends)
    for (a, h), (b, k) in itertools.combinations(axes, 2):
        uneven += 2 * np.square((at(a + b) + at(-a - b) - at(a - b) - at(b - a)) / (4 * h * k))
    yield "ridge", (ridge := np.sqrt(2 * uneven))
    yield "dark line", np.minimum(ridge, np.maximum(trace, 0))
    yield "bright line", np.minimum(ridge, np.maximum(-trace, 0))
