"""Segment coins from two strokes."""

import napari
import numpy as np
from skimage import data

strokes = np.zeros(data.coins().shape, np.uint8)
strokes[84:90, 20:360], strokes[45:55, 150:160] = 1, 2

viewer = napari.Viewer()
viewer.add_image(data.coins(), name="coins")
viewer.add_labels(strokes, name="strokes")
_, dock = viewer.window.add_plugin_dock_widget("napari-tv", "Segment")
dock.set(scribbles="strokes", locality=0, weight=3)
dock.run()
(labels,) = dock.wait()
print(f"Coins cover {np.mean(labels.data == 2):.0%} of the image.")

napari.run()
