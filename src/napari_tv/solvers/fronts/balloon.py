"""Balloons: the flow of an edge-weighted perimeter under a pressure, until they rest.

A boundary moves down the energy ∫ g ds − ∫ pressure dx, where g is small on the image's edges.
The caller reads g and the pressure off the image, and hands them over as `Guidance`.
A balloon whose volume has stopped changing is taken out of the band, and only blocks the others.
Lengths are in pixels of the finest axis.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ...core.progress import Monitor
from .front import LONGEST_TRAVEL, Front, Steps

#: Per pixel, at force 1 and smoothing 1: gaps under 2 / this are not entered. Edges alone hold
#: back less, so that model pushes less.
_PRESSURE = {"region": 0.55, "edges": 0.35}

_LONGEST_STEP = 4.0  # squared pixels; a longer step would lose thin parts
_EFFORT = 0.5  # of a flow's iterations a step; only where the front comes to rest matters
_FIRST_BOOST = 5  # times the pressure, for each curved direction: a small seed is all curvature
_STILL_STEPS = 4  # over which rest is judged; even, as forward and backward differences alternate
_STILL_TRAVEL = 0.15  # pixels, on average over the boundary, in those steps
#: Pixels. No wider a patch of boundary is averaged over, or a long boundary at rest would hide a
#: front that still advances.
_STILL_PATCH = 30
_STEPS_PER_PIXEL = 4  # of the grid's summed sides, by default: enough for a winding object
_SPARE_STEPS = 100  # on top of those, to start and to settle
_PROGRESS_DECAY = 0.98  # a step; the bar creeps on while no balloon has come to rest


class Inflation(NamedTuple):
    """The settings of `balloon` that steer the motion."""

    model: str
    force: float
    smoothing: float
    sigma: float
    max_num_iter: int | None

    @property
    def push(self) -> float:
        return _PRESSURE[self.model] * self.force / self.smoothing


class Guidance(NamedTuple):
    """What an image tells the balloons. Pixels are numbered as in `Front.pad`."""

    metric: np.ndarray  # g, at each pixel
    #: From the nodes' pixels and phases: the share of the full pressure that acts on each.
    pressure: Callable[[np.ndarray, np.ndarray], np.ndarray]


def inflate(
    front: Front,
    guidance: Guidance,
    settings: Inflation,
    seeds: np.ndarray,
    start: Literal["seeds", "outlines", "objects"],
    monitor: Monitor,
) -> Steps:
    """Move the balloons until they rest. Afterwards `front.moving` tells which did not.

    A growing balloon never leaves its `seeds`. If its `start` is those, it first gets a boost.
    From "outlines" round them it may move either way. "objects" are their own seeds, so they can
    only fill their dents, and each is done with the first step in which it gains no pixel.
    """
    front.moving &= front.counts > 0
    metric, share = guidance
    anchors = front.pad(seeds, 0, np.int32)

    def pressure(boost: float, pixels: np.ndarray, phases: np.ndarray) -> np.ndarray:
        return boost * settings.push * share(pixels, phases)

    push, growing, curved = abs(settings.push), settings.force > 0, len(front.grid) - 1
    step = min(LONGEST_TRAVEL / push, _LONGEST_STEP) if push else _LONGEST_STEP
    limit = settings.max_num_iter or _STEPS_PER_PIXEL * sum(front.grid) + _SPARE_STEPS
    history, now = [front.volumes], 0.0
    for number in range(1, limit + 1):
        boost = max(1, curved * _FIRST_BOOST / number) if growing and start == "seeds" else 1
        counts = front.counts.copy()
        front.advance(
            step / boost,
            monitor,
            force=partial(pressure, boost),
            travel=step * push,
            metric=metric,
            anchors=anchors if growing else None,
            effort=_EFFORT,
        )
        now += step / boost
        if start == "objects":
            front.moving &= front.counts != counts
        history = [*history[-_STILL_STEPS:], front.volumes]
        if len(history) > _STILL_STEPS:
            patch = np.minimum(front.areas, _STILL_PATCH**curved)
            front.moving &= np.abs(history[-1] - history[0]) > _STILL_TRAVEL * patch
        yield now, 1 - front.moving[1:].mean() * _PROGRESS_DECAY**number
        if front.at_rest():
            return
