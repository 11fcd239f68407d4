"""The matching cost of an adapted pair: a census, and truncated differences of some features.

Besides colour and gradient the features include faint gradients averaged over wider windows.
They bring out the shading of a blank wall, which is below the noise of single pixels.
All is in whole numbers, `UNIT` to a cost of 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.jit import kernel, unsigned
from ...core.threads import parallel_map, spans
from ..lanes import padded
from .costs import filled
from .filters import box_mean, slope, without_column_pattern
from .shorts import SHORTS, UNIT, count_bits, greater, lesser, load, magnitude, splat, store


class _Term(NamedTuple):
    share: float  # of the cost
    saturation: float  # the difference that costs all of it, in standard deviations of the image


class _Shading(NamedTuple):
    term: _Term
    radii: tuple[int, int]  # of the window
    steepest: float  # gradients are cut off here, so that an edge does not fill the window


_COLOUR = _Term(0.15, 0.3)
_GRADIENT = _Term(0.26, 0.05)
_NEAR_SHADING = _Shading(_Term(0.12, 0.0025), (1, 2), 0.12)
_WIDE_SHADING = _Shading(_Term(0.05, 0.002), (5, 5), 0.02)
_STEEPEST_SHADING = 0.02  # a steeper mean is texture, which the other features match better
_TEXTURE = 0.3  # a window's root mean square gradient, beyond which its shading fades out
_KNEE = 0.1  # steeper gradients are compressed, since they differ more between the views
_CENSUS_BIT = 11  # in 1 / UNIT
_CENSUS_MARGIN = 0.009  # a neighbour must be darker by this, or noise would set the bits
_CENSUS_OFFSETS = [(-2, 0), (2, 0), *((y, x) for y in (-1, 0, 1) for x in range(-2, 3) if y or x)]
_UNSEEN = 0.47  # the cost of a match outside the other view

_LARGEST_FEATURE = (1 << 14) - 1  # so that a difference fits 16 bits
_VALUES_PER_CALL = 1 << 21


class Features(NamedTuple):
    #: (y, plane, x). Plane 0 is −1 where unseen, plane 1 the census, and the rest are features.
    planes: np.ndarray
    #: For each plane: the cost of an unseen match, of a bit, and the most that a feature costs.
    terms: np.ndarray

    def mirrored(self) -> "Features":
        return Features(self.planes[..., ::-1], self.terms)

    def rows(self, step: int) -> "Features":
        return Features(self.planes[step // 2 % len(self.planes) :: step], self.terms)


def _census(grey: np.ndarray) -> np.ndarray:
    (height, width), padded = grey.shape, np.pad(grey, 2, mode="edge")
    bits, centre = np.zeros(grey.shape, np.uint16), grey - _CENSUS_MARGIN
    for y, x in _CENSUS_OFFSETS:
        bits += bits
        bits += padded[2 + y : 2 + y + height, 2 + x : 2 + x + width] < centre
    return bits.view(np.int16)


def features_of(image: np.ndarray) -> Features:
    """Of a standardised (channels, y, x) view."""
    colour = filled(np.asarray(image, np.float32))
    grey = colour.mean(axis=0)
    even, gradient = without_column_pattern(grey), slope(grey)
    features = [(one, _Term(_COLOUR.share / len(colour), _COLOUR.saturation)) for one in colour]
    features.append((gradient / np.sqrt(1 + np.abs(gradient) / _KNEE), _GRADIENT))
    for term, radii, steepest in (_NEAR_SHADING, _WIDE_SHADING):
        shading = box_mean(gradient.clip(-steepest, steepest), radii)
        busy = box_mean(np.square(gradient), radii) / _TEXTURE**2
        features.append(
            (shading.clip(-_STEEPEST_SHADING, _STEEPEST_SHADING) / (1 + busy * busy), term)
        )
    planes = np.empty((len(grey), 2 + len(features), grey.shape[1]), np.int16)
    planes[:, 0], planes[:, 1] = -np.isnan(image[0]).astype(np.int16), _census(even)
    terms = [round(UNIT * _UNSEEN), _CENSUS_BIT]
    for plane, (values, term) in enumerate(features, start=2):
        terms.append(max(round(UNIT * term.share), 1))
        scaled = values * (terms[-1] / term.saturation)
        planes[:, plane] = np.rint(scaled.clip(-_LARGEST_FEATURE, _LARGEST_FEATURE), out=scaled)
    return Features(planes, np.array(terms, np.int16))


@kernel
def _volume(
    left: np.ndarray,
    flipped: np.ndarray,
    terms: tuple[int, ...],
    fence: np.ndarray,
    out: np.ndarray,
) -> None:
    """`flipped` is the right view mirrored, from the match of the last column's first label on.
    No cost is below its slot's `fence`. `terms` is a tuple, so that its loop is unrolled.
    """
    height, row, width = out.shape
    planes, length = len(terms), flipped.shape[2]
    unseen_cost, per_bit = splat(terms[0]), splat(terms[1])
    for y in range(height):
        for x in range(row):
            unseen, census = splat(left[y, 0, x]), splat(left[y, 1, x])
            for slot in range(0, width, SHORTS):
                at = y * planes * length + row - 1 - x + slot
                cost = per_bit * count_bits(census ^ load(flipped, at + length))
                for k in range(2, planes):
                    difference = splat(left[y, unsigned(k), x]) - load(flipped, at + k * length)
                    cost = cost + lesser(magnitude(difference), splat(terms[unsigned(k)]))
                cost = cost + ((unseen_cost - cost) & (unseen | load(flipped, at)))
                store(out, (y * row + x) * width + slot, greater(cost, load(fence, slot)))


@kernel
def _at_labels(
    left: np.ndarray, flipped: np.ndarray, terms: np.ndarray, labels: np.ndarray, out: np.ndarray
) -> None:
    height, row = out.shape
    for y in range(height):
        for x in range(row):
            at = unsigned(row - 1 - x + labels[y, x])
            cost = terms[1] * count_bits(np.int16(left[y, 1, x] ^ flipped[y, 1, at]))
            for k in range(2, len(terms)):
                cost += min(abs(left[y, k, x] - flipped[y, k, at]), terms[k])
            out[y, x] = (terms[0] if left[y, 0, x] | flipped[y, 0, at] else cost) / UNIT


class FeatureMatcher:
    """Label n stands for the disparity `lowest + n`."""

    def __init__(self, left: Features, right: Features, lowest: int, count: int) -> None:
        height, planes, row = left.planes.shape
        self.count, self.grid, self._slots = count, (height, row), padded(count, SHORTS)
        self._left, self._terms = np.ascontiguousarray(left.planes), left.terms
        self._flipped = np.full((height, planes, row + self._slots), -1, np.int16)
        inside = right.planes[..., ::-1][..., max(lowest, 0) :]
        place = self._flipped[..., max(-lowest, 0) :][..., : inside.shape[-1]]
        place[...] = inside[..., : place.shape[-1]]

    def _strips(self, depth: int) -> list[slice]:
        parts = 1 + self.grid[0] * self.grid[1] * depth // _VALUES_PER_CALL
        return [slice(*rows) for rows in spans(self.grid[0], parts)]

    def whole_volume(
        self, poll: Callable[[], None] | None = None, room: np.ndarray | None = None
    ) -> np.ndarray:
        """In whole numbers and whole vectors. The spare slots cost more than any label."""
        out = np.empty((*self.grid, self._slots), np.int16) if room is None else room
        dearest = self._terms.sum() + len(_CENSUS_OFFSETS) * _CENSUS_BIT
        fence = np.where(np.arange(self._slots) < self.count, 0, dearest).astype(np.int16)
        terms = tuple(self._terms)

        def price(rows: slice) -> None:
            _volume(self._left[rows], self._flipped[rows], terms, fence, out[rows])

        parallel_map(price, self._strips(self._slots), poll)
        return out

    def volume(self, poll: Callable[[], None] | None = None) -> np.ndarray:
        return np.asarray(self.whole_volume(poll)[..., : self.count] * np.float32(1 / UNIT))

    def __call__(self, labels: np.ndarray) -> np.ndarray:
        out, labels = np.empty(self.grid, np.float32), np.ascontiguousarray(labels, np.int32)

        def price(rows: slice) -> None:
            _at_labels(self._left[rows], self._flipped[rows], self._terms, labels[rows], out[rows])

        parallel_map(price, self._strips(SHORTS))
        return out
