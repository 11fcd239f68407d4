"""From strokes to a classifier and a weight, and from its scores to label costs."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .classifier import CAUTIOUS, FOLDS, Classifier, Examples, Linear
from .separating_strokes import find_separating
from .statistics import ValidMask
from .texture import Textures, smooth

_EXAMPLES = 800  # pixels of each class; neighbours in a stroke say little more
_ANYWHERE = 2000  # pixels, from which the classes' shares of the image are judged
_STRONGEST_EVIDENCE = 8.0  # nats; a linear score grows without end, but certainty does not
_LARGEST_ERROR = 0.04  # of the other strokes; with more, a line may just be a hard background
_RIM = 2  # pixels from an edge's middle, within which blur mixes the two sides
_SPECK_BLUR = 2.0  # pixels; keeps noise from counting as thin structure
_WEIGHT_SHARE = 0.2  # of the weight at which the thinnest stroked pieces would no longer pay
_THICK = 10.0  # volume ÷ surface, in pixels; thinner pieces have fainter parts, and get less
_LEAST_WEIGHT = 0.25  # nats for each pixel of boundary, which drops doubtful lone pixels


class Painted(NamedTuple):
    """A frame that has strokes. `textures` is a function, so that frames are held one at a time."""

    textures: Callable[[], Textures]
    labels: np.ndarray  # each pixel's painted class, or −1
    valid: ValidMask


def numbered_strokes(labels: np.ndarray, classes: int) -> tuple[np.ndarray, np.ndarray]:
    """A number from 1 for each connected stroke, and for each number its class."""
    numbers, owners = np.zeros(labels.shape, np.int32), [-1]
    for label in range(classes):
        own = labels == label
        pieces, count = ndimage.label(own, np.ones((3,) * labels.ndim))
        numbers[own] = pieces[own] + len(owners) - 1
        owners += [label] * count
    return numbers, np.array(owners)


def train(frames: Sequence[Painted], classes: int, poll: Callable[[], None]) -> Classifier:
    """Train the pixel classifier. Lines that part touching objects are left out."""
    rng, parts, others, numbered, first = np.random.default_rng(0), [], [], [], 0
    for frame in frames:
        numbers, owners = numbered_strokes(frame.labels, classes)
        # Every n-th pixel of each stroke, so that a new stroke leaves the others' examples alone.
        places = np.flatnonzero(numbers)
        places = places[np.argsort(numbers.take(places), kind="stable")]
        strokes = numbers.take(places)
        rank = np.arange(len(places)) - np.searchsorted(strokes, strokes)
        step = 1 + np.bincount(owners[strokes], minlength=classes) * len(frames) // _EXAMPLES // 2
        chosen = rank % step[owners[strokes]] == 0
        places, strokes = places[chosen], strokes[chosen]
        data = numbers.size if frame.valid is None else np.flatnonzero(frame.valid)
        anywhere = rng.choice(data, 1 + _ANYWHERE // len(frames))
        rows = frame.textures().at(np.concatenate([places, anywhere]), poll)
        parts.append((rows[: len(places)], owners[strokes], first + strokes))
        others.append(rows[len(places) :])
        numbered.append((first, numbers))
        first += len(owners)
    rows, labels, strokes = map(np.concatenate, zip(*parts, strict=True))
    anywhere = np.concatenate(others)

    while True:  # a line that is set aside may have hidden another
        examples = Examples(rows, labels, anywhere, classes)
        cautious = examples.linear(CAUTIOUS)
        background = int(np.bincount(cautious.of_rows(anywhere).argmax(axis=1)).argmax())
        lines = [
            first + number
            for frame, (first, numbers) in zip(frames, numbered, strict=True)
            for number in _separating_in(frame, numbers, cautious, background, poll)
        ]
        kept = ~np.isin(strokes, lines)
        if kept.all() or not (labels[kept] == background).any():
            break
        missed = (cautious.of_rows(rows).argmax(axis=1) == background) != (labels == background)
        # The more of the background's strokes would go, the better the classifier has to be.
        if missed[kept].mean() > _LARGEST_ERROR * kept[labels == background].mean():
            break
        rows, labels, strokes = rows[kept], labels[kept], strokes[kept]

    return examples.classifier(_folds(labels, strokes), poll)


def _separating_in(
    frame: Painted,
    numbers: np.ndarray,
    classifier: Linear,
    label: int,
    poll: Callable[[], None],
) -> list[int]:
    """The numbers of the strokes of the background, class `label`, that separate two objects."""
    if len(classifier.biases) < 2:
        return []
    scores = classifier.of_frame(frame.textures(), poll)
    objectness = np.delete(scores, label, axis=0).max(axis=0) - scores[label]
    on_objects = objectness[(frame.labels >= 0) & (frame.labels != label)]
    usual = float(np.median(on_objects)) if on_objects.size else 0.0
    return find_separating(numbers * (frame.labels == label), objectness, usual)


def _folds(labels: np.ndarray, strokes: np.ndarray) -> np.ndarray:
    """Whole strokes take turns; a class's only stroke is cut into lengths."""
    folds = np.empty(len(labels), int)
    for label in np.unique(labels):
        own = np.flatnonzero(labels == label)
        turns = np.unique(strokes[own], return_inverse=True)[1]
        folds[own] = turns % FOLDS if turns.any() else np.arange(len(own)) * FOLDS // len(own)
    return folds


