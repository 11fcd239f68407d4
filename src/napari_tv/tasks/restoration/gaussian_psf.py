"""`gaussian_psf`."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from ...core import checks
from ...core.memory import require_memory


def gaussian_psf(sigma: float | Sequence[float]) -> np.ndarray:
    """A Gaussian point spread function, out to four deviations.

    Parameters
    ----------
    sigma : float or sequence of float
        The deviation in pixels along each axis; one number gives a round 2D function.
        A full width at half maximum is 2.355 deviations.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.gaussian_psf((2, 1, 1)).shape
    (17, 9, 9)
    """
    listed: Any = [sigma] * 2 if np.ndim(sigma) == 0 else sigma
    if not 1 <= len(listed) <= 3:
        raise ValueError(
            f"sigma must be one number, or one for each of 1 to 3 axes, got {sigma!r}."
        )
    deviations = [checks.non_negative("sigma", value) for value in listed]
    radii = [int(4 * deviation + 0.5) for deviation in deviations]
    require_memory(16.0 * math.prod(2 * r + 1 for r in radii), "Give sigma in pixels.")
    profiles = [
        np.exp(-0.5 * (np.arange(-radius, radius + 1) / (deviation or 1)) ** 2)
        for radius, deviation in zip(radii, deviations, strict=True)
    ]
    return reduce(np.multiply.outer, [profile / profile.sum() for profile in profiles])
