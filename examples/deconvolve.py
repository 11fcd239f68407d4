"""Deconvolve a widefield stack, knowing only its objective, its dye and its voxel size."""

import napari

from napari_tv.samples import widefield_cell

stack = widefield_cell()[0][0][:, 32:96, 32:96]

viewer = napari.Viewer()
viewer.add_image(stack, name="cell", scale=(0.25, 0.1, 0.1), units="µm", colormap="magma")
_, dock = viewer.window.add_plugin_dock_widget("napari-tv", "Deconvolve")
dock.set(image="cell", psf_from="microscope", na=1.4, immersion=1.515, wavelength=520, add_psf=True)
dock.run()
sharp, psf = dock.wait()
print("Brightest voxel before:", stack.max(), "after:", sharp.data.max())

napari.run()
