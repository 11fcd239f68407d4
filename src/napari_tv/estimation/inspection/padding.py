"""Constant padding and no-data markers.

A marker is a value absurdly far from all others. Ordinary padding is told from a flat part of the
scene by three things together: it is exactly constant where the rest is noisy, it ends in a jump,
and it leaves one nearly convex field that reaches across the frame. A drawing fails the first, a
clipped or photon-counting background the second, and objects on black the third. The gaps of
a mosaic and a caption bar pass the third by their straight sides instead.
"""

import math

import numpy as np

from ...core.arrays import long_runs
from .gaps import caption_rows, has_straight_sides

_RUN = 8  # pixels; noise does not repeat a value this often in a row
_MARKER_GAP, _CLEAN_MARKER_GAP = 10.0, 1e3  # ranges of the other values, if noisy and if not
_HUGE = 1e30  # no measurement is this large
_LEAST_VARIED = 0.35  # share of 2 × 2 cells that bend, in an image with noise
_ROUNDING = 1e-6  # of the values
_LEAST_CONVEXITY = 0.9  # share of data between the first and the last in each row and column
_LEAST_OUTSIDE = 0.75  # share of the padding that lies before the first or after the last
_LEAST_INNER_JUMP = 0.1  # of the range
_LEAST_EXTENT = 0.8  # of the frame, along one axis
_DEPTHS = 2, 6  # pixels inside the field; the first lies beyond any interpolated rim
_LEAST_ABRUPTNESS = 0.6  # contrast at the first depth ÷ that at the second
_LEAST_JUMP = 1.5  # noise deviations
_LINES = 256  # rows or columns that are looked at


def is_marker(value: float) -> bool:
    """Whether no camera would count this."""
    return not 0 <= value < 65535


def padded_pixels(frame: np.ndarray, value: float) -> np.ndarray:
    """On the grid of a (channels, *grid) frame: where all channels hold the value.

    A value that a camera can count must also repeat in a straight run.
    """
    with np.errstate(over="ignore"):
        equal = (frame == (frame.dtype.type(value) if frame.dtype.kind == "f" else value)).all(0)
    if is_marker(value) or not equal.any():
        return np.asarray(equal)
    padded = np.zeros_like(equal)
    for axis, length in enumerate(equal.shape):
        if length >= _RUN:
            np.moveaxis(padded, axis, 0)[...] |= long_runs(np.moveaxis(equal, axis, 0), _RUN)
    return padded


