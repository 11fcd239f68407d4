"""Slanted surfaces without steps: each pixel takes the plane that fits its region best.

Regions are those of Gastal and Oliveira's recursive filter. A link between 0 and 1 says how much
of a pixel's average carries on to its next neighbour, so a region of one colour shares its values
widely and texture keeps them local.
"""

import numpy as np

from ...core.jit import fast_kernel, unsigned
from ...core.threads import parallel_map, spans
from .filters import contrast

_REACH = 75.0  # pixels, over which a link fades by e where the image is flat
_COLOUR_STEP = 0.35  # standard deviations of the image, likewise
_SURFACE_STEP = 1.5  # pixels of disparity; a larger jump starts another surface
_SMALLEST_CHANGE = 0.01  # pixels; so that an exact match stays exact
_LARGEST_CHANGE = 1.0  # pixels; a plane may be poorly held far from its matches
_FILLED_WEIGHT = 0.0005  # of a matched pixel's vote
_LEVELLING = 0.05  # squared pixels; keeps a plane level across a region that is one pixel thin
_PIXELS_PER_STRIP = 1 << 15  # so that its temporary arrays stay in the cache


@fast_kernel
def _carry(values: np.ndarray, links: np.ndarray, start: int, stop: int, step: int) -> None:
    """Each of three flat images takes a share of the pixel `step` before, from `start` on."""
    back = step if step > 0 else 0  # a link is stored at the earlier of its pixels
    for i in range(start, stop, 1 if step > 0 else -1):
        here, there, link = unsigned(i), unsigned(i - step), links[unsigned(i - back)]
        for n in range(3):
            values[n, here] += link * (values[n, there] - values[n, here])


def _average(values: np.ndarray, links: np.ndarray) -> None:
    """Smooth (3, y, x) `values` in place. `links` is laid out like `contrast`."""
    flat, size = values.reshape(3, -1), values[0].size
    for shares, step in ((links[1].ravel(), 1), (links[0].ravel(), values.shape[2])):
        _carry(flat, shares, step, size, step)
        _carry(flat, shares, size - 1 - step, -1, -step)


def fit_planes(disparity: np.ndarray, valid: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """A region ends at the image's edges and at jumps in `disparity`."""
    links = np.exp(contrast(colour) * np.float32(-1 / _COLOUR_STEP) - np.float32(1 / _REACH))
    links *= contrast(disparity[None]) < _SURFACE_STEP
    links[1, :, -1] = 0
    ys, x = np.ogrid[0.0 : len(disparity), 0.0 : disparity.shape[1]]
    votes = np.where(valid, 1.0, _FILLED_WEIGHT)

    def averaged(terms: tuple[np.ndarray, ...]) -> np.ndarray:
        sums = np.empty((3, *votes.shape))
        for term, target in zip(terms, sums, strict=True):
            np.multiply(votes, term, out=target)
        _average(sums, links)
        return sums

    terms = (
        (np.ones(1), x, ys),
        (x * x, x * ys, ys * ys),
        (disparity, disparity * x, disparity * ys),
    )
    moments, out = parallel_map(averaged, terms), np.empty(disparity.shape, np.float32)

    def heights(span: tuple[int, int]) -> None:
        """Each pixel's least-squares plane, at that pixel."""
        rows = slice(*span)
        rate = 1 / moments[0][0, rows]
        (_, mx, my), (xx, xy, yy), (md, dx, dy) = (sums[:, rows] * rate for sums in moments)
        xx, xy, yy = xx - mx * mx + _LEVELLING, xy - mx * my, yy - my * my + _LEVELLING
        dx, dy = dx - md * mx, dy - md * my
        rise = (dx * yy - dy * xy) * (x - mx) + (dy * xx - dx * xy) * (ys[rows] - my)
        out[rows] = md + rise / (xx * yy - xy * xy)

    parallel_map(heights, spans(len(out), out.size // _PIXELS_PER_STRIP))
    change = (out - disparity).clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)
    return np.asarray(disparity + change * (np.abs(change) > _SMALLEST_CHANGE))
