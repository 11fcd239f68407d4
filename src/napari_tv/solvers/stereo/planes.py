"""Slanted surfaces without steps: each pixel takes the plane that fits its region best."""

import numpy as np

from ...core.jit import fast_kernel
from .regions import average, contrast

_REACH = 30.0  # pixels, over which a link fades by e where the image is flat
_COLOUR_STEP = 0.35  # standard deviations of the image, likewise
_SURFACE_STEP = 1.5  # pixels of disparity; a larger jump starts another surface
_SMALLEST_CHANGE = 0.01  # pixels; so that an exact match stays exact
_FILLED_WEIGHT = 0.002  # of a matched pixel's vote
_LEVELLING = 0.05  # squared pixels; keeps a plane level across a region that is one pixel thin


@fast_kernel
def _moments(disparity: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            d, vote = np.float64(disparity[y, x]), np.float64(weights[y, x])
            for n, term in enumerate(
                (1.0, 1.0 * x, 1.0 * y, d, 1.0 * x * x, 1.0 * x * y, 1.0 * y * y, d * x, d * y)
            ):
                out[y, x, n] = vote * term


@fast_kernel
def _heights(moments: np.ndarray, out: np.ndarray) -> None:
    """Each pixel's least-squares plane, at that pixel."""
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            m, rate = moments[y, x], 1 / moments[y, x, 0]
            mx, my, md = m[1] * rate, m[2] * rate, m[3] * rate
            xx, yy = m[4] * rate - mx * mx + _LEVELLING, m[6] * rate - my * my + _LEVELLING
            xy, dx, dy = m[5] * rate - mx * my, m[7] * rate - md * mx, m[8] * rate - md * my
            rise = (dx * yy - dy * xy) * (x - mx) + (dy * xx - dx * xy) * (y - my)
            out[y, x] = md + rise / (xx * yy - xy * xy)


def fit_planes(disparity: np.ndarray, valid: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """A region ends at the image's edges and at jumps in `disparity`."""
    links = np.exp(contrast(colour) * np.float32(-1 / _COLOUR_STEP) - np.float32(1 / _REACH))
    links *= contrast(disparity[None]) < _SURFACE_STEP
    moments, out = np.empty((*disparity.shape, 9)), np.empty(disparity.shape, np.float32)
    _moments(disparity, np.where(valid, 1.0, _FILLED_WEIGHT), moments)
    _heights(average(moments, links), out)
    change = (out - disparity).clip(-1, 1)  # a plane may be poorly held far from its matches
    return np.where(np.abs(change) > _SMALLEST_CHANGE, disparity + change, disparity)
