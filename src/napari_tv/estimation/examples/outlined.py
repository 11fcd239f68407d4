"""The user's examples as separate, measured objects."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core.arrays import renumbered
from ..appearance.statistics import ValidMask

_THINNEST = 1.5  # pixels of inner radius; a line one or two pixels wide has less
_CRUMB = 0.05  # of the typical example's pixels; a smaller piece is a slip of the brush
_HOLLOW = 1.0  # times a piece's pixels; a larger hole in it means that only its outline was drawn


class ExampleFrame(NamedTuple):
    """An image and what the user drew on it."""

    pixels: np.ndarray  # (channels, *grid)
    valid: ValidMask
    examples: np.ndarray  # integer labels of whole objects
    background: np.ndarray | None = None


def separate_examples(examples: np.ndarray) -> np.ndarray:
    """Number every connected piece of every label from 1, and fill bare outlines."""
    from skimage.measure import label

    pieces = label(examples).astype(np.int32)
    for number, box in enumerate(ndimage.find_objects(pieces), 1):
        inside = pieces[box] == number
        hole = ndimage.binary_fill_holes(inside) & (pieces[box] == 0)
        if hole.sum() > _HOLLOW * inside.sum():
            pieces[box][hole] = number
    return np.asarray(pieces)


def whole_examples(frame: ExampleFrame) -> np.ndarray:
    """The frame's separate examples without crumbs, after checking what was drawn."""
    grid = frame.pixels.shape[1:]
    if len(grid) not in (2, 3):
        raise ValueError(f"Examples need a 2D or 3D image, but this one is {len(grid)}D.")
    for name, drawn in (("examples", frame.examples), ("background", frame.background)):
        if drawn is not None and drawn.shape != grid:
            raise ValueError(
                f"The shape of {name} is {drawn.shape}, but the image's is {grid}. "
                "Draw on a labels layer of the image's size."
            )
    if frame.examples.dtype.kind not in "biu" or frame.examples.min(initial=0) < 0:
        raise ValueError("The examples must be labels: whole numbers, with 0 where none is drawn.")
    pieces = separate_examples(frame.examples)
    if frame.valid is not None:
        pieces *= frame.valid
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    ordered = np.sort(sizes)
    typical = ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)]
    return renumbered(pieces, sizes > _CRUMB * typical)


def depths(labels: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's distance to its object's edge over the object's inner radius, and the radii.

    Objects go on beyond the image's border.
    """
    depth, radii = np.zeros(labels.shape, np.float32), []
    for number, tight in enumerate(ndimage.find_objects(labels), 1):
        if tight is not None:
            box = tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in tight)
            inside = labels[box] == number
            distance = ndimage.distance_transform_edt(inside, steps)[inside]
            radii.append(distance.max())
            depth[box][inside] = distance / radii[-1]
    return depth, np.array(radii)


def inner_radius(examples: list[np.ndarray], steps: np.ndarray) -> float:
    """The median over all frames' examples. Refuses what cannot be whole objects."""
    if any(labels.all() for labels in examples):
        raise ValueError("The examples cover the whole image. Paint only a few objects.")
    boxes = [box for labels in examples for box in ndimage.find_objects(labels)]
    if not boxes:
        raise ValueError("There are no examples. Paint about five whole objects, and run again.")
    radius = float(np.median(np.concatenate([depths(labels, steps)[1] for labels in examples])))
    lengths = np.median([[side.stop - side.start for side in box] for box in boxes], axis=0)
    thin = (lengths < 2) & (np.array(examples[0].shape) > 1) & (steps < lengths.max() / 2)
    if len(steps) == 3 and thin.any() and lengths.max() > 2:
        raise ValueError(
            "The examples are drawn in one slice only. Paint each in every slice that it crosses."
        )
    if radius < _THINNEST:
        raise ValueError(
            "The examples are only dots or thin strokes. Paint each object whole, out to its "
            "edge, or use the marks as seeds instead."
        )
    return radius
