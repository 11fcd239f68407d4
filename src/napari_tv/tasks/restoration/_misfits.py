"""Warnings for fixed settings that plainly do not fit the image, as those tuned on another may not.

The solver itself warns of a `background` that is too high, since it sees every pixel.
"""

import math
from typing import Any

import numpy as np

from ...core import arrays
from ...core.layout import Layout
from ...core.results import warn
from ...estimation.inspection.findings import Inspection
from ._options import RestorationOptions

_RUN = 8  # neighbouring pixels, whose mean and scatter are compared with the settings
_DARK_QUANTILE = 0.1  # of the runs; so much of the image has to lie below the offset
_DARK_MARGIN = 3.0, 0.02  # by this many noise deviations, and this share of the range
_NOISE_FACTOR = 5.0  # between deviations; texture and correlated noise explain less than this
_FLAT = 0.01  # of the image's contrast, left in a result that counts as flat
_FLAT_BULK = 0.25  # and of its interquartile range, which hot pixels do not widen
_GLANCE_SIDE = 32  # samples along each axis, for a first look
_REMEDY = "Leave it out to have it estimated, or correct it."


def warn_of_camera(
    given: RestorationOptions, final: RestorationOptions, inspection: Inspection
) -> None:
    """Compare a `given` gain or offset with a few samples. `final` has both filled in."""
    has_own = given.per_channel and given.weight is not None
    if not has_own and given.gain is None and given.offset is None:
        return
    cases = [(given, final, inspection)]
    if final.per_channel:
        axis = final.per_channel["axis"]
        cases = [
            (part if has_own else given, part, inspection.along(axis, number))
            for number, part in enumerate(final.parts())
            if part.counts_photons
        ]
    for message in dict.fromkeys(_camera_misfit(*case) for case in cases):
        if message is not None:
            warn(message)


def _camera_misfit(
    given: RestorationOptions, final: RestorationOptions, inspection: Inspection
) -> str | None:
    runs, gain, offset = inspection.runs(_RUN), final.gain or 1.0, final.offset or 0.0
    if not runs.size:
        return None
    levels = runs.mean(axis=2)
    # Correlation lowers the first estimate of the noise, and the scene's slopes raise the second.
    least = np.sqrt(np.median(np.square(np.diff(runs, 2)).mean(axis=2), axis=1) / 6)
    most = np.sqrt(np.median(runs.var(axis=2, ddof=1), axis=1))
    dark = np.quantile(levels, _DARK_QUANTILE, axis=1)
    margin = np.maximum(_DARK_MARGIN[0] * least, _DARK_MARGIN[1] * np.ptp(levels, axis=1))
    if given.offset is not None and (dark < offset - margin).any():
        return (
            f"offset={offset:g} does not fit this image, much of which is as dark as "
            f"{dark.min():.4g}; all that is below the offset comes back flat. {_REMEDY}"
        )
    if given.gain is None:
        return None
    typical, brightest = np.sqrt(gain * (np.quantile(levels, (0.5, 1), axis=1) - offset).clip(0))
    is_noisy = most > _DARK_MARGIN[1] ** 2 * np.ptp(levels, axis=1)
    if ((typical > _NOISE_FACTOR * most) & is_noisy).all():
        implied, found = typical.mean(), most.mean()
    elif (_NOISE_FACTOR * brightest < least).all():
        implied, found = brightest.mean(), least.mean()
    else:
        return None
    return (
        f"gain={gain:g} does not fit this image: with an offset of {offset:g} it means noise of "
        f"{implied:.2g}, but the noise is about {found:.2g}. {_REMEDY}"
    )


def warn_if_flat(
    weight: float, span: float, padding: float | None, layout: Layout, image: Any, *levels: Any
) -> None:
    """Warn if no channel or frame of the result has any contrast left.

    `levels` are the result's resolution levels, finest first, and `span` is the image's range.
    """
    if _contrast(_glance(levels[-1], layout), layout, padding) > _FLAT * span:
        return
    limit, some = _FLAT * min(span, _contrast(image, layout, padding)), _glance(image, layout)
    some = some[np.isfinite(some) & (some != padding)].astype(float)
    if some.size and (bulk := float(np.ptp(np.quantile(some, (0.25, 0.75))))):
        limit = min(limit, _FLAT_BULK * bulk)
    if _contrast(levels[0], layout, padding) < limit:
        warn(
            f"weight={weight:g} flattens this image, whose contrast is {span:.3g}. Lower it, "
            "or use strength, which follows each image's noise."
        )


def _glance(array: Any, layout: Layout) -> np.ndarray:
    """Every few pixels of the first frame, with all axes kept."""
    index = [
        slice(0, 1) if axis in layout.batch_axes else slice(None)
        for axis in range(len(array.shape))
    ]
    for axis in layout.spatial_axes:
        index[axis] = slice(None, None, max(1, array.shape[axis] // _GLANCE_SIDE))
    return arrays.load(array[tuple(index)])


def _contrast(array: Any, layout: Layout, padding: float | None) -> float:
    """The largest range of values within one channel of one frame. The array may be lazy."""
    if not isinstance(array, np.ndarray):
        array = arrays.as_dask(array)
    valid = np.isfinite(array) if padding is None else np.isfinite(array) & (array != padding)
    highest = np.where(valid, array, -math.inf).max(axis=layout.spatial_axes)
    lowest = np.where(valid, array, math.inf).min(axis=layout.spatial_axes)
    return float(arrays.load(highest - lowest).max(initial=0))
