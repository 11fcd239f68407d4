"""Chambolle and Darbon's Figure 2 and §6.1: ROF by max-flow, and a crystalline flow.

Run as `python darbon.py [SIZE]`. Saves darbon.jpg: λ = 10, 20 and 60, then the flow's stages.
"""

import sys

import numpy as np
from skimage import data, io, transform

import napari_tv as tv

size = int(sys.argv[1]) if sys.argv[1:] else 256
image = transform.resize(data.camera(), (size, size), preserve_range=True).round()

panels, differences = [], []
for weight in (10, 20, 60):
    dyadic = tv.denoise(image, weight, levels=np.arange(256)).image
    exact = tv.denoise(image, weight, method="graph_cut", tol=0).image
    panels.append(exact)
    differences.append(np.abs(dyadic - exact).max())
    print(f"weight {weight}: precision 1 is within {differences[-1]:.3g} of the exact solution")

y, x = np.indices(image.shape) / size - 0.5
star = np.hypot(y, x) < 0.38 + 0.08 * np.cos(5 * np.arctan2(y, x))
flow = tv.curvature_flow(star, 0.055 * size**2, anisotropy="hexagonal", n_snapshots=6)
panels.append(255 * (flow.snapshots > 0).mean(axis=0))

io.imsave("darbon.jpg", np.hstack(panels).round().astype(np.uint8))
