"""Where k-means alone goes wrong: beside very bright things, in fading series and empty fields."""

import numpy as np
from scipy import ndimage
from scipy.cluster.vq import vq
from scipy.spatial.distance import pdist

from . import features
from .prototypes import k_means, thinned
from .statistics import ValidMask, sample_pixels

# The gap between the two nearest classes, in deviations of the pixels round their class.
LEAST_SEPARATION = 3.7  # cutting noise in two gives 2.7, and cutting an even slope 3.5
_DISTINCT = 5.0  # cutting off a long tail gives up to 4.5
_GLOW = 3  # pixels round a bright thing, which its blur lights up


class Clusters:
    """k-means on blurred (channels, *grid) frames, and how far its classes stand apart."""

    def __init__(self, frames: list[np.ndarray], valid: list[ValidMask], count: int) -> None:
        self.frames, self.valid = frames, valid
        pixels = sample_pixels(frames, valid)
        centres = k_means(pixels, count)
        self.centres = centres[np.argsort(centres.sum(axis=1), kind="stable")]
        labels = vq(pixels, self.centres)[0]
        self.background = int(np.bincount(labels).argmax())
        self.contrasts = np.linalg.norm(self.centres - self.centres[self.background], axis=1)
        self.gap = float(pdist(self.centres).min())
        # Along the line through the classes; noise across it confuses nothing.
        line = self.centres[self.contrasts.argmax()] - self.centres[self.background]
        spread = float(((pixels - self.centres[labels]) @ line).std())
        self.separation = self.gap * self.contrasts.max() / (spread or np.finfo(np.float32).tiny)

    @classmethod
    def of(
        cls,
        samples: list[np.ndarray],
        valid: list[ValidMask],
        spacing: tuple[float, ...],
        count: int,
    ) -> "Clusters":
        frames, valid, _ = thinned(samples, valid)
        sigma = max(1.0, features.denoising_blur(frames, spacing, valid))
        return cls([features.blur(frame, sigma, spacing) for frame in frames], valid, count)

    @property
    def distinct(self) -> bool:
        return bool(self.separation > _DISTINCT)

    def labels(self) -> list[np.ndarray]:
        """Of each frame, with the background's where there is no data."""
        found = []
        for frame, data in zip(self.frames, self.valid, strict=True):
            labels = vq(frame.reshape(len(frame), -1).T, self.centres)[0].reshape(frame.shape[1:])
            found.append(labels if data is None else np.where(data, labels, self.background))
        return found

    def behind_brightest(self, any_size: bool) -> "Clusters | None":
        """The classes without the most extreme one, if it hides others of under half its contrast.

        Unless `any_size`, it must be debris, which covers less of the image than they do.
        """
        bright = [labels == self.contrasts.argmax() for labels in self.labels()]
        lit = [ndimage.maximum_filter(mask, 2 * _GLOW + 1) for mask in bright]
        valid = [~a if b is None else b & ~a for a, b in zip(lit, self.valid, strict=True)]
        if not all(data.any() for data in valid):
            return None
        rest = Clusters(self.frames, list(valid), len(self.centres))
        if not rest.distinct or 2 * rest.contrasts.max() > self.contrasts.max():
            return None
        # A class of real things is thick, and lies apart from the bright ones. A halo is neither.
        areas, solid = np.zeros((2, len(self.centres)))
        for labels, near in zip(rest.labels(), lit, strict=True):
            pieces = ndimage.label(near | (labels != rest.background))[0]
            apart = ~np.isin(pieces, pieces[near])
            for label in range(len(areas)):
                own = labels == label
                areas[label] += own.sum()
                solid[label] += (ndimage.grey_opening(own, 3) & apart).sum()
        areas, solid = np.delete(areas, rest.background), np.delete(solid, rest.background)
        if (2 * solid <= areas).any():
            return None
        return rest if any_size or solid.sum() > np.sum(bright) else None


def has_faded(frames: list[Clusters]) -> bool:
    """Whether frames that each have distinct classes differ too much to share them."""
    distinct = [frame for frame in frames if frame.distinct]
    if len(distinct) < 2:
        return False
    drift = np.linalg.norm(np.ptp([frame.centres for frame in distinct], axis=0), axis=1)
    return bool(2 * drift.max() > min(frame.gap for frame in distinct))
