"""Outline three coins from a point in each."""

import napari
import numpy as np
from skimage import data

viewer = napari.Viewer()
viewer.add_image(data.coins(), name="coins")
viewer.add_points([(52, 45), (52, 100), (123, 103)], name="seeds", size=5)
_, dock = viewer.window.add_plugin_dock_widget("napari-tv", "Balloon")
dock.set(image="coins", seeds="seeds")
dock.run()
(labels,) = dock.wait()
print("Areas:", np.bincount(labels.data.ravel())[1:])

napari.run()
