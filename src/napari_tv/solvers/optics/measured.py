"""From a (z, y, x) image of beads to one point spread function."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # its subpackages load on first use

from .background import level_and_noise, recorded, without_noise
from .beads import Bead, choose_beads, find_beads
from .window import cropped

_REACH = 14  # widths of the smoothed bead; about the box of a computed widefield PSF
_MOST_BEADS = 50  # averaged; the noise is then a seventh, and the beads' differences remain
_FAR_SHARE = 0.3  # of a focal plane: the part furthest from the beads gives the background
_DEFOCUS = 1.5  # axial widths; there, a sectioning microscope's bead has all but faded
_SCALES = (0, 1, 2)  # voxels over which faint light is averaged; more would find uneven background
_HAZE_SCALES = (*_SCALES, 4, 8)  # haze is fainter still, and yet most of the light
_SPLINE_DEGREE = 5  # a cubic would widen a bead that is sampled at Nyquist's rate


class MeasuredPsf(NamedTuple):
    psf: np.ndarray
    background: float
    beads: list[Bead]
    left_out: Counter[str]


def measure_psf(image: np.ndarray, background: float | None, zoom: Sequence[float]) -> MeasuredPsf:
    """Average an image's beads into a PSF, which is not yet scaled to sum to 1.

    `zoom` is the result's voxel size ÷ the image's, along each axis.
    """
    valid = recorded(image)
    rough = level_and_noise(image[valid])[0] if background is None else background
    rough = min(rough, float(np.median(image[valid])))
    found = find_beads(np.where(valid, image - rough, 0), valid)
    if not found:
        raise ValueError(
            "No bead stands out from the noise. Pass an image of bright beads, each a few pixels "
            "wide, on a dark background."
        )
    beads, left_out = choose_beads(found, image.shape)
    if not beads:
        reasons = " and ".join(f"{count} {reason}" for reason, count in left_out.items())
        raise ValueError(
            f"No bead is whole and alone: found {reasons}. Record a sparser field, with slices "
            "well above and below the beads."
        )
    beads = beads[:_MOST_BEADS]
    far = valid & _far_from(found, np.asarray(valid.any(axis=0)))
    z = np.arange(len(image))
    in_focus = np.any([np.abs(z - bead.centre[0]) <= bead.widths[0] / 2 for bead in beads], axis=0)
    level, noise = level_and_noise(
        image[in_focus][(far if far[in_focus].any() else valid)[in_focus]]
    )
    level = level if background is None else background
    psf, spread = _averaged(np.where(valid, image - level, 0), valid, found, beads)
    hazy = _has_haze(psf, beads[0].widths)
    if not hazy and background is None:
        # All planes are dark far from the beads, so a camera's drift can be followed.
        levels = [
            level_and_noise(plane[dark])[0] if dark.any() else level
            for plane, dark in zip(image, far, strict=True)
        ]
        light = image - np.reshape(levels, (-1, 1, 1))
        psf, spread = _averaged(np.where(valid, light, 0), valid, found, beads)
    psf = without_noise(psf, noise * spread, _HAZE_SCALES if hazy else _SCALES)
    if any(step != 1 for step in zoom):
        radii = [
            int(n / 2 / step + 0.5) if n > 1 else 0 for n, step in zip(psf.shape, zoom, strict=True)
        ]
        psf = np.maximum(_resampled(psf, np.array(psf.shape) // 2, radii, zoom), 0)
    return MeasuredPsf(cropped(psf), level, beads, left_out)


def _far_from(beads: list[Bead], valid: np.ndarray) -> np.ndarray:
    """The part of a plane that is furthest from all beads."""
    empty = np.ones(valid.shape, bool)
    for bead in beads:
        empty[tuple(np.rint(bead.centre[1:]).astype(int))] = False
    distance = scipy.ndimage.distance_transform_edt(empty)
    return np.asarray(distance >= np.quantile(distance[valid], 1 - _FAR_SHARE))


def _has_haze(psf: np.ndarray, widths: np.ndarray) -> bool:
    """Whether the light spreads out of focus, as in widefield, and does not fade."""
    centre = len(psf) // 2
    defocus = min(round(_DEFOCUS * widths[0]), centre)
    light = psf.sum(axis=(1, 2))
    return defocus > 0 and light[[centre - defocus, centre + defocus]].min() > light[centre] / 2


def _averaged(
    light: np.ndarray, valid: np.ndarray, found: list[Bead], beads: list[Bead]
) -> tuple[np.ndarray, np.ndarray]:
    """The beads around a common centre, and the factor on the image's noise at each voxel."""
    widths = np.median([bead.widths for bead in beads], axis=0)
    centres, last = np.array([bead.centre for bead in beads]), np.subtract(light.shape, 1)
    room = np.maximum(centres, last - centres).max(axis=0)
    radii = np.rint(np.minimum(_REACH * widths, room)).astype(int)
    offsets = np.ix_(*(np.arange(-radius, radius + 1) for radius in radii))
    sums = np.zeros((3, *(2 * radii + 1)))
    for bead in beads:
        own = np.ones(sums.shape[1:], bool)
        voxels = [np.rint(x + c).astype(int) for x, c in zip(offsets, bead.centre, strict=True)]
        inside = [np.clip(index, 0, end) for index, end in zip(voxels, last, strict=True)]
        for index, clipped in zip(voxels, inside, strict=True):
            own &= index == clipped
        own &= valid[tuple(inside)]
        for other in found:  # keep to this bead's side of the wall halfway to each other one
            _, dy, dx = other.centre - bead.centre
            own &= offsets[1] * dy + offsets[2] * dx <= (dy**2 + dx**2) / 2
        sums[0] += own * _resampled(light, bead.centre, radii.tolist(), (1, 1, 1))
        sums[1] += own * bead.height
        sums[2] += own
    total, heights, count = sums
    heights[count == 0] = np.inf
    return total / heights, np.sqrt(count) / heights


def _resampled(
    light: np.ndarray, centre: np.ndarray, radii: Sequence[int], zoom: Sequence[float]
) -> np.ndarray:
    """The light in each voxel of another grid, as differences of a spline through its integral."""
    for axis, (middle, radius, step) in enumerate(zip(centre, radii, zoom, strict=True)):
        if (length := light.shape[axis]) == 1:
            continue
        edges = np.clip(middle + 0.5 + step * (np.arange(-radius, radius + 2) - 0.5), 0, length)
        start = max(int(edges[0]) - _SPLINE_DEGREE, 0)
        count = min(int(edges[-1]) + _SPLINE_DEGREE, length) - start
        integral = scipy.interpolate.make_interp_spline(
            start + np.arange(count + 1), np.tri(count + 1, count, -1), min(_SPLINE_DEGREE, count)
        )
        part = np.moveaxis(light, axis, 0)[start : start + count]
        light = np.moveaxis(np.tensordot(np.diff(integral(edges), axis=0), part, 1), 0, axis)
    return light
