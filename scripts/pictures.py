"""Regenerate the pictures under docs/images. Name some of the scenes to make only theirs.

Every picture shows one of the plugin's samples or an image that is simulated here.
"""

import contextlib
import os
import re
import sys
import tempfile
from functools import partial
from pathlib import Path

import napari
import numpy as np
import tifffile
from napari.settings import get_settings
from PIL import Image
from qtpy.QtTest import QTest
from scipy import ndimage

from napari_tv.widgets.form import preferences

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images"
COUNT, SMOOTH = "Find and count objects", "Smooth outlines"
PAUSE_MS = 400  # for Qt to lay out and draw the window


def open_dock(viewer, title):
    dock = viewer.window.add_plugin_dock_widget("napari-tv", title)[1]
    QTest.qWait(PAUSE_MS)
    return dock


def run(dock, **fields):
    dock.set(**fields)
    dock.run()
    return dock.wait()


def open_measure(viewer, **fields):
    dock = open_dock(viewer, "Measure")
    dock.set(**fields)
    while dock.browser.shown is None:
        QTest.qWait(PAUSE_MS)
    return dock


def side_by_side(viewer, shape=(1, 2)):
    viewer.canvas.grid.shape, viewer.canvas.grid.stride = shape, 1
    viewer.canvas.grid.enabled = True


def shoot(viewer, dock, name):
    # Times are for the benchmarks, and the folder is a temporary one.
    said = re.sub(r" Done in [\d.e-]+ \w+\.", "", dock.status.text())
    dock.set_status(said.replace(f"{Path.cwd()}{os.sep}", ""))
    QTest.qWait(PAUSE_MS)
    viewer.reset_view(reset_camera_angle=False)
    QTest.qWait(PAUSE_MS)
    shot = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False))
    shot.convert("RGB").save(FOLDER / f"{name}.jpg", quality=85)
    print(f"{name}: {dock.status.text()}", flush=True)


