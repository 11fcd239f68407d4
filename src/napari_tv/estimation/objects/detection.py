"""Detecting objects without seeds: regions that stand out from the noise, cut at their necks.

An object depends only on its surroundings, the frame's noise and the survey.
Lengths are in pixels of the finest axis.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core.arrays import renumbered
from ..appearance.statistics import ValidMask
from .blobs import find_blobs
from .component_tree import best_regions, quiet_slope
from .doubt import doubt_about
from .filters import over_window
from .grids import ball, highest, slope_of, smoothed, width_of, window
from .survey import ObjectSurvey
from .watershed import depth_in, split_at_necks

_SMALL = 0.75  # diameters; objects are rarely smaller, so smaller parts are rather texture
_NEAR = 0.5  # diameters; the window in which a region is completed, and the widest hole filled
_AROUND = 3.0  # diameters; the window in which the background is averaged
_OUTLINE = 0.38  # of the way from the background to the brightest pixel nearby
_VALLEY = 0.5  # power with which a dim seam between objects narrows their neck
_NECK = 0.05  # share by which a neck is narrower than both of its objects
_FAINTEST = 0.08  # of a typical object's merit; less is glow, cytoplasm or debris
_ROUND = 0.9  # roundness of a plain ball, which is an object whatever the others' size
_SHARP = 9.0  # its width over that of its edge, unless it is bright; a blurred spot has 6
_LEAST_WIDTH = 7.0  # pixels; blur makes anything smaller round
_PLAIN = 5.0  # times fainter than other objects such a ball may be
_CLEAR = 0.7  # of the typical edge; what has more is plain to see
_PACKED = "they are so packed that only their bright centres tell them apart"


class Detections(NamedTuple):
    labels: np.ndarray  # numbered from 1
    diameter: float
    polarity: str
    debris: int = 0  # objects that were dropped as debris
    doubt: str = ""  # a clause that names the evidence against the result, if there is any


def find_objects(
    frame: np.ndarray,
    spacing: tuple[float, ...],
    valid: ValidMask,
    poll: Callable[[], None],
    survey: ObjectSurvey,
    sensitivity: float = 1.0,
) -> Detections:
    """Detect the objects of a (channels, *grid) frame. A larger sensitivity finds dimmer ones."""
    steps, diameter = np.array(spacing, float), survey.diameter
    valid = np.ones(frame.shape[1:], bool) if valid is None else valid
    if survey.is_packed:
        labels = find_blobs(
            survey.projection(frame), steps, valid, diameter, survey.blur, sensitivity
        )
        return Detections(labels, diameter, survey.polarity, doubt=_PACKED if labels.any() else "")
    image = smoothed(survey.projection(frame), survey.blur, steps, valid)
    slope = slope_of(image, steps)
    noise = quiet_slope(slope, valid, survey.projection.quantum, survey.blur)
    poll()
    regions = best_regions(image, steps, valid, _SMALL * diameter)
    poll()
    strength = np.minimum(regions.edge / survey.edge, 1) if survey.edge else np.sign(regions.edge)
    widths = width_of(regions.size, steps)
    sharp = widths * regions.edge > _SHARP * regions.height
    plain = (regions.roundness > _ROUND) & (widths > _LEAST_WIDTH)
    plain &= (sharp & (widths > _NEAR * diameter)) | (strength > _CLEAR)
    bonus, floor = _PLAIN * strength * plain, _FAINTEST / sensitivity**2
    # Noise gives way to the sensitivity more slowly, as just below its limit lie countless ripples.
    chosen = regions.significance(noise / sensitivity**0.5, survey.blur, steps) > 1
    chosen &= np.maximum(strength, bonus) > floor
    cores = chosen[regions.labels]
    if not cores.any():
        return Detections(np.zeros(cores.shape, np.int32), diameter, survey.polarity)

    height = _relative_height(image, cores, valid, steps, diameter)
    mask = _filled((cores | (height > _OUTLINE)) & valid, ball(_NEAR * diameter, steps)) & valid
    poll()
    depth = depth_in(mask, steps)
    relief = depth * height.clip(_OUTLINE, 1) ** _VALLEY
    poll()
    pieces = split_at_necks(mask, relief, steps, _SMALL * diameter, _NECK)

    owners, sources = pieces[cores], regions.labels[cores]
    widths = np.maximum(width_of(np.bincount(pieces.ravel()), steps), 1)
    strengths, bonuses = np.zeros((2, len(widths)))
    np.maximum.at(strengths, owners, strength[sources])
    np.maximum.at(bonuses, owners, bonus[sources])
    stoutness = np.minimum(2 * (highest(depth, pieces) + 1) / widths, 1)
    merit = np.maximum(strengths * (np.minimum(widths / diameter, 1) * stoutness) ** 2, bonuses)
    kept = merit > floor
    labels = renumbered(pieces, kept)
    debris = int(np.count_nonzero(~kept & (strengths > _CLEAR)))
    doubt = doubt_about(labels, merit / floor, slope, valid, steps, survey.blur)
    return Detections(labels, diameter, survey.polarity, debris, doubt)


def _relative_height(
    image: np.ndarray, cores: np.ndarray, valid: np.ndarray, steps: np.ndarray, diameter: float
) -> np.ndarray:
    """0 on the local background and 1 on the brightest core nearby; 0 away from the cores."""
    outside, around = valid & ~cores, window(_AROUND * diameter, steps, image.shape)
    ground = over_window(np.add, image * outside, around)
    ground /= np.maximum(over_window(np.add, outside.astype(np.float32), around), 1)
    near = window(_NEAR * diameter, steps, image.shape)
    top = over_window(np.maximum, np.where(cores, image, -np.inf), near)
    return np.asarray(
        np.divide(image - ground, top - ground, out=np.zeros_like(image), where=top > ground)
    )


def _filled(mask: np.ndarray, largest: np.ndarray | float) -> np.ndarray:
    """Without its holes of up to `largest` pixels. The greatest gap is the background."""
    holes = ndimage.label(~mask)[0]
    sizes = np.bincount(holes.ravel(), minlength=2)
    return np.asarray(mask | ((sizes <= largest) & (sizes < sizes[1:].max()))[holes])
