"""From whole-pixel disparities to a dense sub-pixel map."""

import numpy as np

from ...core.jit import fast_kernel, unsigned
from ...core.threads import parallel_map, spans
from .filters import box_mean, match_indices, slope, spread, without_column_pattern

_MEDIAN_RADIUS = 5  # a wider window would remove small objects
_MEDIAN_COLOUR = 0.06  # standard deviations of the image
_FILLED_WEIGHT = 0.2  # of a matched pixel's vote, since a filled one is a guess
_LENIENCE = 3.0  # times those two, for the finer labels of an adapted pair
_POOL_RADIUS, _NARROW_POOL_RADIUS = 4, 3
_FAINT = 0.02  # slopes and residuals below this are mostly noise
_SMALLEST_STEP = 0.15  # pixels; about the refinement's own error
_DAMPING = 0.3  # votes for no step, which decide where a window has no texture
_SHARP_SLOPE = 0.75  # a plain difference is too shallow on fine detail


def disagreement(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """By how many pixels the right view's disparity misses the way back; the width if outside."""
    matches, inside = match_indices(left)
    return np.where(inside, np.abs(right.take(matches) - left), left.shape[1] + 1)


def fill_from_background(disparity: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """What one view cannot see lies behind, so take the farther of the row's valid neighbours."""
    width, flat = disparity.shape[1], disparity.ravel()
    gaps = np.flatnonzero(~valid)
    starts = np.flatnonzero((np.diff(gaps, prepend=-2) > 1) | (gaps % width == 0))
    lengths = np.diff(starts, append=len(gaps))
    first, stop = gaps[starts], gaps[starts] + lengths
    before = np.where(first % width > 0, flat[first - 1], np.inf)
    after = np.where(stop % width > 0, flat[stop % flat.size], np.inf)
    farther, out = np.minimum(before, after).repeat(lengths), flat.copy()
    out[gaps] = np.where(np.isfinite(farther), farther, flat[gaps])
    return out.reshape(disparity.shape)


@fast_kernel
def _weighted_median(
    labels: np.ndarray,
    table: np.ndarray,
    columns: tuple[int, ...],
    offsets: np.ndarray,
    votes: np.ndarray,
    at: np.ndarray,
) -> None:
    """Replace each flat index in `at` by its median. `votes` is a zero for each label.

    A row of `table` has a pixel's weight, then its colour. `columns` numbers them: a tuple, so
    that the loop over the channels is unrolled.
    """
    for n in range(len(at)):
        here, total = unsigned(at[n]), 0.0
        low = high = labels[here]
        for k in range(len(offsets)):
            there, unlike = unsigned(at[n] + offsets[k]), np.float32(1)
            for channel in range(1, len(columns)):
                difference = table[there, unsigned(channel)] - table[here, unsigned(channel)]
                unlike += difference * difference
            label, vote = labels[there], table[there, 0] / (unlike * unlike)
            votes[unsigned(label)] += vote
            total += vote
            low, high = label if label < low else low, label if label > high else high
        below = 0.0
        for each in range(low, high + 1):
            if below < total / 2:
                at[n] = each
            below += votes[each]
            votes[each] = 0


def snap_to_colours(
    labels: np.ndarray, valid: np.ndarray, colour: np.ndarray, lenient: bool
) -> np.ndarray:
    """Near jumps and filled pixels, take the median label of the pixels that look alike."""
    scale = _LENIENCE if lenient else 1
    radius, chosen = _MEDIAN_RADIUS, (spread(labels, 2) > 1) | ~valid
    padded = np.pad(labels, radius, mode="edge")
    table = np.zeros((*padded.shape, 1 + len(colour)), np.float32)
    inner = np.moveaxis(table[radius:-radius, radius:-radius], -1, 0)
    inner[0] = np.where(valid, np.float32(1), np.float32(scale * _FILLED_WEIGHT))
    for channel, target in zip(colour, inner[1:], strict=True):
        np.multiply(channel, 1 / (len(colour) ** 0.5 * scale * _MEDIAN_COLOUR), out=target)
    y, x = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    offsets = (y * padded.shape[1] + x)[(y + x) % 2 == 0]  # half of them will do
    found, count = np.flatnonzero(np.pad(chosen, radius)), int(labels.max()) + 1
    fixed = padded.ravel(), table.reshape(padded.size, -1), tuple(range(len(inner))), offsets
    parts = np.array_split(found, 1 + len(found) // 10_000)
    parallel_map(lambda part: _weighted_median(*fixed, np.zeros(count), part), parts)
    out = labels.copy()
    out[chosen] = found
    # A change of one label is more likely a slanted surface than a mistake.
    return np.where(valid & (np.abs(out - labels) <= 1), labels, out)


@fast_kernel
def _pool(
    disparity: np.ndarray, terms: np.ndarray, offsets: np.ndarray, start: int, sums: np.ndarray
) -> None:
    """Add up `terms`, pull and stiffness, over the window's pixels that lie on the same surface.
    The images are flat and padded, and `sums` is for the pixels from `start` on.
    """
    for k in range(len(offsets)):
        here, there = unsigned(start), unsigned(start + offsets[k])
        for x in range(unsigned(sums.shape[1])):
            step = disparity[there + x] - disparity[here + x]
            same, stiffness = np.float32(step * step <= 1), terms[1, there + x]
            sums[0, x] += same * (terms[0, there + x] + step * stiffness)
            sums[1, x] += same * stiffness


def _pooled_steps(disparity: np.ndarray, terms: list[np.ndarray], radius: int) -> np.ndarray:
    row, flat = disparity.shape[1] + 2 * radius, np.pad(disparity, radius).ravel()
    padded = np.stack([np.pad(term, radius).ravel() for term in terms])
    y, x = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    offsets, margin, steps = (y * row + x).ravel(), radius * (row + 1), np.empty_like(flat)

    def run(span: tuple[int, int]) -> None:
        sums = np.zeros((2, span[1] - span[0]), np.float32)
        _pool(flat, padded, offsets, margin + span[0], sums)
        steps[margin + span[0] : margin + span[1]] = sums[0] / (sums[1] + _DAMPING)

    parallel_map(run, spans(len(flat) - 2 * margin, len(flat) // 30_000))
    return steps.reshape(-1, row)[radius:-radius, radius:-radius]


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
    left, right = (image - box_mean(image, (0, 1)) for image in (left, right))
    matches, valid = match_indices(disparity)[0], valid & clear_of_borders(disparity)
    mine, theirs = (slope(image, near=_SHARP_SLOPE) for image in (left, right))
    rise, residual = (mine + theirs.take(matches)) / 2, right.take(matches) - left
    # No pixel gets more than one vote, and one that matches badly gets less.
    vote = valid * rise / (rise * rise + residual * residual + np.float32(_FAINT**2))
    whole, radius = disparity.astype(np.float32), _NARROW_POOL_RADIUS if narrow else _POOL_RADIUS
    step = _pooled_steps(whole, [vote * residual, vote * rise], radius).clip(-0.5, 0.5)
    return np.asarray(whole + step * (np.abs(step) > _SMALLEST_STEP))
