"""The table of objects that a folder run leaves beside its labels."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.memory import available_bytes
from ..core.progress import Monitor
from ..core.results import warn
from ..image.calibrated import CalibratedImage
from ..image.calibration import Calibration
from ..image.measurements import measure

_MEASURING_BYTES = 48  # a pixel of one frame


def object_table(labels: CalibratedImage, monitor: Monitor) -> list[list[Any]] | None:
    """A header and a row for each object, with the intensities of the image that was labelled."""
    settings, call, _ = labels.history[-1]
    plan, images = call.plan, {}
    if settings.spec.consumes == "image":
        images = _intensities(call.arguments["image"], plan.calibration, plan.channel_axis)
    shift = math.inf if plan.channel_axis is None else plan.channel_axis
    batch = tuple(axis - (axis > shift) for axis in plan.batch_axes)
    return _table(labels.data, images, labels.calibration, batch, monitor)


def _intensities(data: Any, calibration: Calibration, axis: int | None) -> dict[str, Any]:
    """By the title of their column. Only the samples of an RGB pixel are red, green and blue."""
    if axis is None:
        return {"intensity": data}
    if calibration.axes[axis] == "S":
        return {"intensity": np.moveaxis(data, axis, -1)}
    looks = calibration.channels_of(data.shape) if calibration.axes[axis] == "C" else ()
    names = [channel.name for channel in looks] or [""] * data.shape[axis]
    titles = (f"intensity {number} {name}".strip() for number, name in enumerate(names))
    return {title: np.moveaxis(data, axis, 0)[number] for number, title in enumerate(titles)}


def _table(
    labels: np.ndarray,
    images: dict[str, Any],
    calibration: Calibration,
    batch: tuple[int, ...],
    monitor: Monitor,
) -> list[list[Any]] | None:
    axes = [axis for axis in range(labels.ndim) if axis not in batch and labels.shape[axis] > 1]
    if len(axes) < 2:
        return None
    if math.prod(labels.shape[axis] for axis in axes) * _MEASURING_BYTES > available_bytes():
        warn("The labels are too large to measure in memory, so there is no table of objects.")
        return None
    world, rows = np.diag([*calibration.scale, 1.0]), list[list[Any]]()
    for box in _frames(labels.shape, axes):
        monitor.poll()
        corner = [part.start or 0 for part in box]
        world[:-1, -1] = np.multiply(corner, calibration.scale) + calibration.translate
        table = measure(
            labels[box],
            {name: image[box] for name, image in images.items()},
            to_world=world,
            units=[unit or "pixel" for unit in calibration.units],
            axis_labels=calibration.names,
            axes=axes,
        )
        del table["index"]
        rows += map(list, zip(*(column.tolist() for column in table.values()), strict=True))
    return [list(table), *rows]


def _frames(shape: tuple[int, ...], axes: list[int]) -> Iterator[tuple[slice, ...]]:
    for at in np.ndindex(*(1 if axis in axes else n for axis, n in enumerate(shape))):
        yield tuple(np.s_[:] if axis in axes else np.s_[n : n + 1] for axis, n in enumerate(at))
