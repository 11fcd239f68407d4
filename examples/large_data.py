"""Denoise a lazy time-lapse: all of it as it is viewed, and its first frames to disk."""

import tempfile
from pathlib import Path

import napari

viewer = napari.Viewer()
(movie,) = viewer.open_sample("napari-tv", "time_lapse")
_, dock = viewer.window.add_plugin_dock_widget("napari-tv", "Denoise")
dock.set(weight=3, output="lazy")
dock.run()
dock.wait()

with tempfile.TemporaryDirectory() as folder:
    start = viewer.add_image(movie.data[:10], name="start", contrast_limits=movie.contrast_limits)
    dock.set(image=start, output="disk", out=Path(folder) / "start.zarr")
    dock.run()
    dock.wait()
    print("Proved error on disk:", dock.result.report.error_bound)

    napari.run()
