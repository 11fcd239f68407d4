"""Blur an image, and undo that with the PSF given as a layer."""

import napari
import numpy as np
from scipy import ndimage
from skimage import data

import napari_tv as tv

psf = tv.gaussian_psf(1.5)
blurred = np.random.default_rng(0).normal(ndimage.convolve(data.coins().astype(float), psf), 1)

viewer = napari.Viewer()
viewer.add_image(blurred, name="coins")
viewer.add_image(psf, name="PSF", visible=False)
_, dock = viewer.window.add_plugin_dock_widget("napari-tv", "Deconvolve")
dock.set(image="coins", psf_from="layer", psf="PSF")
dock.run()
(sharp,) = dock.wait()
print("Error before:", np.std(blurred - data.coins()), "after:", np.std(sharp.data - data.coins()))

napari.run()
