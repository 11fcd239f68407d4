"""Adapting to a pair: a rough match at half size aligns its views and says how much to smooth."""

from typing import NamedTuple

import numpy as np

from ...core.progress import Monitor
from ..labeling.blocks import enlarge, shrink
from .alignment import aligned
from .costs import Matcher, make_view, standardised, unseen_matches
from .pyramid import StereoModel
from .regions import contrast

_PATCH = (5, 5)  # pixels, over which a match's cost is averaged
_WELL_MATCHED = 25  # percentile of those costs; below it lies noise, not occlusion or mismatch
_LARGEST_JUMP = 4  # pixels of the halved pair; a mismatch counts no more than an object's edge
_LEAST_ROUGHNESS = 0.12  # mean jump of a few planes; a plainer scene may still hide small objects
_WEIGHT_SCALE, _WEIGHT_POWER = 0.22, 2  # fitted to Middlebury's Books, Teddy and Venus
_WEIGHT_LIMITS = (0.15, 1.6)  # about the best weights of those pairs; beyond, nothing is known


class AdaptedPair(NamedTuple):
    views: list[np.ndarray]  # standardised and aligned
    rough: np.ndarray  # the disparities of the halved pair


def adapt(model: StereoModel, images: list[np.ndarray], monitor: Monitor) -> AdaptedPair:
    left, right = map(standardised, images)
    halves = [shrink(image, (2, 2)) for image in (left, right)]
    rough = model.half_size_disparity(halves, monitor, sweeps=1)
    return AdaptedPair(aligned(left, right, halves, rough), rough)


def suitable_weight(pair: AdaptedPair) -> float:
    """The energy is a negative log-posterior, so the weight rises with the noise in the matches
    and falls with the scene's mean jump.
    """
    left, right = map(make_view, pair.views)
    disparity = enlarge(2 * pair.rough, (2, 2), left.unseen.shape)
    cost_of = Matcher(left, right, 0, 1, "robust")
    costs = np.min([shrink(cost_of(disparity + step), _PATCH) for step in (-1, 0, 1)], axis=0)
    seen = shrink(np.float32(1) * unseen_matches(disparity, left.unseen, right.unseen), _PATCH) == 0
    if not seen.any():
        return _WEIGHT_LIMITS[0]
    jumps = np.minimum(contrast(pair.rough[None]), _LARGEST_JUMP).sum(axis=0)
    roughness = max(jumps[~left.unseen[::2, ::2]].mean(), _LEAST_ROUGHNESS)
    ratio = np.percentile(costs[seen], _WELL_MATCHED) / roughness
    return round(float(np.clip(_WEIGHT_SCALE * ratio**_WEIGHT_POWER, *_WEIGHT_LIMITS)), 3)
