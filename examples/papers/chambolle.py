"""Chambolle's Table 1: two dual iterations against the exact graph cut.

Run as `python chambolle.py [SIZE]`. Saves chambolle.jpg: the noisy image, the cut, the iteration.
"""

import sys

import numpy as np
from skimage import data, io, transform, util

import napari_tv as tv

size = int(sys.argv[1]) if sys.argv[1:] else 256
clean = transform.resize(data.camera(), (size, size))
noisy = clean + np.random.default_rng(0).normal(0, 20 / 255, clean.shape)
model = {"weight": 0.08 * np.pi / 4, "regularizer": "anisotropic"}

exact = tv.denoise(noisy, method="graph_cut", tol=0, **model).image
errors = {}
for method in ("fixed_point", "projected_gradient"):
    for tol in (0.01, 0.005):
        result = tv.denoise(noisy, method=method, tol=tol, **model)
        errors[method, tol] = error = np.sqrt(np.mean((result.image - exact) ** 2))
        print(f"{method}, bound {tol}: {result.report.iterations} iterations, RMSE {error:.2g}")

io.imsave("chambolle.jpg", util.img_as_ubyte(np.hstack([noisy, exact, result.image]).clip(0, 1)))
