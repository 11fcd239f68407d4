"""What objects a series or a large image holds, judged once on binned samples of it.

Lengths are in pixels of the finest axis.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..appearance.statistics import ValidMask
from .component_tree import Regions, best_regions, quiet_slope
from .grids import binned, derivative, slope_of, smoothed, width_of
from .projection import Projection, brightness, nuclear_stain
from .watershed import depth_in, split_at_necks

_BINS = (2, 4, 8)  # pixels; the coarser ones see objects that noise hides in the finer
_BIN_BLUR = 0.7  # bins
_ENOUGH = 0.07  # of the best scale's evidence; finer scales part neighbours better
_BLUR = 0.21  # times the root of the diameter; evens out texture and spares small objects
_NOISY_BLUR = 0.28  # the same, for objects whose edges are under four times the limit of noise
_LEAST_BLUR = 1.0  # pixel; less leaves single pixels standing out
_MOST_BLUR = 2.0  # pixels, unless noise calls for more; small objects may lie among large ones
_BUSY = (0.3, 0.7)  # quiet slope ÷ edge; a background gives less, and ripples on a ramp more
_LASTING = 0.55  # share of the quiet slope that twice the blur leaves; of noise, a fifth is left
_CROWD = 20  # regions; fewer may be mere shading
_NOISE_SHARE = 0.5  # of a packed volume's quiet slope, at most, is taken for noise
_UNKNOWN_DIAMETER = 16.0  # pixels, where the samples show no objects


class ObjectSurvey(NamedTuple):
    """What is estimated once for a whole series or a whole large image."""

    diameter: float  # pixels of the finest axis
    polarity: str
    projection: Projection  # to a grey image in which the objects are bright
    blur: float  # the sigma at which they are looked for
    edge: float  # the slope of a typical object's edge at that blur; 0 if none was seen
    is_packed: bool = False  # whether objects fill a volume, so that they are found as blobs


class _View(NamedTuple):
    image: np.ndarray
    valid: np.ndarray
    steps: np.ndarray


class _Look(NamedTuple):
    regions: Regions
    quiet: float  # the slope of the flattest parts


class _Sighting(NamedTuple):
    """The regions that stand out from the noise at one scale."""

    evidence: float
    blur: float
    weights: list[np.ndarray]  # for each view, by pixel: how surely it lies in a round object
    edges: list[np.ndarray]  # by pixel: the slope of its region's edge
    views: list[_View]
    is_packed: bool


def survey_objects(
    frames: Sequence[np.ndarray],
    spacing: tuple[float, ...],
    valids: Sequence[ValidMask],
    poll: Callable[[], None],
    diameter: float | None = None,
    polarity: str | None = None,
) -> ObjectSurvey:
    """Estimate what is not given from sample (channels, *grid) frames or tiles.

    Blank samples are passed over.
    """
    used = [n for n, frame in enumerate(frames) if _varies(frame, valids[n])]
    if not used:
        plain = Projection((1.0,) * len(frames[0]), (0.0,) * len(frames[0]))
        plain = plain.inverted() if polarity == "dark" else plain
        size = diameter or _UNKNOWN_DIAMETER
        return ObjectSurvey(size, polarity or "bright", plain, _BLUR * math.sqrt(size), 0.0)
    samples, masks = [frames[n] for n in used], [valids[n] for n in used]
    light, stain = brightness(samples, spacing, masks), nuclear_stain(samples, masks)
    dark = [light.inverted()] if stain is None else [light.inverted(), stain]
    pyramids = {}
    if polarity is None:
        pyramids = {each: _pyramid(each, samples, spacing, masks) for each in dark}
        polarity = "dark" if sum(map(_convexity, pyramids.values())) > 0 else "bright"
    sightings = {}
    for each in dark if polarity == "dark" else [light]:
        poll()
        sightings[each] = _sight(
            pyramids.get(each) or _pyramid(each, samples, spacing, masks), each.quantum
        )
    projection = max(sightings, key=lambda each: sightings[each].evidence)
    seen = sightings[projection]
    poll()
    size = diameter or (_diameter(seen) if seen.evidence else _UNKNOWN_DIAMETER)
    noisy = seen.evidence > 0 and _median(seen.weights, seen.weights) < 1
    blur = min((_NOISY_BLUR if noisy else _BLUR) * math.sqrt(size), _MOST_BLUR)
    blur = max(blur, seen.blur - _BIN_BLUR * _BINS[0], _LEAST_BLUR)
    edge = _median(seen.edges, seen.weights) if seen.evidence else 0.0
    # An edge is about a pixel wide before it is blurred.
    edge *= math.hypot(seen.blur, 1) / math.hypot(blur, 1)
    return ObjectSurvey(size, polarity, projection, blur, edge, seen.is_packed)


def _varies(frame: np.ndarray, valid: ValidMask) -> bool:
    pixels = frame.reshape(len(frame), -1) if valid is None else frame[:, valid]
    return bool((pixels != pixels[:, :1]).any())


def _pyramid(
    projection: Projection,
    frames: list[np.ndarray],
    spacing: tuple[float, ...],
    valids: list[ValidMask],
) -> list[list[_View]]:
    """For each bin width, each frame binned and blurred."""
    levels: list[list[_View]] = [[] for _ in _BINS]
    for frame, mask in zip(frames, valids, strict=True):
        grey, steps = projection(frame), np.array(spacing, float)
        valid = np.ones(grey.shape, bool) if mask is None else mask
        for width, views in zip(_BINS, levels, strict=True):
            grey, valid, steps = binned(grey, valid, steps, width)
            views.append(_View(smoothed(grey, _BIN_BLUR * width, steps, valid), valid, steps))
    return levels


def _convexity(pyramid: list[list[_View]]) -> float:
    """Positive if objects are bright: most of an outline curves round its object, even in a crowd.

    Strong edges have the vote.
    """
    total = 0.0
    for views in pyramid:
        votes = voters = 0.0
        for image, valid, steps in views:
            slope = slope_of(image, steps) + np.finfo(np.float32).tiny
            normals = (derivative(image, steps, axis) / slope for axis in range(image.ndim))
            bend = np.sum([derivative(n, steps, axis) for axis, n in enumerate(normals)], axis=0)
            weights = slope[valid].astype(float) ** 2
            votes -= float((np.sign(bend[valid]) * weights).sum())
            voters += float(weights.sum())
        total += votes / (voters or 1)
    return total


def _sight(pyramid: list[list[_View]], quantum: float) -> _Sighting:
    """The finest scale at which the objects show well."""
    levels = [
        [_look(view, _BIN_BLUR * width, quantum) for view in views]
        for width, views in zip(_BINS, pyramid, strict=True)
    ]
    is_packed = all(map(_is_packed, levels[0], levels[1]))
    sightings = []
    for width, looks, views in zip(_BINS, levels, pyramid, strict=True):
        evidence, blur, weights, edges = 0.0, _BIN_BLUR * width, [], []
        for (regions, quiet), (_, _, steps) in zip(looks, views, strict=True):
            noise = _NOISE_SHARE * quiet if is_packed else quiet
            # The root keeps a little very bright debris from outweighing the objects.
            sure = np.sqrt(np.maximum(regions.significance(noise, blur, steps), 1)) - 1
            sure *= (regions.roundness * regions.seen) ** 2
            evidence += float((sure * regions.size).sum() * steps.prod())
            weights.append(sure.astype(np.float32)[regions.labels])
            edges.append(regions.edge.astype(np.float32)[regions.labels])
        sightings.append(_Sighting(evidence, blur, weights, edges, views, is_packed))
    best = max(each.evidence for each in sightings)
    return next(each for each in sightings if each.evidence >= _ENOUGH * best)


def _look(view: _View, blur: float, quantum: float) -> _Look:
    image, valid, steps = view
    quiet = quiet_slope(slope_of(image, steps), valid, quantum, blur)
    return _Look(best_regions(image, steps, valid), quiet)


def _is_packed(fine: _Look, coarse: _Look) -> bool:
    """Whether even a volume's flattest parts are slopes of objects, and not of noise."""
    regions = coarse.regions
    if regions.labels.squeeze().ndim < 3 or len(regions.size) <= _CROWD:
        return False
    edge = _median([regions.edge], [regions.size * regions.roundness**2])
    return max(_BUSY[0] * edge, _LASTING * fine.quiet) < coarse.quiet < _BUSY[1] * edge


def _diameter(seen: _Sighting) -> float:
    """The weighted median over the regions, once they are cut at their necks."""
    widths, totals = [], []
    for weights, (_, _, steps) in zip(seen.weights, seen.views, strict=True):
        mask, relative = weights > 0, steps / steps.min()
        if mask.any():
            pieces = split_at_necks(mask, depth_in(mask, relative), relative).ravel()
            widths.append(width_of(np.bincount(pieces), steps))
            totals.append(np.bincount(pieces, weights.ravel()))
    return _median(widths, totals)


def _median(values: list[np.ndarray], weights: list[np.ndarray]) -> float:
    value = np.concatenate([v[w > 0] for v, w in zip(values, weights, strict=True)])
    order = np.argsort(value)
    running = np.cumsum(np.concatenate([w[w > 0] for w in weights])[order], dtype=float)
    return float(value[order[np.searchsorted(running, running[-1] / 2)]])
