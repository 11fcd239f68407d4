"""The two views of a scene, and what is worked out from them only once."""

from functools import cached_property

import numpy as np

from ...core.threads import parallel_map
from ..labeling.blocks import shrink
from .features import Features, features_of


class Pair:
    """Images are (channels, y, x)."""

    def __init__(self, left: np.ndarray, right: np.ndarray, mirrors: "Pair | None" = None) -> None:
        self.left, self.right, self._mirrors = left, right, mirrors

    @cached_property
    def features(self) -> list[Features]:
        if self._mirrors is not None:
            return [view.mirrored() for view in self._mirrors.features[::-1]]
        return parallel_map(features_of, [self.left, self.right])

    def mirrored(self) -> "Pair":
        """Its disparities are those of the right view, mirrored."""
        return Pair(self.right[..., ::-1], self.left[..., ::-1], self)

    def halved(self) -> "Pair":
        views = [np.asarray(view, np.float32) for view in (self.left, self.right)]
        left, right = parallel_map(lambda view: shrink(view, (2, 2)), views)
        return Pair(left, right)
