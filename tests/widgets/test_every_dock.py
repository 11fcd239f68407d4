"""What all docks promise, run against each with its sample."""

import threading
import time
from pathlib import Path

import numpy as np
import pytest
from npe2 import PluginManifest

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
    assert {widget.display_name for widget in MANIFEST.widgets} == set(DOCKS)
    in_menus = {item.command for items in MANIFEST.menus.values() for item in items}
    assert {widget.command for widget in MANIFEST.widgets} <= in_menus


@pytest.mark.parametrize("key", [sample.key for sample in MANIFEST.sample_data])
def test_samples_open(viewer, key):
    assert viewer.open_sample("napari-tv", key)


def test_sample_runs_and_the_script_repeats_it(viewer, user):
    first = user.run()
    assert user.status.startswith("Done")
    first[0].name = "mine"
    kept = np.array(first[0].data)
    np.testing.assert_array_equal(user.paste_script()[0].data, kept)
    np.testing.assert_array_equal(first[0].data, kept)


def test_no_layer(name, open_dock):
    user = open_dock(name)
    assert not user.run()
    assert "Open Sample" in user.status


@pytest.mark.parametrize("error", [RuntimeError, MemoryError, StopIteration])
def test_errors_are_shown_and_buttons_recover(name, user, error, monkeypatch):
    def broken(**_):
        raise error("it <b>broke</b>")

    monkeypatch.setattr(tv, DOCKS[name][1], broken)
    assert not user.run()
    assert "it <b>broke</b>" in user.status
    assert not user.dock.cancel_button.isEnabled()
    with pytest.raises(error):
        user.dock.wait()


@pytest.mark.parametrize("event", ["cancel", "delete input", "close dock", "close viewer"])
def test_a_run_stops(viewer, user, endless, event):
    started, stopped = endless
    count = len(viewer.layers)
    user.click(user.dock.run_button)
    user.until(started.is_set)
    user.until(lambda: user.dock.bar.value() == 50)
    if event == "cancel":
        user.click(user.dock.cancel_button)
    elif event == "delete input":
        viewer.layers.remove(user.dock.source.layer.value.name)
    elif event == "close dock":
        viewer.window.remove_dock_widget(user.frame)
    else:
        viewer.close()
    user.until(stopped.is_set, 10)
    assert len(viewer.layers) <= count


def test_closing_leaves_no_callbacks(name, viewer, open_dock):
    viewer.open_sample("napari-tv", DOCKS[name][0])
    events = [
        viewer.layers.events.inserted,
        viewer.dims.events.point,
        viewer.layers[0].events.scale,
    ]
    before = [len(event.callbacks) for event in events]
    users = []
    for _ in range(5):
        users.append(open_dock(name))
        viewer.window.remove_dock_widget(users[-1].frame)
    assert [len(event.callbacks) for event in events] == before


def test_fits_a_small_screen_whatever_the_names(viewer, user, qtbot):
    viewer.window.resize(1280, 720)
    for layer in viewer.layers:
        layer.name = "<b>" + "x" * 200
    user.dock.advanced.expand(animate=False)
    user.dock.say("y" * 300)
    qtbot.wait(50)
    assert user.dock.width() <= 420
    assert user.dock.window().height() <= 720
    assert not user.dock.run_button.visibleRegion().isEmpty()
    assert all(field.native.toolTip() for field in user.dock.fields.values())
