import threading

import numpy as np
import pytest
import tifffile
from oracles import blocks, rms

import napari_tv as tv
from napari_tv import files
from napari_tv.widgets.form import preferences

MICROSCOPE = {"psf_from": "microscope", "na": 1.2, "immersion": 1.333, "wavelength": 520}


@pytest.mark.parametrize(
    ("title", "fields"),
    [
        ("Denoise", {"mode": "sigma", "sigma": 3, "padding": 7, "scope": "slices"}),
        ("Deconvolve", MICROSCOPE | {"weight": 2, "max_num_iter": 3}),
        ("Deconvolve", {"psf_from": "gaussian", "psf_sigma": (1, 2, 2), "max_num_iter": 3}),
        ("Segment", {"classes_from": "n_classes", "n_classes": 3, "model": "grid"}),
        ("Curvature flow", {"time": 2, "preserve_volume": False, "anisotropy": "square"}),
    ],
)
def test_settings_come_back_from_a_file(viewer, open_dock, stack_file, tmp_path, title, fields):
    viewer.open(stack_file(), plugin="napari")
    user = open_dock(title, **({} if title == "Curvature flow" else {"live": False}))
    user.click(user.dock.offer.button)
    user.dock.set(**fields)
    user.dock.files.save_settings(tmp_path / "a.json")
    user.dock.restore_defaults(keep_layers=True)
    user.dock.files.load_settings(tmp_path / "a.json")
    assert user.dock.values(*fields) == fields
    assert user.status == "Settings loaded."


def test_a_result_knows_what_was_automatic(viewer, open_dock, rng, answer, tmp_path):
    viewer.add_image(blocks((20, 20), rng))
    user = open_dock("Denoise", live=False, regularizer="huber")
    user.run()
    user.dock.set(regularizer="tgv", weight=9)
    user.settings_menu("Take")
    assert user.dock.values("regularizer", "weight") == {"regularizer": "huber", "weight": None}
    (tmp_path / "a.json").write_text('{"task": "denoise", "wieght": 3}')
    answer(tmp_path / "a.json")
    user.settings_menu("Load")
    assert "wieght" in user.status
    assert user.dock.value("regularizer") == "huber"


def test_a_dock_remembers_for_the_user_and_not_for_scripts(viewer, open_dock, rng, remembered):
    viewer.add_image(blocks((20, 20), rng))
    user = open_dock("Denoise")
    user.type("weight", "1.5")
    user.pick("regularizer", "Huber (soft gradients)")
    for another_day in (False, True):
        viewer.window.remove_dock_widget(user.frame)
        if another_day:
            preferences._by_viewer.clear()
        user = open_dock("Denoise")
        assert user.dock.values("weight", "regularizer") == {"weight": 1.5, "regularizer": "huber"}
        assert "As you left them: Weight, Model." in user.status
    kept = (remembered / "Denoise.json").read_bytes()
    user.dock.set(weight=2, live=False)
    assert user.dock.value("regularizer") is None
    assert user.reopen().dock.value("weight") == 2
    assert (remembered / "Denoise.json").read_bytes() == kept


@pytest.mark.parametrize("text", ["{", "[]", '{"format": 1, "fields": {"weight": "a", "b": 1}}'])
def test_a_damaged_memory_is_ignored(viewer, open_dock, remembered, text):
    (remembered / "Denoise.json").write_text(text)
    assert open_dock("Denoise").dock.value("weight") is None


def test_a_folder_gets_what_the_dock_gives(viewer, open_dock, stack_file, tmp_path):
    path = stack_file("in/a.tif")
    viewer.open(path, plugin="napari")
    user = open_dock("Deconvolve", live=False)
    user.click(user.dock.offer.button)
    user.dock.set(**MICROSCOPE, voxel_size=(0.4, 0.2, 0.2), weight=2, max_num_iter=5)
    (result,) = user.run()
    user.dock.files.run_on_folder(path.parent, tmp_path / "out")
    user.dock.wait()
    assert rms(tifffile.imread(tmp_path / "out" / "a.tif"), result.data) < 1e-3 * np.ptp(
        result.data
    )


def test_a_folder_run_shows_progress_and_cancels(viewer, open_dock, monkeypatch, tmp_path):
    stopped = threading.Event()

    def endless(*_, progress, jobs):
        try:
            while not stopped.wait(0.01):
                progress(tv.Progress(0.25, "5 of 20: a.tif"))
        finally:
            stopped.set()

    monkeypatch.setattr(files, "run_files", endless)
    viewer.add_image(np.zeros((8, 8)))
    user = open_dock("Denoise", live=False)
    user.dock.files.run_on_folder(tmp_path, tmp_path / "out")
    user.until(lambda: user.dock.bar.value() == 25 and "5 of 20" in user.status, 10)
    user.click(user.dock.cancel_button)
    user.until(stopped.is_set, 10)
    assert "Finished files stay" in user.status
    assert user.dock.files.folder_button.isEnabled()


def test_a_folder_gets_what_strokes_have_taught(viewer, open_dock, rng, tmp_path):
    truth = np.hypot(*(np.indices((48, 48)) - 24)) < 12
    strokes = np.zeros(truth.shape, np.uint8)
    strokes[3:6], strokes[22:27, 16:32] = 1, 2
    (tmp_path / "in").mkdir()
    tifffile.imwrite(tmp_path / "in" / "a.tif", rng.poisson(20 + 80 * np.roll(truth, 6)))
    viewer.add_image(rng.poisson(20 + 80 * truth))
    viewer.add_labels(strokes)
    user = open_dock("Segment", live=False, appearance="texture")
    with pytest.raises(ValueError, match="Press Run first"):
        user.dock.files.save_settings(tmp_path / "a.json")
    user.run()
    user.dock.files.save_settings(tmp_path / "a.json")
    viewer.layers.clear()
    user = user.reopen()
    user.dock.files.load_settings(tmp_path / "a.json")
    user.dock.files.run_on_folder(tmp_path / "in", tmp_path / "out")
    user.dock.wait()
    assert np.mean(tifffile.imread(tmp_path / "out" / "a.tif") == 1 + np.roll(truth, 6)) > 0.97
