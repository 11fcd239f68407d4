"""Growing the forest: first on what the user drew, then also on what that first forest finds.

Five examples show little of how objects vary and touch. The found objects that are most like them
in size and shape show more, and so does the background between them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..forest import Forest, fit_forest
from .features import Grid
from .outlined import ExampleFrame
from .sampling import Samples, draw_samples, joined, near, relit, unevenness
from .separation import Shapes, candidates_of, chosen, inside_of

MIXES = 2  # of the channels; each costs as much time as a grey image
_SAMPLES = 4000  # of what was drawn, and at most as many again of what was found
_KEPT_BYTES = 180_000  # of samples that a model keeps
_FIRST_TREES, _TREES = 8, 20
_LEAVES, _TRIED = 250, 0.2  # of each tree; the share of the features that a split chooses among
_SURE = 0.5  # probability from which a found object is learned from
_ENOUGH = 10  # found objects that count as much as the examples
_SHRINKAGE = 1.0  # of the mean variance; keeps a mix from resting on a faint difference of channels


class Drawing(NamedTuple):
    """A frame's features and what the user drew on it, on the binned grid."""

    features: np.ndarray
    objects: np.ndarray
    background: np.ndarray
    valid: np.ndarray

    @classmethod
    def of(cls, frame: ExampleFrame, features: np.ndarray, grid: Grid) -> "Drawing":
        objects = grid.centres(frame.examples)
        valid = np.ones(objects.shape, bool) if frame.valid is None else grid.centres(frame.valid)
        background = np.zeros(objects.shape, bool)
        if frame.background is not None:
            background = (grid.binned(frame.background != 0) > 0) & (objects == 0) & valid
        return cls(features, objects, background, valid)


def choose_mixes(images: list[np.ndarray], examples: list[np.ndarray], grid: Grid) -> np.ndarray:
    """(mixes, channels): the mix that best tells the examples from their surroundings, by Fisher's
    discriminant, and the one at right angles to it that varies most there.
    """
    count = len(images[0])
    if count <= MIXES:
        return np.eye(count, dtype=np.float32)
    inner, outer = [], []
    for image, labels in zip(images, examples, strict=True):
        inside = grid.centres(labels) > 0
        blurred = np.array([grid.smooth(grid.binned(c), grid.scales[1]) for c in image])
        inner.append(blurred[:, inside])
        outer.append(blurred[:, near(near(inside, grid), grid) & ~inside])
    first, second = np.hstack(inner), np.hstack(outer)
    spread = np.cov(np.hstack([first, second]))
    floor = (_SHRINKAGE * spread.trace() / count or 1) * np.eye(count)
    best = np.linalg.solve(spread + floor, first.mean(axis=1) - second.mean(axis=1))
    best /= np.linalg.norm(best) or 1
    across = np.eye(count) - np.outer(best, best)
    return np.array([best, np.linalg.eigh(across @ spread @ across)[1][:, -1]], np.float32)


def mixed(mixes: np.ndarray, channels: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("mc,c...->m...", mixes, channels))


def predicted(forest: Forest, features: np.ndarray, poll: Callable[[], None]) -> np.ndarray:
    """(2, *binned grid): each bin's depth in its object, and its probability of being in one."""
    maps = forest.predict(features.reshape(len(features), -1), poll)
    return maps.reshape(-1, *features.shape[1:])


def learn(
    drawings: list[Drawing],
    grid: Grid,
    shapes: Shapes,
    former: tuple[Samples, int] | None,
    poll: Callable[[], None],
) -> tuple[Forest, Samples]:
    """The forest, and the samples to keep. `former` is an earlier model's, and its image count."""
    rng = np.random.default_rng(0)
    count = max(_SAMPLES // len(drawings), _SAMPLES // 8)

    def grown(parts: list[Samples], trees: int) -> tuple[Forest, Samples]:
        samples = joined(parts)
        if former is not None:  # every image has an equal say, up to the samples that there are
            wanted = min(len(samples.depths) * former[1] // len(drawings), 4 * _SAMPLES)
            samples = joined([samples, former[0].resized(wanted, rng)])
        features, targets = samples.features, samples.targets()
        forest = fit_forest(features, targets, poll, trees=trees, leaves=_LEAVES, tried=_TRIED)
        return forest, samples

    def sampled(drawing: Drawing, light: np.ndarray, count: int) -> Samples:
        return relit(draw_samples(*drawing, grid, count, rng), light, rng)

    parts = []
    for drawing in drawings:
        light = unevenness(drawing.features, drawing.background)
        if not drawing.background.any():  # most of an image is background, so any place will do
            drawing = drawing._replace(background=drawing.valid)
        parts.append(sampled(drawing, light, count))
    forest, parts = grown(parts, _FIRST_TREES)[0], []
    for drawing in drawings:
        found, number = _found(drawing, forest, grid, shapes, poll)
        if not drawing.background.any():
            drawing = drawing._replace(background=found.background)
        light = unevenness(drawing.features, drawing.background)
        parts.append(sampled(drawing, light, count))
        parts.append(sampled(found, light, count * min(number, _ENOUGH) // _ENOUGH))
    forest, samples = grown(parts, _TREES)
    kept = min(_KEPT_BYTES // len(samples.features), len(samples.depths))
    return forest, samples.resized(kept, rng)


def _found(
    drawing: Drawing, forest: Forest, grid: Grid, shapes: Shapes, poll: Callable[[], None]
) -> tuple[Drawing, int]:
    """The sure objects and background where the user drew nothing, and the objects' number."""
    maps = predicted(forest, drawing.features, poll) * drawing.valid
    inside = inside_of(maps, grid)
    labels, probability = chosen(candidates_of(maps, inside, grid, shapes, poll))
    sure = probability > _SURE
    sure[labels[drawing.background]] = sure[0] = False
    sizes = np.bincount(labels.ravel(), minlength=len(sure))
    sure &= 4 * np.bincount(labels[drawing.objects > 0], minlength=len(sure)) < sizes
    objects = labels * (sure[labels] & (drawing.objects == 0))
    background = ~near((inside > 0) | (drawing.objects > 0), grid) & drawing.valid
    free = drawing.valid & (drawing.objects == 0)
    return Drawing(drawing.features, objects, background, free), int(sure.sum())
