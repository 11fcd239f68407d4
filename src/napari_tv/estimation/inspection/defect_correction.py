"""What restoration does about an image's artifacts.

Outliers are replaced. Padding is filled from its surroundings, so that denoising keeps its bound;
under blur it has no data term at all. Either way it gets its value back in the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core import arrays
from ...core.layout import Layout
from .artifacts import Artifacts, Corrected


@dataclass(frozen=True)
class DefectCorrection:
    artifacts: Artifacts = field(default_factory=Artifacts)
    blurred: bool = False

    def apply(self, layout: Layout, parts: Sequence[Any]) -> tuple[list[Any], Corrected]:
        """For (image, mask, weight map) cut alike; the image comes back with NaN for padding."""
        image, mask, *rest = parts
        frame = layout.as_frame(image := arrays.load(image))
        corrected = self.artifacts.correct(frame)
        if corrected.values is not frame:
            image = np.empty(image.shape, corrected.values.dtype)
            layout.as_frame(image)[...] = corrected.values
        if self.blurred and corrected.padded is not None:
            from scipy import ndimage

            holes = ndimage.binary_dilation(
                corrected.padded
            )  # resampling mixes padding into the rim
            if mask is None:
                shape = [1 if a == layout.channel_axis else n for a, n in enumerate(image.shape)]
                mask = holes.reshape(shape)
            else:
                mask = (arrays.load(mask, masked=0) != 0) | holes.reshape(mask.shape)
        return [image, mask, *rest], corrected

    def filled_values(self, padded: np.ndarray | None, holes: np.ndarray | None) -> int:
        """How many of a channel's missing values are only padding."""
        if padded is None:
            return 0
        return int(np.count_nonzero(padded if holes is None else padded & ~holes))

    def put_back(self, image: np.ndarray, padded: np.ndarray | None) -> np.ndarray:
        if padded is None or self.artifacts.padding is None:
            return image
        return np.where(padded, image.dtype.type(self.artifacts.padding), image)
