"""Measuring as a step: the table of a label image's objects, and the filters on it."""

import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..core import arrays
from ..image.calibrated import CalibratedImage
from ..image.objects import Measurements, measure_objects
from .settings import Settings


def check_settings(parameters: Mapping[str, Any]) -> None:
    """Refuse filters that no object could pass."""
    for name in ("size", "intensity"):
        low, high = parameters.get(f"min_{name}", -np.inf), parameters.get(f"max_{name}", np.inf)
        if low > high:
            raise ValueError(f"min_{name} is {low:g}, which is above max_{name}, {high:g}.")


def size_unit(table: Measurements) -> str:
    """Such as "µm²"."""
    return table.size_title.partition("(")[2].removesuffix(")")


def _spelling(unit: str) -> str:
    """The same for µm², μm2 and um^2."""
    return unicodedata.normalize("NFKC", unit).replace("μ", "u").replace("^", "")


def passing(table: Measurements, parameters: Mapping[str, Any]) -> np.ndarray:
    """Which rows pass the filters among a measure step's parameters."""
    kept, ranges = np.ones(table.row_count, bool), {}
    if parameters.keys() & {"min_size", "max_size"}:
        meant = parameters.get("size_unit", size_unit(table))
        if _spelling(meant) != _spelling(size_unit(table)):
            raise ValueError(
                f"The size filter is in {meant}, but this image's objects are measured in "
                f'{size_unit(table)}. Set "voxel_size", or change the filter and its "size_unit".'
            )
        ranges["size"] = table.size_title
    if parameters.keys() & {"min_intensity", "max_intensity"}:
        means, number = table.titles("mean"), int(parameters.get("intensity_channel", 0))
        if number >= len(means):
            raise ValueError(
                f"There is no channel {number} to filter by: {len(means)} are measured."
            )
        ranges["intensity"] = means[number]
    for name, title in ranges.items():
        kept &= table.columns[title] >= parameters.get(f"min_{name}", -np.inf)
        kept &= table.columns[title] <= parameters.get(f"max_{name}", np.inf)
    if border := parameters.get("exclude_border"):
        kept &= ~(table.edges[:, -2:] if border == "sides" else table.edges).any(axis=1)
    return kept


def measure_step(
    settings: Settings,
    labels: CalibratedImage,
    channels: Mapping[str, CalibratedImage],
    poll: Callable[[], None] = lambda: None,
) -> tuple[CalibratedImage, Measurements]:
    """The labels without the objects that the filters drop, and the rows of the others."""
    table = measure_objects(labels, channels, poll)
    kept = passing(table, settings.parameters)
    return replace(labels, data=only_objects(labels, table, kept)), table.take(kept)


def only_objects(labels: CalibratedImage, table: Measurements, kept: np.ndarray) -> Any:
    """The labels of the rows that are `kept`. A fixed region stays if any of its frames does."""
    if kept.all():
        return labels.data
    data = np.array(arrays.load(labels.data, masked=0))
    batch = [a for a in range(data.ndim) if a not in labels.spatial_axes and data.shape[a] > 1]
    frames = np.rint(table.centres[:, -data.ndim :][:, batch]).astype(int)
    planes = np.moveaxis(data, batch, range(len(batch)))
    for at in np.unique(frames[~kept], axis=0):
        plane, here = planes[tuple(at)], (frames == at).all(axis=1)
        plane[~np.isin(plane, table.columns["label"][here & kept])] = 0
    return data
