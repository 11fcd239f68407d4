"""Evidence in an image that the objects found in it are the wrong ones."""

import numpy as np

from .filters import over_window
from .grids import width_of, window

_EDGE_WIDTH = 3.0  # blurs, and at least as many pixels; the band that an edge's slope fills
_STANDING_OUT = 4.5  # outlines' slope over that elsewhere; outlines drawn through texture have less
_SPECK = 5.0  # pixels; a denoised empty field has specks this wide, and no noise to judge them by
_STEADY = 0.7  # the count under a limit twice as strict, over that under one twice as lenient


def doubt_about(
    labels: np.ndarray,
    margins: np.ndarray,
    slope: np.ndarray,
    valid: np.ndarray,
    steps: np.ndarray,
    blur: float,
) -> str:
    """A clause that names the evidence against `labels`, or "" if there is none.

    `margins` holds each candidate's merit over the least that was accepted. `slope` is that of
    the image under `blur`, in pixels of the finest axis.
    """
    across = window(_EDGE_WIDTH * max(blur, 1), steps, labels.shape)
    band = over_window(np.maximum, labels, across) != over_window(np.minimum, labels, across)
    on, off = slope[band & valid], slope[~band & valid]
    if not on.size:
        return ""
    edge = np.median(on)
    # The cap keeps bright debris from speaking for the whole background.
    if off.size and edge < _STANDING_OUT * np.minimum(off, 2 * edge).mean():
        return "their edges barely stand out from the rest of the image"
    if np.median(width_of(np.bincount(labels.ravel())[1:], steps)) < _SPECK:
        return "they are only a few pixels wide, as specks of noise are"
    if np.count_nonzero(margins > 2) < _STEADY * np.count_nonzero(margins > 1 / 2):
        return "their number changes much with the sensitivity"
    return ""
