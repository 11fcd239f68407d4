"""Where `segment`'s classes come from: probability maps, `_prototypes` or `_strokes`.

A source learns from the whole `Series` once, and then prices each class in any one `FrameInput`.
"""

from abc import ABC, abstractmethod
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ...core.layout import Layout
from ...core.progress import Monitor
from ...estimation.appearance import probabilities
from ...estimation.appearance.features import FeatureMap
from ...estimation.appearance.statistics import ValidMask, channel_scales
from ...estimation.inspection import cleaning
from ...estimation.inspection.artifacts import Artifacts
from ._classes import Index


class Marks(NamedTuple):
    """The strokes, and the classes' names."""

    strokes: Any  # None, or an array of the pixels' shape that may be lazy
    ids: np.ndarray
    frames: list[Index]  # those that have strokes


class Series:
    """All frames of an image, with their strokes and the features that they share."""

    def __init__(
        self,
        image: Any,
        layout: Layout,
        lazy: bool,
        marks: Marks,
        artifacts: Artifacts,
        scales: np.ndarray | None,
        feature_map: FeatureMap | None = None,
    ) -> None:
        """`scales` are the channels', or None to have them chosen. With them and a `feature_map`
        there is nothing to find out, so no samples are read.
        """
        self.image, self.layout, self.marks, self.artifacts = image, layout, marks, artifacts
        self.cleaned = None if lazy else cleaning.clean("image", image, layout, artifacts)
        if feature_map is not None and scales is not None:
            self.scales, self.feature_map = scales, feature_map
            return
        samples = [one for one in map(self.read, layout.sample_indices()) if has_data(one[1])]
        samples = [one for one in samples if has_contrast(*one)] or samples  # not blank frames
        if not samples:
            frames = map(self.read, np.ndindex(layout.batch_shape))
            samples = list(islice((one for one in frames if has_data(one[1])), 1))
        if not samples:
            raise ValueError(
                f"Every pixel of image is {artifacts.padding:g}, the value that means no data; "
                "state another, or none."
            )
        self.samples, self.valid = [one[0] for one in samples], [one[1] for one in samples]
        self.scales = (
            channel_scales(self.samples, layout.spacing, self.valid) if scales is None else scales
        )
        self.feature_map = FeatureMap.fit(self.samples, layout.spacing, self.valid, self.scales)

    def read(self, index: Index) -> tuple[np.ndarray, ValidMask]:
        layout = self.layout
        if self.cleaned is None:
            return read_frame(self.image[layout.index(index)], layout.one_frame(), self.artifacts)
        return layout.frame(self.cleaned.values, index), self.cleaned.known_in(layout, index)

    def ids_only_in_padding(self) -> list[int]:
        """The classes whose strokes all lie in padding."""
        strokes, ids, marked = self.marks
        if self.artifacts.padding is None or not marked:
            return []
        lost = set(ids.tolist())
        for index in marked:
            marks, valid = self.layout.plane(strokes, index), self.read(index)[1]
            lost -= set(np.unique(marks if valid is None else marks[valid]).tolist())
        return sorted(lost)


def has_data(valid: ValidMask) -> bool:
    return valid is None or bool(valid.any())


def has_contrast(pixels: np.ndarray, valid: ValidMask) -> bool:
    """Whether a (channels, *grid) frame has data, and is not blank."""
    return has_data(valid) and any(channel.min() < channel.max() for channel in pixels)


def read_frame(part: Any, layout: Layout, artifacts: Artifacts) -> tuple[np.ndarray, ValidMask]:
    """The corrected pixels and the valid mask of `part`, whose `layout` has one frame."""
    cleaned = cleaning.clean("image", part, layout, artifacts)
    return layout.as_frame(cleaned.values), cleaned.known_in(layout, (0,) * len(layout.batch_axes))


class FrameInput(NamedTuple):
    """What a source needs to price the classes in one frame."""

    place: Index  # along the batch axes
    pixels: np.ndarray  # (channels, *grid)
    valid: ValidMask
    features: np.ndarray  # the pixels again, if neither the source nor the edges need features
    maps: np.ndarray | None  # this frame's probabilities, as given
    monitor: Monitor


class ClassSource(ABC):
    count: int | None = None  # None if the strokes decide
    typical: np.ndarray | None = None  # the prototypes, given or found
    needs_features = False
    contrast: float | None = None  # against which edges are judged, if not each frame's own
    background: int | None = None  # its id, if the source knows it

    # The defaults that suit this source.
    edge_sensitivity = 1.0
    regularizer = "isotropic"
    tol: float | None = None

    @property
    def parameters(self) -> dict[str, Any]:
        """Those that it has chosen or learned, besides the weight and the prototypes."""
        return {}

    @abstractmethod
    def learn(self, series: Series, weight: float | None, monitor: Monitor) -> float:
        """Returns the weight: the given one, or the one that suits these costs."""

    @abstractmethod
    def costs(self, frame: FrameInput) -> np.ndarray:
        """A new array, (*grid, classes). Frames may be priced side by side."""

    def cuts_out(self, series: Series) -> bool:
        """Whether one object is wanted, so that unstroked pieces are probably mistakes."""
        return False


class Probabilities(ClassSource):
    def __init__(self, count: int, single: bool) -> None:
        """`single` means one map, of the object."""
        self.count, self.single = count, single

    def learn(self, series: Series, weight: float | None, monitor: Monitor) -> float:
        default = probabilities.DEFAULT_WEIGHT * min(series.layout.spacing)
        return default if weight is None else weight

    def costs(self, frame: FrameInput) -> np.ndarray:
        assert frame.maps is not None
        return probabilities.probability_costs(frame.maps, frame.pixels.shape[1:], self.single)
