"""Our docks in napari's window: one of each kind, as tabs of one panel."""

from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal
from qtpy.QtWidgets import QDockWidget, QMainWindow

from ..form.panel import Panel

_PLUGIN = "napari-tv"
#: The second menu entries of the docks whose released titles name a method, and not a job.
_BY_JOB = {
    "Balloon": "Find and count objects",
    "Curvature flow": "Smooth outlines",
    "Stereo": "Depth from a stereo pair",
}


def bring_forward(dock: Any) -> None:
    if (frame := dock.parent()) is not None:
        frame.show()
        frame.raise_()


def open_dock(viewer: Any, title: str) -> Any:
    """The dock with this title, under whichever of its menu entries it was opened, or a new one."""
    for dock in viewer.window.dock_widgets.values():
        if isinstance(dock, Panel) and dock.title == title:
            return dock
    return viewer.window.add_plugin_dock_widget(_PLUGIN, _BY_JOB.get(title, title))[1]


class Tab(QObject):
    """Puts a dock on top of our others, and tells when another tab covers it."""

    covered_changed = Signal()

    def __init__(self, dock: Panel) -> None:
        super().__init__(dock)
        self.is_covered = False
        self._soon = QTimer(self, singleShot=True, interval=0)
        self._soon.timeout.connect(self._join)

    def join_soon(self) -> None:
        """napari gives the dock its frame first, and puts the frame into the window afterwards."""
        self._soon.start()

    def _join(self) -> None:
        frame = self.parent().parent()
        if not isinstance(frame, QDockWidget) or not isinstance(frame.parent(), QMainWindow):
            return
        window = frame.parent()
        others = [
            other
            for other in window.findChildren(QDockWidget)
            if other is not frame
            and isinstance(other.widget(), Panel)
            and not (other.isFloating() or other.isHidden())
            and window.dockWidgetArea(other) == window.dockWidgetArea(frame)
        ]
        if others and not frame.isFloating() and not window.tabifiedDockWidgets(frame):
            window.tabifyDockWidget(others[0], frame)
            bring_forward(self.parent())
        frame.visibilityChanged.connect(self._note_visibility)

    def _note_visibility(self, is_visible: bool) -> None:
        if is_visible == self.is_covered:
            self.is_covered = not is_visible
            self.covered_changed.emit()
