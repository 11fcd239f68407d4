"""A microscope's image of a point, from its radial profile to the pixels of a camera."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from ...core.memory import require_memory
from .diffraction import Objective
from .window import cropped

_RADIAL_STEPS = 32  # samples in an Airy radius; interpolating linearly then errs by 0.1 %
_AXIAL_STEPS = 32  # samples between the focus and the first axial minimum, in seeking the peak
_NODES = 4  # Gauss nodes in an Airy radius, to integrate over a pixel or the pinhole
_LAST_RING = 60  # Airy radii beyond the cone of rays; further out lies 0.3 % of the light
# A widefield microscope's haze never ends. Within this box it falls to 1e-4 of the peak.
_LATERAL_REACH = 14  # Airy radii
_AXIAL_REACH = 10  # distances from the focus to the first axial minimum


@dataclass(frozen=True)
class Microscope:
    """Widefield, unless it has a `pinhole` (a diameter in Airy units) or a `sheet_thickness`."""

    objective: Objective
    wavelength: float
    excitation: float
    pinhole: float | None = None
    sheet_thickness: float | None = None

    @property
    def _airy_radius(self) -> float:
        return self.objective.airy_radius(min(self.wavelength, self.excitation))

    def nyquist_steps(self) -> tuple[float, float]:
        """The largest axial and lateral steps that record all the detail."""
        # Closing a pinhole doubles the band; at one Airy unit next to nothing of that is left.
        wavelength = self.excitation / (1 if self.pinhole is None else max(2 - self.pinhole, 1))
        band = 1 / self.objective.axial_zero(wavelength) + 1 / (self.sheet_thickness or math.inf)
        return 1 / (2 * band), wavelength / (4 * self.objective.aperture)

    def psf(self, spacing: Sequence[float], shape: Sequence[int] | None) -> np.ndarray:
        """On a (z, y, x) grid, unscaled. An infinite z step gives the plane of focus alone."""
        sides = shape or [
            2 * math.ceil(reach / step) + 1
            for reach, step in zip(self._reach(), spacing, strict=True)
        ]
        require_memory(32.0 * math.prod(sides), "Give a smaller shape, or check the spacing.")
        offsets = [np.arange(n) - n // 2 for n in sides]
        z = offsets[0] * spacing[0] if sides[0] > 1 else np.zeros(1)
        low, high = self.objective.ray_foci()
        lit = self.objective.cone_radius(np.abs(z).max() + high - low)
        lit += _LAST_RING * self._airy_radius
        # One quadrant is computed, and only as far as there is light.
        y, x = (
            np.arange(min(n // 2, math.ceil(lit / step)) + 1) * step
            for n, step in zip(sides[1:], spacing[1:], strict=True)
        )
        (dy, wy), (dx, wx) = (self._nodes(-step / 2, step / 2) for step in spacing[1:])
        extent = math.hypot(y[-1] + spacing[1], x[-1] + spacing[2])
        profile = self._profile(z, self._focus(), extent)
        pixels = sum(
            self._interpolation(np.hypot(y[:, None, None] + shift, x[:, None] + dx), w * wx, extent)
            for shift, w in zip(dy, wy, strict=True)
        )
        quadrant = (pixels @ profile.T).T.reshape(len(z), len(y), len(x))
        quadrant = np.pad(quadrant, ((0, 0), (0, 1), (0, 1)))
        for axis in (1, 2):
            quadrant = quadrant.take(np.abs(offsets[axis]), axis, mode="clip")
        return quadrant if shape else cropped(quadrant)

    def _reach(self) -> tuple[float, float, float]:
        axial = _AXIAL_REACH * self.objective.axial_zero(self.wavelength)
        low, high = self.objective.ray_foci()
        lateral = _LATERAL_REACH * self.objective.airy_radius(self.wavelength)
        return axial + min((high - low) / 2, axial), lateral, lateral

    def _focus(self) -> float:
        """The z at which the point is brightest."""
        low, high = self.objective.ray_foci()
        if low == high:
            return low
        zero = self.objective.axial_zero(self.wavelength)
        for step in (zero / 2, zero / _AXIAL_STEPS):
            z = np.arange(low - zero, high + zero, step)
            low = high = float(z[self._through_objective(z, 0)[:, 0].argmax()])
        return low

    def _profile(self, z: np.ndarray, focus: float, extent: float) -> np.ndarray:
        profile = self._through_objective(z + focus, extent)
        if self.sheet_thickness is not None:
            profile *= 0.5 ** ((2 * z[:, None] / self.sheet_thickness) ** 2)
        return profile

    def _through_objective(self, z: np.ndarray, extent: float) -> np.ndarray:
        """As [z, radius], at `_radii(extent)`."""
        radii, intensity = self._radii(extent), self.objective.intensity
        if self.pinhole is None:
            return intensity(self.wavelength, z, radii)
        opening = self.pinhole * 0.61 * self.wavelength / self.objective.na
        rho, ring = self._nodes(0, opening)
        count = math.ceil(np.pi * len(rho) / 2)
        points = np.outer(rho, np.exp(1j * np.pi * (np.arange(count) + 0.5) / count))
        areas = ring * rho if opening else ring
        wider = radii[-1] + opening
        disc = sum(
            self._interpolation(np.abs(radii[:, None] - circle), np.full(count, area), wider)
            for circle, area in zip(points, areas, strict=True)
        )
        detected = (disc @ intensity(self.wavelength, z, self._radii(wider)).T).T
        return np.asarray(intensity(self.excitation, z, radii) * detected)

    def _radii(self, extent: float) -> np.ndarray:
        step = self._airy_radius / _RADIAL_STEPS
        return np.arange(int(extent / step) + 2) * step

    def _nodes(self, start: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
        count = 1 + math.ceil(_NODES * (stop - start) / self._airy_radius)
        nodes, weights = special.roots_legendre(count)
        return start + (stop - start) * (nodes + 1) / 2, weights

    def _interpolation(
        self, distances: np.ndarray, weights: np.ndarray, extent: float
    ) -> sparse.csr_array:
        """The matrix that takes a radial profile to its weighted sums over the last axis."""
        radii = self._radii(extent)
        position = distances.reshape(-1, len(weights)) / radii[1]
        below = np.minimum(position.astype(int), len(radii) - 2)
        share = position - below
        values = np.hstack([(1 - share) * weights, share * weights])
        starts = np.arange(len(values) + 1) * values.shape[1]
        matrix = sparse.csr_array(
            (values.ravel(), np.hstack([below, below + 1]).ravel(), starts),
            (len(values), len(radii)),
        )
        matrix.sum_duplicates()
        return matrix
