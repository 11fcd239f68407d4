"""Where `segment`'s classes come from: strokes, prototypes or probability maps.

A source learns from the whole `Scene` once, and then prices each class in any one `Frame`.
Another appearance model is another subclass, and a line in `class_source`.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ...core import arrays
from ...core.layout import Layout
from ...core.progress import Monitor
from ...solvers.appearance import probabilities, prototypes, strokes
from ...solvers.appearance.features import FeatureMap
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

    def __init__(self, image: Any, layout: Layout, lazy: bool, marks: Marks) -> None:
        self.layout, self.marks, self._lazy = layout, marks, lazy
        self.image = image if lazy else arrays.clean("image", image, layout)
        self.samples = [self.read(index) for index in layout.sample_indices()]
        self.feature_map = FeatureMap.fit(self.samples, layout.spacing)

    def read(self, index: Index) -> np.ndarray:
        layout = self.layout
        part = self.image[layout.index(index)]
        return layout.as_frame(
            arrays.clean("image", part, layout.one_frame()) if self._lazy else part
        )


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
        weight = strokes.default_weight(layout.grid, layout.spacing) if weight is None else weight
        self._model = strokes.StrokeModel(
            map(features, scene.samples), len(ids), layout.spacing, weight, self.locality
        )
        for number, index in enumerate(marked):
            part = monitor.part(number / len(marked), (number + 1) / len(marked))
            painted = classes.painted_classes(layout.plane(marks, index), ids)
            self._model.learn(index, features(scene.read(index)), painted, part)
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
        samples, spacing = scene.samples, scene.layout.spacing
        self.typical, weight = prototypes.fit_prototypes(
            samples, spacing, self.typical, self.count, weight, self.distance, monitor
        )
        return weight

    def costs(self, frame: Frame) -> np.ndarray:
        assert self.typical is not None
        return prototypes.prototype_costs(frame.pixels, self.typical, self.distance)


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
