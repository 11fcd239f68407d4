"""Regenerate the pictures under docs/images. Name some to make only those."""

import sys
from pathlib import Path

import napari
from PIL import Image
from qtpy.QtTest import QTest

FOLDER = Path(__file__).parents[1] / "docs" / "images"

#: picture: (sample, dock, fields to set)
PICTURES = {
    "denoise": ("noisy_camera", "Denoise", {}),
    "segment": ("astronaut_with_strokes", "Segment", {}),
    "stereo": ("motorcycle", "Stereo", {}),
}


def take(name, sample, title, fields):
    viewer = napari.Viewer()
    viewer.window.resize(1280, 720)
    viewer.open_sample("napari-tv", sample)
    _, dock = viewer.window.add_plugin_dock_widget("napari-tv", title)
    dock.set(**fields)
    for _ in range(2):  # the first run pays for loading the kernels
        for layer in dock.wait():
            viewer.layers.remove(layer)
        dock.run()
    dock.wait()
    QTest.qWait(300)
    viewer.reset_view()
    QTest.qWait(300)
    shot = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False))
    shot.convert("RGB").save(FOLDER / f"{name}.jpg", quality=88)
    viewer.close()


FOLDER.mkdir(exist_ok=True)
for name in sys.argv[1:] or PICTURES:
    take(name, *PICTURES[name])
