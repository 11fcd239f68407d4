"""The three journeys of the tutorial, by mouse and keyboard alone."""

import csv

import numpy as np
import pytest
import tifffile
from oracles import rms
from qtpy.QtCore import Qt

import napari_tv as tv


def test_from_a_stack_to_a_tiff_for_fiji(viewer, open_dock, stack_file, answer, tmp_path, qtbot):
    (stack,) = viewer.open(stack_file(), plugin="napari")
    user = open_dock("Denoise")
    dock = user.dock
    assert "z 0.3 µm, y 0.1 µm, x 0.1 µm" in dock.offer.label.text()
    user.click(dock.offer.button)
    assert not dock.offer.isVisible()
    assert dock.values("scope", "spacing") == {"scope": "volumes", "spacing": (3, 1, 1)}
    automatic = user.run()[0].data
    qtbot.mousePress(dock.compare_button, Qt.MouseButton.LeftButton)
    assert [layer for layer in viewer.layers if layer.visible] == [stack]
    qtbot.mouseRelease(dock.compare_button, Qt.MouseButton.LeftButton)

    chosen = dock.result.parameters
    qtbot.keyClick(dock.fields["strength"].slider, Qt.Key.Key_Right)
    user.until(lambda: "Run keeps it" in user.status)
    dock.replace_box.click()
    (tuned,) = user.run()
    assert [layer.name for layer in viewer.layers] == ["stack", "stack denoised"]
    assert dock.result.parameters["weight"] > chosen["weight"]
    assert rms(tuned.data, automatic) < 0.2 * rms(stack.data, automatic)

    answer(tmp_path / "for fiji", kind=1)
    user.work(dock.files.save_button)
    with tifffile.TiffFile(tmp_path / "for fiji.tif") as saved:
        assert (saved.series[0].axes, saved.series[0].dtype) == ("ZYX", np.uint16)
        assert saved.imagej_metadata["spacing"] == pytest.approx(0.3)
        assert saved.pages[0].resolution == pytest.approx((10, 10))
        np.testing.assert_array_equal(saved.asarray(), tuned.data.round())
    assert user.status.startswith("Saved")


def test_from_nuclei_to_a_table(viewer, open_dock, answer, tmp_path, rng):
    y, x = np.indices((64, 96))
    centres = [(18, 18), (18, 50), (46, 30), (44, 76)]
    nuclei = sum(np.hypot(y - row, x - column) < 10 for row, column in centres)
    pixels = rng.poisson(20 + 100 * nuclei).astype(np.uint16)
    path = tmp_path / "nuclei.tif"
    tifffile.imwrite(path, pixels, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    viewer.open(path, plugin="napari")
    user = open_dock("Segment")
    user.click(user.dock.offer.button)
    user.click(user.dock.new_button)
    strokes = viewer.layers[-1]
    for label, points in ((1, [(3, n) for n in range(5, 90, 2)] + [(31, 18)]), (2, centres)):
        for point in points:
            strokes.paint(point, label)
    user.dock.fields["split"].native.click()
    objects = user.run()[0]
    assert "4 objects" in user.status
    objects.fill(centres[-1], 0)

    user = open_dock("Curvature flow")
    assert user.dock.value("shape") is objects
    user.run()
    answer(tmp_path / "nuclei.csv")
    user.click(user.dock.table.button)
    with (tmp_path / "nuclei.csv").open(encoding="utf-8-sig") as file:
        areas = [float(row["area (µm²)"]) for row in csv.DictReader(file)]
    assert areas == pytest.approx([np.pi * 5**2] * 3, rel=0.1)


def test_the_same_settings_for_twenty_files(viewer, open_dock, stack_file, answer, tmp_path):
    viewer.open(stack_file(), plugin="napari")
    user = open_dock("Denoise")
    user.click(user.dock.offer.button)
    user.pick("regularizer", "Huber (soft gradients)")
    user.run()
    answer(tmp_path / "settings.json")
    user.settings_menu("Save")
    user.click(user.dock.reset_button)
    viewer.layers.clear()

    paths = [stack_file(f"tomorrow/{n:02}.tif", 100 + 50 * n) for n in range(20)]
    (tmp_path / "tomorrow" / "broken.tif").write_text("no image")
    user = user.reopen()
    answer(tmp_path / "settings.json", *[tmp_path / "tomorrow", tmp_path / "results"] * 2)
    user.settings_menu("Load")
    assert user.dock.values("regularizer", "weight") == {"regularizer": "huber", "weight": None}
    viewer.open(paths[0], plugin="napari")  # a look, with no calibration applied
    user.run_on_folder()
    assert "20 done" in user.status
    assert "broken.tif" in user.status
    for path in paths[::19]:
        expected = tv.denoise(tifffile.imread(path), regularizer="huber", spacing=(3, 1, 1))
        assert rms(tifffile.imread(tmp_path / "results" / path.name), expected.image) < 1e-3
    user.run_on_folder()
    assert "20 skipped" in user.status
