"""Grow cells from their nuclei, drop those on the border, and read a marker in each."""

import napari

viewer = napari.Viewer()
viewer.open_sample("napari-tv", "stained_cells")
_, balloon = viewer.window.add_plugin_dock_widget("napari-tv", "Balloon")
balloon.set(image="nuclei")
balloon.run()
nuclei = balloon.wait()[0]
balloon.set(image="cells", seeds=nuclei)
balloon.run()
cells = balloon.wait()[0]

_, measure = viewer.window.add_plugin_dock_widget("napari-tv", "Measure")
measure.set(labels=cells, exclude_border=True)
measure.run()
measure.wait()
table = measure.result.table.columns
for label, mean in zip(table["label"], table["mean intensity 2 (original)"], strict=True):
    print(f"Cell {label}: {mean:.1f}")

napari.run()
