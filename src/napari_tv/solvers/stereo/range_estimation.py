"""Estimating a stereo pair's range of disparities, and whether its rows line up."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..labeling.blocks import shrink
from .cleanup import consistent
from .costs import Matcher, make_view, mirrored, unseen_matches

_COARSE_WIDTH = 192
_ROW_SHIFTS = (0, -0.5, 0.5, -1, 1, -2, 2, -4, 4)  # in coarse pixels
_SMALLEST_PATCH = 0.002  # of the image; smaller patches of one disparity are taken for mismatches
_PERCENTILES = (0.5, 50, 99.8)  # lowest, typical, highest; near objects are small, so keep more
_MARGIN = 0.1  # of the range, on each side, for what the small copies missed


class RangeEstimate(NamedTuple):
    low: int
    high: int
    typical: float
    row_shift: int  # how many rows lower the right view matches best
    matched: float  # the share of the seen pixels with a reliable match


def estimate_range(left: np.ndarray, right: np.ndarray) -> RangeEstimate:
    """Block matching on small copies of two (channels, y, x) images, over a third of the width."""
    factor = -(-left.shape[2] // _COARSE_WIDTH)
    mine = make_view(shrink(left, (factor, factor)))
    reach = mine.census.shape[1] // 3

    def shifted(rows: int) -> np.ndarray:
        return shrink(
            right.take(np.arange(right.shape[1]) + rows, 1, mode="clip"), (factor, factor)
        )

    def block_costs(matcher: Matcher) -> np.ndarray:
        return np.asarray(ndimage.uniform_filter(matcher.volume(), (7, 7, 1)))

    def misfit(rows: int) -> float:
        matcher = Matcher(mine, make_view(shifted(rows)), -reach, 2 * reach + 1, "robust")
        volume = matcher.volume()
        return float(shrink(np.moveaxis(volume, -1, 0), (5, 5)).min(axis=0).mean())

    row_shift = min(dict.fromkeys(int(shift * factor) for shift in _ROW_SHIFTS), key=misfit)
    theirs = make_view(shifted(row_shift))
    forth, back = (
        block_costs(Matcher(a, b, -reach, 2 * reach + 1, "robust")).argmin(axis=-1) - reach
        for a, b in ((mine, theirs), (mirrored(theirs), mirrored(mine)))
    )
    level = ndimage.maximum_filter(forth, 3) - ndimage.minimum_filter(forth, 3) <= 1
    seen = ~unseen_matches(forth, mine.unseen, theirs.unseen)
    patches, _ = ndimage.label(consistent(forth, back[:, ::-1]) & level & seen)
    size = max(1, int(np.count_nonzero(~mine.unseen)))
    reliable = (patches > 0) & (np.bincount(patches.ravel())[patches] >= _SMALLEST_PATCH * size)
    found = factor * (forth[reliable] if reliable.any() else np.zeros(1))
    low, typical, high = np.percentile(found, _PERCENTILES)
    margin, limit = factor + _MARGIN * (high - low), left.shape[2] - 1
    low, high = np.clip([np.floor(low - margin), np.ceil(high + margin)], -(limit // 2), limit // 2)
    return RangeEstimate(
        int(low), int(high), float(typical), row_shift, float(reliable.sum() / size)
    )
