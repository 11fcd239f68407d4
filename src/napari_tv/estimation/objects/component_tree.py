"""The best outlined regions among all level sets of an image.

The connected parts of the upper level sets nest in a tree (the max-tree). Each is scored by the
square of its edge's slope times its width times its roundness, and the disjoint parts with the
greatest total score are chosen. So each region has a threshold of its own.
Lengths are in pixels of the finest axis.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.jit import borrowing_kernel
from ...solvers.maxflow.union_find import find_root
from .grids import ball, descending, unpadded, width_of

_BACKGROUND = 1 / 3  # of the image's border; a region that runs along more is the background
_QUIET = 25  # percent of the pixels are taken to show nothing but noise, even in a crowd
_PRECISION = 1e-4  # of the steepest slope; stands in for the noise of an image that has none
_ROUNDING = 0.045  # grey levels a blur; with this, an object must stand out by about one level
_NOISE_EDGE = 1.7  # quiet slopes; a long outline drawn through pure noise is this steep
_NOISE_PEAK = 5.0  # quiet slopes more, over the root of its width in blurs, for a short one
_LUCKIEST = 1.5  # times that; the best of a million ripples stays below it
_SAMPLES = 50_000  # pixels; enough for a percentile
_OUTSIDE, _WAITING = -2, -1
_SIZE, _OUTLINE, _CUT, _FLUX, _TOTAL, _SCORE = range(6)


class Regions(NamedTuple):
    """`labels` numbers the regions from 1. The rest is by label, with zeros for the background."""

    labels: np.ndarray
    size: np.ndarray  # pixels
    edge: np.ndarray  # the mean slope across the outline
    roundness: np.ndarray  # 1 for a ball
    seen: np.ndarray  # the share of the outline that is not the border of the data
    height: np.ndarray  # the mean value above that on the outline

    def significance(self, noise: float, blur: float, steps: np.ndarray) -> np.ndarray:
        """Each edge over the steepest that noise usually gives a region of that shape.

        All are 0 if even the best could be the luckiest ripple of an empty field.
        """
        widths = np.maximum(width_of(self.size, steps) * np.sqrt(self.roundness), blur)
        ratios = self.edge / noise / (_NOISE_EDGE + _NOISE_PEAK * np.sqrt(blur / widths))
        return np.asarray(ratios if ratios.max() > _LUCKIEST else np.zeros_like(ratios))


def quiet_slope(slope: np.ndarray, valid: np.ndarray, quantum: float, blur: float) -> float:
    """The slope that noise leaves in a blurred image. Read there, it may be of any spectrum.

    It is never less than what rounding to grey levels `quantum` apart would leave.
    """
    slopes = slope[valid]
    if not slopes.any():
        return math.inf
    # Along a single axis the slope passes through zero far more often.
    share = _QUIET if slope.squeeze().ndim > 1 else 100 - _QUIET
    quiet = np.percentile(slopes[:: len(slopes) // _SAMPLES | 1], share)
    return float(max(quiet, _PRECISION * slopes.max(), _ROUNDING * quantum / blur))


def best_regions(
    image: np.ndarray, steps: np.ndarray, valid: np.ndarray, least: float = 0.0
) -> Regions:
    """Choose the bright regions of a smooth image.

    Regions that are narrower than `least` count for less, so that an object beats its own texture.
    """
    ndim = image.ndim
    values, order, offsets = descending(image, valid)
    parts = np.where(np.pad(valid, 1).ravel(), np.int32(_WAITING), np.int32(_OUTSIDE))
    # A ball's outline has this many pixel faces for each unit of its true area.
    staircase = ndim * math.gamma(ndim / 2) / math.gamma((ndim + 1) / 2) / math.sqrt(math.pi)
    sphere = 2 * ndim * float(ball(1, steps)) ** (1 / ndim) * staircase
    # Most objects of a thin stack reach its top or bottom, and are none the worse for that.
    extents = image.shape * steps
    thin = (2 * extents < np.median(extents)) | np.equal(image.shape, 1)
    faces, walls = np.repeat(1 / steps, 2), np.repeat(~thin / steps, 2)
    border = float((walls * image.size / np.repeat(image.shape, 2)).sum())
    # Rows are touched only as peaks and records turn up, so most of this memory is never used.
    sums, records = np.empty((len(order), 6)), np.empty((len(order), 5), np.float32)
    parent, last = np.empty((2, len(order)), np.int64)
    above, labels = np.empty(len(values), np.int64), np.zeros(len(values), np.int32)
    shape = sphere, _BACKGROUND * border, max(float(ball(least, steps)), 1.0)
    _grow(
        values, order, offsets, faces, walls, shape, parts, sums, parent, last, above, records,
        labels,
    )  # fmt: skip
    count = _select(order, above, labels, last)
    rows = np.zeros((count + 1, 5))
    rows[1:] = records[last[:count]] * (1, staircase, 1, 1, 1)
    return Regions(unpadded(labels, image.shape), *rows.T)


@borrowing_kernel
def _grow(
    values: np.ndarray,
    order: np.ndarray,
    offsets: np.ndarray,
    faces: np.ndarray,
    walls: np.ndarray,
    shape: tuple[float, float, float],
    parts: np.ndarray,
    sums: np.ndarray,
    parent: np.ndarray,
    last: np.ndarray,
    above: np.ndarray,
    records: np.ndarray,
    labels: np.ndarray,
) -> None:
    """Add the pixels from the highest down. Each makes a node of the tree, whose parent is `above`.

    A node that outscores the best choice within it gets a row of `records`, noted in `labels`.
    """
    sphere, most_cut, least = shape
    peaks = count = 0
    for pixel in order:
        part, value = -1, values[pixel]
        outline = cut = flux = 0.0
        for k in range(len(offsets)):
            other = parts[pixel + offsets[k]]
            if other == _OUTSIDE:
                cut += walls[k]
                continue
            # Differences across inner faces cancel, which leaves those across the outline.
            flux += (np.float64(value) - values[pixel + offsets[k]]) * faces[k] * faces[k]
            if other == _WAITING:
                outline += faces[k]
                continue
            outline -= faces[k]
            root = find_root(parent, np.int64(other))
            if root == part:
                continue
            above[last[root]] = pixel
            if part < 0:
                part = root
                continue
            if root < part:
                part, root = root, part
            parent[root] = part
            for column in range(6):
                sums[part, column] += sums[root, column]
        if part < 0:
            part = parent[peaks] = peaks
            peaks += 1
            for column in range(6):
                sums[part, column] = 0
        parts[pixel], last[part], above[pixel] = part, pixel, pixel
        size = sums[part, _SIZE] = sums[part, _SIZE] + 1
        outline = sums[part, _OUTLINE] = sums[part, _OUTLINE] + outline
        cut = sums[part, _CUT] = sums[part, _CUT] + cut
        flux = sums[part, _FLUX] = sums[part, _FLUX] + flux
        sums[part, _TOTAL] += value
        if cut > most_cut or outline < faces[0] / 2:
            continue
        width = math.sqrt(size) if len(offsets) == 4 else size ** (2 / len(offsets))
        compactness = min(sphere * size / width / (outline + cut), 1.0)
        root_score = flux / (outline + cut) * width * compactness * compactness
        score = root_score * root_score * min(size / least, 1.0)
        if score > sums[part, _SCORE]:
            sums[part, _SCORE] = score
            records[count, 0] = size
            records[count, 1] = flux / outline
            records[count, 2] = compactness * compactness
            records[count, 3] = outline / (outline + cut)
            records[count, 4] = sums[part, _TOTAL] / size - value
            count += 1
            labels[pixel] = count


@borrowing_kernel
def _select(order: np.ndarray, above: np.ndarray, labels: np.ndarray, rows: np.ndarray) -> int:
    """Number the outermost nodes that have a record, label their pixels, and list their `rows`."""
    count = 0
    for rank in range(len(order)):
        pixel = order[len(order) - 1 - rank]
        if above[pixel] != pixel and labels[above[pixel]] > 0:
            labels[pixel] = labels[above[pixel]]
        elif labels[pixel] > 0:
            rows[count] = labels[pixel] - 1
            count += 1
            labels[pixel] = count
    return count
