"""Baeza et al.'s Figure 8.2: stereo in narrow bands, with 16 labels and α = 40.

Run as `python baeza.py [WIDTH]`, up to 185. Saves baeza.jpg: the left view, bands of 1 and 4, no
band and the exact minimum.
"""

import sys
from functools import partial

import numpy as np
from skimage import color, data, io, transform, util

import napari_tv as tv

width = int(sys.argv[1]) if sys.argv[1:] else 185
left, right = (
    transform.resize(view, (2 * width // 3, width)) for view in data.stereo_motorcycle()[:2]
)
model = {"cost": "absolute", "weight": 1 / 40, "penalty": "linear", "edge_sensitivity": 0}
solve = partial(
    tv.disparity, left, right, (0, 15), fill=False, subpixel=False, channel_axis=-1, **model
)

exact = solve(method="graph_cut")
maps, ratios = [], {}
for band in (1, 4, None):
    result = solve(method="lifted", band=band, band_start="per_pixel")
    maps.append(result.disparity)
    ratios[band] = result.report.energy / exact.report.energy
    print(f"band {band}: {ratios[band]:.4f} of the exact minimum")

panels = [color.gray2rgb(each / 15) for each in (*maps, exact.disparity)]
io.imsave("baeza.jpg", util.img_as_ubyte(np.hstack([left, *panels])))
