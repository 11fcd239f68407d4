"""Influence zones: the part of an image that belongs to each seed, given the detected objects.

A seed in a round object takes its appearance from that whole object and the background beside it,
and keeps out of the other round objects, seeded or not. Long and branched objects, and seeds
outside any, are left to the flow. Lengths are in pixels of the finest axis.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .detection import Detections, ball, highest
from .watershed import split_at_necks

FREE, UNSEEDED = 0, -1

_SEED_RADIUS = 2.0  # pixels, as for a click
_ROUND = 2.0  # an object's width by its size, over the width of the largest ball within it
_LEAST_WIDTH = 3.0  # pixels; a thinner object is mostly the blur with which it was found
_CLEAR_NECK = 0.12  # share narrower; behind a wider neck may lie more of the clicked object
_HEAD_START = 0.3  # of a seed's depth, where several share an object
_FAINT = 0.03  # of the usual contrast; a seed with less was put on the background
_RIM = 0.15  # diameters beyond an object that are still its glow, and no background
_AROUND = 0.6  # diameters, out to which the background counts as an object's own
_LEAST_AROUND = 8  # pixels, for a median
_SAMPLES = 50_000  # pixels; enough for the median of the whole background


class InfluenceZones(NamedTuple):
    owners: np.ndarray  # each pixel's phase, FREE or UNSEEDED: that of the nearest object
    within: np.ndarray  # whether it lies in that object
    in_object: np.ndarray  # by phase: whether most of its seed lies in a round object
    inside: np.ndarray  # by phase, (phases, features): of its object if in one, else its seed
    outside: np.ndarray

    def misled(self, axes: np.ndarray) -> np.ndarray:
        """Which seeds lie on faint objects among stronger ones, and so have learned `axes`, from
        surroundings to object, that would flood the background.
        """
        contrasts = self.inside - self.outside
        usual = np.median(contrasts[self.in_object], axis=0)
        return np.asarray((contrasts @ usual > _FAINT * usual @ usual) & (axes @ usual < 0))


def seeds_of(objects: Detections, spacing: tuple[float, ...]) -> np.ndarray:
    """A dot round the innermost pixel of each object, with its number."""
    labels = objects.labels
    tops = np.flatnonzero((labels > 0) & (objects.depth == highest(objects.depth, labels)[labels]))
    numbers, first = np.unique(labels.flat[tops], return_index=True)
    centres = np.transpose(np.unravel_index(tops[first], labels.shape))
    reach = int(_SEED_RADIUS)
    offsets = np.argwhere(np.ones((2 * reach + 1,) * labels.ndim)) - reach
    seeds = np.zeros_like(labels)
    for offset in offsets[np.linalg.norm(offsets * spacing, axis=1) <= _SEED_RADIUS]:
        places = tuple((centres + offset).clip(0, np.subtract(labels.shape, 1)).T)
        own = labels[places] == numbers
        seeds[tuple(axis[own] for axis in places)] = numbers[own]
    return seeds


def assign_zones(
    objects: Detections,
    phases: np.ndarray,
    count: int,
    features: np.ndarray,
    spacing: tuple[float, ...],
) -> InfluenceZones | None:
    """Divide the image among the seeds. Returns None if no seed lies in a round object.

    `phases` numbers the seeds and is negative on walls. `features` is (features, *grid).
    """
    labels, steps, seeds = objects.labels, np.array(spacing), phases.clip(0)
    widest = 2 * highest(objects.depth, labels) + 1
    is_round = np.bincount(labels.ravel()) <= ball(_ROUND * widest, steps)
    is_round &= widest >= _LEAST_WIDTH
    in_round, marked = is_round[labels], seeds > 0
    in_object = 2 * np.bincount(seeds[marked & in_round], minlength=count) > np.bincount(
        seeds[marked], minlength=count
    )
    if not in_object.any():
        return None
    owners = np.where(in_round, UNSEEDED, FREE).astype(np.int32)
    boxes, settled = ndimage.find_objects(labels), seeds * in_object[seeds]
    owners[np.isin(labels, labels[marked & ~in_object[seeds]])] = FREE
    wholes = split_at_necks(labels > 0, objects.relief, steps, narrowing=_CLEAR_NECK)
    owners[np.isin(wholes, wholes[marked])] = FREE
    for number in np.unique(labels[in_round & (settled > 0)]):
        box = boxes[number - 1]
        piece = labels[box] == number
        owners[box][piece] = _nearest_seed(settled[box] * piece, objects.depth[box], steps)[piece]
    distance, nearest = ndimage.distance_transform_edt(labels == 0, steps, return_indices=True)
    owners, within = owners[tuple(nearest)], labels > 0
    ground = (distance > _RIM * objects.diameter) & (phases >= 0)
    ground = ground if ground.any() else ~within
    around = owners * (ground & (distance <= _AROUND * objects.diameter))
    everywhere = features[:, ground]
    everywhere = np.median(everywhere[:, :: 1 + everywhere.shape[1] // _SAMPLES], axis=1)
    enough = np.bincount(around.clip(0).ravel(), minlength=count) >= _LEAST_AROUND
    outside = np.where(enough[:, None], _medians(features, around, count), everywhere)
    inside = np.where(
        in_object[:, None],
        _medians(features, owners * within, count),
        _medians(features, seeds, count),
    )
    return InfluenceZones(owners, within, in_object, inside, outside)


def _nearest_seed(seeds: np.ndarray, depth: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """A seed that lies deeper belongs to a larger object, and gets a head start."""
    numbers = np.unique(seeds[seeds > 0])
    owners, least = np.full(seeds.shape, numbers[0]), np.full(seeds.shape, np.inf)
    for number in numbers if len(numbers) > 1 else ():
        seed = seeds == number
        distance = ndimage.distance_transform_edt(~seed, steps) - _HEAD_START * depth[seed].max()
        owners[distance < least], least = number, np.minimum(distance, least)
    return owners


def _medians(features: np.ndarray, phases: np.ndarray, count: int) -> np.ndarray:
    used = phases > 0
    if not used.any():
        return np.zeros((count, len(features)))
    return np.transpose(
        [ndimage.median(part[used], phases[used], range(count)) for part in features]
    )