def write_nuclei(path, seed=0, pairs=False):
    """Write a calibrated TIFF of simulated nuclei, which with `pairs` touch two by two."""
    rng, pitch = np.random.default_rng(seed), 64 if pairs else 36
    rows, columns = np.indices((256, 256))
    clean = np.full(rows.shape, 8.0)
    for cell in np.ndindex(256 // pitch, 256 // pitch):
        centre, angle = (np.add(cell, 0.5) * pitch + rng.uniform(-5, 5, 2)), rng.uniform(0, np.pi)
        sides = (-1, 1) if pairs else (0,) if rng.random() < 0.8 else ()
        for side in sides:
            y, x = centre + 9.5 * side * np.array([np.sin(angle), np.cos(angle)])
            stretch = rng.uniform(0.9, 1.1)
            distance = np.hypot((rows - y) * stretch, (columns - x) / stretch)
            clean[distance < rng.uniform(9.5, 11.5)] = rng.uniform(60, 90)
    pixels = rng.poisson(ndimage.gaussian_filter(clean, 1)).astype(np.uint16)
    tifffile.imwrite(path, pixels, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    return path


def of_sample(name, sample, title, viewer, **fields):
    viewer.open_sample("napari-tv", sample)
    dock = open_dock(viewer, title)
    run(dock, **fields)
    shoot(viewer, dock, name)
    return dock


def tutorial(viewer):
    viewer.open_sample("napari-tv", "stained_cells")
    dock = open_dock(viewer, COUNT)
    nuclei, seeds = run(dock, image="nuclei")
    shoot(viewer, dock, "tutorial-nuclei")
    cells = run(dock, image="cells", seeds=nuclei)[0]
    seeds.visible = False
    shoot(viewer, dock, "tutorial-cells")
    nuclei.visible = False
    dock = open_measure(viewer, labels=cells, exclude_border=True)
    dock.advanced.expand(animate=False)
    shoot(viewer, dock, "correct")
    dock.advanced.collapse(animate=False)
    marker, colour_by = "mean intensity 2 (original)", dock.browser.colour_by
    colour_by.value = marker
    colour_by.native.activated.emit(colour_by.native.currentIndex())
    shoot(viewer, dock, "channel")


def count(viewer):
    viewer.open(write_nuclei("nuclei.tif"), plugin="napari")
    dock = open_dock(viewer, COUNT)
    dock.offer.button.click()
    run(dock)
    shoot(viewer, dock, "count")
    Path("plate").mkdir()
    for number, well in enumerate(("A1", "A2", "A3", "B1", "B2", "B3")):
        write_nuclei(f"plate/{well}.tif", number + 1)
    dock.files.run_on_folder("plate", "results")
    dock.wait()
    shoot(viewer, dock, "plate")


def touching(viewer):
    viewer.open(write_nuclei("pairs.tif", pairs=True), plugin="napari")
    dock = open_dock(viewer, COUNT)
    dock.offer.button.click()
    run(dock, diameter=21)
    shoot(viewer, dock, "touching")


def track(viewer):
    (movie,) = viewer.open_sample("napari-tv", "dividing_nuclei")
    labels = run(open_dock(viewer, COUNT))[0]
    viewer.dims.set_current_step(0, len(movie.data) - 1)
    dock = open_measure(viewer, labels=labels)
    dock.browser.tools.clicked.emit(1)
    shoot(viewer, dock, "track")


def movie(viewer):
    viewer.open_sample("napari-tv", "dividing_nuclei")
    dock = open_dock(viewer, "Denoise")
    run(dock)
    side_by_side(viewer)
    shoot(viewer, dock, "movie")


def too_smooth(viewer):
    (image,) = viewer.open_sample("napari-tv", "noisy_camera")
    image.data = image.data[95:205, 130:420]
    dock = open_dock(viewer, "Denoise")
    run(dock, strength=6)[0].name = "Strength 6"
    run(dock, strength=0.7)[0].name = "Strength 0.7"
    side_by_side(viewer, (3, 1))
    shoot(viewer, dock, "too-smooth")


def deconvolve(viewer):
    dock = of_sample("deconvolve", "widefield_cell", "Deconvolve", viewer)
    side_by_side(viewer)
    shoot(viewer, dock, "microscopy")


def facet(viewer):
    viewer.open_sample("napari-tv", "l_shape")
    dock = open_dock(viewer, SMOOTH)
    surface = run(dock)[-1]
    for layer in viewer.layers[:-1]:
        layer.visible = False
    surface.shading, surface.colormap, surface.contrast_limits = "flat", "gray", (0, 1)
    viewer.dims.ndisplay = 3
    viewer.scene.camera.set_view_direction((0.45, -0.75, -0.5), (-1, 0, 0))
    shoot(viewer, dock, "facet")


SCENES = {each.__name__: each for each in (tutorial, count, touching, track, movie, deconvolve)}
SCENES |= {"too-smooth": too_smooth, "facet": facet}
SCENES |= {
    name: partial(of_sample, name, sample, title, **fields)
    for name, sample, title, fields in (
        ("denoise", "noisy_camera", "Denoise", {}),
        ("examples", "crowded_cells", COUNT, {}),
        ("balloon", "coins_with_seeds", COUNT, {}),
        ("large-data", "time_lapse", "Denoise", {"frames": False}),
        ("segment", "astronaut_with_strokes", "Segment", {}),
        ("stereo", "motorcycle", "Depth from a stereo pair", {}),
        ("flow", "blob", SMOOTH, {"boundary": True}),
        ("crystal", "crystal_seed", SMOOTH, {}),
    )
}

if __name__ == "__main__":
    # The pictures neither show nor change your settings, and no window's layout carries over.
    preferences.folder = lambda: Path(os.devnull)
    application = get_settings(path=None).application
    application.save_window_geometry = application.save_window_state = False
    for name in sys.argv[1:] or SCENES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            window = napari.Viewer()
            window.window.resize(1280, 720)
            SCENES[name](window)
            window.close()
