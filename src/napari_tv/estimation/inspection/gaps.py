"""Gaps with straight sides: a mosaic's missing tiles and seams, and a caption bar."""

import numpy as np

from ...core.arrays import long_runs

_SIDE = 16  # pixels; the outline of clipped noise or of a round object is not straight for so long
_LEAST_STRAIGHT = 0.8  # share of the outline; crossing seams and corners take the rest
_TALLEST_BAR = 0.25  # of the image's height


def has_straight_sides(padded: np.ndarray) -> bool:
    """Whether a (rows, columns) mask is made of upright rectangles, and leaves most as data."""
    outlines = [padded[:, 1:] != padded[:, :-1], (padded[1:] != padded[:-1]).T]
    straight = sum(long_runs(each, _SIDE).sum() for each in outlines if len(each) >= _SIDE)
    return bool(padded.mean() < 0.5 and straight > _LEAST_STRAIGHT * sum(map(np.sum, outlines)))


def caption_rows(padded: np.ndarray) -> np.ndarray:
    """Which rows of a (rows, columns) mask are a bar at the top or bottom, lettering included.

    A bar is mostly padding, as its outermost row is, and ends in a row that is nothing else.
    """
    shares, bar = padded.mean(axis=1), np.zeros(len(padded), bool)
    for rows, marked in ((shares, bar), (shares[::-1], bar[::-1])):
        rows = rows[: int(_TALLEST_BAR * len(rows)) + 1]
        mostly = np.cumsum(rows) > np.arange(1, len(rows) + 1) * 2 / 3
        ends = np.flatnonzero((rows[:-1] == 1) & (rows[1:] < 0.5) & mostly[:-1])
        if len(ends) and rows[0] > 0.5:
            marked[: ends[-1] + 1] = True
    return bar
