"""A layer's axes and voxel size: as its file states them, as it has them, and setting them."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image, Labels

from ...formats.reading import PICTURE_SUFFIXES, list_images, read_image
from ...image.calibration import Calibration
from ...image.units import layer_unit
from ...napari_reader import SOURCE_KEY
from .axes import axis_name, is_channel
from .lineage import root_layer
from .outputs import is_result, units_may_differ
from .region import Region, data_to_world, level_data, pixel_sizes

_LETTERS = {"t": "T", "time": "T", "frame": "T", "z": "Z", "y": "Y", "x": "X"}
_read: WeakKeyDictionary[Any, tuple[Calibration | None, tuple[str, ...]]] = WeakKeyDictionary()
_names: WeakKeyDictionary[Any, list[str]] = WeakKeyDictionary()


class _Placement(NamedTuple):
    """How a result lay in the viewer when it got its input's calibration."""

    scale: np.ndarray
    translate: np.ndarray
    units: list[str]
    is_scaled: bool

    @classmethod
    def of(cls, layer: Any, is_scaled: bool) -> "_Placement":
        scale = np.array([size.magnitude for size in pixel_sizes(layer, 0)])
        return cls(scale, data_to_world(layer)[:-1, -1], list(map(str, layer.units)), is_scaled)


_inherited: WeakKeyDictionary[Any, _Placement] = WeakKeyDictionary()


def inherit_calibration(result: Any, region: Region) -> None:
    """Have a result state the calibration that it was solved with, as if it had a file."""
    used = region.calibration
    if isinstance(result, Image | Labels) and result.ndim == len(used.axes) == len(region.box):
        corner = np.multiply(used.scale, [part.start for part in region.box]) + used.translate
        state_calibration(result, replace(used, translate=corner.tolist()), is_scaled(region.layer))


def state_calibration(layer: Any, calibration: Calibration, is_applied: bool) -> None:
    """For a layer that has no file to say it. It holds until the layer's scale is changed."""
    _read[layer], _inherited[layer] = (calibration, ()), _Placement.of(layer, is_applied)


def _as_inherited(layer: Any) -> _Placement | None:
    if (then := _inherited.get(layer)) is None:
        return None
    now = _Placement.of(layer, then.is_scaled)
    return then if now.units == then.units and np.array_equal(now.scale, then.scale) else None


def source_path(layer: Any) -> Path | None:
    """The local file or store that it was read from."""
    if layer is None:
        return None
    path = layer.source.path or layer.metadata.get(SOURCE_KEY, {}).get("path")
    return Path(path) if path and "://" not in str(path) else None


def stated_by_file(layer: Any) -> tuple[Calibration | None, tuple[str, ...]]:
    """Along the layer's axes, with the reader's notes. Only the header is read, and only once."""
    if layer not in _read:
        parent = layer.source.parent
        if parent is not None and parent in _inherited and parent.ndim == layer.ndim:  # a duplicate
            _read[layer], _inherited[layer] = _read[parent], _inherited[parent]
        else:
            _read[layer] = _read_header(layer)
    calibration, notes = _read[layer]
    return (
        (calibration, notes) if calibration and len(calibration.axes) == layer.ndim else (None, ())
    )


def _read_header(layer: Any) -> tuple[Calibration | None, tuple[str, ...]]:
    if (path := source_path(layer)) is None or path.suffix.lower() in PICTURE_SUFFIXES:
        return None, ()
    number = layer.metadata.get(SOURCE_KEY, {}).get("image")
    try:
        if number is None:
            path, number, *_ = list_images(path)[0]
        data, calibration, notes = read_image(path, lazy=True, image=number)
    except (ValueError, OSError):  # another plugin's format, or a file that has gone
        return None, ()
    shape, axes = level_data(layer, 0).shape[: layer.ndim], range(data.ndim)
    # napari takes colour out of the axes, and a reader may split channels or drop single planes.
    for left_out in ("", "S", "C", "CS"):
        kept = [axis for axis in axes if calibration.axes[axis] not in left_out]
        for chosen in (kept, [axis for axis in kept if data.shape[axis] > 1]):
            planar = {"Y", "X"} <= {calibration.axes[axis] for axis in chosen}
            if planar and tuple(data.shape[axis] for axis in chosen) == tuple(shape):
                return calibration.take(chosen), notes
    return None, ()


def channel_names(layer: Any) -> list[str]:
    """Of all the channels in the file that our reader took a layer from. Read only once."""
    if layer not in _names:
        path, number = source_path(layer), layer.metadata.get(SOURCE_KEY, {}).get("image")
        _names[layer] = []
        if path is not None and number is not None:
            with suppress(ValueError, OSError):  # the file has gone
                data, calibration, _ = read_image(path, lazy=True, image=number)
                _names[layer] = [channel.name for channel in calibration.channels_of(data.shape)]
    return _names[layer]


