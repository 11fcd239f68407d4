"""Regenerate the pictures under docs/images. Name some to make only those."""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import napari
import numpy as np
import tifffile
from PIL import Image
from qtpy.QtTest import QTest
from scipy import ndimage

from napari_tv.samples import noisy_nuclei
from napari_tv.widgets.form import preferences

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images"

#: picture: (sample, dock, fields to set)
PICTURES = {
    "microscopy": ("widefield_cell", "Deconvolve", {}),
    "denoise": ("noisy_camera", "Denoise", {}),
    "deconvolve": ("widefield_cell", "Deconvolve", {}),
    "large-data": ("time_lapse", "Denoise", {}),
    "segment": ("astronaut_with_strokes", "Segment", {}),
    "stereo": ("motorcycle", "Stereo", {}),
    "flow": ("blob", "Curvature flow", {"boundary": True}),
    "crystal": ("crystal_seed", "Curvature flow", {}),
    "facet": ("l_shape", "Curvature flow", {}),
    "balloon": ("coins_with_seeds", "Balloon", {}),
}


def window():
    viewer = napari.Viewer()
    viewer.window.resize(1280, 720)
    return viewer


def open_dock(viewer, title):
    return viewer.window.add_plugin_dock_widget("napari-tv", title)


def shoot(viewer, dock, name):
    # Times are for the benchmarks; here they would include compiling.
    dock.set_status(re.sub(r" Done in [\d.e-]+ \w+\.", "", dock.status.text()))
    QTest.qWait(300)
    viewer.reset_view(reset_camera_angle=False)
    QTest.qWait(300)
    shot = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False))
    shot.convert("RGB").save(FOLDER / f"{name}.jpg", quality=88)


def take(name, sample, title, fields):
    viewer = window()
    viewer.open_sample("napari-tv", sample)
    _, dock = open_dock(viewer, title)
    dock.set(**fields)
    dock.run()
    dock.wait()
    if name == "facet":
        for layer in viewer.layers[:-1]:
            layer.visible = False
        surface = viewer.layers[-1]
        surface.shading, surface.colormap, surface.contrast_limits = "flat", "gray", (0, 1)
        viewer.dims.ndisplay = 3
        viewer.scene.camera.set_view_direction((0.45, -0.75, -0.5), (-1, 0, 0))
    if name == "microscopy":
        viewer.canvas.grid.shape, viewer.canvas.grid.stride = (1, 2), 1
        viewer.canvas.grid.enabled = True
    shoot(viewer, dock, name)
    viewer.close()


def write_tiff(path, pixels):
    """With the voxel size of the simulated nuclei."""
    metadata = {"axes": "ZYX"[-pixels.ndim :], "spacing": 0.75, "unit": "um"}
    tifffile.imwrite(path, pixels, imagej=True, resolution=(1 / 0.3,) * 2, metadata=metadata)
    return path


def press(dock, button):
    button.click()
    dock.wait()


def denoise_a_stack(viewer, stack):
    viewer.open(write_tiff("nuclei.tif", stack), colormap="magma")
    frame, dock = open_dock(viewer, "Denoise")
    shoot(viewer, dock, "tutorial-open")
    dock.offer.button.click()
    press(dock, dock.run_button)
    slider = dock.fields["strength"].slider
    slider.setValue(slider.value() + 2 * slider.singleStep())
    dock.replace_box.click()
    press(dock, dock.run_button)
    shoot(viewer, dock, "tutorial-tune")
    dock.files.save_settings("settings.json")
    viewer.window.remove_dock_widget(frame)


def measure_nuclei(viewer, plane):
    viewer.open(write_tiff("plane.tif", plane))
    frame, dock = open_dock(viewer, "Segment")
    dock.offer.button.click()
    dock.new_button.click()
    strokes, smooth = viewer.layers[-1], ndimage.gaussian_filter(plane.astype(float), 2)
    lines = np.indices(plane.shape)[0] % 24 < 2  # in place of a hand
    strokes.data = (lines * ((smooth < 5) + 2 * (smooth > 11))).astype(np.uint16)
    dock.set(split=True)
    press(dock, dock.run_button)
    strokes.visible = False
    viewer.window.remove_dock_widget(frame)
    frame, dock = open_dock(viewer, "Curvature flow")
    press(dock, dock.run_button)
    dock.source.layer.value.visible = False
    shoot(viewer, dock, "tutorial-nuclei")
    viewer.window.remove_dock_widget(frame)


def run_on_a_folder(viewer, stack):
    Path("images").mkdir()
    for number in range(20):
        write_tiff(f"images/nuclei {number + 1:02}.tif", stack[number : number + 8])
    _, dock = open_dock(viewer, "Denoise")
    dock.files.load_settings("settings.json")
    dock.files.run_on_folder("images", "results")
    dock.wait()
    said = dock.status.text().replace(f"{Path.cwd()}{os.sep}", "")
    viewer.open("results/nuclei 12.tif", colormap="magma")
    dock.set_status(said)
    shoot(viewer, dock, "tutorial-folder")


def tutorial():
    viewer, stack = window(), noisy_nuclei()[0][0]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for journey, pixels in (
            (denoise_a_stack, stack),
            (measure_nuclei, stack[len(stack) // 2]),
            (run_on_a_folder, stack),
        ):
            viewer.layers.clear()
            journey(viewer, pixels)
        viewer.close()


FOLDER.mkdir(exist_ok=True)
preferences.folder = lambda: Path(os.devnull)  # the pictures neither show nor change your settings
if sys.argv[1:] == ["tutorial"]:
    tutorial()
elif len(sys.argv) == 2:
    take(sys.argv[1], *PICTURES[sys.argv[1]])
else:  # a process each, so that no window's layout carries over
    for name in sys.argv[1:] or [*PICTURES, "tutorial"]:
        subprocess.run([sys.executable, __file__, name], check=True)
