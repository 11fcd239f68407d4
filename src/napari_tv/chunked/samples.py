"""A quick look at the data, by which a store knows whether a run is its own.

This defines `identity["samples"]` of format 1, and the range that a store's halos follow from.
Any change makes users' stores unrecognisable, so it shares no code with the choice of settings.
"""

import math
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core import arrays
from ..core.layout import Box, Layout
from .inputs import Inputs

_SIDES = {1: 1024, 2: 64, 3: 32}
_VALUES, _PATCHES, _FRAMES = 1 << 20, 24, 4


class Samples(NamedTuple):
    checksum: int  # of the PSF too
    limits: tuple[float, float]  # the intensity range, as far as it was seen
    has_gaps: bool  # whether missing or masked pixels were seen


def sample(inputs: Inputs, psf: np.ndarray | None) -> Samples:
    layout = inputs.layout
    shape, patch, count = _sizes(layout, psf)
    (patches,) = arrays.compute(
        [inputs.parts(*place)[:2] for place in _places(layout, patch, count)]
    )
    crops, valid, has_gaps = [], [], False
    for image, mask in patches:
        values = layout.as_frame(arrays.load(image))
        real = np.isfinite(values).all(axis=0)
        holes = np.zeros_like(real)
        if mask is not None:
            holes = arrays.load(mask, masked=0).reshape(real.shape) != 0
        if not (real := real & ~holes).all():
            has_gaps, values = True, values.astype(arrays.result_dtype(values))
            values[:, holes] = np.nan
            for channel in values:
                _fill(channel)
        for place in np.ndindex(*patch // shape):
            if real[box := _box(shape * place, shape)].any():
                crops.append(values[:, *box])
                valid.append(real[box])
    parts, low, high = [] if psf is None else [psf], 0.0, 0.0
    if crops:
        parts += [np.stack(crops, axis=1, dtype=float), np.stack(valid)]
        low, high = arrays.value_range(parts[-2][:, parts[-1]])
    limits = (low, high) if high > low else arrays.finite_range(arrays.as_dask(inputs.image))
    return Samples(zlib.crc32(b"".join(part.tobytes() for part in parts)), limits, has_gaps)


def _sizes(layout: Layout, psf: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, int]:
    """The shape of a crop, that of a patch of crops, and the number of patches."""
    ndim = len(layout.grid)
    sides = np.full(ndim, _SIDES[ndim])
    if ndim == 3:
        sides[np.argmax(layout.spacing)] //= 2
    if psf is not None:
        least = [max(min(4 * n, 96) if ndim == 2 else 0, min(3 * n // 2, 256)) for n in psf.shape]
        sides = np.maximum(sides, least)
    patch = shape = np.minimum(sides, layout.grid)
    wanted = max(2, _VALUES // (layout.channels * math.prod(shape)))
    if layout.frame_size > 4 * _VALUES:
        factor = max(1, round((wanted / _PATCHES) ** (1 / ndim)))
        patch = np.minimum(shape * factor, layout.grid // shape * shape)
    return shape, patch, max(2, wanted // math.prod(patch // shape))


def _places(layout: Layout, patch: np.ndarray, count: int) -> Iterator[tuple[tuple, Box]]:
    length = math.prod(layout.batch_shape)
    frames = np.unique(((np.arange(_FRAMES) + 0.5) * length / _FRAMES).astype(int))
    starts = [
        np.linspace(0, n - side, round(n / side)).astype(int)
        for n, side in zip(layout.grid, patch, strict=True)
    ]
    total = math.prod(lattice := (len(frames), *map(len, starts)))
    for number in np.sort(np.random.default_rng(0).choice(total, min(count, total), False)):
        frame, *place = np.unravel_index(number, lattice)
        index = tuple(map(int, np.unravel_index(frames[frame], layout.batch_shape)))
        yield index, _box([axis[n] for axis, n in zip(starts, place, strict=True)], patch)


def _box(corner: np.ndarray | list[int], shape: np.ndarray) -> Box:
    return tuple(slice(int(a), int(a + side)) for a, side in zip(corner, shape, strict=True))


def _fill(image: np.ndarray) -> None:
    """It matters only where some pixel is valid."""
    from scipy import ndimage

    missing = ~np.isfinite(image)
    if missing.any() and not missing.all():
        nearest = ndimage.distance_transform_edt(missing, None, False, True)
        image[...] = image[tuple(nearest)]
        image[missing] = ndimage.uniform_filter(image, 3, mode="nearest")[missing]
