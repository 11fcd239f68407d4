"""Finding the beads in a (z, y, x) image, and choosing those that show the PSF."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy  # its subpackages load on first use

from .background import level_and_noise

_SMOOTHING = 1.0  # voxels; steadies peaks and widths against noise
_SIGNIFICANT = 8.0  # deviations of the smoothed noise that a peak must reach
_SOLID = 0.1  # of its height that a bead keeps without its brightest pixel, if undersampled too
_DIMMEST = 0.05  # of the brightest peak, which may be a large clump
_MOST_PEAKS = 300  # the brightest; more would add time and no accuracy
_NEAR = 3.0  # widths within which two beads spoil each other
_LOBE_HEIGHT = 0.3  # of a bead's height; a nearby peak below this is one of its rings
_LOBE_REACH = np.array([10.0, 4.0, 4.0])  # widths within which a bead has such rings
_VALLEY = 0.8  # of the lower peak; two peaks with no dip below this are one
_MARGIN = 1.5  # widths that a bead should keep from the border
_CLUMP_WIDTH = 1.2  # times the usual width
_CLUMP_HEIGHT = 1.6  # times the usual height; beads of one batch differ less, and a pair by 2


class Bead(NamedTuple):
    centre: np.ndarray  # to a fraction of a voxel
    height: float
    widths: np.ndarray  # at half maximum, in voxels, after smoothing
    cut: bool  # the image ends before it falls to half


def find_beads(image: np.ndarray, valid: np.ndarray) -> list[Bead]:
    """Brightest first. `image` is 0, but for noise, where there is no light."""
    sigma = [_SMOOTHING * (n > 1) for n in image.shape]
    smooth = scipy.ndimage.gaussian_filter(image, sigma)
    # Hot pixels would pass for the brightest beads, but light no neighbour in their plane.
    beside = scipy.ndimage.maximum_filter(
        image, footprint=[[[1, 1, 1], [1, 0, 1], [1, 1, 1]]], mode="mirror"
    )
    solid = scipy.ndimage.gaussian_filter(np.minimum(image, beside), sigma)
    steps = np.diff(image, axis=-1)[valid[..., 1:] & valid[..., :-1]]
    noise = min(level_and_noise(steps)[1] / np.sqrt(2), _deviation_below(image[valid]))
    noise /= np.sqrt(np.prod([2 * np.sqrt(np.pi) * s for s in sigma if s]))
    peaks = (smooth == scipy.ndimage.maximum_filter(smooth, 3)) & (solid > _SIGNIFICANT * noise)
    peaks &= solid > _SOLID * smooth
    peaks &= smooth > _DIMMEST * smooth[peaks].max(initial=0)
    beads: list[Bead] = []
    for peak in np.argwhere(peaks)[np.argsort(-smooth[peaks])[:_MOST_PEAKS]]:
        if not any(_belongs_to(bead, peak, smooth) for bead in beads):
            beads.append(_measure(smooth, peak))
    return beads


def choose_beads(beads: list[Bead], shape: tuple[int, ...]) -> tuple[list[Bead], Counter[str]]:
    """The beads to average, and how many were left out for each reason."""
    left_out: Counter[str] = Counter()
    long = np.array(shape) > 1

    def crowded(bead: Bead) -> bool:
        apart = [np.linalg.norm((x.centre - bead.centre) / bead.widths) for x in beads]
        return bool(np.less(apart, _NEAR).sum() > 1)

    def has_room(bead: Bead) -> bool:
        room = np.minimum(bead.centre, np.subtract(shape, 1) - bead.centre)
        return bool((room >= _MARGIN * bead.widths)[long].all())

    whole = [bead for bead in beads if not bead.cut]
    inside = [bead for bead in whole if has_room(bead)] or whole
    left_out["at the border"] = len(beads) - len(inside)
    single = [bead for bead in inside if not crowded(bead)]
    if single:
        widths = np.quantile([bead.widths for bead in single], 0.5, axis=0, method="lower")
        single = [bead for bead in single if (bead.widths <= _CLUMP_WIDTH * widths).all()]
    if single:
        height = np.quantile([bead.height for bead in single], 0.5, method="lower")
        single = [bead for bead in single if bead.height <= _CLUMP_HEIGHT * height]
    left_out["in clumps"] = len(inside) - len(single)
    return single, +left_out


def _deviation_below(values: np.ndarray) -> float:
    """Light only adds, so the negative values are noise even where a bead fills the image."""
    negative = values[values < 0]
    return float(np.sqrt(np.mean(negative**2))) if negative.size else 0.0


def _belongs_to(bead: Bead, peak: np.ndarray, smooth: np.ndarray) -> bool:
    offset, height = np.abs(peak - bead.centre) / bead.widths, smooth[tuple(peak)]
    if (offset > _LOBE_REACH).any():
        return False
    on_its_axis = offset[1:].max() < 0.5  # where spherical aberration puts bright lobes
    if on_its_axis or height < _LOBE_HEIGHT * bead.height:
        return True
    between = scipy.ndimage.map_coordinates(smooth, np.linspace(peak, bead.centre).T, order=1)
    return bool(between.min() > _VALLEY * height)


def _measure(smooth: np.ndarray, peak: np.ndarray) -> Bead:
    height, widths, cut = float(smooth[tuple(peak)]), np.ones(3), False
    for axis in np.flatnonzero(np.array(smooth.shape) > 1):
        line = smooth[(*peak[:axis], slice(None), *peak[axis + 1 :])] / height
        widths[axis] = 0
        for side in (line[peak[axis] :], line[peak[axis] :: -1]):
            if end := int(np.argmax(side < 0.5)):
                widths[axis] += end - (0.5 - side[end]) / (side[end - 1] - side[end])
            else:
                widths[axis] += len(side)
                cut = True
    start = np.maximum(peak - np.ceil(widths), 0).astype(int)
    box = smooth[tuple(map(slice, start, (peak + np.ceil(widths) + 1).astype(int)))]
    # Squared, so that a voxel enters the centroid gradually as the bead moves.
    centre = start + scipy.ndimage.center_of_mass(np.maximum(box - height / 3, 0) ** 2)
    return Bead(centre, height, widths, cut)
