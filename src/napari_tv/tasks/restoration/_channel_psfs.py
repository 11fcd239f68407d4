"""One point spread function for all channels, or one for each."""

from typing import Any

import numpy as np

from ...core import arrays
from ...core.layout import Layout
from ._psf import psf_on_grid


def read_psfs(psf: Any, layout: Layout) -> tuple[np.ndarray, tuple[int, list[np.ndarray]] | None]:
    """The PSF and None; or their mean, and an axis with the PSF of each place along it."""
    others = [axis for axis in (layout.channel_axis, *layout.batch_axes) if axis is not None]
    listed = (
        isinstance(psf, list | tuple) and len(psf) > 0 and all(hasattr(p, "shape") for p in psf)
    )
    if (
        listed
        and others
        and (len({p.shape for p in psf}) > 1 or psf[0].ndim >= len(layout.spatial_axes))
    ):
        axes, kernels = [axis for axis in others if layout.shape[axis] == len(psf)], list(psf)
        if not axes:
            raise ValueError(
                f"psf lists {len(psf)} functions, but the image's channel and batch axes have "
                f"lengths {[layout.shape[axis] for axis in others]}; give one for each channel."
            )
    else:
        psf = arrays.array_like("psf", psf)
        whole = len(psf.shape) == len(layout.shape)
        axes = [axis for axis in others if whole and psf.shape[axis] == layout.shape[axis] > 1]
        if len(axes) != 1:
            return psf_on_grid(psf, layout), None
        kernels = np.split(arrays.load(psf), psf.shape[axes[0]], axes[0])
    own = [psf_on_grid(kernel, layout) for kernel in kernels]
    shape = np.max([kernel.shape for kernel in own], axis=0)
    mean = np.zeros(shape)
    for kernel in own:
        corner = shape // 2 - np.array(kernel.shape) // 2
        mean[tuple(map(slice, corner, corner + kernel.shape))] += kernel / len(own)
    return mean, (axes[0], own)
