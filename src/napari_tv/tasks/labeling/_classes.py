"""Checking what `segment` is told about its classes, and naming them."""

from typing import Any

import numpy as np

from ...core import arrays, checks
from ...core.layout import Layout
from ...core.progress import Monitor

Index = tuple[int, ...]


class TooFewLabelsError(ValueError):
    """So that a dock can say it in its own words."""

    def __init__(self, ids: list[int]) -> None:
        super().__init__(ids)
        self.ids = ids

    def __str__(self) -> str:
        found = f"only label {self.ids[0]}" if self.ids else "no strokes"
        return (
            f"scribbles has {found}. Paint with at least two labels: a stroke on the object with "
            "one, and a stroke on the background with another."
        )


def checked_prototypes(prototypes: Any, layout: Layout) -> np.ndarray:
    typical = arrays.load(arrays.array_like("prototypes", prototypes)).astype(float)
    typical = typical[:, None] if typical.ndim == 1 else typical
    if typical.shape[1:] != (layout.channels,) or not np.isfinite(typical).all():
        raise ValueError(
            f"prototypes must be {layout.channels} finite value(s) for each class, got shape "
            f"{np.shape(prototypes)}. For a colour image, pass channel_axis."
        )
    return typical


def checked_scales(scales: Any, layout: Layout) -> np.ndarray:
    if np.shape(scales) != (layout.channels,):
        raise ValueError(
            f"channel_scales must be {layout.channels} number(s), one a channel, got {scales!r}."
        )
    return np.array([checks.positive("channel_scales", scale) for scale in scales])


def checked_probabilities(probabilities: Any, layout: Layout) -> Any:
    maps = arrays.array_like("probabilities", probabilities)
    if layout.pixel_shape not in (tuple(maps.shape), tuple(maps.shape[:-1])):
        raise ValueError(
            f"probabilities must have shape {layout.pixel_shape}, with or without a last axis of "
            f"classes, got {maps.shape}."
        )
    return maps


def class_count(
    n_classes: int | None, typical: np.ndarray | None, maps: Any, layout: Layout
) -> int | None:
    if typical is not None and maps is not None:
        raise ValueError("Give prototypes or probabilities, not both.")
    given = None if typical is None else len(typical)
    if maps is not None:
        given = 2 if tuple(maps.shape) == layout.pixel_shape else int(maps.shape[-1])
    count = given if n_classes is None else checks.whole("n_classes", n_classes)
    if given not in (None, count):
        raise ValueError(f"n_classes is {count} but {given} classes are given; leave it out.")
    return count


def class_ids(
    strokes: Any, count: int | None, layout: Layout, monitor: Monitor, learned: bool = False
) -> tuple[np.ndarray, list[Index]]:
    """The classes' ids, and the frames that have strokes. Beside `learned` classes, the ids are
    those of the strokes, however few.
    """
    if strokes is None:
        if learned:
            return np.empty(0, np.int32), []
        if count is None:
            raise ValueError(
                "Nothing says what the classes are. Paint scribbles, one label for each class "
                "(the background too), or give n_classes, prototypes, probabilities or learned."
            )
        return np.arange(1, count + 1, dtype=np.int32), []
    used, all_painted = {}, True
    for index in np.ndindex(layout.batch_shape):
        marks = arrays.whole_numbers("scribbles", layout.plane(strokes, index))
        used[index], all_painted = np.unique(marks[marks != 0]), all_painted and bool(marks.all())
        monitor.poll()
    ids = np.unique(np.concatenate(list(used.values())))
    if len(ids) and ids[0] < 0:
        raise ValueError(f"scribbles must be 0 (unpainted) or a positive id, got {ids[0]}.")
    if count is not None:
        if len(ids) and ids[-1] > count:
            raise ValueError(f"scribbles uses id {ids[-1]}, but the classes are 1 to {count}.")
        ids = np.arange(1, count + 1, dtype=np.int32)
    elif len(ids) < 2 and not (all_painted or learned):
        raise TooFewLabelsError(ids.tolist())
    return ids, [index for index, own in used.items() if len(own)]


def painted_classes(marks: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Each pixel's painted class, or −1."""
    classes, marked = np.full(marks.shape, -1, np.min_scalar_type(-len(ids) - 1)), marks != 0
    classes[marked] = np.searchsorted(ids, marks[marked])
    return classes
