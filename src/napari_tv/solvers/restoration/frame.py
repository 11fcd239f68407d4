"""The pixels of one restoration problem."""

from typing import NamedTuple

import numpy as np


class Frame(NamedTuple):
    values: np.ndarray  # (channels, *grid), all finite
    holes: np.ndarray | None = None  # on the grid, true where there is no data
    weight_map: np.ndarray | None = None
    missing: int = 0  # how many NaN and infinite values were filled in
    padded: np.ndarray | None = None  # on the grid
    replaced: int = 0  # outliers

    def channels(self, which: slice) -> "Frame":
        return self._replace(values=self.values[which])
