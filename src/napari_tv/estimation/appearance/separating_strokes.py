"""Telling separating strokes from strokes that show the background.

To separate two touching objects, a user draws a background line between them. It runs over pixels
that look like the objects, so training on it would eat into every object in the image. It cuts
them where it lies, and is left out of the classifier's training.
"""

import numpy as np
from scipy import ndimage

_GAP = 9  # pixels round a line, in which the objects that it parts are looked at
_LEAST_SHARE = 0.25  # of a line that lies on objects; it may overshoot at both ends
_LEAST_PART = 12  # pixels; a smaller piece that a line cuts off is a crumb of one object
_ONE_PIECE = 0.6  # of a background that surrounds the objects; crowds enclose the rest
_THIN = 2  # pixels from a line's middle to its side
_ALIKE = 0.6  # of the objects' usual score; a line that has this much cannot be told from them


def find_separating(strokes: np.ndarray, objectness: np.ndarray, usual: float) -> list[int]:
    """The numbers of those background `strokes` that run between touching objects.

    `objectness` is positive on objects, and `usual` is its median under their strokes.
    """
    lines = []
    for number, box in enumerate(ndimage.find_objects(strokes), start=1):
        if box is None:
            continue
        around = [slice(max(part.start - _GAP, 0), part.stop + _GAP) for part in box]
        if len(box) == 3:  # judge it in the slice on which it was painted
            flat = int(np.argmin([part.stop - part.start for part in box]))
            around[flat] = box[flat]
        if _separates(strokes[*around] == number, objectness[*around], usual):
            lines.append(number)
    return lines if lines and _surrounds(objectness <= 0) else []


def _surrounds(background: np.ndarray) -> bool:
    """Whether the background is mostly one piece. Between membranes it is all narrow gaps."""
    sizes = np.bincount(ndimage.label(background)[0].ravel())[1:]
    return bool(sizes.max(initial=0) > _ONE_PIECE * sizes.sum())


def _separates(stroke: np.ndarray, objectness: np.ndarray, usual: float) -> bool:
    objects = objectness > 0
    between = stroke & objects
    if between.sum() < _LEAST_SHARE * stroke.sum():
        return False
    alike = bool(objectness[between].mean() > _ALIKE * usual)
    if alike and ndimage.distance_transform_edt(stroke).max() <= _THIN:
        return True
    halves, count = ndimage.label(objects & ~stroke)
    large = 1 + np.flatnonzero(np.bincount(halves.ravel())[1:] >= _LEAST_PART)
    if count < 2 or len(large) < 2:
        return False
    # A stroke across a speck of debris halves it too, but at no neck, and it looks different.
    depth = ndimage.distance_transform_edt(objects)
    smaller = np.sort(ndimage.maximum(depth, halves, large))[-2]
    return alike or bool(depth[between].max() < smaller)
