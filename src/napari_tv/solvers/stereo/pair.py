"""The two views of a scene, and what is worked out from them only once."""

from functools import cached_property

import numpy as np

from ...core.threads import parallel_map
from ..labeling.blocks import shrink
from .features import Features, features_of


class Pair:
    """Images are (channels, y, x)."""

    def __init__(
        self, left: np.ndarray, right: np.ndarray, *, mirrors: "Pair | None" = None
    ) -> None:
        self.left, self.right, self._mirrors = left, right, mirrors

    @cached_property
    def features(self) -> list[Features]:
        if self._mirrors is not None:
            return [view.mirrored() for view in self._mirrors.features[::-1]]
        return parallel_map(features_of, [self.left, self.right])

    def forget_features(self) -> None:
        """Free their memory. They are worked out again if needed."""
        vars(self).pop("features", None)
        if self._mirrors is not None:
            self._mirrors.forget_features()

    def mirrored(self) -> "Pair":
        """Its disparities are those of the right view, mirrored."""
        return Pair(self.right[..., ::-1], self.left[..., ::-1], mirrors=self)

    def halved(self) -> "Pair":
        views = [np.asarray(view, np.float32) for view in (self.left, self.right)]
        left, right = parallel_map(lambda view: shrink(view, (2, 2)), views)
        return Pair(left, right)
