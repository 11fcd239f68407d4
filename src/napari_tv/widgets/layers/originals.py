"""The pixels from which a dock's own table takes its intensities."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image

from .chain import held_channel
from .channels import StackedChannels
from .lineage import original_layer
from .outputs import is_result
from .region import Region


def intensity_sources(region: Region, layers: Sequence[Any]) -> dict[str, Region]:
    """By the name that follows "mean" in a heading. It names any image that is not the original."""
    if isinstance(region, StackedChannels):
        parts = [_source(part, layers) for part in region.regions]
        if region.chosen_axis is None:
            return {part.layer.name: part for _, part in parts if part}
        return {f"{name} {n}": part for n, (name, part) in enumerate(parts) if part}
    name, part = _source(region, layers)
    return {} if part is None else {name: part}


def _source(region: Region, layers: Sequence[Any]) -> tuple[str, Region | None]:
    layer, original = region.layer, original_layer(region.layer, layers)
    if original is layer:
        return "intensity", region
    if original is not None and (part := _same_pixels(region, original, layers)) is not None:
        return "intensity", part
    if isinstance(layer, Image):
        return f"intensity ({layer.name})", region
    for other in reversed(layers):
        is_candidate = isinstance(other, Image) and not is_result(other)
        if is_candidate and (part := _same_pixels(region, other, layers)) is not None:
            return f"intensity ({other.name})", part
    return "", None


def _same_pixels(region: Region, image: Any, layers: Sequence[Any]) -> Region | None:
    """The region in an image of which its layer covers all, or one slice or channel."""
    if image.ndim != len(region.box):
        return None
    layer, shape = region.layer, region.data.shape[: image.ndim]
    corner = np.rint(image.world_to_data(layer.data_to_world(np.zeros(layer.ndim)))).astype(int)
    channel, axis = held_channel(layer, layers), region.calibration.axes.find("C")
    if axis >= 0 and shape[axis] == 1:
        corner[axis] = -1 if channel is None else channel
    for level in range(len(image.data) if image.multiscale else 1):
        whole = Region.whole(image, level, region.solved_axes)
        box = []
        for part, own, full, at in zip(region.box, shape, whole.shape, corner, strict=True):
            if own == full:
                box.append(part)
            elif own == 1 and 0 <= at < full:
                box.append(slice(int(at), int(at) + 1))
        if len(box) == image.ndim:
            return replace(whole, box=tuple(box), unread=region.unread)
    return None


def as_extras(
    sources: dict[str, Region], given: dict[str, Any]
) -> tuple[dict[str, str], dict[str, Any]]:
    """The name of each source's array in a job, and those that its inputs do not hold yet."""
    keys, extras = {}, {}
    for number, (name, source) in enumerate(sources.items(), 1):
        keys[name] = next((key for key, x in given.items() if x is source), f"original_{number}")
        if keys[name] not in given:
            extras[keys[name]] = source
    return keys, extras
