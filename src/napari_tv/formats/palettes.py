"""Whether the numbers under a palette are values, or only stand for the colours of a picture."""

from typing import Any

import numpy as np

from ..core import arrays

ZERO_IS_WHITE = "The file shows 0 as white. Its values are kept, and 0 is shown as black."
_ROUNDING = 2  # of 255: how far rounding bends a straight run of colours
_SMOOTH_SHARE = (
    0.85  # of a colour map's entries lie on straight runs; under 0.75 of a colour cube's
)
_SOLID_SHARE = 0.75  # of ids fill regions, whereas most of a picture's colours are scattered
_SAMPLE_SIDE = 2048  # pixels of a plane that are looked at


def applied(data: Any, palette: np.ndarray, measured: bool = False) -> tuple[Any, list[str]]:
    """The values, or the greys or colours that they stand for, and notes. Colours add a last axis.

    `palette` has a row of 8-bit RGB(A) for each value. In a `measured` file, which an instrument
    or ImageJ wrote, it is only a way to show the values.
    """
    colours = _without_padding(palette[:, :3].astype(int))
    is_grey = bool((colours == colours[:, :1]).all())
    if _is_straight(colours) or (not is_grey and _is_smooth(colours)):
        return data, [ZERO_IS_WHITE] if is_grey and colours[0, 0] > colours[-1, 0] else []
    if measured:
        return data, ["The file's colour table was left out, and the values under it are kept."]
    if is_grey:
        return _looked_up(data, palette[:, 0]), []
    if _are_ids(_sample(data)):
        return data, ["The palette was taken to colour labels, so their ids are kept."]
    return _looked_up(data, palette), []


def _without_padding(colours: np.ndarray) -> np.ndarray:
    """Writers fill a short palette up with black."""
    end = np.flatnonzero(colours.any(axis=1)).max(initial=0) + 1
    return colours[:end] if end < len(colours) - 1 else colours  # one black may end a ramp


def _is_straight(colours: np.ndarray) -> bool:
    line = np.linspace(colours[0], colours[-1], len(colours))
    return bool(np.abs(colours - line).max() <= 1)


def _is_smooth(colours: np.ndarray) -> bool:
    bends = np.abs(np.diff(colours, 2, axis=0)).max(axis=1)
    return bool(np.mean(bends <= _ROUNDING) >= _SMOOTH_SHARE)


def _sample(data: Any) -> np.ndarray:
    """The centre of the middle plane."""
    middle = [n // 2 for n in data.shape[:-2]]
    starts = [max(0, (n - _SAMPLE_SIDE) // 2) for n in data.shape[-2:]]
    return arrays.load(data[(*middle, *(slice(at, at + _SAMPLE_SIDE) for at in starts))])


def _are_ids(plane: np.ndarray) -> bool:
    """A value fills a region if half of its pixels have it to their right and below as well."""
    corner = plane[:-1, :-1].astype(np.intp)
    inside = (corner == plane[1:, :-1]) & (corner == plane[:-1, 1:])
    areas = np.bincount(corner.ravel())
    solid = 2 * np.bincount(corner[inside], minlength=len(areas)) >= areas
    return bool(solid[areas > 0].sum() >= _SOLID_SHARE * np.count_nonzero(areas))


def _looked_up(data: Any, table: np.ndarray) -> Any:
    def look_up(block: np.ndarray) -> np.ndarray:
        return table.take(block, axis=0, mode="clip")

    if not arrays.is_dask(data):
        return look_up(data)
    chunks = (*data.chunks, *((n,) for n in table.shape[1:]))
    added = list(range(data.ndim, len(chunks)))
    return data.map_blocks(look_up, dtype=table.dtype, chunks=chunks, new_axis=added)
