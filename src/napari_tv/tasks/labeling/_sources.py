"""Where `segment`'s classes come from: strokes, prototypes or probability maps.

A source learns from the whole `Scene` once, and then prices each class in any one `Frame`.
Another appearance model is another subclass, and a line in `class_source`.
"""

from abc import ABC, abstractmethod
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ...core.inspection import cleaning
from ...core.inspection.flaws import Flaws
from ...core.layout import Layout
from ...core.progress import Monitor
from ...solvers.appearance import probabilities, prototypes, strokes
from ...solvers.appearance.features import FeatureMap
from ...solvers.appearance.statistics import Known, channel_scales, scaled
from . import _classes as classes
from ._classes import Index

_STROKE_TOL = 0.02  # of the energy; boundaries run along edges, so a closer gap barely moves them


class Marks(NamedTuple):
    """The strokes, and the classes' names."""

    strokes: Any  # None, or an array of the pixels' shape that may be lazy
    ids: np.ndarray
    frames: list[Index]  # those that have strokes


class Scene:
    """All frames of an image, with their strokes and the features that they share."""

    def __init__(
        self,
        image: Any,
        layout: Layout,
        lazy: bool,
        marks: Marks,
        flaws: Flaws,
        scales: np.ndarray | None,
    ) -> None:
        """`scales` are the channels', or None to have them chosen."""
        self.image, self.layout, self.marks, self.flaws = image, layout, marks, flaws
        self.cleaned = None if lazy else cleaning.clean("image", image, layout, flaws)
        samples = [one for one in map(self.read, layout.sample_indices()) if has_data(one[1])]
        if not samples:
            frames = map(self.read, np.ndindex(layout.batch_shape))
            samples = list(islice((one for one in frames if has_data(one[1])), 1))
        if not samples:
            raise ValueError(
                f"Every pixel of image is {flaws.padding:g}, the value that means no data; state "
                "another, or none."
            )
        self.samples, self.known = [one[0] for one in samples], [one[1] for one in samples]
        self.scales = (
            channel_scales(self.samples, layout.spacing, self.known) if scales is None else scales
        )
        self.feature_map = FeatureMap.fit(self.samples, layout.spacing, self.known, self.scales)

    def read(self, index: Index) -> tuple[np.ndarray, Known]:
        layout = self.layout
        if self.cleaned is None:
            return read_frame(self.image[layout.index(index)], layout.one_frame(), self.flaws)
        return layout.frame(self.cleaned.values, index), self.cleaned.known_in(layout, index)

    def stranded_ids(self) -> list[int]:
        """The classes whose strokes all lie in padding."""
        strokes, ids, marked = self.marks
        if self.flaws.padding is None or not marked:
            return []
        stranded = set(ids.tolist())
        for index in marked:
            marks, known = self.layout.plane(strokes, index), self.read(index)[1]
            stranded -= set(np.unique(marks if known is None else marks[known]).tolist())
        return sorted(stranded)


def has_data(known: Known) -> bool:
    return known is None or bool(known.any())


def read_frame(part: Any, layout: Layout, flaws: Flaws) -> tuple[np.ndarray, Known]:
    """For a layout of one frame."""
    cleaned = cleaning.clean("image", part, layout, flaws)
    return layout.as_frame(cleaned.values), cleaned.known_in(layout, (0,) * len(layout.batch_axes))


class Frame(NamedTuple):
    place: Index  # along the batch axes
    pixels: np.ndarray  # (channels, *grid)
    features: np.ndarray  # the pixels again, if neither the source nor the edges need features
    maps: np.ndarray | None  # this frame's probabilities, as given


class ClassSource(ABC):
    count: int | None = None  # None if the strokes decide
    typical: np.ndarray | None = None  # the prototypes, given or found
    needs_features = False

    # The defaults that suit this source.
    edge_sensitivity = 1.0
    regularizer = "isotropic"
    tol: float | None = None

    @abstractmethod
    def learn(self, scene: Scene, weight: float | None, monitor: Monitor) -> float:
        """Returns the weight: the given one, or the one that suits these costs."""

    @abstractmethod
    def costs(self, frame: Frame) -> np.ndarray:
        """A new array, (*grid, classes). Frames may be priced side by side."""

    def cuts_out(self, scene: Scene) -> bool:
        """Whether one object is wanted, so that unstroked pieces are probably mistakes."""
        return False


class Strokes(ClassSource):
    needs_features = True
    regularizer = "anisotropic"
    tol = _STROKE_TOL

    def __init__(self, locality: float) -> None:
        self.locality = locality

    def learn(self, scene: Scene, weight: float | None, monitor: Monitor) -> float:
        layout, features, (marks, ids, marked) = scene.layout, scene.feature_map, scene.marks
        if weight is None:
            weight = max(
                strokes.default_weight(layout.grid, layout.spacing, k) for k in scene.known
            )
        self._model = strokes.StrokeModel(
            map(features, scene.samples), len(ids), layout.spacing, weight, self.locality
        )
        for number, index in enumerate(marked):
            part = monitor.part(number / len(marked), (number + 1) / len(marked))
            painted = classes.painted_classes(layout.plane(marks, index), ids)
            pixels, known = scene.read(index)
            self._model.learn(index, features(pixels), painted, known, part)
        return weight

    def costs(self, frame: Frame) -> np.ndarray:
        return self._model.costs(frame.place, frame.features)

    def cuts_out(self, scene: Scene) -> bool:
        return len(scene.marks.ids) == 2 and len(scene.feature_map.projection) == 3


class Prototypes(ClassSource):
    count: int
    edge_sensitivity = 0.0

    def __init__(self, count: int, typical: np.ndarray | None, distance: str) -> None:
        self.count, self.typical, self.distance = count, typical, distance

    def learn(self, scene: Scene, weight: float | None, monitor: Monitor) -> float:
        self._scales = scales = scene.scales
        samples, spacing = [scaled(frame, scales) for frame in scene.samples], scene.layout.spacing
        given = None if self.typical is None else self.typical * scales
        found, weight = prototypes.fit_prototypes(
            samples, scene.known, spacing, given, self.count, weight, self.distance, monitor
        )
        self.typical = found / scales if given is None else self.typical
        return weight

    def costs(self, frame: Frame) -> np.ndarray:
        assert self.typical is not None
        pixels, typical = scaled(frame.pixels, self._scales), self.typical * self._scales
        return prototypes.prototype_costs(pixels, typical, self.distance)


class Probabilities(ClassSource):
    def __init__(self, count: int, single: bool) -> None:
        """`single` means one map, of the object."""
        self.count, self.single = count, single

    def learn(self, scene: Scene, weight: float | None, monitor: Monitor) -> float:
        default = probabilities.DEFAULT_WEIGHT * min(scene.layout.spacing)
        return default if weight is None else weight

    def costs(self, frame: Frame) -> np.ndarray:
        assert frame.maps is not None
        return probabilities.probability_costs(frame.maps, frame.pixels.shape[1:], self.single)


def class_source(
    layout: Layout, n_classes: int | None, typical: Any, maps: Any, distance: str, locality: float
) -> ClassSource:
    """From checked prototypes and probability maps, or None for each."""
    count = classes.class_count(n_classes, typical, maps, layout)
    if count is None:
        return Strokes(locality)
    if maps is not None:
        return Probabilities(count, single=tuple(maps.shape) == layout.pixel_shape)
    return Prototypes(count, typical, distance)
