"""What guides balloons on an image: its edges, each seed's appearance, and the objects found."""

from collections.abc import Callable

import numpy as np

from ...solvers.fronts.balloon import Guidance, Inflation
from ...solvers.fronts.front import Front
from ..appearance.features import FeatureMap, blur, edge_metric
from . import seeds
from .detection import Detections
from .influence_zones import FREE, InfluenceZones, assign_zones

_EDGE_CONTRAST = 1.4  # times the mean gradient; weaker gradients are texture, and barely count
_COLOUR_BLUR = 0.4  # of sigma; colours need less smoothing than gradients, and blur shifts outlines


def read_guidance(
    frame: np.ndarray,
    valid: np.ndarray | None,
    objects: Detections | None,
    front: Front,
    settings: Inflation,
) -> Guidance:
    """Read the edge metric and the pressure for `front` off a (channels, *grid) frame.

    Under the "edges" model the pressure is the metric itself. Under "region" it follows how much
    a pixel resembles the balloon's seed. A balloon in one of the `objects` keeps out of the others.
    """
    spacing, count = front.spacing, len(front.counts)
    features = FeatureMap.fit([frame], spacing, [valid])(frame)
    metric = front.pad(edge_metric(features, settings.sigma, spacing, _EDGE_CONTRAST, valid))
    features = blur(features, _COLOUR_BLUR * settings.sigma, spacing)
    zones = objects and assign_zones(objects, front.phases, count, features, spacing)
    confine = _confinement(front, zones)
    if settings.model == "edges":
        return Guidance(metric, lambda pixels, phases: confine(metric[pixels], pixels, phases))

    if settings.force >= 0:
        model = seeds.model_from_rings(features, front.phases, count, spacing, valid)
    else:
        model = seeds.model_from_rim(features, front.phases, count)
    if zones is not None:
        model = model.relearned(
            zones.in_object | zones.misled(model.axis), zones.inside, zones.outside
        )
    colours = np.stack([front.pad(channel) for channel in features], axis=1)
    start = front.pad(front.phases, 0, np.int32) if settings.force < 0 else None

    def pressure(pixels: np.ndarray, phases: np.ndarray) -> np.ndarray:
        likeness = model.likeness(colours[pixels], phases) * np.sqrt(metric[pixels])
        if start is not None:  # a deflating balloon stays inside its seed
            return -np.where(start[pixels] == phases, likeness, -1)
        return confine(likeness, pixels, phases)

    return Guidance(metric, pressure)


def _confinement(
    front: Front, zones: InfluenceZones | None
) -> Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
    """A function of (pressure, pixels, phases) that reverses the pressure in others' zones."""
    if zones is None:
        return lambda pressure, *_: pressure
    owners, within = front.pad(zones.owners, 0, np.int32), front.pad(zones.within, 0, bool)

    def confine(pressure: np.ndarray, pixels: np.ndarray, phases: np.ndarray) -> np.ndarray:
        owner = owners[pixels]
        claimed = np.where(zones.in_object[phases], owner != FREE, within[pixels] & (owner > 0))
        return np.where(claimed & (owner != phases), -1, pressure)

    return confine
