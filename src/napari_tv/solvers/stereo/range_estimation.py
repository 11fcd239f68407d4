"""Estimating a stereo pair's range of disparities, and whether its rows line up."""

from typing import NamedTuple

import numpy as np

from ..labeling.blocks import shrink
from .cleanup import disagreement
from .costs import unseen_matches
from .features import FeatureMatcher, Features, features_of
from .filters import spread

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
    from scipy import ndimage

    factor = -(-left.shape[2] // _COARSE_WIDTH)
    mine = features_of(shrink(left, (factor, factor)))
    reach = mine.planes.shape[2] // 3

    def shifted(rows: int) -> np.ndarray:
        return shrink(
            right.take(np.arange(right.shape[1]) + rows, 1, mode="clip"), (factor, factor)
        )

    def volume(one: Features, other: Features) -> np.ndarray:
        return FeatureMatcher(one, other, -reach, 2 * reach + 1).volume()

    def misfit(rows: int) -> float:
        costs = volume(mine, features_of(shifted(rows)))
        return float(shrink(np.moveaxis(costs, -1, 0), (5, 5)).min(axis=0).mean())

    row_shift = min(dict.fromkeys(int(shift * factor) for shift in _ROW_SHIFTS), key=misfit)
    theirs = features_of(shifted(row_shift))
    forth, back = (
        ndimage.uniform_filter(volume(a, b), (7, 7, 1)).argmin(axis=-1) - reach
        for a, b in ((mine, theirs), (theirs.mirrored(), mine.mirrored()))
    )
    unseen = [view.planes[:, 0] < 0 for view in (mine, theirs)]
    level = (disagreement(forth, back[:, ::-1]) <= 1) & (spread(forth, 1) <= 1)
    patches, _ = ndimage.label(level & ~unseen_matches(forth, *unseen))
    size = max(1, int(np.count_nonzero(~unseen[0])))
    reliable = (patches > 0) & (np.bincount(patches.ravel())[patches] >= _SMALLEST_PATCH * size)
    found = factor * (forth[reliable] if reliable.any() else np.zeros(1))
    low, typical, high = np.percentile(found, _PERCENTILES)
    margin, limit = factor + _MARGIN * (high - low), left.shape[2] - 1
    low, high = np.clip([np.floor(low - margin), np.ceil(high + margin)], -(limit // 2), limit // 2)
    return RangeEstimate(
        int(low), int(high), float(typical), row_shift, float(reliable.sum() / size)
    )
