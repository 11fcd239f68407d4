"""What guides balloons on an image: its edges, and the pressure that each pixel puts on them."""

import numpy as np

from ...solvers.fronts.balloon import Guidance
from ...solvers.fronts.front import Front
from ..appearance.features import FeatureMap, blur, edge_metric
from .outlines import Outlines
from .seeds import model_from_rim

_EDGE_CONTRAST = 1.4  # times the mean gradient; weaker gradients are texture, and barely count
_COLOUR_BLUR = 0.4  # of sigma; colours need less smoothing than gradients, and blur shifts outlines


def read_image(
    frame: np.ndarray, valid: np.ndarray | None, spacing: tuple[float, ...], sigma: float
) -> tuple[np.ndarray, np.ndarray]:
    """The edge metric of a (channels, *grid) frame, and its features as (features, *grid).

    The last feature is the main one, and rises with brightness.
    """
    feature_map = FeatureMap.fit([frame], spacing, [valid])
    features = feature_map(frame)
    if feature_map.projection[-1].sum() < 0:
        features[-1] *= -1
    return edge_metric(features, sigma, spacing, _EDGE_CONTRAST, valid), features


def colours_of(features: np.ndarray, spacing: tuple[float, ...], sigma: float) -> np.ndarray:
    """The features, smoothed for telling an object from its surroundings."""
    return blur(features, _COLOUR_BLUR * sigma, spacing)


def towards_outlines(front: Front, metric: np.ndarray, labels: np.ndarray) -> Guidance:
    """Each balloon is pressed into the shape of its label, which the flow then only smooths."""
    owners = front.pad(labels, 0, np.int32)
    return Guidance(
        front.pad(metric), lambda pixels, phases: (owners[pixels] == phases) * np.float32(2) - 1
    )


def against_edges(front: Front, metric: np.ndarray, outlines: Outlines | None) -> Guidance:
    """The pressure is the metric itself, but for balloons whose `outlines` end at a neck."""
    flat = front.pad(metric)
    if outlines is None:
        return Guidance(flat, lambda pixels, _: flat[pixels])
    owners = front.pad(outlines.labels, 0, np.int32)

    def pressure(pixels: np.ndarray, phases: np.ndarray) -> np.ndarray:
        return np.where(outlines.at_neck[phases] & (owners[pixels] != phases), -1, flat[pixels])

    return Guidance(flat, pressure)


def from_rims(front: Front, metric: np.ndarray, features: np.ndarray) -> Guidance:
    """For deflating: a balloon gives up what looks like its seed's rim, and stays in its seed."""
    model = model_from_rim(features, front.phases, len(front.counts))
    colours = np.stack([front.pad(channel) for channel in features], axis=1)
    flat, start = front.pad(metric), front.pad(front.phases, 0, np.int32)

    def pressure(pixels: np.ndarray, phases: np.ndarray) -> np.ndarray:
        likeness = model.likeness(colours[pixels], phases) * np.sqrt(flat[pixels])
        return -np.where(start[pixels] == phases, likeness, -1)

    return Guidance(flat, pressure)
