"""Reading masks, labels and level sets, and numbering their objects for a front."""

from typing import Any

import numpy as np

from ...core import arrays
from ...core.layout import Layout


def read_shape(source: Any, layout: Layout) -> tuple[np.ndarray, np.ndarray | None]:
    """The labels, and the level set if the shape is one."""
    if source.dtype.kind != "f":
        return read_ids("shape", source, layout.shape), None
    level_set = arrays.clean("shape", source, layout)
    if level_set.min() >= 0 < level_set.max() and (level_set == level_set.round()).all():
        raise ValueError(
            "shape is floating point, so it is read as a level set, negative inside, but it has no "
            "negative values. For a mask or labels, convert it to bool or int."
        )
    return (level_set < 0).view(np.uint8), level_set


def read_ids(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    labels = arrays.whole_numbers(name, value, shape)
    if labels.min() < 0:
        raise ValueError(
            f"{name} must hold 0 or positive ids, got {labels.min()}; a level set must be "
            "floating point."
        )
    return labels


def label_type(source: Any) -> np.dtype:
    """Of the labels that a shape gives."""
    return source.dtype.newbyteorder("=") if source.dtype.kind in "iu" else np.dtype(np.uint8)


def number_phases(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ids in use, 0 first, and each pixel's place among them."""
    if labels.max() <= 1:
        return np.arange(2, dtype=labels.dtype), labels.astype(np.uint8, copy=False)
    if labels.max() <= labels.size:  # a table is far quicker than sorting
        used = np.zeros(int(labels.max()) + 1, bool)
        used[0] = used[labels[labels > 0]] = True
        places = np.cumsum(used, dtype=np.int32) - np.int32(1)
        return np.flatnonzero(used).astype(labels.dtype), places[labels]
    ids = np.union1d(np.zeros(1, labels.dtype), labels[labels > 0])
    return ids, np.searchsorted(ids, labels)
