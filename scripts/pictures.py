"""Regenerate the pictures under docs/images. Name some to make only those."""

import subprocess
import sys
from pathlib import Path

import napari
from PIL import Image
from qtpy.QtTest import QTest

FOLDER = Path(__file__).parents[1] / "docs" / "images"

#: picture: (sample, dock, fields to set)
PICTURES = {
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


def take(name, sample, title, fields):
    viewer = napari.Viewer()
    viewer.window.resize(1280, 720)
    viewer.open_sample("napari-tv", sample)
    _, dock = viewer.window.add_plugin_dock_widget("napari-tv", title)
    dock.set(**fields)
    dock.job(preview=False).run(lambda _: None)  # so that the time shown leaves out loading
    dock.run()
    dock.wait()
    if name == "facet":
        for layer in viewer.layers[:-1]:
            layer.visible = False
        surface = viewer.layers[-1]
        surface.shading, surface.colormap, surface.contrast_limits = "flat", "gray", (0, 1)
        viewer.dims.ndisplay = 3
        viewer.scene.camera.set_view_direction((0.45, -0.75, -0.5), (-1, 0, 0))
    QTest.qWait(300)
    viewer.reset_view(reset_camera_angle=False)
    QTest.qWait(300)
    shot = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False))
    shot.convert("RGB").save(FOLDER / f"{name}.jpg", quality=88)
    viewer.close()


FOLDER.mkdir(exist_ok=True)
if len(sys.argv) == 2:
    take(sys.argv[1], *PICTURES[sys.argv[1]])
else:  # a process each, so that no window's layout carries over
    for name in sys.argv[1:] or PICTURES:
        subprocess.run([sys.executable, __file__, name], check=True)
