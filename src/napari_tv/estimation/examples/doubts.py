"""Signs that objects found from examples are wrong."""

import numpy as np

from ..appearance.statistics import ValidMask
from .normalisation import Normalisation, clarity_of, normalisation_of
from .outlined import ExampleFrame, whole_examples

_FOUND_AGAIN = 0.7  # share of its own examples; a sound model misses at most one in five
_CONFIDENT = 0.5  # below it, fewer than half of the objects are usually right
_DULLER = 1 / 3  # of the contrast over noise that was learned from
_OTHER_SKEW = 0.8  # on a scale from -1 to 1; the images of one kind differ by less


def doubt_about(
    clarities: np.ndarray,
    skews: np.ndarray,
    pixels: np.ndarray,
    valid: ValidMask,
    found: np.ndarray,
    examples: np.ndarray | None,
    confidence: float,
) -> str:
    """Evidence and remedy, or nothing. `clarities` and `skews` are of the images learned from."""
    if examples is not None and examples.any():
        drawn = whole_examples(ExampleFrame(pixels, valid, examples))
        again, count = _matches(drawn, found), int(drawn.max())
        if again < _FOUND_AGAIN * count:
            return (
                f"only {again} of the {count} examples would have been found without being drawn, "
                "so the other objects are doubtful. Check that each example is one whole object, "
                "and add examples and background strokes where the result is wrong."
            )
    elif unlike := _unlike(clarities, skews, normalisation_of(pixels, valid)):
        return unlike
    if not found.any():
        return "nothing here looks like the examples. If there are objects, add some as examples."
    if confidence < _CONFIDENT:
        return (
            "much of what looks like the examples here does not have their size or shape, so many "
            "objects may be wrong or missing. Add examples where the result is wrong."
        )
    return ""


def _unlike(clarities: np.ndarray, skews: np.ndarray, normalisation: Normalisation) -> str | None:
    if (clarity_of(normalisation) < _DULLER * clarities.min(axis=0)).any():
        return (
            "this image has far less contrast against its noise than those that the objects were "
            "learned from. If it is not an empty field, add examples from it."
        )
    if np.abs(skews - normalisation.skew).max(axis=1).min() > _OTHER_SKEW:
        return (
            "the light and dark of this image are unlike those of the images that the objects "
            "were learned from. Check the result, and add examples from this image."
        )
    return None


def _matches(drawn: np.ndarray, found: np.ndarray) -> int:
    """How many drawn objects share more than half of their union with a found one."""
    both = (drawn > 0) & (found > 0)
    (ours, theirs), shared = np.unique([drawn[both], found[both]], axis=1, return_counts=True)
    unions = np.bincount(drawn.ravel())[ours] + np.bincount(found.ravel())[theirs] - shared
    return int(np.count_nonzero(2 * shared > unions))
