"""Lellmann et al.'s Figure 6: four colours under noise of σ = 1, by Douglas–Rachford splitting.

Run as `python lellmann.py [SIZE]`. Saves lellmann.jpg: the truth, the data, the nearest colours
and the result.
"""

import sys

import numpy as np
from skimage import io, util

import napari_tv as tv

size = int(sys.argv[1]) if sys.argv[1:] else 128
y, x = np.indices((size, size)) / size - 0.5
truth = ((np.arctan2(y, x) + np.pi) // (2 * np.pi / 3) % 3).astype(int)
truth[np.hypot(y, x) < 0.22] = 3
colours = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]], float)
noisy = colours[truth] + np.random.default_rng(0).normal(0, 1, (size, size, 3))
costs = np.abs(noisy[..., None, :] - colours).sum(axis=-1)

model = {"weight": 0.7 * np.sqrt(2), "regularizer": "isotropic"}  # an interface costs √2 λ
true_energy = tv.solve_labeling(costs, constraints=truth, **model).report.energy
ratios = {}
for inner in ("forward_backward", "half_quadratic", "continuation"):
    result = tv.solve_labeling(costs, method="douglas_rachford", inner_solver=inner, **model)
    ratios[inner] = result.report.energy / true_energy
    print(
        f"{inner}: {result.report.iterations} outer steps, {ratios[inner]:.4f} of the truth's "
        f"energy, {result.relaxed_energy / true_energy:.4f} before rounding, "
        f"{(result.labels != truth).mean():.2%} wrong"
    )

panels = [colours[truth], noisy.clip(0, 1), colours[costs.argmin(axis=-1)], colours[result.labels]]
io.imsave("lellmann.jpg", util.img_as_ubyte(np.hstack(panels)))
