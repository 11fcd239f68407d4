"""The full table of a label image's objects, with the intensities of every channel."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core import arrays
from ..core.memory import require_memory
from .blocks import object_groups
from .calibrated import CalibratedImage
from .calibration import Calibration
from .lengths import Lengths
from .measurements import Table, measure
from .tracks import track_columns

_COLOURS = ("red", "green", "blue")
_STATISTICS = ("mean", "sum", "min", "max")
_LARGE_FRAME = 1 << 24  # pixels; a larger one is measured in blocks
_MEASURING_BYTES = 48  # a pixel of one frame


class Measurements(NamedTuple):
    """A row for each object in each frame.

    `columns` open with the label, the size and the outline. `centres` are in pixels, along every
    axis of the labels and any leading ones that only the images have. `edges` says, for each
    spatial axis, whether the object touches either end.
    """

    columns: Table
    centres: np.ndarray
    edges: np.ndarray

    @property
    def row_count(self) -> int:
        return len(self.centres)

    @property
    def size_title(self) -> str:
        return list(self.columns)[1]

    def titles(self, statistic: str) -> list[str]:
        """Of the columns with this statistic, one for each channel."""
        return [title for title in self.columns if title.startswith(f"{statistic} ")]

    def take(self, rows: np.ndarray) -> "Measurements":
        columns = {title: values[rows] for title, values in self.columns.items()}
        return Measurements(columns, self.centres[rows], self.edges[rows])


def split_channels(image: CalibratedImage, origin: str) -> dict[str, CalibratedImage]:
    """Each channel by its title, such as "intensity 0 DAPI (original)". Transparency is none."""
    data, calibration = image.data, image.calibration
    axis = calibration.channel_axis
    if axis is None:
        return {f"intensity ({origin})": image}
    if calibration.axes[axis] == "S":
        names = list(_COLOURS[: data.shape[axis]])
    else:
        given = [channel.name for channel in calibration.channels_of(data.shape)]
        first = image.channel.number if image.channel else 0
        names = [f"{first + n} {x}".strip() for n, x in enumerate(given or [""] * data.shape[axis])]
    planes, without = np.moveaxis(data, axis, 0), calibration.without(axis)
    return {
        f"intensity {name} ({origin})": CalibratedImage(planes[number], without)
        for number, name in enumerate(names)
    }


def measure_objects(
    labels: CalibratedImage,
    channels: Mapping[str, CalibratedImage],
    poll: Callable[[], None] = lambda: None,
) -> Measurements:
    """Labels of one frame are measured in every frame of the channels, as fixed regions."""
    planes = {title: _beside(labels, image) for title, image in channels.items()}
    calibration, shape = _joint_grid(labels, list(planes.values()))
    extra = len(shape) - labels.data.ndim
    axes = [extra + axis for axis in labels.spatial_axes if labels.data.shape[axis] > 1]
    if len(axes) < 2:
        raise ValueError("Objects are measured along two or three axes, and these labels have one.")
    is_large = math.prod(shape[axis] for axis in axes) > _LARGE_FRAME
    world = np.diag([*calibration.scale, 1.0])
    parts, measured_box = [], None
    for at in np.ndindex(*(1 if axis in axes else n for axis, n in enumerate(shape))):
        poll()
        if is_large:
            parts.append(_in_blocks(labels.data, planes, at, axes, calibration, poll))
            continue
        if (box := _frame_box(labels.data.shape, at, axes)) != measured_box:
            frame = arrays.load(labels.data[box], masked=0)[(None,) * extra]
            outlines, measured_box = _Outlines(frame, world, calibration, axes), box
        values = {t: x.data[_frame_box(x.data.shape, at, axes)] for t, x in planes.items()}
        parts.append(outlines.measured(at, values))
    columns, centres, edges = joined(parts)
    if labels.parents is not None and (time := calibration.time_axis(shape, axes)) is not None:
        units = [unit or "pixel" for unit in calibration.units]
        times = centres[:, time] * calibration.scale[time] + calibration.translate[time]
        lengths, ids = Lengths.of(world, units, axes), columns["label"]
        columns |= track_columns(ids, labels.parents, times, units[time], centres[:, axes], lengths)
    return Measurements(columns, centres, edges)


def joined(parts: list[Measurements]) -> Measurements:
    columns = {t: np.concatenate([part.columns[t] for part in parts]) for t in parts[0].columns}
    return Measurements(columns, *(np.concatenate([part[n] for part in parts]) for n in (1, 2)))


def _in_blocks(
    labels: Any,
    planes: Mapping[str, CalibratedImage],
    at: tuple[int, ...],
    axes: list[int],
    calibration: Calibration,
    poll: Callable[[], None],
) -> Measurements:
    """The objects of one large frame, of which only a part is read at a time."""
    extra, parts, world = len(at) - labels.ndim, [], np.diag([*calibration.scale, 1.0])
    frame, own_axes = _frame_box(labels.shape, at, axes), [axis - extra for axis in axes]
    for box, ids in object_groups(labels, frame, own_axes, poll):
        poll()
        cuts = {axis - len(at): box[axis - extra] for axis in axes}
        size = math.prod(part.stop - part.start for part in cuts.values())
        require_memory(size * _MEASURING_BYTES, "Measure slice by slice, or a coarser level.")
        block = arrays.load(labels[box], masked=0)
        block = np.where(np.isin(block, ids), block, 0)[(None,) * extra]
        values = {}
        for title, image in planes.items():
            whole = _frame_box(image.data.shape, at, axes)
            values[title] = image.data[*(cuts.get(a, x) for a, x in enumerate(whole, -len(whole)))]
        corner = tuple(cuts[a].start if a in cuts else n for a, n in enumerate(at, -len(at)))
        parts.append(_Outlines(block, world, calibration, axes).measured(corner, values))
    table = joined(parts)
    return table.take(np.argsort(table.columns["label"]))


def _beside(labels: CalibratedImage, image: CalibratedImage) -> CalibratedImage:
    """The image, with a unit axis where the labels have one for each channel."""
    colour, calibration = labels.calibration.channel_axis, image.calibration
    if colour is None or calibration.channel_axis is not None:
        return image
    axis = max(image.data.ndim + 1 - (labels.data.ndim - colour), 0)

    def widened(values: Any, value: Any) -> list[Any]:
        return [*values[:axis], value, *values[axis:]]

    calibration = Calibration(
        "".join(widened(calibration.axes, "C")),
        widened(calibration.scale, 1.0),
        widened(calibration.units, None),
        widened(calibration.translate, 0.0),
    )
    return CalibratedImage(np.expand_dims(image.data, axis), calibration)


def _joint_grid(
    labels: CalibratedImage, images: list[CalibratedImage]
) -> tuple[Calibration, tuple[int, ...]]:
    """The labels' grid, with the frames that only the images have. Axes align from the last."""
    own, shape = labels.calibration, labels.data.shape
    for image in images:
        theirs, count = image.data.shape, max(len(shape), image.data.ndim)
        spatial = {axis - labels.data.ndim for axis in labels.spatial_axes}
        if any(
            shape[a] != theirs[a] and (a in spatial or 1 not in (shape[a], theirs[a]))
            for a in range(-min(len(shape), len(theirs)), 0)
        ):
            raise ValueError(
                f"The labels have shape {labels.data.shape}, and the image {theirs}. Objects are "
                "measured on an image with the same pixels."
            )
        joint = np.broadcast_shapes(shape, theirs)
        owners = [
            own if -a <= len(shape) and shape[a] == joint[a] else image.calibration
            for a in range(-count, 0)
        ]
        letters, scale, units, shift = (
            [getattr(owner, name)[a] for a, owner in enumerate(owners, -count)]
            for name in ("axes", "scale", "units", "translate")
        )
        letters = ["Q" if x in letters[n + 1 :] else x for n, x in enumerate(letters)]
        own = replace(own, axes="".join(letters), scale=scale, units=units, translate=shift)
        shape = joint
    return own, tuple(shape)


