"""What rectification and standardising leave between two views, measured on rough matches."""

import numpy as np

from ...core.threads import parallel_map
from ..labeling.blocks import enlarge, shrink
from .costs import filled
from .filters import box_mean, match_indices, shifts, slope
from .pair import Pair

_BLOCK = (8, 8)  # pixels that share one measurement
_MISMATCH = 0.1  # standard deviations of the image; a larger residual is mostly a wrong match
_FAINT = 0.02  # likewise; slopes below this are mostly noise
_OUTLIER = 0.1  # pixels by which a block may miss the fitted offset and still count half
_DAMPING = 0.3  # well-textured blocks that vote for no offset
_LARGEST_OFFSET = 0.5  # pixels; no more can be measured from slopes
_OFFSET_ROUNDS = 2  # one step falls short, since large residuals count less
_CLEARLY_WORSE = 1.02  # times the misfit; whole-pixel matches cannot judge a finer difference
_SHADING_ROUNDS = 3  # of a mean over 3 × 3 blocks, which come close to a Gaussian
_EXACT_SLOPE = 2 / 3  # for polynomials up to the fourth degree


def _quadratics(y: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
    return [np.ones(1), x, x * x, y, y * y, x * y]


def _centres(length: int) -> np.ndarray:
    return (np.arange(length) + 0.5) / length * 2 - 1


def _row_offset(left: np.ndarray, moved: np.ndarray, data_weights: np.ndarray) -> np.ndarray:
    """How far below its row each grey pixel matches: a quadratic through blocks' Lucas–Kanade
    steps. Each block has its own step along the row and its own brightness, which are eliminated.
    """
    mean, residual = (left + moved) / 2, left - moved
    down, along = (slope(mean, axis, _EXACT_SLOPE) for axis in (-2, -1))
    vote = data_weights / (
        down * down + along * along + residual * residual + np.float32(_FAINT**2)
    )
    terms = np.stack([np.ones_like(mean), along, down, residual])
    sums = np.stack([shrink(terms * (vote * term), _BLOCK) for term in terms[:3]]).astype(float)
    for _ in range(2):
        sums = sums[1:, 1:] - sums[1:, :1] * sums[:1, 1:] / (sums[0, 0] + 1e-6)
    stiffness, pull = sums[0].reshape(2, -1)
    rows, columns = (_centres(length) for length in sums.shape[2:])
    basis = np.stack(np.broadcast_arrays(*_quadratics(rows[:, None], columns)), -1).reshape(-1, 6)
    steps, weights = pull / (stiffness + 1e-6), stiffness
    for _ in range(4):
        weighted = basis.T * weights
        fit = np.linalg.solve(weighted @ basis + _DAMPING * np.eye(6), weighted @ steps)
        weights = stiffness / (1 + ((steps - basis @ fit) / _OUTLIER) ** 2)
    y, x = _centres(left.shape[0])[:, None], _centres(left.shape[1])
    offset = sum(factor * term for factor, term in zip(fit, _quadratics(y, x), strict=True))
    return np.asarray(np.clip(offset, -_LARGEST_OFFSET, _LARGEST_OFFSET), np.float32)


def _shading(residual: np.ndarray, data_weights: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """The slowly varying part of each channel's difference between the halves, on the full grid."""
    sums = shrink(np.concatenate([residual * data_weights, data_weights[None]]), _BLOCK)
    for _ in range(_SHADING_ROUNDS):
        sums = box_mean(sums, (1, 1))
    shading = sums[:-1] / (sums[-1] + 1e-2)
    # Linear between the blocks' centres: steps would show in the faint gradients.
    for axis, side, length in zip((2, 1), _BLOCK[::-1], grid[::-1], strict=True):
        last = shading.shape[axis] - 1
        place = ((np.arange(length, dtype=np.float32) + 0.5) / (2 * side) - 0.5).clip(0, last)
        rises = np.diff(shading, axis=axis, append=shading.take([last], axis))
        share, block = np.modf(place)
        shading, rises = (each.take(block.astype(int), axis) for each in (shading, rises))
        shading += rises * (share if axis == 2 else share[:, None])
    return np.asarray(shading)


def aligned(pair: Pair, halves: Pair, disparity: np.ndarray) -> Pair:
    """The views with like brightness and level rows, from the `disparity` of their `halves`."""
    left, right, grid = pair.left, pair.right, pair.left.shape[1:]
    matches, inside = match_indices(disparity)
    moved = halves.right.reshape(len(right), -1).take(matches, axis=1)
    residual = halves.left - moved
    data_weights = inside / (1 + (residual * residual).mean(axis=0) / np.float32(_MISMATCH**2))
    unseen = np.isnan(data_weights)
    data_weights[unseen], residual[:, unseen] = 0, 0
    mine, theirs = (filled(image).mean(axis=0, keepdims=True) for image in (halves.left, moved))
    offset = np.zeros_like(data_weights)
    for _ in range(_OFFSET_ROUNDS):
        offset += _row_offset(mine[0], _lowered(theirs, offset)[0], data_weights)
    offset = enlarge((2 * offset).clip(-1, 1), (2, 2), grid)
    lowered = _lowered(filled(right), offset)
    lowered[np.isnan(right)] = np.nan
    # Halving blurs an odd disparity into a misfit that can pass for an offset.
    doubled = enlarge(2 * disparity, (1, 2), (len(disparity), grid[1]))
    nearby = [match_indices(doubled + step)[0] for step in (-1, 0, 1)]
    mine, *others = (
        slope(view[:, ::2].mean(axis=0), near=_EXACT_SLOPE) for view in (left, right, lowered)
    )
    before, after = parallel_map(lambda theirs: _misfit(mine, theirs, nearby), others)
    if _CLEARLY_WORSE * before <= after:
        lowered = right
    return Pair(left - _shading(residual, data_weights, grid), lowered)


def _misfit(mine: np.ndarray, theirs: np.ndarray, matches: list[np.ndarray]) -> float:
    """Between the grey slopes of a typical block, at the best of its matches."""
    blocks = np.min([shrink(np.abs(mine - theirs.take(at)), (4, 8)) for at in matches], axis=0)
    seen = blocks[np.isfinite(blocks)]
    return float(np.median(seen)) if seen.size else 0.0


def _lowered(image: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Sampled `offset` rows further down, on the parabola through three rows."""
    out, upper, lower = image.copy(), offset * (offset - 1) / 2, offset * (offset + 1) / 2
    for channel in out:
        above, here, below = shifts(channel, 1, -2)
        channel += (above - here) * upper + (below - here) * lower
    return out
