"""The best star-shaped outline round each seed, given what all the seeds have in common.

Each outline follows the edges on rays from its seed. The seeds vote on which change of colour is
an edge and on the usual size, and no outline goes far past halfway to another seed. Lengths are in
pixels of the finest axis, and scores in those of a clear edge.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .ray_kernels import FREE, OUTSIDE, best_loops, paint_stars, sample_rays, trace_rays

_RAYS, _CIRCLES = 32, 6  # on a great circle; great circles in a volume
_SAMPLES_PER_FOLD = 16  # as the radius grows by e; near the seed they lie half a pixel apart
_NEIGHBOURS = 8  # seeds that may bound an outline; a crowded cell touches about six
_LONGEST_RAY = 4.0  # usual distances between seeds, if there are enough of them to tell
_LOOK_AHEAD = 8  # samples; an edge is measured against all change up to this far beyond it
_GLOW = 4  # samples beyond an outline that are still its blur, and no background
_INNER = 0.5  # of the way to the outline, where the colour is that of the object
_BENDING = 0.04  # for a jump of one sample between rays, squared
_GROWTH = 0.13  # for a radius e times larger; texture alone offers a small outline more edges
_SIZE_PRIOR = 0.25  # for a radius e times the usual or its inverse, and no more beyond that
_TRESPASS = 2.0  # for going e times as far as halfway to another seed
_CROSSING = 0.8  # for passing an edge that runs all round the seed
_EDGE_WIDTH = 3.0  # samples, over which such an edge scores
_BORDER = 0.3  # the score of the image's border, a mask or a frozen object
_MAJORITY = 0.3  # by which a seed's own kind of edge must beat the kind that most seeds have


class Stars(NamedTuple):
    """By seed and ray. The rays are those of each great circle in turn."""

    centres: np.ndarray  # (seeds, 3), in pixels
    radii: np.ndarray
    inside: np.ndarray  # (seeds, rays, features): the colour well within the outline
    outside: np.ndarray  # and that beyond its blur
    clear: np.ndarray  # whether that lies in the image, and nearer to this seed than to others
    support: np.ndarray  # by seed: the mean score of the edges on its outline

    def paint(
        self, shape: tuple[int, ...], steps: np.ndarray, limit: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each pixel's star, numbered from 1, and its distance from the centre in that star's
        radii. Pixels beyond `limit` radii have no star.
        """
        circles = self.radii.reshape(len(self.radii), -1, _RAYS)
        half = np.arange(_RAYS // 2 + 1)
        table = np.concatenate([circles[..., half], circles[..., -half]], axis=1)
        span = limit * self.radii.max(axis=1, keepdims=True) / steps
        boxes = np.stack([self.centres - span, self.centres + span + 1], axis=1)
        owners, reach = np.zeros(shape, np.int32), np.full(shape, limit, np.float32)
        boxes = boxes.clip(0, shape).astype(np.int64)
        paint_stars(self.centres, np.ascontiguousarray(table), boxes, steps, owners, reach)
        return owners, reach


def fit_stars(
    features: np.ndarray,
    pieces: np.ndarray,
    steps: np.ndarray,
    diameter: float | None,
    polarity: str | None,
    poll: Callable[[], None],
) -> Stars:
    """Outline the connected seeds 1, 2, … of `pieces`, which is negative on walls.

    Both arrays have three axes of space. `features` has one more, on which brightness comes last.
    """
    centres, directions = _centres(pieces, steps), _directions(pieces.shape)
    halfway, apart = _halfway(centres * steps, directions)
    longest = float(np.linalg.norm(pieces.shape * steps))
    if len(centres) > _NEIGHBOURS:
        longest = min(longest, max(_LONGEST_RAY * apart, diameter or 0))
    count = int(_SAMPLES_PER_FOLD * np.log1p(2 * longest / _SAMPLES_PER_FOLD)) + 1
    radii = _SAMPLES_PER_FOLD / 2 * np.expm1(np.arange(1, count + 1) / _SAMPLES_PER_FOLD)
    offsets = directions[:, None] * radii[:, None] / steps
    states = np.zeros((len(centres), *offsets.shape[:2]), np.uint8)
    trace_rays(pieces, centres, offsets, states)
    colours = _sample(features, centres, offsets, radii, steps)
    edges, within = _edges(colours, states, radii), states != OUTSIDE

    sizes = np.log(radii + 2).astype(np.float32)  # smaller radii differ by less than the blur
    past = np.log(radii, dtype=np.float32) - np.log(halfway, dtype=np.float32)[..., None]
    last = sizes[(within.sum(axis=-1, keepdims=True) - 1).clip(0)]
    prior = _GROWTH * np.minimum(sizes, last) - _TRESPASS * past.clip(0)
    prior -= _CROSSING * _crossed(edges)[:, None]
    prior[..., 1:] += np.float32(_BORDER) * (within[..., :-1] & ~within[..., 1:])

    def near(size: float) -> np.ndarray:
        return np.asarray(prior - _SIZE_PRIOR * np.square(sizes - np.float32(size)).clip(max=1))

    def solve(axes: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        poll()
        scores = np.einsum("srjf,sf->srj", edges, axes.astype(np.float32)) + prior
        path = _best_paths(scores)
        return path, _at(scores, path).mean(axis=1)

    # A kind of edge is a fall or a rise of one feature. The first is a fall of brightness.
    kinds = np.kron(np.eye(features.shape[-1])[::-1], [[-1], [1]])
    first = near(np.log(diameter / 2 + 2)) if diameter else prior
    paths, totals = map(np.array, zip(*(solve(k[None], first) for k in kinds), strict=True))
    usual = totals.mean(axis=1).argmax() if polarity is None else int(polarity == "dark")
    totals[usual] += _MAJORITY
    kind = totals.argmax(axis=0)
    path = paths[kind, np.arange(len(kind))]

    changes = _at(edges, path).mean(axis=1)
    axes = (kind[:, None] == np.arange(len(kinds))).T @ changes
    axes = (axes / np.linalg.norm(axes, axis=1, keepdims=True).clip(1e-9))[kind]
    path, _ = solve(axes, first if diameter else near(np.median(sizes[path].mean(axis=1))))

    beyond = (path + _GLOW).clip(max=count - 1)
    seen = _at(states, path) == FREE
    return Stars(
        centres,
        radii[path],
        _at(colours, (np.searchsorted(radii, radii[path] * _INNER) - 1).clip(0)),
        _at(colours, beyond),
        _at(within, beyond) & (radii[beyond] < halfway),
        np.einsum("srf,sf->s", _at(edges, path), axes) / seen.sum(axis=1).clip(1),
    )


def _at(values: np.ndarray, path: np.ndarray) -> np.ndarray:
    """The sample `path[seed, ray]` of each ray."""
    seeds, rays = np.arange(path.shape[0])[:, None], np.arange(path.shape[1])
    return np.asarray(values[seeds, rays, path])


def _centres(pieces: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Each seed's pixel that is nearest to its centroid, which a curved stroke does not cover."""
    places = np.argwhere(pieces > 0)
    owners = pieces[tuple(places.T)] - 1
    means = np.transpose([np.bincount(owners, axis) / np.bincount(owners) for axis in places.T])
    order = np.lexsort((np.linalg.norm((places - means[owners]) * steps, axis=1), owners))
    return places[order[np.searchsorted(owners[order], np.arange(len(means)))]].astype(float)


def _directions(shape: tuple[int, ...]) -> np.ndarray:
    circles = _CIRCLES if shape[1] > 1 else 1
    azimuth, polar = np.mgrid[:circles, :_RAYS].reshape(2, -1) * np.pi / [[circles], [_RAYS / 2]]
    across = np.sin(polar)
    return np.stack([np.cos(polar), across * np.sin(azimuth), across * np.cos(azimuth)], axis=1)


def _halfway(places: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, float]:
    """Where each ray leaves its seed's Voronoi cell, and the median distance between seeds."""
    from scipy.spatial import KDTree  # slow to import, and not needed without seeds

    distances, nearest = KDTree(places).query(places, range(2, _NEIGHBOURS + 2))
    towards = places[nearest.clip(max=len(places) - 1)] - places[:, None]
    along = (towards @ directions.T).clip(1e-9)
    halfway = (distances[..., None] ** 2 / (2 * along)).min(axis=1)
    return halfway, float(np.median(distances[:, 0]))


def _sample(
    level: np.ndarray,
    centres: np.ndarray,
    offsets: np.ndarray,
    radii: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray:
    """(seeds, rays, samples, features), from a pyramid: samples that lie further apart see more."""
    colours = np.zeros((len(centres), *offsets.shape[:2], level.shape[-1]), np.float32)
    octaves = np.log2(radii / _SAMPLES_PER_FOLD + 0.5).clip(0).astype(int)
    strides = np.ones(3)
    for octave in range(octaves[-1] + 1):
        for axis in np.flatnonzero(
            (2 * strides * steps <= 2**octave) & (np.array(level.shape[:3]) > 1)
        ):
            level = ndimage.gaussian_filter1d(level, 1, axis, truncate=2)
            level = np.ascontiguousarray(level[np.s_[:,] * axis + np.s_[::2,]])
            strides[axis] *= 2
        used = np.flatnonzero(octaves == octave)
        part = np.ascontiguousarray(offsets[:, used] / strides)
        sample_rays(level, centres / strides, part, used[0], colours)
    return colours


def _edges(colours: np.ndarray, states: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """The change along each ray, over the usual change out to there. So a dim object's edge
    scores as a bright one's does, and more than a brighter neighbour's. Its length is below 1.
    """
    padded = np.pad(colours, ((0, 0), (0, 0), (1, 1), (0, 0)), "edge")
    change = (padded[:, :, 2:] - padded[:, :, :-2]) * (states == FREE)[..., None]
    squares = np.einsum("srjf,srjf->srj", change, change)
    usual = np.cumsum(squares.sum(axis=1) * radii, axis=1)
    usual /= np.cumsum((states != OUTSIDE).sum(axis=1) * radii, axis=1).clip(1)
    usual = usual[:, (np.arange(len(radii)) + _LOOK_AHEAD).clip(max=len(radii) - 1)]
    # Without a floor, the faintest ripple in a flat object would be an edge.
    usual += np.median(usual, axis=0).mean() / _SAMPLES_PER_FOLD + 1e-10
    return np.asarray(change / np.sqrt(4 * usual.astype(np.float32)[:, None] + squares)[..., None])


def _crossed(edges: np.ndarray) -> np.ndarray:
    """(seeds, samples), from 0 to 1: how much of a closed edge lies well within each radius.
    Texture cancels out round the seed, and an edge does not.
    """
    change = np.linalg.norm(np.cumsum(edges.mean(axis=1), axis=1), axis=-1) / _EDGE_WIDTH
    crossed = np.square(np.maximum.accumulate(change, axis=1).clip(max=1))
    return np.pad(crossed, ((0, 0), (_LOOK_AHEAD, 0)))[:, :-_LOOK_AHEAD]


def _best_paths(scores: np.ndarray) -> np.ndarray:
    seeds, rays, samples = scores.shape
    loops = scores.reshape(seeds, -1, _RAYS, samples)
    if rays > _RAYS:  # Each great circle shares its neighbours' evidence; the last meets the first.
        ends = loops[:, [-1, 0]][:, :, -np.arange(_RAYS)]
        around = np.concatenate([ends[:, :1], loops, ends[:, 1:]], axis=1)
        loops = (around[:, :-2] + loops + around[:, 2:]) / 3
    path = np.empty((seeds * rays // _RAYS, _RAYS), np.int64)
    best_loops(np.ascontiguousarray(loops, np.float32).reshape(-1, _RAYS, samples), _BENDING, path)
    return path.reshape(seeds, rays)
