"""What all docks promise, run against each with its sample."""

import gc
import threading
import time
import weakref
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from magicgui.widgets.bases import BaseValueWidget
from npe2 import PluginManifest
from qtpy.QtCore import QPoint

import napari_tv as tv

#: dock: (sample, task)
DOCKS = {
    "Denoise": ("noisy_camera", "denoise"),
    "Deconvolve": ("blurred_camera", "deconvolve"),
    "Segment": ("junction", "segment"),
    "Stereo": ("motorcycle", "disparity"),
    "Curvature flow": ("blob", "curvature_flow"),
    "Balloon": ("coins_with_seeds", "balloon"),
}
#: Measure calls no task function, so it shares only what does not depend on one.
EVERY = [*DOCKS, "Measure"]
MANIFEST = PluginManifest.from_file(Path(tv.__file__).with_name("napari.yaml")).contributions


@pytest.fixture(params=DOCKS)
def name(request):
    return request.param


@pytest.fixture
def user(name, viewer, open_dock):
    viewer.open_sample("napari-tv", DOCKS[name][0])
    return open_dock(name)


@pytest.fixture
def endless(name, monkeypatch):
    """Swap the task for one that runs until it is cancelled."""
    started, stopped = threading.Event(), threading.Event()

    def task(progress, **_):
        started.set()
        try:
            for _ in range(3000):
                progress(tv.Progress(0.5, "Working"))
                time.sleep(0.01)
        except tv.Cancelled:
            stopped.set()
            raise

    monkeypatch.setattr(tv, DOCKS[name][1], task)
    return started, stopped


def test_every_dock_is_listed_here_and_in_a_layers_menu():
    classes = {command.id: command.python_name for command in MANIFEST.commands}
    docks = {classes[widget.command] for widget in MANIFEST.widgets}
    assert {classes[x.command] for x in MANIFEST.widgets if x.display_name in EVERY} == docks
    assert {classes[item.command] for items in MANIFEST.menus.values() for item in items} == docks


def test_samples_open(viewer):
    for sample in MANIFEST.sample_data:
        assert viewer.open_sample("napari-tv", sample.key)
        viewer.layers.clear()


def test_from_an_empty_viewer_to_a_result_and_its_script(name, viewer, open_dock):
    user = open_dock(name)
    assert not user.run()
    assert "Open Sample" in user.status
    viewer.open_sample("napari-tv", DOCKS[name][0])
    for layer in viewer.layers:
        layer.name += " <b>'\"\\"
        layer.scale, layer.translate, layer.rotate, layer.units = (2, 2), (5, 7), 30, "um"
    source, first = user.dock.source.layer.value, user.run()[0]
    assert "Done in" in user.status
    np.testing.assert_allclose(first.data_to_world((3, 4)), source.data_to_world((3, 4)))
    assert first.units == source.units
    first.name = "mine"
    kept = np.array(first.data)
    np.testing.assert_array_equal(user.paste_script()[0].data, kept)
    np.testing.assert_array_equal(first.data, kept)


def test_errors_are_shown_and_buttons_recover(viewer, open_dock, monkeypatch):
    for name, (sample, task) in DOCKS.items():
        viewer.open_sample("napari-tv", sample)
        user = open_dock(name)
        for error in (RuntimeError, MemoryError, StopIteration, PermissionError):
            monkeypatch.setattr(tv, task, Mock(side_effect=error("it <b>broke</b>")))
            assert not user.run()
            assert "it <b>broke</b>" in user.status
            assert not user.dock.cancel_button.isEnabled()
            with pytest.raises(error):
                user.dock.wait()
        viewer.window.remove_dock_widget(user.frame)


def test_a_run_stops(name, viewer, user, open_dock, endless):
    def stops_on(user, action):
        started, stopped = endless
        started.clear()
        stopped.clear()
        count = len(viewer.layers)
        user.click(user.dock.run_button)
        user.until(started.is_set)
        user.until(lambda: user.dock.bar.value() == 50)
        action()
        user.until(stopped.is_set, 10)
        assert len(viewer.layers) <= count

    stops_on(user, lambda: user.click(user.dock.cancel_button))
    stops_on(user, lambda: viewer.layers.remove(user.dock.source.layer.value.name))
    viewer.layers.clear()
    viewer.open_sample("napari-tv", DOCKS[name][0])
    stops_on(user, lambda: viewer.window.remove_dock_widget(user.frame))
    stops_on(open_dock(name), viewer.close)


def test_two_docks_run_at_once(viewer, open_dock):
    viewer.open_sample("napari-tv", "junction")
    users = [open_dock("Denoise"), open_dock("Segment")]
    for user in users:
        user.click(user.dock.run_button)
    for user in users:
        assert len(user.dock.wait()) == 1


def test_closing_leaves_no_callbacks(viewer, open_dock):
    (layer,) = viewer.open_sample("napari-tv", "junction")
    events = [viewer.layers.events.inserted, viewer.dims.events.point, layer.events.scale]
    before, users = [len(event.callbacks) for event in events], []
    for name in EVERY * 5:
        users.append(open_dock(name))
        viewer.window.remove_dock_widget(users[-1].frame)
        assert [len(event.callbacks) for event in events] == before, name


def test_fits_a_small_screen_whatever_the_names(viewer, open_dock, qtbot):
    viewer.window.resize(1280, 720)
    for layer in viewer.open_sample("napari-tv", "astronaut_with_strokes"):
        layer.name = "<b>" + "x" * 200
    for name in EVERY:
        user = open_dock(name)
        user.dock.advanced.expand(animate=False)
        user.dock.set_status("y" * 300)
        qtbot.wait(50)
        assert user.dock.width() <= 420, name
        assert user.dock.window().height() <= 720, name
        assert not user.dock.run_button.visibleRegion().isEmpty(), name
        viewer.window.remove_dock_widget(user.frame)


def test_fields_are_magicgui_widgets_in_line(viewer, open_dock, qtbot):
    viewer.open_sample("napari-tv", "astronaut_with_strokes")
    for name in EVERY:
        user = open_dock(name)
        dock, edges = user.dock, set()
        dock.advanced.expand(animate=False)
        dock.fields["spacing"].label = "Size of a pixel"
        qtbot.wait(50)
        assert (dock.form.asdict() | dock.advanced_form.asdict()) == dock.values(*dock.fields)
        for field in dock.fields.values():
            assert isinstance(field, BaseValueWidget)
            assert field.label
            assert field.tooltip
            if field.visible and not isinstance(field.value, bool):
                edges.add(field.native.mapTo(dock, QPoint()).x())
            field.enabled = False
            assert not field.native.isEnabled()
        assert max(edges) - min(edges) <= 1, name
        viewer.window.remove_dock_widget(user.frame)


def test_closed_docks_are_collected_without_a_crash(viewer, open_dock, qtbot):
    viewer.open_sample("napari-tv", "junction")
    docks = []
    for name in EVERY:
        user = open_dock(name)
        docks.append(weakref.ref(user.dock))
        viewer.window.remove_dock_widget(user.frame)
    del user
    qtbot.wait(50)
    gc.collect()
    assert not any(dock() for dock in docks)
