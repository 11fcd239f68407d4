"""Deciding which axes of an image are space, channels and frames, for docks and files alike."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..image.calibration import Calibration
from ..image.channels import SelectedChannel
from .settings import Settings

_RGBA = 4  # samples of a pixel, of which the last is transparency


class AxisPlan(NamedTuple):
    """How a task sees an image. Axes count in the array that is left after `dropped_axis`."""

    calibration: Calibration
    spatial_axes: tuple[int, ...]
    channel_axis: int | None
    batch_axes: tuple[int, ...]
    spacing: Any
    #: The one channel that is solved, and the axis to cut it from if that is still to do.
    channel: SelectedChannel | None
    dropped_axis: int | None
    has_alpha: bool
    #: What had to be assumed, as sentences for the user.
    notes: tuple[str, ...]
    #: The one of `batch_axes` along which frames are linked.
    time_axis: int | None = None


def plan_axes(
    calibration: Calibration,
    shape: Sequence[int],
    settings: Settings,
    channel: SelectedChannel | None = None,
) -> AxisPlan:
    """`channel` is given for an image that holds just one channel of its source."""
    calibration, shape = with_overrides(calibration, shape, settings), list(shape)
    scope, colour, dropped = settings.scope, calibration.channel_axis, None
    if "Z" in calibration.axes and shape[calibration.axes.index("Z")] == 1:
        scope = "slices"  # the step of a single plane means nothing
    if channel is not None:
        _require_held(settings.channel, channel)
    else:
        count = 1 if colour is None else shape[colour]
        if settings.channel is not None:
            channel = _selected(settings.channel, count)
        elif count == 1 and settings.spec.produces == "labels":
            channel = SelectedChannel(0, 1)
        if channel is not None and colour is not None:
            dropped, calibration = colour, calibration.without(colour)
            del shape[dropped]
    axes, colour = calibration.axes, calibration.channel_axis
    is_cut = channel is not None and dropped is None
    if colour is not None and axes[colour] == "C" and (settings.separate_channels or is_cut):
        colour = None
    has_alpha = axes.endswith("S") and shape[-1] == _RGBA
    # Axes that are given by number count without the one that `settings.channel` is taken from.
    skipped = axes.find("C") if is_cut and settings.channel is not None else -1
    if "time_axis" in settings.parameters:
        (time,) = _named_axes("time_axis", calibration, settings, skipped)
        calibration = _with_time_along(calibration, time)
        axes = calibration.axes
    if {"batch_axes", "channel_axis"} & set(settings.parameters):
        spatial, colour = _axes_by_hand(calibration, settings, colour, skipped)
        reference = {*calibration.spatial_axes(scope or "volumes"), *spatial}
        notes = []
    else:
        spatial = calibration.spatial_axes(scope)
        reference = set(spatial)
        notes = _doubts(calibration, shape, spatial, scope, settings.scope)
    time_axis = None
    if settings.across_time or "time_axis" in settings.parameters:
        spatial = [axis for axis in spatial if axes[axis] != "T"]
        if (
            time_axis := calibration.time_axis(shape, [*spatial, -1 if colour is None else colour])
        ) is None:
            notes.append(f"The axes {axes} have no time, so no frames were linked.")
        elif axes[time_axis] == "Q":
            notes = [f"Axis {time_axis} has no name, and was taken for time."]
    lengths = sorted(axis for axis in reference if axes[axis] not in "TCS")
    steps = dict(zip(lengths, calibration.spacing(lengths), strict=True))
    spacing = tuple(steps.get(axis, 1.0) * settings.finest_spacing for axis in spatial)
    return AxisPlan(
        calibration,
        tuple(spatial),
        colour,
        tuple(axis for axis in range(len(axes)) if axis not in (*spatial, colour)),
        settings.parameters.get("spacing", spacing),
        channel,
        dropped,
        has_alpha,
        tuple(notes),
        time_axis,
    )


def with_overrides(
    calibration: Calibration, shape: Sequence[int], settings: Settings
) -> Calibration:
    """The calibration, with the axes and voxel size that the settings state in its place."""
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


def _selected(number: int, count: int) -> SelectedChannel:
    if number >= count:
        raise ValueError(f"There is no channel {number}: the image has {count}, counted from 0.")
    return SelectedChannel(number, count)


def _require_held(number: int | None, held: SelectedChannel) -> None:
    if number not in (None, held.number):
        raise ValueError(
            f"There is no channel {number}: this image holds only channel {held.number}."
        )


def _named_axes(name: str, calibration: Calibration, settings: Settings, skipped: int) -> list[int]:
    """The axes that a parameter gives by their numbers, which leave out the `skipped` one."""
    given = settings.parameters[name]
    numbered = [axis for axis in range(len(calibration.axes)) if axis != skipped]
    numbers = np.atleast_1d(given).astype(int).tolist()
    if not all(-len(numbered) <= number < len(numbered) for number in numbers):
        raise ValueError(f"{name}={given} does not fit the axes {calibration.axes}.")
    return [numbered[number] for number in numbers]


def _with_time_along(calibration: Calibration, time: int) -> Calibration:
    """Programs often save a movie as a stack of slices."""
    letters = calibration.axes
    if letters[time] == "T":
        return calibration
    if letters[time] not in "ZQ" or "T" in letters:
        raise ValueError(
            f'time_axis names {letters[time]} of the axes {letters}. Set "across_time": true in '
            'its place, and "axes" if these are wrong.'
        )
    scale, units = list(calibration.scale), list(calibration.units)
    if letters[time] == "Z":
        scale[time], units[time] = 1.0, None
    axes = f"{letters[:time]}T{letters[time + 1 :]}"
    return replace(calibration, axes=axes, scale=scale, units=units)


def _axes_by_hand(
    calibration: Calibration, settings: Settings, colour: int | None, skipped: int
) -> tuple[list[int], int | None]:
    """The spatial axes and the channel axis, where `channel_axis` or `batch_axes` are given."""
    given = settings.parameters
    numbered = [axis for axis in range(len(calibration.axes)) if axis != skipped]
    if "channel_axis" in given:
        (colour,) = _named_axes("channel_axis", calibration, settings, skipped)
    if "batch_axes" not in given:
        spatial = calibration.spatial_axes(settings.scope or "volumes")
        return [axis for axis in spatial if axis != colour], colour
    batch = _named_axes("batch_axes", calibration, settings, skipped)
    if colour in batch and "channel_axis" in given:
        raise ValueError("batch_axes and channel_axis name the same axis; give it one role.")
    spatial = [axis for axis in numbered if axis not in (*batch, colour)]
    return spatial, None if colour in batch else colour


def _doubts(
    calibration: Calibration,
    shape: Sequence[int],
    spatial: list[int],
    scope: str | None,
    asked_scope: str | None,
) -> list[str]:
    axes = calibration.axes
    unsure = [axis for axis, letter in enumerate(axes) if letter in "ZQ" and shape[axis] > 1]
    if len(spatial) == 2 and unsure and scope is None:
        unknown = "step along z" if "Z" in axes else f"meaning of axis {unsure[-1]}"
        return [
            f"The file does not state the {unknown}, so each slice was solved by itself. For a "
            'volume set "voxel_size": [z, y, x] in µm; "scope": "slices" accepts this.'
        ]
    if len(spatial) == 2 and scope == asked_scope == "volumes":
        return [f"The axes {axes} have no depth, so the image was solved in 2D."]
    known = [axis for axis in spatial if calibration.units[axis]]
    if known and not all(map(calibration.has_step, spatial)):
        finest = known[np.argmin(calibration.spacing(known))]
        return [
            f"The image states no z step, so the pixel size, {calibration.describe_step(finest)}, "
            'was taken for it. Calibrate the image, or set "voxel_size": [z, y, x] in µm.'
        ]
    return []
