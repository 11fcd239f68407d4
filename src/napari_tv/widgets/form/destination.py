"""The fields that say where a result goes: into memory, nowhere until it is viewed, or to disk."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.types import FileDialogMode
from magicgui.widgets import FileEdit

from ...core.memory import available_bytes
from ..layers.axes import axis_name
from ..layers.inputs import Constructed, Input
from ..layers.region import Region
from .choices import Choice
from .panel import Panel
from .source import Source

_LARGE_FRAME = 1 << 26  # pixels; a lazy frame above this goes to disk unless the user objects
_ON_DISK = "Writing to disk works in tiles, so any size fits, and it can resume."
_OBJECT_BYTES = 250  # a pixel, to find objects in one piece


def left_unread_if_large(region: Region) -> Region:
    """Objects in a frame that does not fit in memory are found in tiles, which read their parts."""
    frame = math.prod(region.shape[axis] for axis in region.solved_axes)
    is_large = region.is_lazy and frame * _OBJECT_BYTES > available_bytes()
    return replace(region, unread=True) if is_large else region


class Destination:
    def __init__(self, panel: Panel, source: Source, disk: bool = False) -> None:
        self._panel, self._source, self._disk = panel, source, disk
        self._kind = (panel.add_advanced if disk else panel.add)(
            "output",
            "Result",
            Choice(),
            "Solving when viewed shows a long series at once, and solves each frame as you step "
            f"to it. {_ON_DISK if disk else ''}",
        )
        if disk:
            path = FileEdit(
                mode=FileDialogMode.OPTIONAL_FILE, filter="*.zarr *.tif *.tiff", nullable=True
            )
            path.choose_btn.text = "Choose…"
            panel.add("out", "Write to", path, "A new OME-Zarr folder, or a new .tif file.")

    @property
    def in_memory(self) -> bool:
        return self._kind.value in ("memory", None)

    def refresh(self, offered: bool = True) -> None:
        """With `offered` false the task as it is set up needs its whole input in memory."""
        entries, default = {"Keep in memory": "memory"}, "memory"
        if offered and self._source.layer.value is not None:
            region = self._source.nearest_region()
            frame = math.prod(region.shape[axis] for axis in region.solved_axes)
            is_linked = self._source.linked_axis is not None
            if region.is_lazy and math.prod(region.shape) > frame and not is_linked:
                entries["Solve when viewed"] = default = "lazy"
            if self._disk:
                entries["Write to disk"] = "disk"
                at_once = math.prod(region.shape) if is_linked else frame
                default = "disk" if region.is_lazy and at_once > _LARGE_FRAME else default
        self._kind.offer(entries, default, keep=not self._kind.at_default)
        self._kind.visible = len(entries) > 1
        if self._disk:
            self._panel.show_only(self._kind.value == "disk", "out")

    def region(self, preview: bool = False) -> Region:
        region = self._source.region(preview)
        return replace(region, unread=region.is_lazy and not (preview or self.in_memory))

    def inputs(self, region: Region) -> dict[str, Input]:
        """The task's `out`, if the result goes to disk."""
        if self._kind.value != "disk":
            return {}
        if (path := self._panel.value("out")) is None:
            raise ValueError(
                "Choose a new folder or file for “Write to”: result.zarr, or result.tif."
            )
        world, layer = region.to_world(), region.layer
        linear = world[:-1, :-1]
        upright = np.array_equal(linear, np.diag(np.diag(linear)))
        arguments = {
            "path": str(path),
            "scale": (np.diag(linear) if upright else np.linalg.norm(linear, axis=0)).tolist(),
            "translate": world[:-1, -1].tolist(),
            "units": [_unit_name(unit) for unit in layer.units],
            "axis_names": [axis_name(layer, axis) for axis in range(layer.ndim)],
        }
        return {"out": Constructed("OmeZarr", arguments)}


def _unit_name(unit: Any) -> str | None:
    """None for napari's default, "pixel", which only says that nothing was measured."""
    return None if unit.dimensionless or str(unit) == "pixel" else str(unit)
