"""Adapting to a pair: a rough match at half size aligns its views and says how much to smooth."""

from typing import NamedTuple

import numpy as np

from ...core.progress import Monitor
from ...core.threads import parallel_map
from .alignment import aligned
from .costs import standardised
from .features import FeatureMatcher
from .filters import contrast
from .pair import Pair
from .pyramid import StereoModel
from .shorts import UNIT

_RUN = 16  # pixels of a row, over which a match's cost is averaged
_SAMPLED_ROWS = 48
_WELL_MATCHED = 25  # percentile of those costs; below it lies noise, not occlusion or mismatch
_LARGEST_JUMP = 4  # pixels of the halved pair; a mismatch counts no more than an object's edge
_LEAST_ROUGHNESS = 0.12  # mean jump of a few planes; a plainer scene may still hide small objects
_WEIGHT_SCALE = 0.027  # fitted to the pairs that `benchmarks/stereo.py` tunes on
_WEIGHT_LIMITS = (0.09, 0.45)  # about their best weights; beyond, nothing is known


class AdaptedPair(NamedTuple):
    views: Pair  # standardised and aligned
    rough: np.ndarray  # the disparities of the halved pair


def adapt(model: StereoModel, images: list[np.ndarray], monitor: Monitor) -> AdaptedPair:
    pair = Pair(*parallel_map(standardised, images))
    rough = model.half_size_disparity(halves := pair.halved(), monitor, sweeps=1)
    return AdaptedPair(aligned(pair, halves, rough), rough)


def suitable_weight(model: StereoModel, pair: AdaptedPair) -> float:
    """The energy is a negative log-posterior, so the weight rises with the noise in the matches
    and falls with the scene's mean jump.
    """
    left, right = (view.rows(1 + len(view.planes) // _SAMPLED_ROWS) for view in pair.views.features)
    costs = FeatureMatcher(left, right, model.low, model.high - model.low + 1).whole_volume()
    _, width, slots = costs.shape
    run = min(_RUN, width)
    runs = np.s_[:, : width - width % run]
    best = costs[runs].reshape(-1, run, slots).sum(axis=1, dtype=np.int32).min(axis=1)
    seen = ~(left.planes[:, 0] | right.planes[:, 0])[runs].reshape(-1, run).any(axis=1)
    known = ~np.isnan(pair.views.left[0, ::2, ::2])
    if not (seen.any() and known.any()):
        return _WEIGHT_LIMITS[0]
    noise = np.percentile(best[seen], _WELL_MATCHED) / (run * UNIT)
    jumps = np.minimum(contrast(pair.rough[None]), _LARGEST_JUMP).sum(axis=0)
    roughness = max(jumps[known].mean(), _LEAST_ROUGHNESS)
    return round(float(np.clip(_WEIGHT_SCALE * noise / roughness**2, *_WEIGHT_LIMITS)), 3)
