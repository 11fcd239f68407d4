"""Running a task on one image, in memory or piece by piece."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import napari_tv

from ..core import arrays
from ..core.memory import available_bytes
from ..core.progress import Monitor
from ..core.results import warn
from ..estimation.inspection.shapes import is_photograph
from ..formats.reading import ImageFile
from ..image.calibration import Calibration
from ..image.measurements import measure
from ..workflow.psfs import EXAMPLE, make_psf, voxel_of
from ..workflow.settings import RESTORATIONS, Settings, arguments_of

_FLOW_TIME = 5.0  # squared pixels, as in the dock; takes off bumps of three pixels
_CLASS_SOURCES = {"n_classes", "prototypes", "learned"}
_MEASURING_BYTES = 48  # a pixel of one frame


class Solved(NamedTuple):
    data: Any
    calibration: Calibration
    parameters: dict[str, Any]
    converged: bool
    table: list[list[Any]] | None = None  # of objects, with its header


def completed(settings: Settings) -> Settings:
    """With what a task cannot do without."""
    added: dict[str, Any] = {}
    if settings.task == "deconvolve" and settings.psf is None:
        raise ValueError(f"deconvolve needs a PSF in its settings, such as {{{EXAMPLE}}}.")
    if settings.task == "curvature_flow":
        added = {"time": _FLOW_TIME * settings.finest_spacing**2}
    if settings.task == "segment" and not _CLASS_SOURCES & set(settings.parameters):
        added = {"n_classes": 2}
    return replace(settings, parameters=added | dict(settings.parameters))


def solve(image: ImageFile, settings: Settings, scratch: Path, monitor: Monitor) -> Solved:
    """A result too large for memory lies in the folder `scratch`."""
    data, calibration = image.data, _stated(image, settings)
    if "Z" in calibration.axes and data.shape[calibration.axes.index("Z")] == 1:
        settings = replace(settings, scope="slices")  # the step of a single plane means nothing
    axis = calibration.layout()["channel_axis"]
    channels = 1 if axis is None else data.shape[axis]
    if settings.channel is not None and settings.channel >= channels:
        raise ValueError(
            f"There is no channel {settings.channel}: the image has {channels}, counted from 0."
        )
    alpha = None
    if axis is not None and (settings.channel is not None or channels == 1):
        if settings.channel is not None or settings.task not in RESTORATIONS:
            data, calibration = _along(data, axis, settings.channel or 0), calibration.without(axis)
    elif calibration.axes.endswith("S") and channels == 4:
        data, alpha, channels = data[..., :3], data[..., 3:], 3
        if arrays.load(alpha.min() != alpha.max()):
            warn(
                "The fourth channel was taken for transparency, and not solved. If it is data, "
                f'set "axes": "{calibration.axes[:-1]}C".'
            )
    layout = _layout(calibration, data.shape, settings)
    options = {**settings.parameters, **layout, "progress": _forwarding(monitor)}
    if settings.task not in RESTORATIONS:
        return _label(data, calibration, settings.task, options, scratch, monitor)
    if settings.psf is not None:
        voxel = voxel_of(calibration, settings.scope)
        options["psf"] = make_psf(settings.psf, voxel, channels, settings.channel)
    result = _restore(settings.task, data, options, scratch)
    restored = result.image if alpha is None else np.concatenate([result.image, alpha], axis)
    return Solved(restored, calibration, result.parameters, result.report.converged)


def _forwarding(monitor: Monitor) -> Any:
    return lambda progress: monitor.update(progress.fraction, progress.stage)


def _along(data: Any, axis: int, index: Any) -> Any:
    return data[(*[slice(None)] * axis, index)]


def _stated(image: ImageFile, settings: Settings) -> Calibration:
    """The file's calibration, with what the settings say in its place."""
    calibration, shape = image.calibration, image.data.shape
    if settings.axes is not None:
        if len(settings.axes) != len(shape):
            raise ValueError(f"The axes {settings.axes} do not fit an image of shape {shape}.")
        same = [old == new for old, new in zip(calibration.axes, settings.axes, strict=True)]
        calibration = replace(
            calibration,
            axes=settings.axes,
            scale=[step if same[n] else 1.0 for n, step in enumerate(calibration.scale)],
            units=[unit if same[n] else None for n, unit in enumerate(calibration.units)],
            channels=calibration.channels if same[calibration.axes.find("C")] else (),
        )
    if settings.voxel_size is not None:
        calibration = calibration.with_voxel_size(settings.voxel_size)
    return calibration


