"""The object round each seed: its star, and beyond that whatever plainly has its colour.

The star of `stars.py` cannot leak, but neither can it follow a long or winding object. So a seed
whose colour stands out is flooded too, and keeps the flood unless that passed a neck, faded into
the surroundings, or dwarfs the other objects. Lengths are in pixels of the finest axis.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core.stencils import flat_strides
from .ray_kernels import flood
from .seeds import COLOUR_LIMITS, SeedModel, model_between
from .stars import Stars, fit_stars

LEAK = 5.0  # times the median object's size
_CORE, _MARGIN = 0.7, 1.4  # of a star's radius; between these, colour decides on the outline
_DISTINCT = 2.5  # contrast over the scatter of colours, from which colour can tell the outline
_NECK = 0.85  # of the depth on both sides; a shallower way out leads into another object
_HOLE = 0.1  # of a star's size; a smaller hole in it is texture, such as a nucleolus
_ALIKE = 0.75  # of the contrast; a flood that has less on average ran into the surroundings
_NO_EDGE = 0.25  # of a clear edge's score; an outline finds this much in noise


class Outlines(NamedTuple):
    labels: np.ndarray  # the seeds' numbers
    at_neck: np.ndarray  # by number: whether the object was cut from another of its colour
    unbounded: np.ndarray  # by number: whether no edge held it, but only the usual size


def outline_seeds(
    features: np.ndarray,
    seeds: np.ndarray,
    spacing: tuple[float, ...],
    poll: Callable[[], None],
    *,
    diameter: float | None,
    polarity: str | None,
    separate: bool,
) -> Outlines:
    """Outline `seeds`, which are numbered from 1 and negative on walls.

    `features` is (features, *grid), with brightness last.
    """
    from skimage import measure

    grid, count = seeds.shape, int(seeds.max()) + 1
    axes = [[0], [0, 2], [0, 1, 2]][len(grid) - 1]
    shape, steps = np.ones(3, int), np.ones(3)
    shape[axes], steps[axes] = grid, spacing
    colours = np.ascontiguousarray(np.moveaxis(features, 0, -1)).reshape(*shape, -1)
    pieces = measure.label(seeds.clip(0)).astype(np.int32)
    numbers = np.zeros(pieces.max() + 1, np.int32)
    numbers[pieces] = seeds.clip(0)
    pieces = np.where(seeds < 0, np.int32(-1), pieces).reshape(shape)

    stars = fit_stars(colours, pieces, steps, diameter, polarity, poll)
    owners, reach = stars.paint(pieces.shape, steps, _MARGIN)
    owners[pieces != 0], reach[pieces != 0] = pieces[pieces != 0].clip(0), 0
    model, distinct = _colour_model(stars)
    sure = owners * (reach < np.where(distinct, _CORE, 1)[owners])
    tested = distinct[sure] & (pieces == 0)
    sure[tested] *= model.likeness(colours[tested], sure[tested]) > 0
    flooded = _flooded(np.where(pieces < 0, pieces, sure), distinct, colours, model)
    holes, last = ndimage.label((flooded == 0) & (pieces == 0))
    enclosed = (np.bincount(holes[reach >= 1], minlength=last + 1) == 0)[holes] & (holes > 0)
    small = np.bincount(holes.ravel())[holes] < _HOLE * np.bincount(owners.ravel())[owners]
    flooded = np.where(enclosed & small, owners, flooded)
    near = flooded * (flooded == owners)
    poll()

    far = flooded != near
    extra = np.bincount(flooded[far], minlength=len(numbers))
    sizes = np.bincount(flooded.ravel(), minlength=len(numbers))
    alike = np.bincount(flooded[far], model.along(colours[far], flooded[far]), len(numbers))
    spreads = (extra > 0) & (alike >= _ALIKE * extra)
    at_neck = np.zeros(len(numbers), bool)
    for piece in np.flatnonzero(spreads) if separate else ():
        span = 2 * stars.radii[piece - 1].max() / steps
        ends = np.clip(stars.centres[piece - 1] + [-span, span + 1], 0, None).astype(int)
        box = tuple(map(slice, *ends))
        in_star = (owners[box] == piece) & (reach[box] < 1)
        at_neck[piece] = _has_neck(flooded[box] == piece, in_star, steps)
    spreads &= ~at_neck
    leaks = spreads & (sizes > LEAK * np.median(sizes[1:])) & separate
    near[at_neck[near] & (reach >= 1)] = 0
    labels = np.where((spreads & ~leaks)[flooded], flooded, near)
    unbounded = leaks | (np.append(1, stars.support < _NO_EDGE) & ~distinct).astype(bool)
    return Outlines(
        numbers[labels].reshape(grid),
        *(np.bincount(numbers[1:], flags[1:], count) > 0 for flags in (at_neck, unbounded)),
    )


def _colour_model(stars: Stars) -> tuple[SeedModel, np.ndarray]:
    """By piece: the colours in and round each star, and whether they can be told apart."""
    used = (stars.clear | ~stars.clear.any(axis=1, keepdims=True))[..., None]
    inside = np.median(stars.inside, axis=1)
    outside = np.ma.median(np.ma.array(stars.outside, mask=~used | np.isnan(stars.outside)), 1).data
    scatter = np.median(np.linalg.norm(stars.inside - inside[:, None], axis=-1), axis=1)
    around = np.linalg.norm(stars.outside - outside[:, None], axis=-1)
    scatter += np.ma.median(np.ma.array(around, mask=~used[..., 0]), axis=1).data
    model = model_between(inside, outside)
    distinct = np.linalg.norm(inside - outside, axis=1) > _DISTINCT * scatter
    return model, np.append(False, distinct) & model.axis.any(axis=1)


def _flooded(
    labels: np.ndarray, spreading: np.ndarray, colours: np.ndarray, model: SeedModel
) -> np.ndarray:
    """`labels`, with those that are `spreading` grown over the free pixels of their colour."""
    rim = [(int(length > 1),) * 2 for length in labels.shape]
    padded = np.pad(labels, rim, constant_values=-1)
    strides = np.asarray(flat_strides(padded.shape), np.int64)[np.array(labels.shape) > 1]
    sources = np.flatnonzero(spreading[padded.clip(0)])
    queue = np.empty(padded.size, np.int64)
    queue[: len(sources)] = sources
    colours = np.pad(colours, [*rim, (0, 0)]).reshape(padded.size, -1)
    jumps = np.append(strides, -strides)
    flood(padded.reshape(-1), queue, len(sources), jumps, colours, *model, COLOUR_LIMITS)
    return padded[tuple(slice(n, -n or None) for n, _ in rim)].clip(0)


def _has_neck(region: np.ndarray, star: np.ndarray, steps: np.ndarray) -> bool:
    """Whether `region` narrows where it leaves `star`, and widens again beyond."""
    depth = ndimage.distance_transform_edt(region, steps)
    way_out = ndimage.binary_dilation(star) & ~star
    sides = min(depth[star].max(initial=0), depth[~star].max(initial=0))
    return bool(depth[way_out].max(initial=0) < _NECK * sides)
