"""Checking what `segment` is told about its classes, and naming them."""

from typing import Any

import numpy as np

from ...core import arrays
from ...core.checks import ArgumentError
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


def prototype_table(prototypes: Any) -> np.ndarray:
    """As floats, shaped (classes, channels)."""
    table = arrays.load(arrays.array_like("prototypes", prototypes)).astype(float)
    return table.reshape(len(table), -1)


def require_channels(settings: dict[str, Any], channels: int) -> None:
    """Refuse prototypes or channel scales that are for another number of channels."""
    prototypes, scales = settings["prototypes"], settings["channel_scales"]
    if prototypes is not None and prototype_table(prototypes).shape[1] != channels:
        raise ValueError(
            f"prototypes must be {channels} finite value(s) for each class, got shape "
            f"{np.shape(prototypes)}. For a colour image, pass channel_axis."
        )
    if scales is not None and len(scales) != channels:
        raise ArgumentError(
            "channel_scales", f"must be {channels} number(s), one a channel, got {scales!r}."
        )


def require_class(split: bool | int, ids: np.ndarray) -> None:
    """Refuse to split a class that does not exist."""
    if not isinstance(split, bool) and split not in ids.tolist():
        raise ArgumentError(
            "split", f"is {split}, but the classes are {ids.tolist()}; name one of them."
        )


def checked_probabilities(probabilities: Any, layout: Layout) -> Any:
    maps = arrays.array_like("probabilities", probabilities)
    if layout.pixel_shape not in (tuple(maps.shape), tuple(maps.shape[:-1])):
        raise ValueError(
            f"probabilities must have shape {layout.pixel_shape}, with or without a last axis of "
            f"classes, got {maps.shape}."
        )
    return maps


def unpainted_ids(count: int | None, learned: bool) -> np.ndarray:
    """The ids of `count` classes where there are no strokes. A learned model brings its own."""
    if count is None and not learned:
        raise ValueError(
            "Nothing says what the classes are. Paint scribbles, one label for each class "
            "(the background too), or give n_classes, prototypes, probabilities or learned."
        )
    return np.arange(1, (count or 0) + 1, dtype=np.int32)


def painted_ids(
    strokes: Any, count: int | None, layout: Layout, monitor: Monitor, learned: bool
) -> tuple[np.ndarray, list[Index]]:
    """The classes' ids, and the frames that have strokes.

    Beside `learned` classes, the ids are those of the strokes, however few.
    """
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
            raise ArgumentError(
                "scribbles", f"uses id {ids[-1]}, but the classes are 1 to {count}."
            )
        ids = np.arange(1, count + 1, dtype=np.int32)
    elif len(ids) < 2 and not (all_painted or learned):
        raise TooFewLabelsError(ids.tolist())
    return ids, [index for index, own in used.items() if len(own)]


def painted_classes(marks: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Each pixel's painted class, or −1."""
    classes, marked = np.full(marks.shape, -1, np.min_scalar_type(-len(ids) - 1)), marks != 0
    classes[marked] = np.searchsorted(ids, marks[marked])
    return classes
