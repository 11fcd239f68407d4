"""The buttons that say what a click on an object does, and those clicks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QButtonGroup, QHBoxLayout, QPushButton, QWidget

from ..layers.axes import axis_order, slider_position
from ..layers.clicks import until_release
from ..layers.region import Region
from . import editing

_TOOLS = {
    "Select": "Click an object to find its row.",
    "Delete": "Click an object to delete it.",
    "Merge": "Click an object, and then the one that should join it.",
    "Split": "Click once in the middle of each of an object's two parts.",
}
_CHOSEN = "QPushButton:checked { background-color: #2a6ea6; color: white; }"


class MouseTools(QWidget):
    said = Signal(str, bool)  # and whether it is a problem
    clicked = Signal(object)  # the id under the mouse

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer = viewer
        self._region: Region | None = None
        self._first: editing.Pixel | None = None
        self.buttons = {
            name: QPushButton(name, checkable=True, toolTip=tip) for name, tip in _TOOLS.items()
        }
        self.buttons["Select"].setChecked(True)
        self.undo_button = QPushButton("Undo", toolTip="Take back the last edit of these labels.")
        self.undo_button.clicked.connect(self._undo)
        self.setStyleSheet(_CHOSEN)
        row, self.group = QHBoxLayout(self), QButtonGroup(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(2)
        for button in self.buttons.values():
            self.group.addButton(button)
            row.addWidget(button)
        row.addWidget(self.undo_button)
        self.group.buttonClicked.connect(self._choose)

    @property
    def _tool(self) -> str:
        return next(name for name, button in self.buttons.items() if button.isChecked())

    def work_on(self, region: Region | None) -> None:
        """Another layer starts with Select, so that no click deletes from it by surprise."""
        if (region and region.layer) is not (self._region and self._region.layer):
            self._first = None
            self.buttons["Select"].setChecked(True)
        callbacks = self._viewer.mouse_drag_callbacks
        if region is not None and self._pressed not in callbacks:
            callbacks.append(self._pressed)
        elif region is None and self._pressed in callbacks:
            callbacks.remove(self._pressed)
        self._region = region

    def _choose(self, _: QPushButton) -> None:
        self._first = None
        if self._region is not None:
            layer = self._viewer.layers.selection.active = self._region.layer
            layer.mode, layer.visible = "pan_zoom", True
        self.said.emit(_TOOLS[self._tool], False)

    def _undo(self) -> None:
        self._first = None
        if self._region is not None:
            self._region.layer.undo()
            self.said.emit("", False)

    def _pressed(self, viewer: Any, event: Any) -> Iterator[None]:
        active = viewer.layers.selection.active
        if event.button != 1 or (active is not None and active.mode != "pan_zoom"):
            return
        is_click = yield from until_release(event)
        if is_click and self._region is not None and self._region.layer.visible:
            try:
                self._click(self._region, event)
            except ValueError as error:
                self._first = None
                self.said.emit(str(error), True)

    def _click(self, region: Region, event: Any) -> None:
        layer = region.layer
        if self._tool == "Select":
            ray = {"view_direction": event.view_direction, "dims_displayed": event.dims_displayed}
            value = layer.get_value(event.position, world=True, **ray)
            if label := value[1] if isinstance(value, tuple) else value:
                self.clicked.emit(int(label))
            return
        if self._viewer.dims.ndisplay == 3:
            raise ValueError("Objects are edited in the 2D view. Edits reach through the volume.")
        if (pixel := self._pixel(region, event.position)) is None:
            return
        if self._tool == "Delete":
            self.said.emit(editing.delete(region, pixel), False)
        elif self._first is None:
            self._first = pixel
            self.clicked.emit(int(region.data[pixel]))
            other = "the object that should join it" if self._tool == "Merge" else "its other part"
            self.said.emit(f"Object {int(region.data[pixel])}: now click {other}.", False)
        else:
            edit = editing.merge if self._tool == "Merge" else editing.split
            first, self._first = self._first, None
            self.said.emit(edit(region, first, pixel), False)

    def _pixel(self, region: Region, position: Any) -> editing.Pixel | None:
        """The one under the mouse, if it belongs to an object."""
        layer, dims = region.layer, self._viewer.dims
        point = np.array(layer.world_to_data(position))
        for axis, at in slider_position(layer, dims, axis_order(layer, dims)[:-2]).items():
            point[axis] = at
        pixel = tuple(np.rint(point).astype(int).tolist())
        inside = all(0 <= at < length for at, length in zip(pixel, region.shape, strict=True))
        return pixel if inside and region.data[pixel] else None
