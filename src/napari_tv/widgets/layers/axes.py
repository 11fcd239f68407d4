"""What a layer's axes mean, and where the viewer's sliders stand along them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.utils.transforms import Affine

from ...image.measurements import given_name
from .region import data_to_world, level_data, level_factors

_CHANNEL = {"c", "ch", "channel", "channels"}
_FEW_CHANNELS = 4  # an unnamed axis that is longer may well be z
_NOT_SPACE = {"t", "time", "frame", *_CHANNEL}


def axis_order(layer: Any, dims: Any) -> list[int]:
    """The layer's axes as the viewer orders them, the displayed ones last."""
    extra = dims.ndim - layer.ndim
    order = [axis - extra for axis in dims.order if axis >= extra]
    return order if extra >= 0 else list(range(layer.ndim))


def axis_name(layer: Any, axis: int) -> str:
    """Its label, or "" for one that napari made up."""
    return given_name(str(layer.axis_labels[axis]))


def is_channel(layer: Any, axis: int) -> bool:
    return axis_name(layer, axis).lower() in _CHANNEL


def is_space(layer: Any, axis: int) -> bool | None:
    """Whether the axis is a length, by its label, unit or scale. None if these do not tell."""
    label, measures = axis_name(layer, axis).lower(), layer.units[axis].dimensionality
    if label in _NOT_SPACE or "[time]" in measures:
        return False
    return True if label == "z" or "[length]" in measures or layer.scale[axis] != 1 else None


def is_depth(layer: Any, axis: int) -> bool | None:
    """As `is_space`, but a few unnamed slices with no step of their own are channels."""
    few = level_data(layer, 0).shape[axis] <= _FEW_CHANNELS
    if few and not axis_name(layer, axis) and layer.scale[axis] == 1:
        return False
    return is_space(layer, axis)


def slider_position(layer: Any, dims: Any, axes: Sequence[int]) -> dict[int, float]:
    """Where the viewer cuts these axes, in the layer's finest pixels.

    `Layer.world_to_data` ignores that the sliders may count in other units than the layer. These
    are the steps of napari's own slicing, so that a position halfway rounds the same way too.
    """
    if not axes or dims.ndim < layer.ndim:
        return dict.fromkeys(axes, 0.0)
    to_data = Affine(affine_matrix=data_to_world(layer)).inverse
    if dims.units is not None and len(dims.units) >= layer.ndim:
        pairs = zip(dims.units[-layer.ndim :], layer.units, strict=True)
        ratios = [_in_base_units(world) / _in_base_units(own) for world, own in pairs]
        linear = to_data.linear_matrix @ np.diag(ratios)
        to_data = Affine(linear_matrix=linear, translate=to_data.translate)
    point = np.array(dims.point[-layer.ndim :])[list(axes)]
    return dict(zip(axes, np.atleast_1d(to_data.set_slice(axes)(point)).tolist(), strict=True))


def slice_index(layer: Any, level: int, axis: int, position: float) -> int:
    """The slice of a level that is on screen, or else the one that covers the position."""
    factor = level_factors(layer, level)[axis]
    on_screen = level == getattr(layer, "data_level", 0)
    index = np.round(position / factor) if on_screen else (np.round(position) + 0.5) // factor
    return int(np.clip(index, 0, level_data(layer, level).shape[axis] - 1))


def _in_base_units(unit: Any) -> float:
    return float((1 * unit).to_base_units().magnitude)