def is_scaled(layer: Any) -> bool:
    if (placed := _as_inherited(layer)) is not None:
        return placed.is_scaled
    return any(str(size.units) != "pixel" or size.magnitude != 1 for size in pixel_sizes(layer, 0))


def calibration_of(layer: Any, source: Any = None, solved: tuple[int, ...] = ()) -> Calibration:
    """Without a colour axis. What the layer does not say comes from the file of `source`."""
    stated = None if source is None or source.ndim != layer.ndim else stated_by_file(source)[0]
    letters = [
        "C" if is_channel(layer, axis) else _LETTERS.get(axis_name(layer, axis).lower(), "Q")
        for axis in range(layer.ndim)
    ]
    hints = [*enumerate(stated.axes)] if stated else []
    hints += zip(solved[::-1], "XYZ", strict=False)
    hints += zip(range(layer.ndim)[::-1], "XY", strict=False)
    for axis, letter in hints:
        if letters[axis] == "Q" and letter not in letters:
            letters[axis] = letter
    named = [letter for letter in letters if letter != "Q"]
    if len(set(named)) < len(named) or not {"Y", "X"} <= set(named):
        letters = [*"Q" * (layer.ndim - 2), "Y", "X"]
    sizes = pixel_sizes(layer, 0)
    scale, units = [size.magnitude for size in sizes], [str(size.units) for size in sizes]
    own = Calibration("".join(letters), scale, units, data_to_world(layer)[:-1, -1].tolist())
    if stated is None:
        return own
    looks = stated.channels if own.axes.find("C") == stated.axes.find("C") else ()
    placed = _as_inherited(source)
    if placed is None and is_scaled(source):
        # A layer cannot hold a unit that is only text, so that still comes from the file.
        texts = [
            text if layer_unit(text) == "pixel" and np.isclose(step, used, atol=0) else None
            for text, step, used in zip(stated.units, stated.scale, source.scale, strict=True)
        ]
        kept = [unit or text for unit, text in zip(own.units, texts, strict=True)]
        return replace(own, units=kept, format=stated.format, channels=looks)
    steps, shift = np.array(stated.scale), np.array(stated.translate)
    if placed is not None:
        steps = steps / placed.scale
        shift = shift - steps * placed.translate
    scale, shift = (steps * own.scale).tolist(), (shift + steps * own.translate).tolist()
    return replace(stated, axes=own.axes, scale=scale, translate=shift, channels=looks)


def calibrate(viewer: Any, layer: Any, calibration: Calibration) -> None:
    """Results, drawings and other channels that lie on the layer's pixels stay on them."""
    factors, steps = np.divide(calibration.scale, layer.scale), viewer.dims.current_step
    origin = np.array(layer.translate)
    labels = [name or old for name, old in zip(calibration.names, layer.axis_labels, strict=True)]
    with units_may_differ():  # until the last layer has them
        for each in [other for other in viewer.layers if _goes_with(other, layer)]:
            # napari compares old and new units, which fails unless they share a pint registry.
            unit_type = type(each.units[0])
            each.units = [unit_type(layer_unit(unit)) for unit in calibration.units]
            each.scale = each.scale * factors
            each.translate = calibration.translate + (each.translate - origin) * factors
            each.axis_labels = labels
    viewer.dims.current_step = steps
    viewer.reset_view(reset_camera_angle=False)


def _is_of_same_image(other: Any, layer: Any) -> bool:
    """Whether one is a result of the other or of its channels, or both are of the same."""
    ours, theirs = root_layer(layer), root_layer(other)
    if ours is None or theirs is None or (ours is layer and theirs is other):
        return False
    return _goes_with(theirs, ours)


def _goes_with(other: Any, layer: Any) -> bool:
    if other is layer:
        return True
    if other.ndim != layer.ndim or list(map(str, other.units)) != list(map(str, layer.units)):
        return False
    if _is_of_same_image(other, layer):
        return True
    if not np.allclose(data_to_world(other)[:, :-1], data_to_world(layer)[:, :-1], atol=0):
        return False
    if not isinstance(other, Image | Labels):
        return True
    shapes = (level_data(each, 0).shape[: each.ndim] for each in (other, layer))
    fits = all(ours in (theirs, 1) for ours, theirs in zip(*shapes, strict=True))
    same_file = source_path(other) is not None and source_path(other) == source_path(layer)
    return fits and (same_file or is_result(other) or isinstance(other, Labels))
