"""What each balloon should fill, learned from its seed and the seed's surroundings."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

_RAYS = 48
_GROWTH = 1.25  # from one ring's radius to the next
_THRESHOLD = 0.28  # of the way from the surroundings to the object; outlines take in the glow
_WHOLE_THRESHOLD = 0.38  # the same, from clear background to the median of a whole object
_SOFTNESS = 0.2  # on the same scale; the force fades over this much, so that fronts settle
_OVERSHOOT = 4.0  # so far beyond the object lies another one
_OTHER_HUE = 0.8  # and so far to the side of the line between the two
_NO_CONTRAST = 1e-8  # squared feature distance below which the difference is rounding
_GOLDEN_STEP = 0.618  # of a seed's pixels; spreads any number of rays evenly over them
_SEED_SAMPLES = 20_000  # pixels; enough to tell which seed is nearest
_CROWDED = 0.7  # of a ring's radius; a point this near another seed may lie in that object
_LEFT_THE_OBJECT = 0.5  # of the largest change of colour over all rings
_SETTLED = 1.1  # the next ring's change over this one's; less means that the edge is behind
_CORE = 0.3  # of the change to the surroundings; rings with less lie within the object
_STRONGEST_CHANGE = 98  # the percentile that stands for the object, so that hot pixels do not


class SeedModel(NamedTuple):
    """By phase. `(colour − outside) · axis` is 0 on the surroundings and 1 on the object."""

    outside: np.ndarray
    axis: np.ndarray

    def likeness(self, colours: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """From −1 to 1, for (nodes, features) colours."""
        axis = self.axis[phases]
        offset = colours - self.outside[phases]
        along = np.einsum("nf,nf->n", offset, axis)
        score = np.minimum(along - _THRESHOLD, _OVERSHOOT - along)
        if colours.shape[1] > 1:
            across = (
                np.einsum("nf,nf->n", offset, offset) * np.einsum("nf,nf->n", axis, axis) - along**2
            )
            score = np.minimum(score, _OTHER_HUE - np.sqrt(np.maximum(across, 0)))
        # A seed that nothing sets apart from its surroundings has no reason to stop.
        return np.where(axis.any(axis=1), (score / _SOFTNESS).clip(-1, 1), 1)

    def relearned(self, which: np.ndarray, inside: np.ndarray, outside: np.ndarray) -> "SeedModel":
        """From whole objects and their background, by phase, where `which` is true."""
        outside = outside + (_WHOLE_THRESHOLD - _THRESHOLD) / (1 - _THRESHOLD) * (inside - outside)
        pairs = zip(_model(inside[1:], outside[1:]), self, strict=True)
        return SeedModel(*(np.where(which[:, None], new, old) for new, old in pairs))


def _model(inside: np.ndarray, outside: np.ndarray) -> SeedModel:
    contrast = inside - outside
    square = np.square(contrast).sum(axis=1, keepdims=True)
    axis = np.divide(contrast, square, out=np.zeros_like(contrast), where=square > _NO_CONTRAST)
    return SeedModel(
        *(np.pad(part, ((1, 0), (0, 0))).astype(np.float32) for part in (outside, axis))
    )


def _median(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Over axis −2 of (..., samples, features), among the used samples."""
    ordered = np.sort(np.where(used[..., None], values, np.inf), axis=-2)
    middle = np.broadcast_to((used.sum(axis=-1) // 2)[..., None, None], ordered[..., :1, :].shape)
    return np.take_along_axis(ordered, middle, axis=-2)[..., 0, :]


def model_from_rings(
    features: np.ndarray,
    phases: np.ndarray,
    count: int,
    spacing: tuple[float, ...],
    valid: np.ndarray | None,
) -> SeedModel:
    """The model of seeds that lie inside their objects. The surroundings begin where the median
    colour of growing rings has left the seed's and settled.
    """
    places = np.argwhere(phases > 0)
    owners = phases[phases > 0]
    order = np.argsort(owners, kind="stable")
    first, sizes = (
        np.searchsorted(owners[order], np.arange(1, count)),
        np.bincount(owners, minlength=count)[1:],
    )
    # Each ray starts from another pixel of the seed, so a stroke or a ring works as a dot does.
    origins = places[
        order[first[:, None] + (np.arange(_RAYS) * _GOLDEN_STEP % 1 * sizes[:, None]).astype(int)]
    ]
    directions = np.random.default_rng(0).normal(size=(_RAYS, phases.ndim))
    if phases.ndim == 2:
        directions = np.stack(
            [f(np.arange(_RAYS) * 2 * np.pi / _RAYS) for f in (np.sin, np.cos)], axis=1
        )
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    extent = np.linalg.norm(np.multiply(phases.shape, spacing))
    radii = np.append(0, 2 * _GROWTH ** np.arange(max(2, np.log(extent / 2) / np.log(_GROWTH))))
    points = np.rint(origins[:, None] + radii[:, None, None] * directions / spacing).astype(int)
    within = ((points >= 0) & (points < phases.shape)).all(axis=-1)  # (seeds, rings, rays)
    points = points.clip(0, np.subtract(phases.shape, 1))
    if valid is not None:
        within &= valid[tuple(np.moveaxis(points, -1, 0))]
    colours = np.moveaxis(features, 0, -1)[tuple(np.moveaxis(points, -1, 0))]
    seed = _median(colours[:, 0], within[:, 0])

    # In a crowd a ring runs through other objects, which lie near their own seeds.
    sample = slice(None, None, 1 + len(places) // _SEED_SAMPLES)
    distance, nearest = KDTree(places[sample] * spacing).query(points * spacing)
    clear = within & (
        (owners[sample][nearest] == np.arange(1, count)[:, None, None])
        | (distance > _CROWDED * radii[:, None])
    )
    clear = np.where(clear.sum(axis=-1, keepdims=True) >= _RAYS // 8, clear, within)
    rings = _median(colours, clear)
    change = np.where(
        clear.sum(axis=-1) >= 2,
        np.linalg.norm(np.nan_to_num(rings, posinf=0) - seed[:, None], axis=-1),
        0,
    )
    ahead = np.pad(change[:, 1:], ((0, 0), (0, 1)))
    left = change >= _LEFT_THE_OBJECT * change.max(axis=1, keepdims=True)
    settled = (left & (ahead < _SETTLED * change)).argmax(axis=1)
    rows = np.arange(count - 1)
    outside = rings[rows, settled]
    core = (np.arange(len(radii)) <= settled[:, None]) & (
        change <= _CORE * change[rows, settled, None]
    )
    inside = _median(rings, core)
    return _model(inside, outside)


def model_from_rim(features: np.ndarray, phases: np.ndarray, count: int) -> SeedModel:
    """The model of seeds that are drawn round their objects. Their rim shows the surroundings."""
    inside, outside = np.zeros((2, count - 1, len(features)))
    for number, box in enumerate(ndimage.find_objects(phases.clip(0), count - 1)):
        seed, colours = phases[box] == number + 1, np.moveaxis(features, 0, -1)[box]
        outside[number] = np.median(colours[seed & ~ndimage.binary_erosion(seed)], axis=0)
        change = np.linalg.norm(colours[seed] - outside[number], axis=1)
        unlike = change >= np.percentile(change, _STRONGEST_CHANGE) / 2
        inside[number] = np.median(colours[seed][unlike], axis=0)
    return _model(inside, outside)
