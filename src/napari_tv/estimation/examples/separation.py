"""From the trees' answers to separate objects that resemble the examples in size and shape.

A watershed cuts the predicted depth into basins. Joining them, the shallowest dip first, gives a
tree of candidates. Each gets a probability of being one whole object, and the best set of
candidates that do not overlap is kept.
"""

import heapq
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from ...core.stencils import edge_slices
from .features import Grid
from .shapes import compactness, moments_of

_DEPTH_BLUR, _INSIDE_BLUR = 0.2, 0.14  # radii; even out the trees' answers
_INSIDE = 0.4  # probability; under a half, as the trees are less sure of objects they have not seen
_LIKELY = 0.25  # probability from which a candidate is worth keeping
_SIZE_SPREAD = 0.5  # of log area; objects vary this much even where a few examples agree
_FREE = 0.4  # of its own depth; a saddle this low parts an object as well as background does
#: Log odds of being a whole object, for each column of `Candidates.evidence`: a constant, being too
#: small, too large, less compact than the examples, having a dip inside, having a high saddle to a
#: neighbour, and the trees' certainty. One logistic regression over eight kinds of image gave them.
_WEIGHTS = np.array([0.2, -2.3, -3.1, 3.3, -2.9, -5.7, 6.1])


class Shapes(NamedTuple):
    """Of each example."""

    volumes: np.ndarray  # cubes of the finest pixel's side
    compactness: np.ndarray


class Candidates(NamedTuple):
    """The basins, numbered from 1, and after them their unions."""

    basins: np.ndarray
    unions: list[tuple[int, int, int]]  # a candidate and its two parts, small ones first
    sizes: np.ndarray  # bins
    evidence: np.ndarray  # (candidates, columns)


def inside_of(maps: np.ndarray, grid: Grid, sensitivity: float = 1.0) -> np.ndarray:
    """Positive inside objects. The sensitivity multiplies the odds of being inside."""
    return grid.smooth(maps[1], _INSIDE_BLUR * grid.radius) - _lowered(_INSIDE, sensitivity)


def candidates_of(
    maps: np.ndarray, inside: np.ndarray, grid: Grid, shapes: Shapes, poll: Callable[[], None]
) -> Candidates:
    """Cut up where `inside` is positive. `maps` holds the predicted depth and probability."""
    from skimage.segmentation import watershed

    depth, mask = grid.smooth(maps[0], _DEPTH_BLUR * grid.radius), inside > 0
    masked = np.where(mask, depth, -1)
    peaks, count = ndimage.label(mask & (masked == ndimage.maximum_filter(masked, 3)))
    basins = watershed(-depth, peaks, mask=mask)
    poll()
    heights, dips, saddles, certainty = np.zeros((4, 2 * count + 1))
    heights[peaks[peaks > 0]] = depth[peaks > 0]
    heights += np.finfo(np.float32).tiny
    certainty[: count + 1] = np.bincount(basins.ravel(), inside.ravel())
    moments = np.pad(moments_of(basins), ((0, count), (0, 0), (0, 0)))
    unions = []
    for union, first, second, saddle in _joins(_saddles(basins, depth), heights[: count + 1]):
        unions.append((union, first, second))
        low, heights[union] = sorted((heights[first], heights[second]))
        dips[union] = max(1 - saddle / low, dips[first], dips[second])
        saddles[first] = saddles[second] = saddle
        moments[union] = moments[first] + moments[second]
        certainty[union] = certainty[first] + certainty[second]
    poll()
    sizes, as_area = moments[:, 0, 0], 2 / basins.ndim
    known = as_area * np.log(shapes.volumes)
    larger = as_area * np.log(np.maximum(sizes, 1) * grid.steps.prod()) - np.median(known)
    odd_size = np.log1p(np.square(larger / max(_SIZE_SPREAD, known.std())) / 4)
    evidence = [
        np.ones(len(sizes)),
        odd_size * (larger < 0),
        odd_size * (larger > 0),
        as_area * np.log(compactness(moments) / np.median(shapes.compactness)).clip(max=0),
        dips,
        np.maximum(saddles / heights - _FREE, 0),
        certainty / np.maximum(sizes, 1),
    ]
    return Candidates(basins, unions, sizes, np.column_stack(evidence))


