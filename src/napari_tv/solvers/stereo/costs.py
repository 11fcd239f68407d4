"""Stereo matching costs: what it costs to match left[y, x] with right[y, x − d].

In the images of this package NaN marks a pixel that the camera did not see.
"""

from typing import Any, NamedTuple

import numpy as np

from ...core import arrays
from ...core.jit import fast_kernel, fast_subroutine, unsigned
from ...core.threads import parallel_map, spans
from .filters import match_indices, slope, without_column_pattern
from .shorts import count_bits

#: These compare the views as they are, in their own units; the others standardise them first.
PLAIN_COSTS = ("squared", "absolute")

_CENSUS_RADIUS = 2
_VALUES_PER_CALL = 1 << 21

# Each term's share of the robust cost, and the difference at which it saturates.
_CENSUS = (0.25, 14.0)  # bits
_COLOUR = (0.2, 0.3)  # standard deviations of the image
_GRADIENT = (0.4, 0.05)
_UNSEEN = 0.5  # the cost of a match outside the other view
_UNSEEN_SQUARED = 0.2  # likewise, in variances of the image: a tenth of a random match


class View(NamedTuple):
    """One image, ready for matching."""

    colour: np.ndarray  # (channels, y, x)
    gradient: np.ndarray
    census: np.ndarray
    unseen: np.ndarray


@fast_kernel
def _census(padded: np.ndarray, out: np.ndarray) -> None:
    """One bit for each neighbour that is darker than the centre."""
    side, centre = 2 * _CENSUS_RADIUS + 1, unsigned(_CENSUS_RADIUS)
    for y in range(out.shape[0]):
        for dy in range(side):
            for dx in range(unsigned(side)):
                for x in range(unsigned(out.shape[1])):
                    darker = padded[y + dy, x + dx] < padded[y + _CENSUS_RADIUS, x + centre]
                    out[y, x] = out[y, x] << np.uint32(1) | np.uint32(darker)


def standardised(image: np.ndarray) -> np.ndarray:
    """Each channel with mean 0 and deviation 1, which undoes a difference in exposure."""
    out = np.empty(image.shape, np.float32)
    for channel, target in zip(image, out, strict=True):
        seen = _seen_values(channel)
        centred = np.subtract(channel, seen.mean(dtype=np.float64), order="C")
        spread = _seen_values(centred).ravel()
        np.divide(centred, np.sqrt(np.square(spread).mean()) or 1, out=target, casting="same_kind")
    return out


def variance(image: np.ndarray) -> float:
    """Summed over the channels."""
    return float(sum(_seen_values(channel).var(dtype=float) for channel in image))


def _seen_values(channel: np.ndarray) -> np.ndarray:
    if arrays.all_finite(channel):
        return channel
    seen = channel[np.isfinite(channel)]
    return seen if seen.size else np.zeros(1)


def filled(image: np.ndarray) -> np.ndarray:
    """Without an edge where the seen part ends, for filters that reach across it."""
    if not arrays.all_finite(image):
        arrays.fill_frame("a view", image := image.copy(), blank=0.0)
    return image


def make_view(colour: np.ndarray) -> View:
    unseen = np.ascontiguousarray(np.isnan(colour[0]))
    colour = filled(np.ascontiguousarray(colour, np.float32))
    grey = colour.mean(axis=0)
    census = np.zeros(grey.shape, np.uint32)
    _census(np.pad(without_column_pattern(grey), _CENSUS_RADIUS, mode="edge"), census)
    return View(colour, slope(grey), census, unseen)


def _mirrored(view: View) -> View:
    return View(*(np.ascontiguousarray(part[..., ::-1]) for part in view))


@fast_subroutine
def _robust(bits: Any, colour: Any, gradient: Any, terms: np.ndarray) -> Any:
    one = np.float32(1)
    return (
        terms[0] * min(np.float32(np.int32(count_bits(bits))) * terms[1], one)
        + terms[2] * min(colour * terms[3], one)
        + terms[4] * min(abs(gradient) * terms[5], one)
    )