def score_costs(scores: np.ndarray) -> np.ndarray:
    """(*grid, classes), from (classes, *grid)."""
    costs = np.minimum(scores.max(axis=0) - scores, np.float32(_STRONGEST_EVIDENCE))
    return np.stack(list(costs), axis=-1)


def without_rims(scores: np.ndarray, classifier: Linear) -> np.ndarray:
    """A blurred edge between two classes passes through the colours of any class between them.
    Such a class loses its lead where both are near. `scores` is changed in place.
    """
    if len(scores) < 3:
        return scores
    labels, gains = scores.argmax(axis=0), classifier.coefficients
    near = [ndimage.maximum_filter(labels == n, 2 * _RIM + 1) for n in range(len(scores))]
    for first, second in itertools.combinations(range(len(scores)), 2):
        between = ((gains - gains[first]) * (gains[second] - gains)).sum(axis=1) > 0
        if between.any():
            rim = np.nonzero(near[first] & near[second] & between[labels])
            scores[labels[rim], *rim] = np.maximum(scores[first][rim], scores[second][rim]) - 1
    return scores


def smoothed_labels(scores: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
    """A quick labelling: the best class at each pixel, once the scores are blurred."""
    labels, best = np.zeros(scores.shape[1:], np.int32), np.zeros_like(scores[0])
    for label, score in enumerate(scores[1:], start=1):
        score = smooth(score - scores[0], _SPECK_BLUR, spacing)
        labels[score > best], best = label, np.maximum(best, score)
    return labels


def fitting_weight(
    scores: np.ndarray, smoothed: np.ndarray, frame: Painted, spacing: tuple[float, ...]
) -> float:
    """A piece pays for its boundary while weight < evidence · volume / surface.

    Only the pieces under the strokes are measured, so that specks do not
    lower the weight that should remove them. The class whose thinner pieces are thinnest decides.
    """
    thickness = []
    for label in range(len(scores)):
        own = smoothed == label if frame.valid is None else (smoothed == label) & frame.valid
        pieces, count = ndimage.label(own)
        under = pieces[(frame.labels == label) & own]
        surface = np.zeros(count + 1)
        for axis, step in enumerate(spacing):
            along = np.moveaxis(pieces, axis, 0)
            jumps = along[1:] != along[:-1]
            sides = np.maximum(along[1:][jumps], along[:-1][jumps])
            surface += np.bincount(sides, minlength=count + 1) * min(spacing) / step
        if len(under) and surface.any():
            thickness.append(np.quantile(np.bincount(pieces.ravel())[under] / surface[under], 0.25))
    if not thickness:
        return _LEAST_WEIGHT * min(spacing)
    evidence = np.median(np.sort(score_costs(scores[:, frame.labels >= 0]), axis=-1)[:, 1])
    share = _WEIGHT_SHARE * min(min(thickness) / _THICK, 1)
    weight = max(share * min(thickness) * float(evidence), _LEAST_WEIGHT)
    # In steps of √2, so that a small stroke seldom moves boundaries far from it.
    return float(2 ** (np.round(2 * np.log2(weight)) / 2)) * min(spacing)
