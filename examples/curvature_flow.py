"""Smooth jagged labels without shrinking them."""

import napari

viewer = napari.Viewer()
viewer.open_sample("napari-tv", "blob")
_, dock = viewer.window.add_plugin_dock_widget("napari-tv", "Curvature flow")
dock.set(time=20, preserve_volume=True)
dock.run()
dock.wait()
print("Area:", dock.result.volumes[[0, -1]], "Perimeter:", dock.result.perimeters[[0, -1]])

napari.run()
