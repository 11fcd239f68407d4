"""How a labelling into classes is shown, and what a layer remembers of them."""

from typing import Any

import numpy as np
from napari.utils.colormaps import label_colormap

from ...core.arrays import load
from .outputs import METADATA_KEY, is_result

CYCLE = 49  # colours that a new Labels layer of napari's goes through


def learned_in(layer: Any, task: str = "segment") -> dict[str, Any] | None:
    """What this task has learned from the strokes or examples behind a result layer."""
    record = layer.metadata[METADATA_KEY] if is_result(layer) else {}
    learned: dict[str, Any] | None = record.get("parameters", {}).get("learned")
    made_by = record.get("task") or (record.get("settings") or {}).get("task")
    return learned if made_by == task else None


def class_ids(result: Any) -> list[int]:
    learned = result.parameters["learned"]
    return learned["ids"] if learned else list(range(1, result.parameters["n_classes"] + 1))


def class_colours(
    result: Any, in_view: tuple[slice, ...], axes: tuple[int, ...]
) -> list[list[float]]:
    """napari's own colours, which the strokes have too, but none for the background."""
    if learned := result.parameters["learned"]:
        background = learned["background"]
    else:
        labels = load(result.labels[in_view])
        long_axes = [axis for axis in axes if labels.shape[axis] > 2] or axes
        rim = np.concatenate([labels.take([0, -1], axis).ravel() for axis in long_axes])
        named = rim[rim > 0] if rim.any() else labels[labels > 0]
        background = int(np.bincount(named, minlength=1).argmax())
    # A cycle, because napari compiles for seconds on the GUI thread when it is given a dictionary.
    colours = np.array(label_colormap(CYCLE).colors, float).round(4)
    places = [1 + (label - 1) % (len(colours) - 1) for label in (background, *class_ids(result))]
    if places[1:].count(places[0]) == 1:  # or another class would vanish with it
        colours[places[0]] = 0
    return list(colours.tolist())
