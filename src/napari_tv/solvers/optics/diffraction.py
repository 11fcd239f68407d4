"""The focus of an aplanatic objective, by the vectorial integrals of Richards and Wolf.

The same intensity describes a focused beam of circular polarisation and the image of a dye that
tumbles freely. A sample of another index adds Fresnel's transmission and a phase, as in Török
and Varga. A ray is named by s = n sin θ, which refraction keeps.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, special

_PANEL_NODES = 16  # Gauss nodes in each panel of the aperture
_PANEL_PHASE = 24.0  # radians that the integrand may turn in a panel, for an error under 1e-8
_KNOTS = 8  # integrals in an Airy radius, three times Nyquist's rate; a spline gives the rest
_KNOTS_AT_ONCE = 256  # bounds the memory, and lets those near the axis do with fewer rays
_BRIGHT_RAYS = 0.95  # share of the aperture; rays beyond it may graze the coverslip, and are dim


@dataclass(frozen=True)
class Objective:
    """An objective that looks at a point `depth` beyond the coverslip."""

    na: float
    immersion_index: float
    sample_index: float
    depth: float

    @property
    def aperture(self) -> float:
        """The NA in use: no ray in the sample has s above the sample's index."""
        return min(self.na, self.sample_index)

    def airy_radius(self, wavelength: float) -> float:
        return 0.61 * wavelength / self.aperture

    def axial_zero(self, wavelength: float) -> float:
        """From the focus to the first minimum on the axis."""
        index = self.immersion_index
        return wavelength / (index - math.sqrt(index**2 - self.aperture**2))

    def cone_radius(self, defocus: float) -> float:
        return defocus * math.tan(math.asin(self.aperture / self.immersion_index))

    def ray_foci(self) -> tuple[float, float]:
        """The least and the greatest z at which a ray from the point is in focus."""
        s = np.array([0, _BRIGHT_RAYS * self.aperture])
        foci = self.depth * np.sqrt(
            (self.immersion_index**2 - s**2) / (self.sample_index**2 - s**2)
        )
        return float(foci.min()), float(foci.max())

    def intensity(self, wavelength: float, z: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """Unscaled, as [z, radius]. z is how far the objective has moved towards the sample."""
        step = self.airy_radius(wavelength) / _KNOTS
        knots = np.arange(int(radii.max() / step) + _KNOTS) * step
        if len(radii) <= len(knots):
            return self._integrals(wavelength, z, radii)
        parts = np.array_split(knots, math.ceil(len(knots) / _KNOTS_AT_ONCE))
        values = np.hstack([self._integrals(wavelength, z, part) for part in parts])
        even = ((1, np.zeros(len(z))), "not-a-knot")
        return np.asarray(interpolate.CubicSpline(knots, values, 1, even)(radii).clip(0))

    def _integrals(self, wavelength: float, z: np.ndarray, radii: np.ndarray) -> np.ndarray:
        k, outer, inner = 2 * np.pi / wavelength, self.immersion_index, self.sample_index
        path = np.abs(outer * z - inner * self.depth).max() + abs((outer - inner) * self.depth)
        s, ds = self._rays(k * (path * self.aperture / outer + radii.max()) * self.aperture)
        cos_outer, cos_inner = np.sqrt(1 - (s / outer) ** 2), np.sqrt(1 - (s / inner) ** 2)
        t_s = 2 * outer * cos_outer / (outer * cos_outer + inner * cos_inner)
        t_p = 2 * outer * cos_outer / (inner * cos_outer + outer * cos_inner)
        phase = k * (inner * self.depth * cos_inner - outer * np.outer(z, cos_outer))
        wave = np.exp(1j * phase) * s * ds / np.sqrt(cos_outer)
        v = k * np.outer(s, radii)
        j0, j1 = special.j0(v), special.j1(v)
        j2 = np.divide(2 * j1, v, out=np.ones_like(v), where=v > 0) - j0
        total = np.zeros((len(z), len(radii)))
        for amplitude, bessel in (
            (t_s + t_p * cos_inner, j0),
            (math.sqrt(2) * t_p * s / inner, j1),
            (t_s - t_p * cos_inner, j2),
        ):
            total += (wave.real * amplitude @ bessel) ** 2 + (wave.imag * amplitude @ bessel) ** 2
        return total

    def _rays(self, phase: float) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and weights in s. They are even in the steeper angle, where all is smooth."""
        index = min(self.immersion_index, self.sample_index)
        panels = 2 + math.ceil(2 * phase / _PANEL_PHASE)  # the rim turns twice as fast as the mean
        width = math.asin(self.aperture / index) / panels
        nodes, weights = special.roots_legendre(_PANEL_NODES)
        angles = width * np.add.outer(np.arange(panels), (nodes + 1) / 2).ravel()
        return index * np.sin(angles), index * np.cos(angles) * np.tile(weights, panels) * width / 2
