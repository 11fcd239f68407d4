"""Keeps the removal of a layer from crashing napari under Mesa.

napari deletes a removed layer's OpenGL objects in whichever context is current. After Qt has
painted the window that is not the canvas's, so other objects go, and the next draw crashes.
"""

import weakref
from contextlib import suppress
from typing import Any

from qtpy.QtWidgets import QMainWindow, QOpenGLWidget, QWidget


class Canvas:
    """The viewer's OpenGL widget, remembered from when the dock was in its window."""

    def __init__(self) -> None:
        self._widget: weakref.ref[QOpenGLWidget] | None = None

    def find_from(self, dock: QWidget) -> None:
        window = dock
        while window.parentWidget() is not None:
            window = window.parentWidget()
        centre = window.centralWidget() if isinstance(window, QMainWindow) else None
        if centre is not None and (widget := centre.findChild(QOpenGLWidget)) is not None:
            self._widget = weakref.ref(widget)

    def make_current(self, *_: Any) -> None:
        if self._widget is not None and (widget := self._widget()) is not None:
            with suppress(RuntimeError):  # Qt has deleted it, and its context
                widget.makeCurrent()
