"""Disparity and depth from a rectified pair."""

import napari

viewer = napari.Viewer()
viewer.open_sample("napari-tv", "motorcycle")
_, dock = viewer.window.add_plugin_dock_widget("napari-tv", "Stereo")
dock.set(left="left", right="right", disparity_range=(0, 63), focal_length=995, baseline=0.193)
dock.run()
dock.wait()
print(f"{dock.result.valid.mean():.0%} of the pixels matched in both views.")

napari.run()
