"""Classes from strokes, or from what strokes have taught before.

The colour model cuts out one object: it adds nearness to the strokes, and smooths strongly. The
texture model finds whatever looks like the strokes, however thin, small or far away.
"""

import zlib
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...core.progress import Monitor
from ...core.warm_start import WarmStart
from ...estimation.appearance import strokes, training
from ...estimation.appearance.features import squared_steps
from ...estimation.appearance.statistics import mean_where, sample_pixels
from ...estimation.appearance.texture import Textures
from ...estimation.appearance.unseeded_components import background_of, pieces_of
from ...solvers.labeling.blocks import enlarge
from . import _classes as classes
from ._classes import Index
from ._learned import ColourLooks, Learned, TextureLooks
from ._sources import ClassSource, Frame, Scene

DEFAULT_LOCALITY = 1.0

_STROKE_TOL = 0.02  # of the energy; boundaries run along edges, so a closer gap barely moves them
_MAIN_PIECE = 0.7  # of a photograph's stroked area; thin parts may come apart from the rest
_ONE_PIECE = 0.9  # of a class's area, where no colour speaks for a photograph
_MANY_STROKES = 6  # of every class; with so many, the classifier is asked for a second opinion
_AGREEMENT = 0.5  # IoU of the two models' objects, below which one of them has missed the point
_CONFUSED = 0.35  # error on a class's strokes, from which on it looks like another class

#: Beside the solver's state, which every solve replaces.
_last: WeakKeyDictionary[WarmStart, tuple[Any, Textures]] = WeakKeyDictionary()


class Taught(ClassSource):
    """Applies what was learned, wherever the strokes were."""

    needs_features = True
    regularizer = "anisotropic"
    tol = _STROKE_TOL
    learned: Learned

    def __init__(self, learned: Learned) -> None:
        self._take(learned)

    def _take(self, learned: Learned) -> None:
        self.learned, self.contrast, self.background = learned, learned.contrast, learned.background

    @property
    def parameters(self) -> dict[str, Any]:
        return {"appearance": self.learned.looks.name, "learned": self.learned.plain()}

    def learn(self, scene: Scene, weight: float | None, monitor: Monitor) -> float:
        return self.learned.weight * min(scene.layout.spacing) if weight is None else weight

    def costs(self, frame: Frame) -> np.ndarray:
        looks = self.learned.looks
        if isinstance(looks, ColourLooks):
            return looks.costs(frame.features)
        return looks.costs(frame.pixels, self.learned.feature_map.spacing, frame.monitor.poll)


class Strokes(Taught):
    """Trains an appearance model on the strokes, and then applies it."""

    def __init__(self, settings: dict[str, Any], warm_start: WarmStart | None = None) -> None:
        appearance, locality = settings["appearance"], settings["locality"]
        if appearance is None:  # parameters from before the texture model give both of these
            appearance = "auto" if settings["weight"] is None or locality is None else "colour"
        locality = DEFAULT_LOCALITY if locality is None else locality
        if appearance == "auto" and locality != DEFAULT_LOCALITY:  # only colour knows nearness
            appearance = "colour" if locality else "texture"
        self._appearance, self._locality, self._warm_start = appearance, locality, warm_start
        self._cut_out: strokes.StrokeModel | None = None
        self._scores: dict[Index, np.ndarray] = {}

    @property
    def parameters(self) -> dict[str, Any]:
        return super().parameters | {"locality": self._locality if self._cut_out else 0.0}

    def learn(self, scene: Scene, weight: float | None, monitor: Monitor) -> float:
        lesson = _Lesson(scene, self._locality, weight, self._warm_start, monitor)
        self._warm_start = None  # dask sends the source to its workers
        cuts = lesson.is_cut_out() if self._appearance == "auto" else self._appearance == "colour"
        looks: ColourLooks | TextureLooks
        if cuts:
            self._cut_out = model = lesson.cut_out()
            looks = ColourLooks(model.histograms, np.asarray(model.counts))
            weight, background = lesson.cut_out_weight, lesson.cut_out_background()
        else:
            looks, _, scores, calm = lesson.classified()
            if weight is None:
                weight = training.fitting_weight(scores, calm, lesson.main, scene.layout.spacing)
            background = background_of(calm, lesson.main.known)
            self._scores = {} if scene.cleaned is None else {lesson.place: scores}
        steps = squared_steps(scene.feature_map(scene.read(lesson.place)[0]))
        learned = Learned(
            ids=scene.marks.ids,
            background=int(scene.marks.ids[background]),
            weight=weight / min(scene.layout.spacing),
            scales=scene.scales,
            feature_map=scene.feature_map,
            contrast=mean_where(steps, lesson.main.known, float) or 1.0,
            looks=looks,
        )
        self._take(learned)
        self.contrast = None if cuts else self.contrast  # a cut-out goes by each frame's own
        return weight

    def costs(self, frame: Frame) -> np.ndarray:
        if self._cut_out is not None:
            return self._cut_out.costs(frame.place, frame.features)
        scores = self._scores.pop(frame.place, None)
        return super().costs(frame) if scores is None else training.score_costs(scores)

    def cuts_out(self, scene: Scene) -> bool:
        return self._cut_out is not None and len(scene.marks.ids) == 2 and _in_colour(scene)


def _in_colour(scene: Scene) -> bool:
    return len(scene.feature_map.projection) == 3


class _Classified(NamedTuple):
    looks: TextureLooks
    error: float  # on the strokes of the class that is known least
    scores: np.ndarray  # of the main frame
    calm: np.ndarray  # a quick labelling of it


