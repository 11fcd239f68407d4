"""Denoise a photograph with nothing set, then with a model and weight of your own."""

import napari

viewer = napari.Viewer()
viewer.open_sample("napari-tv", "noisy_camera")
_, dock = viewer.window.add_plugin_dock_widget("napari-tv", "Denoise")

dock.run()
dock.wait()
print("Chosen:", dock.result.parameters["regularizer"], dock.result.parameters["weight"])

dock.set(regularizer="tgv", weight=20, residual=True)
dock.run()
denoised, residual = dock.wait()
print("Proved error:", dock.result.report.error_bound, "Removed:", residual.data.std())

napari.run()
