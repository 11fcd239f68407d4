"""Pixel features that do not depend on an image's units, and the edges between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .statistics import ValidMask, channel_scales, mean_noise, mean_where, sample_pixels, scaled

_TOLERATED_NOISE = 0.15  # as a share of the image's standard deviation
_WEAKEST_EDGE = 0.05  # of a boundary's price; were it free, any speck with an edge would stay
_NOISE_REDUCTION = 3.0  # a blur of σ pixels divides the noise by about this times σ
_BLUR_RANGE = (0.5, 2.0)  # pixels; less does nothing, and more moves the edges
_EMPTY_COMPONENT = 1e-6  # of the largest variance; what is left below this is rounding
_WHITENING_FLOOR = 0.01  # likewise; keeps a faint component's noise from being amplified
_WHITENING = 0.25  # power of the variance that is divided out: halfway to full whitening


def blur(frame: np.ndarray, sigma: float, spacing: tuple[float, ...]) -> np.ndarray:
    """Gaussian blur of a (channels, *grid) frame; `sigma` is in pixels of the finest axis."""
    return ndimage.gaussian_filter(
        frame, [0, *(sigma * min(spacing) / h for h in spacing)], truncate=3
    )


def denoising_blur(
    frames: list[np.ndarray], spacing: tuple[float, ...], valid: Sequence[ValidMask]
) -> float:
    """The blur, in pixels, that brings the noise down to a small share of the contrast."""
    spread = math.sqrt(sample_pixels(frames, valid).var(axis=0).mean())
    excess = mean_noise(frames, spacing, valid) / (_TOLERATED_NOISE * spread or 1)
    return 0.0 if excess <= 1 else float(np.clip(excess / _NOISE_REDUCTION, *_BLUR_RANGE))


@dataclass(frozen=True, eq=False)
class FeatureMap:
    """At most three principal components, partly whitened so that hue counts beside brightness,
    scaled to unit total variance, and blurred if the image is noisy.
    """

    mean: np.ndarray
    projection: np.ndarray  # (features, channels)
    sigma: float
    spacing: tuple[float, ...]

    @classmethod
    def fit(
        cls,
        frames: list[np.ndarray],
        spacing: tuple[float, ...],
        valid: Sequence[ValidMask],
        scales: np.ndarray | None = None,
    ) -> "FeatureMap":
        """`scales` multiply the channels first. By default they even out very unlike ones."""
        scales = channel_scales(frames, spacing, valid) if scales is None else scales
        frames = [scaled(frame, scales) for frame in frames]
        pixels = sample_pixels(frames, valid)
        mean = pixels.mean(axis=0)
        variances, axes = np.linalg.eigh((pixels - mean).T @ (pixels - mean) / len(pixels))
        if variances[-1] <= 0:  # a tiny object can escape the sample
            variances[-1] = max(float(frame.var(dtype=float)) for frame in frames) or 1.0
        kept = np.flatnonzero(variances > _EMPTY_COMPONENT * variances[-1])[-3:]
        gains = (variances[kept] + _WHITENING_FLOOR * variances[-1]) ** -_WHITENING
        gains /= math.sqrt(variances[kept] @ gains**2)
        projection = (axes[:, kept] * gains).T * scales
        return cls(mean / scales, projection, denoising_blur(frames, spacing, valid), spacing)

    def __call__(self, frame: np.ndarray) -> np.ndarray:
        features = np.zeros((len(self.projection), *frame.shape[1:]), np.float32)
        working = np.promote_types(frame.dtype, np.float32)
        for channel, mean, gains in zip(frame, self.mean, self.projection.T, strict=True):
            centred = np.subtract(channel, working.type(mean), dtype=working)
            for feature, gain in zip(features, gains, strict=True):
                feature += centred * working.type(gain)
        return blur(features, self.sigma, self.spacing) if self.sigma else features


def squared_steps(features: np.ndarray) -> np.ndarray:
    """(axes, *grid): how far each pixel's features lie from its next neighbour's, squared."""
    contrast = np.zeros((features.ndim - 1, *features.shape[1:]), np.float32)
    for axis, squares in enumerate(contrast):
        step = np.diff(features, axis=axis + 1)
        squares[np.s_[:,] * axis + np.s_[:-1,]] = np.square(step, out=step).sum(axis=0)
    return contrast


def edge_weights(
    features: np.ndarray,
    sensitivity: float = 1.0,
    per_axis: bool = True,
    valid: ValidMask = None,
    usual: float | None = None,
) -> np.ndarray:
    """Near 1 between pixels that look alike, and near 0 across an unusually strong edge.

    `usual` is the mean of `squared_steps`, where that is not to be this frame's own.
    """
    contrast = squared_steps(features)
    if not per_axis:
        contrast, usual = contrast.sum(axis=0), usual and usual * len(contrast)
    typical = usual or mean_where(contrast, valid, float) or 1.0
    likeness = np.exp(contrast * np.float32(-sensitivity / (2 * typical)))
    return _WEAKEST_EDGE + (1 - _WEAKEST_EDGE) * likeness


def inner_edges(valid: np.ndarray, per_axis: bool) -> np.ndarray:
    """Where boundaries cost anything: the rim of the data is free, as the image's border is."""
    inner = np.stack([valid] * valid.ndim)
    for axis, edges in enumerate(inner):
        before = np.s_[:,] * axis
        edges[*before, :-1] &= valid[*before, 1:]
    return inner if per_axis else np.asarray(inner.all(axis=0))


def edge_metric(
    features: np.ndarray,
    sigma: float,
    spacing: tuple[float, ...],
    contrast: float = 1.0,
    valid: ValidMask = None,
) -> np.ndarray:
    """g = 1 / √(1 + |∇(G ∗ I)|² / k²), which is (66) of Caselles et al. with k the mean gradient
    times `contrast`.
    """
    smooth, squares = blur(features, sigma, spacing), np.zeros(features.shape[1:], np.float32)
    for axis, step in enumerate(spacing, start=1):
        squares += np.square(
            ndimage.correlate1d(smooth, np.array([-0.5, 0, 0.5]) / step, axis)
        ).sum(axis=0)
    scale = contrast * mean_where(np.sqrt(squares), valid) or 1.0
    return np.asarray(1 / np.sqrt(1 + squares / np.float32(scale**2)))