def chosen(candidates: Candidates, sensitivity: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """The labels of the best candidates, with gaps in their numbers, and each one's probability."""
    probability = special.expit(candidates.evidence @ _WEIGHTS)
    # Counting objects would favour fragments, and counting pixels clumps; the root lies between.
    worth = (probability - _lowered(_LIKELY, sensitivity)) * np.sqrt(candidates.sizes)
    numbers = np.where(worth > 0, np.arange(len(worth), dtype=np.int32), 0)
    best = np.maximum(worth, 0)
    for union, first, second in candidates.unions:
        if best[first] + best[second] > best[union]:
            best[union], numbers[union] = best[first] + best[second], 0
    for union, first, second in reversed(candidates.unions):
        if numbers[union]:
            numbers[first] = numbers[second] = numbers[union]
    return numbers[candidates.basins], probability


def outlines(
    labels: np.ndarray, inside: np.ndarray, grid: Grid, shape: tuple[int, ...]
) -> np.ndarray:
    """Binned labels on the image's own grid, with smooth borders and without holes."""
    result, strongest = np.zeros(shape, np.int32), np.zeros(shape, np.float32)
    for number, tight in enumerate(ndimage.find_objects(labels), 1):
        if tight is None:
            continue
        box = tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in tight)
        own, free = labels[box] == number, labels[box] == 0
        own |= ndimage.binary_fill_holes(own) & free
        fine = tuple(slice(s.start * n, s.stop * n) for s, n in zip(box, grid.bins, strict=True))
        # The outline passes between two bins where `inside` changes its sign.
        level = np.where(own, 1, -1) * np.abs(inside[box])
        level = grid.unbinned(level.astype(np.float32), result[fine].shape)
        share = grid.unbinned(own.astype(np.float32), result[fine].shape)
        taken = grid.unbinned((~free | own).astype(np.float32), result[fine].shape)
        won = ((level > 0) | (taken >= 1)) & (share > strongest[fine])
        result[fine][won], strongest[fine][won] = number, share[won]
    return result


def _lowered(probability: float, sensitivity: float) -> float:
    """The probability whose odds are `sensitivity` times smaller."""
    return probability / (probability + sensitivity * (1 - probability))


def _joins(
    saddles: list[tuple[int, int, float]], peaks: np.ndarray
) -> list[tuple[int, int, int, float]]:
    """(union, part, part, saddle), in order of the saddle's dip below the lower part's peak."""
    heights, parent, joins = peaks.tolist(), list(range(len(peaks))), []

    def root(node: int) -> int:
        while parent[node] != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    queue = [(-saddle / min(heights[a], heights[b]), a, b, saddle) for a, b, saddle in saddles]
    heapq.heapify(queue)
    while queue:
        queued, first, second, saddle = heapq.heappop(queue)
        first, second = root(first), root(second)
        if first == second:
            continue
        rank = -saddle / min(heights[first], heights[second])
        if rank > queued:  # a part has since gained a higher peak
            heapq.heappush(queue, (rank, first, second, saddle))
            continue
        parent[first] = parent[second] = union = len(parent)
        parent.append(union)
        heights.append(max(heights[first], heights[second]))
        joins.append((union, first, second, saddle))
    return joins


def _saddles(basins: np.ndarray, depth: np.ndarray) -> list[tuple[int, int, float]]:
    """Each pair of touching basins and the greatest depth on their border, the deepest first."""
    pairs, depths, count = [], [], int(basins.max()) + 1
    for offset in np.eye(basins.ndim, dtype=int):
        here, there = edge_slices(offset, basins.shape)
        border = (basins[here] != basins[there]) & (basins[here] > 0) & (basins[there] > 0)
        low, high = np.sort([basins[here][border], basins[there][border]], axis=0).astype(np.int64)
        pairs.append(low * count + high)
        depths.append(np.minimum(depth[here][border], depth[there][border]))
    pair, saddle = np.concatenate(pairs), np.concatenate(depths)
    order = np.argsort(-saddle, kind="stable")
    order = order[np.sort(np.unique(pair[order], return_index=True)[1])]
    low, high = np.divmod(pair[order], count)
    return list(zip(low.tolist(), high.tolist(), saddle[order].tolist(), strict=True))
