"""Balloons: the flow of an edge-weighted perimeter under a pressure, until they rest.

A boundary moves down the energy ∫ g ds − ∫ pressure dx, where g is small on the image's edges.
The pressure is constant times g, or follows how much a pixel looks like the balloon's own seed.
A balloon whose volume has stopped changing is taken out of the band, and only blocks the others.
Lengths are in pixels of the finest axis.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.progress import Monitor
from ...estimation.appearance import features
from ...estimation.objects import influence_zones, seeds
from ...estimation.objects.detection import Found
from .front import LONGEST_TRAVEL, Front, Steps

#: Per pixel, at force 1 and smoothing 1: gaps under 2 / this are not entered. Edges alone hold
#: back less, so that model pushes less.
_PRESSURE = {"region": 0.55, "edges": 0.35}
MODELS = tuple(_PRESSURE)

_EDGE_CONTRAST = 1.4  # times the mean gradient; weaker gradients are texture, and barely lower g
_COLOUR_BLUR = 0.4  # of sigma; colours need less calming than gradients, and blur shifts outlines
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


def inflate(
    front: Front,
    frame: np.ndarray,
    known: np.ndarray | None,
    settings: Inflation,
    monitor: Monitor,
    found: Found | None = None,
) -> Steps:
    """Move the balloons on a (channels, *grid) frame. `front.moving` tells which did not rest.

    Only `known` pixels, if any are named, say what is an edge or how an object looks. Balloons
    that grow in `found` objects keep to their own.
    """
    front.moving &= front.counts > 0
    if front.at_rest():
        return
    look = features.FeatureMap.fit([frame], front.spacing, [known])(frame)
    metric = front.pad(
        features.edge_metric(look, settings.sigma, front.spacing, _EDGE_CONTRAST, known)
    )
    anchors = front.pad(front.phases, 0, np.int32)
    pressure = _pressure(front, look, known, metric, anchors, settings, found)
    push, growing, curved = abs(settings.push), settings.force > 0, len(front.grid) - 1
    step = min(LONGEST_TRAVEL / push, _LONGEST_STEP) if push else _LONGEST_STEP
    limit = settings.max_num_iter or _STEPS_PER_PIXEL * sum(front.grid) + _SPARE_STEPS
    history, now = [front.volumes], 0.0
    for number in range(1, limit + 1):
        boost = max(1, curved * _FIRST_BOOST / number) if growing else 1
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
        history = [*history[-_STILL_STEPS:], front.volumes]
        if len(history) > _STILL_STEPS:
            patch = np.minimum(front.areas, _STILL_PATCH**curved)
            front.moving &= np.abs(history[-1] - history[0]) > _STILL_TRAVEL * patch
        yield now, 1 - front.moving[1:].mean() * _PROGRESS_DECAY**number
        if front.at_rest():
            return


def _pressure(
    front: Front,
    look: np.ndarray,
    known: np.ndarray | None,
    metric: np.ndarray,
    anchors: np.ndarray,
    settings: Inflation,
    found: Found | None,
) -> Callable[[float, np.ndarray, np.ndarray], np.ndarray]:
    """A `Force` that first takes the boost."""
    push, count = settings.push, len(front.counts)
    look = features.blur(look, _COLOUR_BLUR * settings.sigma, front.spacing)
    lands = found and influence_zones.share_out(found, front.phases, count, look, front.spacing)
    keep_out = _fence(front, lands)
    if settings.model == "edges":
        return lambda boost, pixels, phases: boost * push * keep_out(metric[pixels], pixels, phases)
    learned = (
        seeds.look_outwards(look, front.phases, count, front.spacing, known)
        if settings.force >= 0
        else seeds.look_inwards(look, front.phases, count)
    )
    if lands is not None:
        learned = learned.relearned(
            lands.at_home | lands.misled(learned.axis), lands.inside, lands.outside
        )
    colours = np.stack([front.pad(channel) for channel in look], axis=1)

    def by_likeness(boost: float, pixels: np.ndarray, phases: np.ndarray) -> np.ndarray:
        likeness = learned.likeness(colours[pixels], phases) * np.sqrt(metric[pixels])
        if settings.force < 0:  # a deflating balloon stays inside its seed
            return -push * np.where(anchors[pixels] == phases, likeness, -1)
        return boost * push * keep_out(likeness, pixels, phases)

    return by_likeness


def _fence(
    front: Front, lands: influence_zones.Territories | None
) -> Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
    """Turns the nodes' outward forces, given with their pixels and phases, back on others' land."""
    if lands is None:
        return lambda force, *_: force
    owners, within = front.pad(lands.owners, 0, np.int32), front.pad(lands.within, 0, bool)

    def keep_out(force: np.ndarray, pixels: np.ndarray, phases: np.ndarray) -> np.ndarray:
        owner = owners[pixels]
        claimed = np.where(
            lands.at_home[phases], owner != influence_zones.FREE, within[pixels] & (owner > 0)
        )
        return np.where(claimed & (owner != phases), -1, force)

    return keep_out