@fast_kernel
def _volume(
    left: View,
    flipped: View,
    squared: bool,
    terms: np.ndarray,
    lowest: int,
    count: int,
    out: np.ndarray,
    rows: tuple[int, int],
) -> None:
    """`flipped` is the right view mirrored, so that rising disparities are contiguous."""
    width = out.shape[1]
    terms = terms.copy()
    for y in range(*rows):
        for x in range(width):
            origin = width - 1 - x + lowest
            first, stop = min(max(-origin, 0), count), max(min(width - origin, count), 0)
            for n in range(unsigned(count)):
                out[y, x, n] = terms[6]
            slot, at, seen = (
                unsigned(first),
                unsigned(max(origin + first, 0)),
                unsigned(max(stop - first, 0)),
            )
            for n in range(seen):
                out[y, x, slot + n] = 0
            for channel in range(left.colour.shape[0]):
                value = left.colour[channel, y, x]
                for n in range(seen):
                    difference = abs(value - flipped.colour[channel, y, at + n])
                    out[y, x, slot + n] += difference * difference if squared else difference
            if not squared:
                census, gradient = left.census[y, x], left.gradient[y, x]
                for n in range(seen):
                    out[y, x, slot + n] = _robust(
                        np.uint32(census ^ flipped.census[y, at + n]),
                        out[y, x, slot + n],
                        gradient - flipped.gradient[y, at + n],
                        terms,
                    )


@fast_kernel
def _at_labels(
    left: View,
    flipped: View,
    squared: bool,
    terms: np.ndarray,
    lowest: int,
    labels: np.ndarray,
    out: np.ndarray,
    rows: tuple[int, int],
) -> None:
    width = out.shape[1]
    for y in range(*rows):
        for x in range(width):
            at = width - 1 - x + lowest + labels[y, x]
            if not 0 <= at < width:
                out[y, x] = terms[6]
                continue
            total = np.float32(0)
            for channel in range(left.colour.shape[0]):
                difference = abs(left.colour[channel, y, x] - flipped.colour[channel, y, at])
                total += difference * difference if squared else difference
            if not squared:
                bits = np.uint32(left.census[y, x] ^ flipped.census[y, at])
                total = _robust(bits, total, left.gradient[y, x] - flipped.gradient[y, at], terms)
            out[y, x] = total


def unseen_matches(disparity: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Where a pixel or its match is unseen, from each view's unseen pixels."""
    return np.asarray(left | right.take(match_indices(disparity)[0]))


class Matcher:
    """Label n stands for the disparity `lowest + n`."""

    def __init__(self, left: View, right: View, lowest: int, count: int, cost: str) -> None:
        self.count, self.grid = count, left.census.shape
        squared, self._rooted = cost in PLAIN_COSTS, cost == "absolute"
        unseen = _UNSEEN
        if squared:
            unseen = _UNSEEN_SQUARED * variance(np.where(left.unseen, np.nan, left.colour))
        self._unseen_cost, self._lowest = np.float32(unseen), lowest
        self._unseen = (left.unseen, right.unseen)
        self._has_gaps = left.unseen.any() or right.unseen.any()
        rates = (1, 1 / len(left.colour), 1)
        terms = [
            v
            for (share, cap), rate in zip((_CENSUS, _COLOUR, _GRADIENT), rates, strict=True)
            for v in (share, rate / cap)
        ]
        self._fixed = (
            left,
            _mirrored(right),
            squared,
            np.array([*terms, unseen], np.float32),
            lowest,
        )

    def _rows(self, depth: int) -> list[tuple[int, int]]:
        return spans(self.grid[0], 1 + self.grid[0] * self.grid[1] * depth // _VALUES_PER_CALL)

    def volume(self, poll: Any = None) -> np.ndarray:
        out = np.empty((*self.grid, self.count), np.float32)

        def price(rows: tuple[int, int]) -> None:
            _volume(*self._fixed, self.count, out, rows)
            if self._has_gaps:
                left, right = (unseen[slice(*rows)] for unseen in self._unseen)
                targets = np.arange(self.grid[1])[:, None] - self._lowest - np.arange(self.count)
                gaps = left[..., None] | right.take(targets, axis=1, mode="clip")
                np.copyto(out[slice(*rows)], self._unseen_cost, where=gaps)

        parallel_map(price, self._rows(self.count), poll)
        return np.sqrt(out, out=out) if self._rooted else out

    def __call__(self, labels: np.ndarray) -> np.ndarray:
        out, labels = np.empty(self.grid, np.float32), np.ascontiguousarray(labels, np.int32)
        parallel_map(lambda rows: _at_labels(*self._fixed, labels, out, rows), self._rows(16))
        if self._has_gaps:
            out[unseen_matches(labels + self._lowest, *self._unseen)] = self._unseen_cost
        return np.sqrt(out, out=out) if self._rooted else out
