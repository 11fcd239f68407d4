"""What rectification and standardising leave between two views, measured on rough matches."""

import numpy as np
from scipy import ndimage

from ..labeling.blocks import enlarge, shrink
from .costs import filled

_BLOCK = (8, 8)  # pixels that share one measurement
_MISMATCH = 0.1  # standard deviations of the image; a larger residual is mostly a wrong match
_FAINT = 0.02  # likewise; slopes below this are mostly noise
_OUTLIER = 0.1  # pixels by which a block may miss the fitted offset and still count half
_DAMPING = 0.3  # well-textured blocks that vote for no offset
_LARGEST_OFFSET = 0.5  # pixels; no more can be measured from slopes
_OFFSET_ROUNDS = 2  # one step falls short, since large residuals count less
_CLEARLY_WORSE = 1.02  # times the misfit; whole-pixel matches cannot judge a finer difference
_SHADING_REACH = 1.5  # blocks
_DERIVATIVE = np.array([1, -8, 0, 8, -1]) / 12


def _matches(right: np.ndarray, disparity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The right view moved onto the left one, and where that stays inside it."""
    height, width = disparity.shape
    target = np.arange(width) - disparity
    flat = target.clip(0, width - 1) + width * np.arange(height)[:, None]
    return right.reshape(len(right), -1).take(flat, axis=1), (target >= 0) & (target < width)


def _quadratics(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.stack(np.broadcast_arrays(1.0, x, y, x * y, x * x, y * y), axis=-1)


def _centres(length: int) -> np.ndarray:
    return (np.arange(length) + 0.5) / length * 2 - 1


def _row_offset(left: np.ndarray, moved: np.ndarray, data_weights: np.ndarray) -> np.ndarray:
    """How far below its row each grey pixel matches: a quadratic through blocks' Lucas–Kanade
    steps. Each block has its own step along the row and its own brightness, which are eliminated.
    """
    mean, residual = (left + moved) / 2, left - moved
    down, along = (ndimage.correlate1d(mean, _DERIVATIVE, axis) for axis in (0, 1))
    vote = data_weights / (
        down * down + along * along + residual * residual + np.float32(_FAINT**2)
    )
    terms = np.stack([np.ones_like(mean), along, down, residual])
    sums = np.stack([shrink(terms * (vote * term), _BLOCK) for term in terms[:3]]).astype(float)
    for _ in range(2):
        sums = sums[1:, 1:] - sums[1:, :1] * sums[:1, 1:] / (sums[0, 0] + 1e-6)
    stiffness, pull = sums[0].reshape(2, -1)
    rows, columns = (_centres(length) for length in sums.shape[2:])
    basis = _quadratics(rows[:, None], columns).reshape(-1, 6)
    steps, weights = pull / (stiffness + 1e-6), stiffness
    for _ in range(4):
        weighted = basis.T * weights
        fit = np.linalg.solve(weighted @ basis + _DAMPING * np.eye(6), weighted @ steps)
        weights = stiffness / (1 + ((steps - basis @ fit) / _OUTLIER) ** 2)
    offset = _quadratics(_centres(left.shape[0])[:, None], _centres(left.shape[1])) @ fit
    return np.asarray(offset.clip(-_LARGEST_OFFSET, _LARGEST_OFFSET), np.float32)


def _shading(residual: np.ndarray, data_weights: np.ndarray) -> np.ndarray:
    """The slowly varying part of each channel's difference between the views."""
    sums = shrink(np.concatenate([residual * data_weights, data_weights[None]]), _BLOCK)
    sums = ndimage.gaussian_filter(sums, _SHADING_REACH, axes=(1, 2))
    steps = enlarge(sums[:-1] / (sums[-1] + 1e-2), _BLOCK, data_weights.shape)
    return np.asarray(ndimage.uniform_filter(steps, _BLOCK, axes=(1, 2)))


def aligned(
    left: np.ndarray, right: np.ndarray, halves: list[np.ndarray], disparity: np.ndarray
) -> list[np.ndarray]:
    """The views with like brightness and level rows, from the `disparity` of their `halves`."""
    moved, inside = _matches(halves[1], disparity)
    residual = halves[0] - moved
    data_weights = inside / (1 + (residual * residual).mean(axis=0) / np.float32(_MISMATCH**2))
    unseen = np.isnan(data_weights)
    data_weights[unseen], residual[:, unseen] = 0, 0
    mine, theirs = (filled(image).mean(axis=0, keepdims=True) for image in (halves[0], moved))
    offset = np.zeros_like(data_weights)
    for _ in range(_OFFSET_ROUNDS):
        offset += _row_offset(mine[0], _lowered(theirs, offset)[0], data_weights)
    offset = enlarge((2 * offset).clip(-1, 1), (2, 2), left.shape[1:])
    lowered = _lowered(filled(right), offset)
    lowered[np.isnan(right)] = np.nan
    # Halving blurs an odd disparity into a misfit that can pass for an offset.
    doubled = enlarge(2 * disparity, (2, 2), left.shape[1:])
    if _CLEARLY_WORSE * _misfit(left, right, doubled) <= _misfit(left, lowered, doubled):
        lowered = right
    return [left - enlarge(_shading(residual, data_weights), (2, 2), left.shape[1:]), lowered]


def _misfit(left: np.ndarray, right: np.ndarray, disparity: np.ndarray) -> float:
    """Between the grey slopes of a typical block, at its best disparity within a pixel."""
    mine, theirs = (
        ndimage.correlate1d(view[:, ::2].mean(axis=0), _DERIVATIVE) for view in (left, right)
    )
    moved = (_matches(theirs[None], disparity[::2] + step)[0][0] for step in (-1, 0, 1))
    blocks = np.min([shrink(np.abs(mine - view), (4, 8)) for view in moved], axis=0)
    seen = blocks[np.isfinite(blocks)]
    return float(np.median(seen)) if seen.size else 0.0


def _lowered(image: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Sampled `offset` rows further down, on the parabola through three rows."""
    padded = np.pad(image, ((0, 0), (1, 1), (0, 0)), mode="edge")
    above, below = padded[:, :-2] - image, padded[:, 2:] - image
    return np.asarray(
        image + above * (offset * (offset - 1) / 2) + below * (offset * (offset + 1) / 2)
    )
