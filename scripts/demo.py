"""Open napari on a noisy photograph with the Denoise dock.

Given a file name, press Run, save a screenshot there and exit.
"""

import sys

import napari
from qtpy.QtWidgets import QApplication

viewer = napari.Viewer()
viewer.open_sample("napari-tv", "noisy_camera")
_, dock = viewer.window.add_plugin_dock_widget("napari-tv", "Denoise")

if len(sys.argv) == 1:
    napari.run()
else:
    viewer.window.resize(1280, 720)
    dock.run_button.click()
    dock.wait()
    viewer.reset_view()
    QApplication.processEvents()
    viewer.screenshot(sys.argv[1], canvas_only=False, flash=False)
    print(f"{dock.status.text()}\nSaved {sys.argv[1]}")
    viewer.close()