class _Lesson:
    """Fits each model once it is asked for, and judges which suits the strokes."""

    def __init__(
        self,
        scene: Scene,
        locality: float,
        weight: float | None,
        warm_start: WarmStart | None,
        monitor: Monitor,
    ) -> None:
        self._scene, self._locality, self._monitor = scene, locality, monitor
        self._warm_start = warm_start if isinstance(warm_start, WarmStart) else WarmStart()
        layout, (marks, ids, marked) = scene.layout, scene.marks
        self._classes, self._spacing = len(ids), layout.spacing
        sides = (strokes.default_weight(layout.grid, layout.spacing, k) for k in scene.known)
        self.cut_out_weight = max(sides) if weight is None else weight
        self._frames = {}
        for index in marked:
            painted = classes.painted_classes(layout.plane(marks, index), ids)
            if (known := scene.read(index)[1]) is not None:
                painted[~known] = -1
            if painted.max() >= 0:
                textures = partial(self._textures, index)
                self._frames[index] = training.Painted(textures, painted, known)
        # The last frame with most classes, which is the one that `StrokeModel.rough` shows.
        self.place = max(reversed(self._frames), key=self._classes_in)
        self.main = self._frames[self.place]
        pixels = sample_pixels(scene.samples, scene.known)
        self._centre, spread = pixels.mean(axis=0), pixels.std(axis=0)
        # A tiny object can escape the sample.
        whole = np.ptp(scene.samples[0].reshape(len(spread), -1).astype(float), axis=1)
        self._spread = np.where(spread > 0, spread, np.where(whole > 0, whole, 1))
        self._model: strokes.StrokeModel | None = None
        self._classified: _Classified | None = None

    def _classes_in(self, index: Index) -> int:
        labels = self._frames[index].labels
        return len(np.unique(labels[labels >= 0]))

    def _textures(self, index: Index) -> Textures:
        pixels = np.ascontiguousarray(self._scene.read(index)[0])
        key = [pixels.shape, pixels.dtype, zlib.crc32(pixels.data), self._spacing]
        key += [*self._centre, *self._spread]
        if (last := _last.get(self._warm_start)) is None or last[0] != key:
            last = key, Textures(pixels, self._centre, self._spread, self._spacing)
            _last[self._warm_start] = last
        return last[1]

    def cut_out(self) -> strokes.StrokeModel:
        if self._model is None:
            scene, features, count = self._scene, self._scene.feature_map, len(self._frames)
            self._model = strokes.StrokeModel(
                map(features, scene.samples),
                self._classes,
                self._spacing,
                self.cut_out_weight,
                self._locality,
            )
            for number, (index, frame) in enumerate(self._frames.items()):
                part = self._monitor.part(number / count, (number + 1) / count)
                pixels = scene.read(index)[0]
                self._model.learn(index, features(pixels), frame.labels, frame.known, part)
        return self._model

    def cut_out_background(self) -> int:
        model = self.cut_out()
        if model.rough is not None:
            return background_of(model.rough.labels, model.rough.known)
        costs = model.costs(None, self._scene.feature_map(self._scene.read(self.place)[0]))
        return background_of(costs.argmin(axis=-1), self.main.known)

    def classified(self) -> _Classified:
        if self._classified is None:
            poll = self._monitor.poll
            classifier, error = training.teach(list(self._frames.values()), self._classes, poll)
            scores = classifier.of_frame(self.main.textures(), poll)
            scores = training.without_rims(scores, classifier)
            looks = TextureLooks(self._centre, self._spread, classifier)
            calm = training.calm_labels(scores, self._spacing)
            self._classified = _Classified(looks, error, scores, calm)
        return self._classified

    def is_cut_out(self) -> bool:
        """Whether the strokes mark one object for each class, which looks alone do not find."""
        if self._classes < 2 or self._classes_in(self.place) < self._classes:
            return False
        rgb = _in_colour(self._scene) and self._scene.layout.channels == 3
        return self._is_photograph() if rgb else self._needs_nearness()

    def _is_photograph(self) -> bool:
        rough = self.cut_out().rough
        assert rough is not None
        pieces = pieces_of(*rough[:3])
        if not pieces.mostly_stroked or pieces.largest < _MAIN_PIECE * pieces.stroked:
            return self.classified().error > _CONFUSED
        owners = training.numbered_strokes(self.main.labels, self._classes)[1]
        return np.bincount(owners[1:]).min() < _MANY_STROKES or self._models_agree(rough)

    def _needs_nearness(self) -> bool:
        looks, error, _, calm = self.classified()
        if error > _CONFUSED:
            return True
        seeds = [self.main.labels == label for label in range(self._classes)]
        found = pieces_of(calm, seeds, self.main.known)
        if found.largest <= _AGREEMENT * found.area:  # many objects
            return False
        if looks.classifier.rich and found.largest >= _ONE_PIECE * found.area:  # one, by texture
            return False
        rough = self.cut_out().rough
        assert rough is not None
        pieces = pieces_of(*rough[:3])
        return pieces.largest >= _ONE_PIECE * pieces.area and self._models_agree(rough)

    def _models_agree(self, rough: strokes.Rough) -> bool:
        calm, background = self.classified().calm, self.cut_out_background()
        labels = enlarge(rough.labels, rough.factors, calm.shape)
        either = (calm != background) | (labels != background)
        either &= True if self.main.known is None else self.main.known
        return bool((calm == labels)[either].sum() > _AGREEMENT * either.sum())
