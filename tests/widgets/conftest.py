import gc
from functools import partial

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt, QThreadPool
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_tv.widgets.form import preferences
from napari_tv.widgets.form.confirmation import Confirmation
from napari_tv.widgets.running import jit_warm_up


@pytest.fixture(autouse=True)
def frozen_survivors():
    """napari collects garbage for each layer that goes, which is slow if it walks every module."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def no_warm_up(request, monkeypatch):
    if "warm_up" not in request.node.path.name:
        monkeypatch.setattr(jit_warm_up.JitWarmUp, "start", lambda *_: None)


@pytest.fixture(autouse=True)
def remembered(tmp_path_factory, monkeypatch):
    """Where docks keep their settings, in place of the home folder."""
    folder = tmp_path_factory.mktemp("remembered")
    monkeypatch.setattr(preferences, "folder", lambda: folder)
    return folder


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
        """Also a button under Advanced, or one that stands for an entry of the More menu."""
        menu = self.dock.more_menu
        if button.parent() is self.dock and button.isHidden():
            menu.aboutToShow.emit()
            for action in menu.actions():
                if action.text() == button.text():
                    action.trigger()
            return
        if self.dock.advanced.isAncestorOf(button):
            self.dock.advanced.expand(animate=False)
            self.until(lambda: button.height() > 10)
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
        try:
            self.qtbot.waitUntil(lambda: bool(condition()), timeout=seconds * 1000)
        except self.qtbot.TimeoutError:
            pytest.fail(f"The wait ran out, with the status: {self.status}")

    def run(self):
        """Click Run and return the new layers, the main one first."""
        before = list(self.viewer.layers)
        self.click(self.dock.run_button)
        self.until(self.dock.run_button.isEnabled)
        return [layer for layer in self.viewer.layers if layer not in before]

    def work(self, button):
        """Click a button that saves, or runs on files, and wait for it."""
        self.click(button)
        self.until(self.dock.run_button.isEnabled)

    @property
    def confirmation(self):
        (dialog,) = [x for x in self.dock.findChildren(Confirmation) if x.isVisible()]
        return dialog

    def run_on_folder(self):
        """Click the button, confirm the steps, and wait."""
        self.click(self.dock.files.folder_button)
        self.work(self.confirmation.go)

    def follow_link(self, start):
        links = self.dock.links
        (number,) = [n for n, text in enumerate(links.actions_by_text) if text.startswith(start)]
        links.linkActivated.emit(str(number))

    def settings_menu(self, start):
        next(x for x in self.dock.files.menu.actions() if x.text().startswith(start)).trigger()

    def reopen(self):
        self.viewer.window.remove_dock_widget(self.frame)
        return User(self.viewer, self.qtbot, self.dock.title)

    def paste_script(self):
        """Click Copy as Python, run the script, and return the layers it adds."""
        count = len(self.viewer.layers)
        self.click(self.dock.copy_button)
        exec(QApplication.clipboard().text(), {})
        return list(self.viewer.layers[count:])


@pytest.fixture
def open_dock(viewer, qtbot):
    return partial(User, viewer, qtbot)


@pytest.fixture
def answer(monkeypatch):
    """Have the next file dialogs return these paths, and the `kind`th of the types they offer."""

    def give(*paths, kind=0):
        left = list(map(str, paths))

        def name(parent, title, start, kinds):
            return left.pop(0), kinds.split(";;")[kind]

        monkeypatch.setattr(QFileDialog, "getSaveFileName", name)
        monkeypatch.setattr(QFileDialog, "getOpenFileName", name)
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: left.pop(0))

    return give


@pytest.fixture
def stack_file(tmp_path, rng):
    """Write an ImageJ stack of a bright ball, with voxels of 0.3 × 0.1 × 0.1 µm."""

    def write(name="stack.tif", brightness=200):
        z, y, x = np.indices((6, 32, 32))
        ball = (3 * z - 8) ** 2 + (y - 16) ** 2 + (x - 16) ** 2 < 80
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        tifffile.imwrite(
            path,
            rng.poisson(20 + brightness * ball).astype(np.uint16),
            imagej=True,
            resolution=(10, 10),
            metadata={"axes": "ZYX", "spacing": 0.3, "unit": "um"},
        )
        return path

    return write
