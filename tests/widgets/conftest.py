from functools import partial

import pytest
from qtpy.QtCore import Qt, QThreadPool
from qtpy.QtWidgets import QApplication

from napari_tv.widgets.running import rehearsal


@pytest.fixture(autouse=True)
def no_rehearsal(request, monkeypatch):
    if "rehears" not in request.node.name:
        monkeypatch.setattr(rehearsal, "_TASKS", {})


@pytest.fixture
def viewer(make_napari_viewer, qtbot):
    yield make_napari_viewer(show=True)
    qtbot.waitUntil(lambda: QThreadPool.globalInstance().activeThreadCount() == 0, timeout=60_000)


class User:
    """Works a dock with mouse and keyboard."""

    def __init__(self, viewer, qtbot, name, **fields):
        self.viewer, self.qtbot = viewer, qtbot
        self.frame, self.dock = viewer.window.add_plugin_dock_widget("napari-tv", name)
        self.dock.set(**fields)

    @property
    def status(self):
        return self.dock.status.text()

    def click(self, button):
        self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton)

    def type(self, field, text):
        box = self.dock.fields[field].box
        box.selectAll()
        self.qtbot.keyClick(box, Qt.Key.Key_Delete)
        self.qtbot.keyClicks(box, text)
        self.qtbot.keyClick(box, Qt.Key.Key_Return)

    def pick(self, field, text):
        """Open a drop-down list, and choose an entry."""
        box = self.dock.fields[field].native
        box.showPopup()
        box.view().setCurrentIndex(box.model().index(box.findText(text), 0))
        self.qtbot.keyClick(box.view(), Qt.Key.Key_Return)

    def until(self, condition, seconds=120):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=seconds * 1000)

    def run(self):
        """Click Run and return the new layers, the main one first."""
        before = list(self.viewer.layers)
        self.click(self.dock.run_button)
        self.until(self.dock.run_button.isEnabled)
        return [layer for layer in self.viewer.layers if layer not in before]

    def paste_script(self):
        """Click Copy as Python, run the script, and return the layers it adds."""
        count = len(self.viewer.layers)
        self.click(self.dock.copy_button)
        exec(QApplication.clipboard().text(), {})
        return list(self.viewer.layers[count:])


@pytest.fixture
def open_dock(viewer, qtbot):
    return partial(User, viewer, qtbot)
