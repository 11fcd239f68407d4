"""Sample data for File > Open Sample. All of it works offline.

Photographs come from inside scikit-image's wheel, whose documentation credits them.
"""

from typing import Any

import numpy as np
from skimage import data

LayerData = tuple[np.ndarray, dict[str, Any], str]


def _with_noise(image: np.ndarray, sigma: float) -> np.ndarray:
    return (image + np.random.default_rng(0).normal(0, sigma, image.shape)).astype(np.float32)


def noisy_camera() -> list[LayerData]:
    """A photograph with Gaussian noise of σ = 20."""
    options = {"name": "camera", "contrast_limits": (0, 255)}
    return [(_with_noise(data.camera(), 20), options, "image")]


def noisy_tissue() -> list[LayerData]:
    """A colour micrograph of stained colon with Gaussian noise of σ = 25."""
    image = _with_noise(data.immunohistochemistry(), 25).round().clip(0, 255).astype(np.uint8)
    return [(image, {"name": "tissue", "rgb": True}, "image")]


def _nuclei(shape: tuple[int, ...], spacing: tuple[float, ...]) -> np.ndarray:
    """Balls of differing brightness that do not touch, on a dim background."""
    rng = np.random.default_rng(1)
    extent = np.multiply(shape, spacing)
    grid = np.meshgrid(
        *(np.arange(n) * h for n, h in zip(shape, spacing, strict=True)), indexing="ij"
    )
    image = np.full(shape, 4.0)
    placed: list[tuple[np.ndarray, float]] = []
    for _ in range(200):
        radius = rng.uniform(3.5, 5.5)
        centre = rng.uniform(radius, extent - radius)
        if all(np.linalg.norm(centre - other) > radius + size + 2 for other, size in placed):
            placed.append((centre, radius))
            distance = np.sqrt(sum((x - c) ** 2 for x, c in zip(grid, centre, strict=True)))
            image += rng.uniform(8, 20) * np.clip((radius - distance) / 0.5, 0, 1)
    return image


def noisy_nuclei() -> list[LayerData]:
    """A simulated confocal stack with photon noise, sampled coarsely in z."""
    spacing = (0.75, 0.3, 0.3)
    counts = np.random.default_rng(0).poisson(_nuclei((32, 192, 192), spacing))
    options = {
        "name": "nuclei",
        "scale": spacing,
        "units": ("µm",) * 3,
        "axis_labels": ("z", "y", "x"),
        "colormap": "magma",
        "contrast_limits": (0, 32),
    }
    return [(counts.astype(np.uint16), options, "image")]
