"""Detecting the objects of a packed volume, where no level set outlines them: one for each blob.

Lengths are in pixels of the finest axis.
"""

import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

from ...core.arrays import renumbered
from .filters import over_window
from .grids import highest, smoothed, window

_SCALE, _SURROUND = 0.25, 0.4  # diameters; the difference of these blurs answers best to a ball
_APART = 0.5  # diameters; the window in which a blob has to be the strongest
_GAPS = 10  # percent of the pixels are taken to lie between the objects
_FAINTEST = 0.3  # of the typical blob's height


def find_blobs(
    grey: np.ndarray,
    steps: np.ndarray,
    valid: np.ndarray,
    diameter: float,
    blur: float,
    sensitivity: float,
) -> np.ndarray:
    """Labels from 1: each blob's basin, down to half its height above the gaps."""
    image, centres, surround = (
        smoothed(grey, sigma, steps, valid)
        for sigma in (blur, _SCALE * diameter, _SURROUND * diameter)
    )
    response = np.where(valid, centres - surround, 0)
    strongest = over_window(np.maximum, response, window(_APART * diameter, steps, grey.shape))
    peaks, count = ndimage.label((response == strongest) & (response > 0))
    if not count:
        return np.zeros(grey.shape, np.int32)
    ground = np.percentile(image[valid], _GAPS)
    heights = highest(centres - ground, peaks)
    basins = watershed(-response, peaks, mask=valid)
    is_kept = heights > _FAINTEST / sensitivity * np.median(heights[1:])
    labels = basins * (is_kept[basins] & (image - ground > heights[basins] / 2))
    return renumbered(labels, np.bincount(labels.ravel()) > 0)
