"""The level of a bead image where there is no bead, and telling faint light from its noise."""

import numpy as np
import scipy  # its subpackages load on first use

_OUTLIER = 4.0  # deviations; noise goes beyond this too rarely to bias a mean
_CLIPPING_ROUNDS = 20
_SIGNIFICANT = 4.0  # deviations of the noise that light must reach to count
_PADDING_SHARE = 0.01  # of the voxels; fewer at the lowest value are just the noise's tail
_PADDING_GAP = 5.0  # deviations of the noise between padding and the background


def level_and_noise(values: np.ndarray) -> tuple[float, float]:
    """Mean and deviation without the outliers. A median would be biased on whole counts."""
    for _ in range(_CLIPPING_ROUNDS):
        level, noise = float(values.mean()), float(values.std())
        usual = np.abs(values - level) <= _OUTLIER * noise
        if usual.all() or not usual.any():
            break
        values = values[usual]
    return level, noise


def recorded(image: np.ndarray) -> np.ndarray:
    """False at missing values, and at the constant padding that deskewing leaves."""
    valid = np.isfinite(image)
    lowest = image[valid].min()
    rest = valid & (image > lowest)
    if _PADDING_SHARE < 1 - rest.sum() / valid.sum() < 1:
        level, noise = level_and_noise(image[rest])
        if level - lowest > _PADDING_GAP * noise > 0:
            return rest
    return valid


def without_noise(psf: np.ndarray, noise: np.ndarray, scales: tuple[int, ...]) -> np.ndarray:
    """Never negative, yet without the pedestal that clipping the noise at 0 would leave.

    Each voxel is averaged with its faint neighbours over the least of `scales` at which it stands
    out from `noise`, the deviation at each voxel. Light that never does, or that is not joined
    to the centre, becomes 0.
    """
    result, faint = np.zeros(psf.shape), np.ones(psf.shape, bool)
    centre = tuple(n // 2 for n in psf.shape)
    for scale in scales:
        sigma = [scale * (n > 1) for n in psf.shape]
        light, share = (scipy.ndimage.gaussian_filter(x * faint, sigma) for x in (psf, 1.0))
        # A Gaussian's square is a narrower Gaussian, divided by this many voxels.
        voxels = np.prod([2 * np.sqrt(np.pi) * s for s in sigma if s])
        variance = (
            scipy.ndimage.gaussian_filter(noise**2 * faint, np.divide(sigma, np.sqrt(2))) / voxels
        )
        found = faint & (light > _SIGNIFICANT * np.sqrt(variance))
        found[centre] = faint[centre]
        parts, _ = scipy.ndimage.label(found | ~faint, np.ones((3,) * psf.ndim))
        found &= parts == parts[centre]
        result[found] = light[found] / share[found]
        if result[found].sum() > 0:  # averaging carries light outwards; keep the sum as measured
            result[found] *= max(psf[found].sum(), 0) / result[found].sum()
        faint &= ~found
    return result