def _layout(calibration: Calibration, shape: tuple[int, ...], settings: Settings) -> dict[str, Any]:
    layout, axes = calibration.layout(settings.scope), calibration.axes
    layout["spacing"] = tuple(step * settings.finest_spacing for step in layout["spacing"])
    if "batch_axes" in settings.parameters or "channel_axis" in settings.parameters:
        return _by_hand(calibration, shape, settings)
    unsure = [axis for axis in layout["batch_axes"] if axes[axis] in "ZQ" and shape[axis] > 1]
    if unsure and settings.scope is None and len(layout["spacing"]) == 2:
        unknown = "step along z" if "Z" in axes else f"meaning of axis {unsure[-1]}"
        warn(
            f"The file does not state the {unknown}, so each slice was solved by itself. For a "
            'volume set "voxel_size": [z, y, x] in µm; "scope": "slices" accepts this.'
        )
    spatial = calibration.spatial_axes(settings.scope)
    if len({calibration.units[axis] is None for axis in spatial}) > 1:
        warn('The file states no z step, so that of x was taken. Set "voxel_size": [z, y, x].')
    if settings.scope == "volumes" and len(spatial) == 2:
        warn(f"The axes {axes} have no depth, so the image was solved in 2D.")
    return layout | {"spacing": settings.parameters.get("spacing", layout["spacing"])}


def _by_hand(
    calibration: Calibration, shape: tuple[int, ...], settings: Settings
) -> dict[str, Any]:
    """`channel_axis` or `batch_axes` are given, as they would be to the task."""
    given, own = settings.parameters, calibration.layout(settings.scope or "volumes")
    steps = dict(
        zip(calibration.spatial_axes(settings.scope or "volumes"), own["spacing"], strict=True)
    )
    channel = given.get("channel_axis", own["channel_axis"])
    channel = channel + len(shape) if isinstance(channel, int) and channel < 0 else channel
    batch = given.get("batch_axes", [axis for axis in own["batch_axes"] if axis != channel])
    if "channel_axis" not in given and channel in np.mod(batch, len(shape)).reshape(-1):
        channel = None
    spacing = [steps.get(axis, 1.0) * settings.finest_spacing for axis in range(len(shape))]
    return {"spacing": given.get("spacing", spacing), "channel_axis": channel, "batch_axes": batch}


def _restore(task: str, data: Any, options: dict[str, Any], scratch: Path) -> Any:
    function = getattr(napari_tv, task)
    if isinstance(data, np.ndarray):
        try:
            return function(data, **options)
        except MemoryError:
            pass  # refused before allocating; tiles need less
    return function(data, **options, out=scratch / "result.zarr")


def _label(
    data: Any,
    calibration: Calibration,
    task: str,
    options: dict[str, Any],
    scratch: Path,
    monitor: Monitor,
) -> Solved:
    channel, function = options["channel_axis"], getattr(napari_tv, task)
    takes_labels = "channel_axis" not in arguments_of(task)
    if takes_labels:
        if options.pop("channel_axis") is not None:
            raise ValueError(f'{task} takes labels, and this file has channels. Set "channel".')
        data = _as_labels(data)
    try:
        result = function(data, **options)
    except MemoryError:
        if arrays.is_dask(data):
            raise
        result = function(arrays.as_dask(data), **options)
    labels, batch = result.labels, result.parameters["batch_axes"]
    images = {} if takes_labels else _intensities(data, calibration, channel)
    if channel is not None:
        calibration = calibration.without(channel)
        batch = tuple(axis - (axis > channel) for axis in batch)
    if arrays.is_dask(labels):
        labels = _spooled(labels, scratch / "labels.npy", monitor)
    table = _table(labels, images, calibration, batch, monitor)
    return Solved(labels, calibration, result.parameters, result.report.converged, table)


def _intensities(data: Any, calibration: Calibration, axis: int | None) -> dict[str, Any]:
    """By the title of their column. Only the samples of an RGB pixel are red, green and blue."""
    if axis is None:
        return {"intensity": data}
    if calibration.axes[axis] == "S":
        return {"intensity": np.moveaxis(data, axis, -1)}
    looks = calibration.channels_of(data.shape) if calibration.axes[axis] == "C" else ()
    names = [channel.name for channel in looks] or [""] * data.shape[axis]
    titles = (f"intensity {number} {name}".strip() for number, name in enumerate(names))
    return {title: _along(data, axis, number) for number, title in enumerate(titles)}


def _as_labels(data: Any) -> Any:
    """ImageJ keeps labels beyond 65,535 as floats. Floats with negative values are a level set."""
    if data.dtype.kind == "f":
        low, whole = arrays.compute(data.min(), (data == data.round()).all())
        if low < 0:
            return data
        data = data.astype(np.int64) if whole else None
    if data is None or is_photograph(data):
        raise ValueError("This is a grey image, and not labels or a mask. Segment it first.")
    return data


def _spooled(labels: Any, path: Path, monitor: Monitor) -> np.ndarray:
    """Lazy labels are solved at each reading, so they are read once, onto the disk."""
    stored = np.lib.format.open_memmap(path, "w+", labels.dtype, labels.shape)
    edges = [np.cumsum((0, *sides)) for sides in labels.chunks]
    for number, block in enumerate(np.ndindex(labels.numblocks)):
        monitor.update(number / labels.npartitions, "Solving piece by piece")
        box = tuple(slice(*ends[n : n + 2]) for ends, n in zip(edges, block, strict=True))
        stored[box] = arrays.load(labels[box])
    return stored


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