def find_marker(crops: np.ndarray, extremes: tuple[float, float]) -> float | None:
    """One of the image's two extreme values, if it is a marker. `crops` may have NaN."""
    values = crops.ravel()[:: max(1, crops.size // _LINES**2) | 1]
    for value in sorted(extremes, key=abs, reverse=True):
        if abs(value) >= _HUGE > np.abs(values[np.isfinite(values)]).min(initial=math.inf):
            return value
        others = values[np.isfinite(values) & (values != value)]
        if 0 <= value <= 65535 or not others.size or not (span := np.ptp(others)):
            continue  # a camera's own extremes are dead or hot pixels
        gap = np.abs(others - value).min() / span
        if gap > _CLEAN_MARKER_GAP or (gap > _MARKER_GAP and _is_noisy(crops, crops == value)):
            return value
    return None


def find_padding(planes: list[np.ndarray]) -> float | None:
    """The value that pads (channels, rows, columns) planes, if one does."""
    rims = [side for p in planes for side in (p[0, 0], p[0, -1], p[0, :, 0], p[0, :, -1])]
    runs = np.concatenate(
        [
            side[long_runs(np.append(side[1:] == side[:-1], False), _RUN)]
            for side in rims
            if len(side) > _RUN
        ]
        or [[]]
    )
    values, counts = np.unique(runs[np.isfinite(runs)], return_counts=True)
    darkest = min(float(np.fmin.reduce(plane, axis=None)) for plane in planes)
    # A missing inner tile touches no rim. One darkest pixel is only noise.
    inner = [darkest] if any(np.count_nonzero(p[0] == darkest) >= _RUN for p in planes) else []
    for value in dict.fromkeys(map(float, [*values[np.argsort(-counts)[:2]], *inner])):
        verdicts = [_pads(plane, value) for plane in planes]
        if verdicts.count(True) > verdicts.count(False):
            return value
    return None


def _pads(plane: np.ndarray, value: float) -> bool | None:
    """None if the plane does not show the border between padding and data."""
    padded = padded_pixels(plane, value)
    if padded.all() or not padded.any():
        return None
    brightest = value >= np.nanmax(plane) and value >= 0  # that is saturation, unless it is a bar
    if (bar := caption_rows(padded)).any() and _is_caption(plane, padded, bar, value):
        return True
    if value <= np.nanmin(plane) and has_straight_sides(padded) and _ends_in_jump(plane, padded):
        return _is_noisy(plane, padded)
    every = max(1, min(padded.shape) // _LINES)
    # Rows, and then columns.
    views = [(plane[:, ::every], ~padded[::every]), (plane.mT[:, ::every], ~padded.T[::every])]
    inside, extents, outside, filled, between = [], [], [], 0, 0
    for lines, data in views:
        length, used = data.shape[1], np.flatnonzero(data.any(axis=1))
        first, last = data[used].argmax(axis=1), length - 1 - data[used, ::-1].argmax(axis=1)
        filled, between = filled + data.sum(), between + (last + 1 - first).sum()
        outside.append(1 - ((last + 1 - first).sum() - data.sum()) / max((~data).sum(), 1))
        extents.append((last.max(initial=0) + 1 - first.min(initial=length)) / length)
        for ends, sign, inner in ((first, 1, first > 0), (last, -1, last < length - 1)):
            inner &= last - first > _DEPTHS[1] + 1
            places = ends[inner, None] + sign * np.array([*_DEPTHS, _DEPTHS[1] + 1])
            inside.append(lines[:, used[inner, None], places].astype(float).mean(axis=0))
    samples = np.concatenate(inside)
    near, far, beside = samples[np.isfinite(samples).all(axis=1)].T - value
    if filled < _LEAST_CONVEXITY * between or max(extents) < _LEAST_EXTENT or not len(near):
        return False
    if max(outside) < _LEAST_OUTSIDE:
        return False
    jump, level, noise = (np.median(np.abs(each)) for each in (near, far, far - beside))
    span = float(np.nanmax(plane)) - float(np.nanmin(plane))
    abrupt = jump > max(_LEAST_ABRUPTNESS * level, _LEAST_JUMP * noise)
    # Inside the data's range a smooth, rounded image has plateaus of its own.
    abrupt &= value <= np.nanmin(plane) or jump > _LEAST_INNER_JUMP * span
    some = np.s_[..., : _LINES * every, :]
    return bool(abrupt and not brightest and _is_noisy(plane[some], padded[some]))


def _is_caption(plane: np.ndarray, padded: np.ndarray, bar: np.ndarray, value: float) -> bool:
    """Whether the rows `bar` are black or white, beside a noisy picture."""
    picture = plane[:, ~bar]
    if np.nanmin(picture) < value < np.nanmax(picture):
        return False
    rows = np.broadcast_to(bar[:, None], padded.shape)
    return _ends_in_jump(plane, rows) and _is_noisy(picture, padded[~bar])


def _ends_in_jump(plane: np.ndarray, padded: np.ndarray) -> bool:
    """Whether the step out of the padding is larger than the next, which noise or blur makes."""
    steps = []
    for values, gap in ((plane, padded), (plane.mT, padded.T)):
        for way in (1, -1):
            lines, out = values[..., ::way], gap[:, ::way]
            row, column = np.nonzero(out[:, :-2] & ~out[:, 1:-1] & ~out[:, 2:])
            three = lines[:, row[:, None], column[:, None] + np.arange(3)].astype(float)
            steps.append(np.abs(np.diff(three)).mean(axis=0))
    found = np.concatenate(steps)
    found = found[np.isfinite(found).all(axis=1)]
    return bool(len(found) and np.median(found[:, 0]) > 2 * _LEAST_JUMP * np.median(found[:, 1]))


def _is_noisy(values: np.ndarray, left_out: np.ndarray) -> bool:
    values = np.where(left_out, np.nan, values.astype(float))
    bends = np.abs(np.diff(np.diff(values, axis=-1), axis=-2 if values.shape[-2] > 1 else -1))
    bends = bends[np.isfinite(bends)]
    least = _ROUNDING * np.nanmax(np.abs(values), initial=0)
    return bool(bends.size and np.mean(bends > least) > _LEAST_VARIED)