def _frame_box(shape: tuple[int, ...], at: tuple[int, ...], axes: list[int]) -> tuple[slice, ...]:
    """What cuts a frame out of an array that may lack leading axes, or repeat along some."""
    return tuple(
        slice(None) if axis in axes or length == 1 else slice(at[axis], at[axis] + 1)
        for axis, length in enumerate(shape, len(at) - len(shape))
    )


class _Outlines:
    """The objects of one frame of labels, ready to be measured on any number of images."""

    def __init__(
        self, frame: np.ndarray, world: np.ndarray, calibration: Calibration, axes: list[int]
    ) -> None:
        self._shape, self._calibration = frame.shape, calibration
        units = [unit or "pixel" for unit in calibration.units]
        table = measure(
            frame, to_world=world, units=units, axis_labels=calibration.names, axes=axes
        )
        del table["index"]
        self._geometry, ids = table, table["label"]
        inside = np.flatnonzero(frame)
        self._pixels = inside[np.argsort(frame.flat[inside], kind="stable")]
        self._starts = np.searchsorted(frame.flat[self._pixels], ids)
        self._edges = np.transpose([np.isin(ids, frame.take([0, -1], axis)) for axis in axes])

    def measured(self, at: tuple[int, ...], channels: Mapping[str, Any]) -> Measurements:
        """As they lie in the frame `at`."""
        columns, calibration = dict(self._geometry), self._calibration
        _, size, outline, *centroids = columns
        centres = np.transpose([columns[title] for title in centroids]) / calibration.scale + at
        for axis, title in enumerate(centroids):
            corner = at[axis] * calibration.scale[axis] + calibration.translate[axis]
            columns[title] = columns[title] + corner
        columns["roundness"] = _roundness(columns[size], columns[outline], self._edges.shape[1])
        columns["on border"] = np.asarray(self._edges.any(axis=1))
        statistics = {title: self._statistics(values) for title, values in channels.items()}
        for number, name in enumerate(_STATISTICS):
            columns |= {f"{name} {title}": each[number] for title, each in statistics.items()}
        return Measurements(columns, centres, self._edges)

    def _statistics(self, image: Any) -> np.ndarray:
        """Each object's mean, sum, minimum and maximum, without missing pixels."""
        if not len(self._starts):
            return np.empty((len(_STATISTICS), 0))
        image = np.broadcast_to(arrays.load(image), self._shape)
        values = image.ravel()[self._pixels].astype(float)
        valid = np.isfinite(values)
        values[~valid] = np.nan
        counts = np.add.reduceat(valid, self._starts, dtype=float)
        sums = np.add.reduceat(np.where(valid, values, 0), self._starts)
        sums[counts == 0] = np.nan
        extremes = (each.reduceat(values, self._starts) for each in (np.fmin, np.fmax))
        return np.array([sums / np.maximum(counts, 1), sums, *extremes])


def _roundness(size: np.ndarray, outline: np.ndarray, ndim: int) -> np.ndarray:
    """Circularity in 2D and sphericity in 3D: 1 for a disc or a ball, and less for all else."""
    if ndim == 2:
        return np.asarray(np.minimum(4 * np.pi * size / outline**2, 1))
    return np.asarray(np.minimum(np.cbrt(36 * np.pi * size**2) / outline, 1))
