"""One grey image from the channels of a frame, in which the objects are bright."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..appearance.statistics import ValidMask, channel_scales, sample_pixels

_DULL = 0.1  # of the main colour's variance; brightness that varies less shows no objects
_BLACK = 0.02  # of white; darker pixels are noise, which the logarithm would magnify
_PUREST = 1  # percent of the pixels show white, or one stain alone
_UNMIXED = 0.7  # share of the counterstain that is taken out; all of it would magnify the noise


class Projection(NamedTuple):
    """A weighted sum of the channels or, if `white` is given, of their optical densities."""

    gains: tuple[float, ...]
    offsets: tuple[float, ...]
    white: float = 0.0
    quantum: float = 0.0  # the step between the input's grey levels, in the result's units

    def __call__(self, frame: np.ndarray) -> np.ndarray:
        grey = np.zeros(frame.shape[1:], np.float32)
        for channel, gain, offset in zip(frame, self.gains, self.offsets, strict=True):
            values = channel.astype(np.promote_types(frame.dtype, np.float32))
            if self.white:
                values = _density(values, self.white)
            grey += (values - offset) * gain
        return grey

    def inverted(self) -> "Projection":
        return self._replace(gains=tuple(-gain for gain in self.gains))


def brightness(
    frames: list[np.ndarray], spacing: tuple[float, ...], valids: Sequence[ValidMask]
) -> Projection:
    """The channels' sum or, where only the hue varies, their main component. Its spread is 1."""
    scales, pixels = channel_scales(frames, spacing, valids), sample_pixels(frames, valids)
    mean, gains = pixels.mean(axis=0), np.full(len(scales), len(scales) ** -0.5)
    centred = (pixels - mean) * scales
    variances, axes = np.linalg.eigh(centred.T @ centred)
    if np.square(centred @ gains).sum() < _DULL * variances[-1]:
        gains = axes[:, -1]
    gains = gains * scales / ((centred @ gains).std() or 1)
    gaps = [np.diff(np.unique(channel)) for channel in pixels.T]
    quantum = np.linalg.norm(gains * [gap.min() if gap.size else 0 for gap in gaps])
    return Projection(tuple(gains.tolist()), tuple(mean.tolist()), quantum=float(quantum))


def nuclear_stain(frames: list[np.ndarray], valids: Sequence[ValidMask]) -> Projection | None:
    """The density of the bluer of two stains, such as haematoxylin beside eosin.

    The stains' colours are read off the image, after Macenko et al. (2009). Returns None unless
    the frames are RGB and could show transmitted light.
    """
    if len(frames[0]) != 3:
        return None
    pixels = sample_pixels(frames, valids)
    white = float(np.percentile(pixels, 100 - _PUREST))
    if pixels.min() < 0 or white <= 0 or not np.ptp(pixels, axis=1).any():
        return None
    density = _density(pixels, white)
    stained = density[density.sum(axis=1) >= np.median(density.sum(axis=1))]
    plane = np.linalg.eigh(stained.T @ stained)[1][:, :0:-1]
    along, across = (stained @ plane).T
    if along.sum() < 0:
        plane, along, across = -plane, -along, -across
    hues = np.percentile(np.arctan2(across, along), [_PUREST, 100 - _PUREST])
    stains = (plane @ [np.cos(hues), np.sin(hues)]).T
    counter, nuclear = stains[np.argsort(stains[:, 0])]
    gains = nuclear - _UNMIXED * (nuclear @ counter) * counter
    return Projection(tuple(gains.tolist()), (0.0,) * 3, white)


def _density(values: np.ndarray, white: float) -> np.ndarray:
    return np.asarray(-np.log(np.maximum(values / white, 0) + _BLACK))
