"""From whole-pixel disparities to a dense sub-pixel map."""

import numpy as np
from scipy import ndimage

from ...core.jit import fast_kernel, unsigned
from ...core.threads import parallel_map, spans
from .costs import without_column_pattern

_MEDIAN_RADIUS = 5
_MEDIAN_COLOUR = 0.06  # standard deviations of the image
_FILLED_WEIGHT = 0.2  # of a matched pixel's vote, since a filled one is a guess
_POOL_RADIUS, _NARROW_POOL_RADIUS = 4, 3
_FAINT = 0.02  # slopes and residuals below this are mostly noise
_SMALLEST_STEP = 0.15  # pixels; about the refinement's own error
_DAMPING = 0.3  # votes for no step, which decide where a window has no texture
_DERIVATIVE = np.array([1, -6, 0, 6, -1]) / 8  # a plain difference is too shallow on fine detail


def consistent(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Where the right view's disparity leads back to the same pixel."""
    target = np.arange(left.shape[1], dtype=np.int32) - left
    seen = (target >= 0) & (target < left.shape[1])
    back = np.take_along_axis(right, target.clip(0, left.shape[1] - 1), axis=1)
    return seen & (np.abs(back - left) <= 1)


def fill_from_background(disparity: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """What one view cannot see lies behind, so take the farther of the row's valid neighbours."""
    width, sides = disparity.shape[1], []
    for step in (1, -1):
        source = np.where(valid[:, ::step], np.arange(width, dtype=np.int32), -1)
        np.maximum.accumulate(source, axis=1, out=source)
        values = np.take_along_axis(disparity[:, ::step], source, axis=1).astype(np.float32)
        sides.append(np.where(source >= 0, values, np.inf)[:, ::step])
    farther = np.minimum(*sides)
    return np.where(np.isfinite(farther), farther, disparity).astype(disparity.dtype)


@fast_kernel
def _weighted_median(
    labels: np.ndarray,
    weights: np.ndarray,
    colour: np.ndarray,
    chosen: np.ndarray,
    radius: int,
    falloff: float,
    votes: np.ndarray,
    out: np.ndarray,
    rows: tuple[int, int],
) -> None:
    height, width = labels.shape
    for y in range(*rows):
        for x in range(width):
            if not chosen[y, x]:
                continue
            total, low, high = 0.0, labels[y, x], labels[y, x]
            for v in range(max(y - radius, 0), min(y + radius + 1, height)):
                start = max(x - radius, 0)
                for u in range(start + (start + v + x + y) % 2, min(x + radius + 1, width), 2):
                    unlike = np.float32(0)
                    for channel in range(colour.shape[0]):
                        unlike += (colour[channel, v, u] - colour[channel, y, x]) ** 2
                    vote = weights[v, u] / (1 + falloff * unlike) ** 2
                    votes[labels[v, u]] += vote
                    total, low, high = total + vote, min(low, labels[v, u]), max(high, labels[v, u])
            below = 0.0
            for label in range(low, high + 1):
                if below < total / 2:
                    out[y, x] = label
                below += votes[label]
                votes[label] = 0


def snap_to_colours(labels: np.ndarray, valid: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """Near jumps and filled pixels, take the median label of the pixels that look alike."""
    jumps = ndimage.maximum_filter(labels, 5) - ndimage.minimum_filter(labels, 5) > 1
    chosen, weights = jumps | ~valid, np.where(valid, np.float32(1), np.float32(_FILLED_WEIGHT))
    out, count = labels.copy(), int(labels.max()) + 1
    falloff = 1 / (len(colour) * _MEDIAN_COLOUR**2)

    def run(rows: tuple[int, int]) -> None:
        _weighted_median(
            labels, weights, colour, chosen, _MEDIAN_RADIUS, falloff, np.zeros(count), out, rows
        )

    parallel_map(run, spans(len(labels), 1 + labels.size // 30_000))
    # A change of one label is more likely a slanted surface than a mistake.
    return np.where(valid & (np.abs(out - labels) <= 1), labels, out)


@fast_kernel
def _pool(
    disparity: np.ndarray,
    pull: np.ndarray,
    stiffness: np.ndarray,
    radius: int,
    sums: np.ndarray,
    rows: tuple[int, int],
) -> None:
    """Add up pull and stiffness over the window's pixels that lie on the same surface."""
    height, width = disparity.shape
    for y in range(*rows):
        for v in range(max(y - radius, 0), min(y + radius + 1, height)):
            for shift in range(-radius, radius + 1):
                here, there = unsigned(max(-shift, 0)), unsigned(max(shift, 0))
                for x in range(unsigned(max(width - abs(shift), 0))):
                    step = np.float32(disparity[v, there + x] - disparity[y, here + x])
                    same = np.float32(abs(step) <= 1)
                    sums[0, y, here + x] += same * (
                        pull[v, there + x] + step * stiffness[v, there + x]
                    )
                    sums[1, y, here + x] += same * stiffness[v, there + x]


def clear_of_borders(disparity: np.ndarray) -> np.ndarray:
    """Within the filters' reach of a border, the two views have seen different pixels."""
    column, last = np.arange(disparity.shape[1], dtype=np.int32), disparity.shape[1] - 1
    target = column - disparity
    return np.asarray((np.minimum(column, target) >= 3) & (np.maximum(column, target) <= last - 3))


def refine(
    disparity: np.ndarray, valid: np.ndarray, left: np.ndarray, right: np.ndarray, narrow: bool
) -> np.ndarray:
    """One Gauss–Newton step on the grey images, pooled over each pixel's own surface.

    Unlike a parabola through three costs, it leaves an exact match exactly where it is. Steps
    smaller than the method's own error are not taken. A `narrow` pool keeps more detail and noise,
    for a map that is smoothed afterwards.
    """
    left, right = (without_column_pattern(image) for image in (left, right))
    left, right = (image - ndimage.uniform_filter1d(image, 3, axis=1) for image in (left, right))
    column, last = np.arange(left.shape[1], dtype=np.int32), left.shape[1] - 1
    target = (column - disparity).clip(0, last)
    valid = valid & clear_of_borders(disparity)
    slopes = [ndimage.correlate1d(image, _DERIVATIVE, axis=1) for image in (left, right)]
    slope = (slopes[0] + np.take_along_axis(slopes[1], target, axis=1)) / 2
    residual = np.take_along_axis(right, target, axis=1) - left
    # No pixel gets more than one vote, and one that matches badly gets less.
    vote = valid * slope / (slope * slope + residual * residual + np.float32(_FAINT**2))
    pull, stiffness, sums = (
        vote * residual,
        vote * slope,
        np.zeros((2, *disparity.shape), np.float32),
    )
    parts = spans(len(disparity), 1 + disparity.size // 100_000)
    radius = _NARROW_POOL_RADIUS if narrow else _POOL_RADIUS
    parallel_map(lambda rows: _pool(disparity, pull, stiffness, radius, sums, rows), parts)
    step = (sums[0] / (sums[1] + _DAMPING)).clip(-0.5, 0.5)
    return np.where(np.abs(step) > _SMALLEST_STEP, step, 0) + disparity.astype(np.float32)
