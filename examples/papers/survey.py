"""Caselles, Chambolle and Novaga's Figures 4 to 6: deblurring under noise constraints.

Run as `python survey.py [SIZE]`. Saves survey.jpg: the data, one global constraint, local ones,
and the Cheeger set of a square.
"""

import sys

import numpy as np
from scipy import ndimage
from skimage import data, io, transform

import napari_tv as tv

size = int(sys.argv[1]) if sys.argv[1:] else 128
clean = transform.resize(data.camera(), (size, size), preserve_range=True)
psf = tv.mtf_psf("spot5", size=15)
blurred = ndimage.convolve(clean, psf) + np.random.default_rng(0).normal(0, 1, clean.shape)

model = {"sigma": 1, "regularizer": "isotropic"}
images = {
    "data": blurred,
    "global": tv.deconvolve(blurred, psf, **model).image,
    "local": tv.deconvolve(blurred, psf, window=6, **model).image,
}
errors = {name: np.sqrt(np.mean((image - clean) ** 2)) for name, image in images.items()}
print("RMSE:", ", ".join(f"{name} {error:.3g}" for name, error in errors.items()))

cheeger = tv.cheeger_sets(np.ones((size, size), bool), spacing=1 / size)
print(f"Cheeger ratio of the unit square: {cheeger.ratios[0]:.4g}; exactly, {2 + np.pi**0.5:.4g}")

picture = np.hstack([*images.values(), 200 * (cheeger.labels == 1)])
io.imsave("survey.jpg", picture.clip(0, 255).round().astype(np.uint8))
