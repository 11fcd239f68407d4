"""What is wrong with an image, as rules that correct any frame or tile of it alike."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core import arrays
from .outliers import find_outliers, without_impulse_noise
from .padding import padded_pixels

REACH = 11  # pixels: a run of padding, an outlier's neighbours and theirs, and an impulse's


class Corrected(NamedTuple):
    values: np.ndarray  # NaN in the padding; the input itself if nothing was wrong with it
    padded: np.ndarray | None = None  # on the grid
    replaced: np.ndarray | None = None  # (outliers, axes of the values)


@dataclass(frozen=True)
class Artifacts:
    padding: float | None = None  # the value that means no data
    outliers: tuple[float, float] | None = None  # lone pixels beyond these are replaced
    saturation: float | None = None  # from here on a pixel is only known to be at least so bright
    specks: bool = False  # whether the noise throws up lone extremes, which are then cut back
    plane: tuple[int, ...] = ()  # the grid's axes along which a pixel has camera neighbours

    @property
    def change_values(self) -> bool:
        return self.padding is not None or self.outliers is not None or self.specks

    def correct(self, frame: np.ndarray) -> Corrected:
        """Of a (channels, *grid) frame. Each pixel depends on those within `REACH` of it."""
        values, padded, replaced = frame, None, None
        if self.padding is not None and (found := padded_pixels(frame, self.padding)).any():
            values, padded = frame.astype(arrays.result_dtype(frame)), found
            np.copyto(values, np.nan, where=padded)
        axes = [1 + axis for axis in self.plane]
        if len(axes) < 2 or min(frame.shape[axis] for axis in axes) < 3:
            return Corrected(values, padded)
        if self.outliers is not None:
            places, medians = find_outliers(np.moveaxis(values, axes, (-2, -1)), self.outliers)
            if len(medians):
                values = values.astype(arrays.result_dtype(frame), copy=values is frame)
                np.moveaxis(values, axes, (-2, -1))[places] = medians
                order = [axis for axis in range(frame.ndim) if axis not in axes] + axes
                replaced = np.stack(places, axis=1)[:, np.argsort(order)]
        if self.specks:
            values = np.moveaxis(
                without_impulse_noise(np.moveaxis(values, axes, (-2, -1))), (-2, -1), axes
            )
        return Corrected(values, padded, replaced)
