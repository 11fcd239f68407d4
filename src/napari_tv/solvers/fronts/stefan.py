"""The Stefan problem with surface tension (Chambolle and Darbon §6.2).

A step moves the front with the force −T / surface tension, adds the latent heat of what froze,
and lets T diffuse. Cosines are the eigenvectors of the grid's Laplacian with insulated borders,
so the diffusion is exact for any step. The constant one does not decay, which conserves heat.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.progress import Monitor
from .front import LONGEST_TRAVEL, Front, Steps, count_steps, field_force


class Melt(NamedTuple):
    """In the caller's units."""

    undercooling: float
    surface_tension: float
    latent_heat: float
    diffusivity: float


def automatic_step(melt: Melt, unit: float) -> float:
    """At most a squared pixel, whose side is `unit`."""
    undercooling, tension, latent_heat, diffusivity = melt
    limits = [unit**2]
    if latent_heat:
        # Heat released in one step must not outweigh the cold that drove it, whether it spreads
        # over a diffusion length or stays in its pixel.
        spreading = 2 * diffusivity * tension**2 / latent_heat**2
        limits.append(max(spreading, tension * unit / latent_heat))
    if undercooling:
        limits.append(LONGEST_TRAVEL * unit * tension / abs(undercooling))
    return min(limits)


def freeze(
    front: Front,
    temperature: np.ndarray,
    melt: Melt,
    time: float,
    step: float,
    spacing: tuple[float, ...],
    monitor: Monitor,
) -> Steps:
    """Grow phase 1 of `front`, and keep the grid-shaped `temperature` up to date."""
    from scipy import fft

    count, unit = count_steps(time, step), min(spacing)
    rates = _laplacian_eigenvalues(front.grid, spacing)
    decay = np.exp(-melt.diffusivity * time / max(count, 1) * rates, dtype=np.float32)
    solid = front.filled()
    temperature[...] = -melt.undercooling * (1 - solid)
    for number in range(1, count + 1):
        h, drive = time / count / unit**2, front.pad(temperature * (-unit / melt.surface_tension))
        travel = h * float(np.abs(drive[front.band.pixel]).max(initial=0))
        front.advance(h, monitor, force=field_force(drive), travel=travel)
        before, solid = solid, front.filled()
        warmed = temperature + melt.latent_heat * (solid - before)
        temperature[...] = fft.idctn(decay * fft.dctn(warmed))
        yield time * number / count, number / count


def _laplacian_eigenvalues(grid: tuple[int, ...], spacing: tuple[float, ...]) -> np.ndarray:
    """Of −Δ, in the order of the cosine transform."""
    along_axes = (
        (2 - 2 * np.cos(math.pi * np.arange(n) / n)) / h**2
        for n, h in zip(grid, spacing, strict=True)
    )
    return np.asarray(sum(np.ix_(*along_axes)))
