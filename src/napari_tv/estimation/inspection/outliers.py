"""Hot and dead pixels, impulse noise, and saturation.

An outlier lies beyond thresholds that the tails of the histogram set, and stands alone. Optics
spread even the smallest light over the next pixels, so a bright pixel is one only if its neighbours
show no glow. Nothing optical makes one pixel far darker than the darkest parts of the scene.
"""

import itertools

import numpy as np

_TAILS = 0.005, 0.2, 0.8, 0.995  # quantiles
_TAIL_LENGTHS = 2.0  # beyond the outer quantiles, which is six deviations of Gaussian noise
_LEAST_HEADROOM, _LEAST_LEGROOM = 0.5, 0.05  # of the range between those, above and below it
_LEAST_COUNTS = 3.0
_SAMPLES = 1 << 14
_MOST_COMPANIONS = 3  # neighbours that are outliers too, as in a 2 × 2 cluster
_LEAST_NEIGHBOURS = 3
_MOST_GLOW, _MOST_SHADOW = 0.1, 1.0  # the neighbours' range ÷ the pixel's distance from them
_NEIGHBOURS = np.array([step for step in itertools.product((-1, 0, 1), repeat=2) if any(step)])
_IMPULSE_REACH = 0.15  # below the lower threshold, as a share of the range between the thresholds
_LEAST_IMPULSES = 8  # different values among dark outliers; dead pixels all have much the same
_LEAST_SATURATED = 4  # pixels
_PILE_UP = 4.0  # pixels at the ceiling ÷ those at each of the next values
_NEXT_VALUES = 8


def outlier_thresholds(values: np.ndarray) -> tuple[float, float] | None:
    """The values below and above which a lone pixel is dead or hot.

    None if nearly all values are equal, as in a drawing or a sparse count.
    """
    some = values.ravel()[:: max(1, values.size // _SAMPLES) | 1].astype(float)
    if not (some := np.sort(some[np.isfinite(some)])).size:
        return None
    lowest, low, high, highest = some[(np.array(_TAILS) * some.size).astype(int)].tolist()
    if highest == lowest:
        return None
    headroom = max(_TAIL_LENGTHS * (highest - high), _LEAST_HEADROOM * (highest - lowest))
    legroom = max(_TAIL_LENGTHS * (low - lowest), _LEAST_LEGROOM * (highest - lowest))
    if (some == some.round()).all():  # rounding hides how long a short tail is
        legroom, headroom = max(legroom, _LEAST_COUNTS), max(headroom, _LEAST_COUNTS)
    return lowest - legroom, highest + headroom


def find_outliers(
    planes: np.ndarray, thresholds: tuple[float, float]
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Their indices in (..., rows, columns), and their neighbours' medians. NaN is no neighbour."""
    beyond = (planes < np.float64(thresholds[0])) | (planes > np.float64(thresholds[1]))
    *others, row, column = places = np.unravel_index(np.flatnonzero(beyond), planes.shape)
    rows, columns = (
        _mirrored(place[:, None] + steps, length)
        for place, steps, length in zip(
            (row, column), _NEIGHBOURS.T, planes.shape[-2:], strict=True
        )
    )
    own = planes[places].astype(float)
    sign = np.where(own > thresholds[1], 1.0, -1.0)[:, None]
    # Seen so that the outlier is the highest, with missing neighbours sorted last.
    beside = (*(axis[:, None] for axis in others), rows, columns)
    around = sign * planes[beside]
    around = np.sort(np.where(np.isfinite(around), around, np.nan), axis=1)
    height = sign[:, 0] * own - around[:, 0]
    count = (around < around[:, :1] + height[:, None] / 2).sum(axis=1)
    top, middle = (np.take_along_axis(around, n[:, None], 1)[:, 0] for n in (count - 1, count // 2))
    alone = np.isfinite(around).sum(axis=1) - count <= _MOST_COMPANIONS
    most = np.where(sign[:, 0] > 0, _MOST_GLOW, _MOST_SHADOW) * (sign[:, 0] * own - top)
    found = alone & (count >= _LEAST_NEIGHBOURS) & (top - around[:, 0] < most) & np.isfinite(own)
    beyond[places] = ~found  # what is left belongs to an object, and so does its corner
    found &= ~beyond[beside].any(axis=1)
    return tuple(axis[found] for axis in places), (sign[:, 0] * middle)[found]


def _mirrored(index: np.ndarray, length: int) -> np.ndarray:
    return np.asarray(length - 1 - np.abs(length - 1 - np.abs(index)))


def has_impulse_noise(dark_outliers: np.ndarray, thresholds: tuple[float, float]) -> bool:
    """Whether the noise has long tails, as on a CMOS sensor, that thin out beyond the threshold."""
    near = dark_outliers[
        dark_outliers > thresholds[0] - _IMPULSE_REACH * (thresholds[1] - thresholds[0])
    ]
    return len(np.unique(near)) >= _LEAST_IMPULSES


def without_impulse_noise(planes: np.ndarray) -> np.ndarray:
    """Each pixel of (..., rows, columns), kept between the second lowest and the second highest
    of its eight neighbours, so that pairs of impulses go too. Beside NaN it stays as it is."""
    rows, columns = planes.shape[-2:]
    wide = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + [(1, 1)] * 2, "reflect")
    one, other, *rest = (wide[..., y : y + rows, x : x + columns] for y, x in _NEIGHBOURS + 1)
    for outer, inner, beyond in (
        (np.minimum, np.maximum, np.less),
        (np.maximum, np.minimum, np.greater),
    ):
        first, second = outer(one, other), inner(one, other)
        for neighbour in rest:
            outer(second, inner(first, neighbour), out=second)
            outer(first, neighbour, out=first)
        planes = np.where(beyond(planes, second), second, planes)
    return planes


def find_saturation(values: np.ndarray, highest: float) -> float | None:
    """The highest value, if pixels pile up at it and come close to it from below."""
    piled = int(np.count_nonzero(values == highest))
    if piled < _LEAST_SATURATED:
        return None
    rest = values[values < highest]
    brightest = np.partition(rest, -min(_SAMPLES, rest.size))[-_SAMPLES:] if rest.size else rest
    counts = np.unique(brightest, return_counts=True)[1][-_NEXT_VALUES:]
    return highest if len(counts) == _NEXT_VALUES and piled >= _PILE_UP * counts.mean() else None
