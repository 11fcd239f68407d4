"""The colour that each seed stands for, and the seeds that stand for detected objects."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core.stencils import edge_slices
from .filters import distance_inside
from .grids import highest

_THRESHOLD = 0.38  # of the way from the surroundings to the object; outlines take in the glow
_SOFTNESS = 0.2  # on the same scale; the force fades over this much, so that fronts settle
_OVERSHOOT = 4.0  # so far beyond the object lies another one
_OTHER_HUE = 0.8  # and so far to the side of the line between the two
_NO_CONTRAST = 1e-8  # squared feature distance below which the difference is rounding
_STRONGEST_CHANGE = 98  # the percentile that stands for the object, so that hot pixels do not
_DOT_RADIUS = 2  # pixels, as for a click

COLOUR_LIMITS = (_THRESHOLD, _OVERSHOOT, _OTHER_HUE)


class SeedModel(NamedTuple):
    """By phase. `(colour − outside) · axis` is 0 on the surroundings and 1 on the object."""

    outside: np.ndarray
    axis: np.ndarray

    def along(self, colours: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """That product, for (nodes, features) colours."""
        return np.asarray(np.einsum("nf,nf->n", colours - self.outside[phases], self.axis[phases]))

    def likeness(self, colours: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """From −1 to 1, for (nodes, features) colours."""
        axis = self.axis[phases]
        offset = colours - self.outside[phases]
        along = self.along(colours, phases)
        score = np.minimum(along - _THRESHOLD, _OVERSHOOT - along)
        if colours.shape[1] > 1:
            across = (
                np.einsum("nf,nf->n", offset, offset) * np.einsum("nf,nf->n", axis, axis) - along**2
            )
            score = np.minimum(score, _OTHER_HUE - np.sqrt(np.maximum(across, 0)))
        # A seed that nothing sets apart from its surroundings has no reason to stop.
        return np.where(axis.any(axis=1), (score / _SOFTNESS).clip(-1, 1), 1)


def model_between(inside: np.ndarray, outside: np.ndarray) -> SeedModel:
    """From (seeds, features) colours. A row for the background is put in front."""
    contrast = inside - outside
    square = np.square(contrast).sum(axis=1, keepdims=True)
    axis = np.divide(contrast, square, out=np.zeros_like(contrast), where=square > _NO_CONTRAST)
    return SeedModel(
        *(np.pad(part, ((1, 0), (0, 0))).astype(np.float32) for part in (outside, axis))
    )


def model_from_rim(features: np.ndarray, phases: np.ndarray, count: int) -> SeedModel:
    """The model of seeds that are drawn round their objects. Their rim shows the surroundings."""
    inside, outside = np.zeros((2, count - 1, len(features)))
    for number, box in enumerate(ndimage.find_objects(phases.clip(0), count - 1)):
        seed, colours = phases[box] == number + 1, np.moveaxis(features, 0, -1)[box]
        outside[number] = np.median(colours[seed & ~ndimage.binary_erosion(seed)], axis=0)
        change = np.linalg.norm(colours[seed] - outside[number], axis=1)
        unlike = change >= np.percentile(change, _STRONGEST_CHANGE) / 2
        inside[number] = np.median(colours[seed][unlike], axis=0)
    return model_between(inside, outside)


def dots_in(labels: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
    """A dot round the innermost pixel of each object, with its number."""
    dots = np.zeros_like(labels)
    if not labels.any():
        return dots
    inner = labels > 0
    pixels = np.flatnonzero(inner)
    for offset in np.eye(labels.ndim, dtype=int):
        here, there = edge_slices(offset, labels.shape)
        alike = labels[here] == labels[there]
        inner[here] &= alike
        inner[there] &= alike
    depths, owners = distance_inside(inner, spacing).take(pixels), labels.take(pixels)
    tops = pixels[depths == highest(depths, owners)[owners]]
    numbers, first = np.unique(labels.flat[tops], return_index=True)
    centres = np.transpose(np.unravel_index(tops[first], labels.shape))
    offsets = np.argwhere(np.ones((2 * _DOT_RADIUS + 1,) * labels.ndim)) - _DOT_RADIUS
    for offset in offsets[np.linalg.norm(offsets * spacing, axis=1) <= _DOT_RADIUS]:
        places = tuple((centres + offset).clip(0, np.subtract(labels.shape, 1)).T)
        own = labels[places] == numbers
        dots[tuple(axis[own] for axis in places)] = numbers[own]
    return dots
