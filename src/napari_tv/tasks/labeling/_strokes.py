"""Classes from strokes, or from a model that was trained on earlier strokes.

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
from ._learned import ColourModel, TextureModel, TrainedModel
from ._sources import ClassSource, FrameInput, Series

DEFAULT_LOCALITY = 1.0

_STROKE_TOL = 0.02  # of the energy; boundaries run along edges, so a closer gap barely moves them
_MAIN_PIECE = 0.7  # of a photograph's stroked area; thin parts may come apart from the rest
_ONE_PIECE = 0.9  # of a class's area, where no colour speaks for a photograph
_MANY_STROKES = 6  # of every class; with so many, the classifier is asked for a second opinion
_AGREEMENT = 0.5  # IoU of the two models' objects, below which one of them has missed the point
_CONFUSED = 0.35  # error on a class's strokes, from which on it looks like another class

#: Beside the solver's state, which every solve replaces.
_last: WeakKeyDictionary[WarmStart, tuple[Any, Textures]] = WeakKeyDictionary()


class Pretrained(ClassSource):
    """Applies a trained model, by appearance alone."""

    needs_features = True
    regularizer = "anisotropic"
    tol = _STROKE_TOL
    learned: TrainedModel

    def __init__(self, learned: TrainedModel) -> None:
        self._take(learned)

    def _take(self, learned: TrainedModel) -> None:
        self.learned, self.contrast, self.background = learned, learned.contrast, learned.background

    @property
    def parameters(self) -> dict[str, Any]:
        return {"appearance": self.learned.appearance.name, "learned": self.learned.plain()}

    def learn(self, series: Series, weight: float | None, monitor: Monitor) -> float:
        return self.learned.weight * min(series.layout.spacing) if weight is None else weight

    def costs(self, frame: FrameInput) -> np.ndarray:
        appearance = self.learned.appearance
        if isinstance(appearance, ColourModel):
            return appearance.costs(frame.features)
        return appearance.costs(frame.pixels, self.learned.feature_map.spacing, frame.monitor.poll)


class Strokes(Pretrained):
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

    def learn(self, series: Series, weight: float | None, monitor: Monitor) -> float:
        selection = _ModelSelection(series, self._locality, weight, self._warm_start, monitor)
        self._warm_start = None  # dask sends the source to its workers
        cuts = (
            selection.is_cut_out() if self._appearance == "auto" else self._appearance == "colour"
        )
        appearance: ColourModel | TextureModel
        if cuts:
            self._cut_out = model = selection.cut_out()
            appearance = ColourModel(model.histograms, np.asarray(model.counts))
            weight, background = selection.cut_out_weight, selection.cut_out_background()
        else:
            appearance, _, scores, smoothed = selection.classified()
            if weight is None:
                weight = training.fitting_weight(
                    scores, smoothed, selection.main, series.layout.spacing
                )
            background = background_of(smoothed, selection.main.valid)
            self._scores = {} if series.cleaned is None else {selection.place: scores}
        steps = squared_steps(series.feature_map(series.read(selection.place)[0]))
        learned = TrainedModel(
            ids=series.marks.ids,
            background=int(series.marks.ids[background]),
            weight=weight / min(series.layout.spacing),
            scales=series.scales,
            feature_map=series.feature_map,
            contrast=mean_where(steps, selection.main.valid, float) or 1.0,
            appearance=appearance,
        )
        self._take(learned)
        self.contrast = None if cuts else self.contrast  # a cut-out goes by each frame's own
        return weight

    def costs(self, frame: FrameInput) -> np.ndarray:
        if self._cut_out is not None:
            return self._cut_out.costs(frame.place, frame.features)
        scores = self._scores.pop(frame.place, None)
        return super().costs(frame) if scores is None else training.score_costs(scores)

    def cuts_out(self, series: Series) -> bool:
        return self._cut_out is not None and len(series.marks.ids) == 2 and _in_colour(series)


def _in_colour(series: Series) -> bool:
    return len(series.feature_map.projection) == 3


class _Classified(NamedTuple):
    appearance: TextureModel
    error: float  # the share of stroke pixels that are misclassified, in the worst class
    scores: np.ndarray  # of the main frame
    smoothed: np.ndarray  # a quick labelling of it


class _ModelSelection:
    """Chooses between the colour and the texture model. Each is fitted when first needed."""

    def __init__(
        self,
        series: Series,
        locality: float,
        weight: float | None,
        warm_start: WarmStart | None,
        monitor: Monitor,
    ) -> None:
        self._series, self._locality, self._monitor = series, locality, monitor
        self._warm_start = warm_start if isinstance(warm_start, WarmStart) else WarmStart()
        layout, (marks, ids, marked) = series.layout, series.marks
        self._classes, self._spacing = len(ids), layout.spacing
        sides = (strokes.default_weight(layout.grid, layout.spacing, k) for k in series.valid)
        self.cut_out_weight = max(sides) if weight is None else weight
        self._frames = {}
        for index in marked:
            painted = classes.painted_classes(layout.plane(marks, index), ids)
            if (valid := series.read(index)[1]) is not None:
                painted[~valid] = -1
            if painted.max() >= 0:
                textures = partial(self._textures, index)
                self._frames[index] = training.Painted(textures, painted, valid)
        # The last frame with most classes, which is the one that `StrokeModel.rough` shows.
        self.place = max(reversed(self._frames), key=self._classes_in)
        self.main = self._frames[self.place]
        pixels = sample_pixels(series.samples, series.valid)
        self._centre, spread = pixels.mean(axis=0), pixels.std(axis=0)
        # A tiny object can escape the sample.
        whole = np.ptp(series.samples[0].reshape(len(spread), -1).astype(float), axis=1)
        self._spread = np.where(spread > 0, spread, np.where(whole > 0, whole, 1))
        self._model: strokes.StrokeModel | None = None
        self._classified: _Classified | None = None

    def _classes_in(self, index: Index) -> int:
        labels = self._frames[index].labels
        return len(np.unique(labels[labels >= 0]))

    def _textures(self, index: Index) -> Textures:
        pixels = np.ascontiguousarray(self._series.read(index)[0])
        key = [pixels.shape, pixels.dtype, zlib.crc32(pixels.data), self._spacing]
        key += [*self._centre, *self._spread]
        if (last := _last.get(self._warm_start)) is None or last[0] != key:
            last = key, Textures(pixels, self._centre, self._spread, self._spacing)
            _last[self._warm_start] = last
        return last[1]

    def cut_out(self) -> strokes.StrokeModel:
        if self._model is None:
            series, features, count = self._series, self._series.feature_map, len(self._frames)
            self._model = strokes.StrokeModel(
                map(features, series.samples),
                self._classes,
                self._spacing,
                self.cut_out_weight,
                self._locality,
            )
            for number, (index, frame) in enumerate(self._frames.items()):
                part = self._monitor.part(number / count, (number + 1) / count)
                pixels = series.read(index)[0]
                self._model.learn(index, features(pixels), frame.labels, frame.valid, part)
        return self._model

    def cut_out_background(self) -> int:
        model = self.cut_out()
        if model.rough is not None:
            return background_of(model.rough.labels, model.rough.valid)
        costs = model.costs(None, self._series.feature_map(self._series.read(self.place)[0]))
        return background_of(costs.argmin(axis=-1), self.main.valid)

    def classified(self) -> _Classified:
        if self._classified is None:
            poll = self._monitor.poll
            classifier, error = training.train(list(self._frames.values()), self._classes, poll)
            scores = classifier.of_frame(self.main.textures(), poll)
            scores = training.without_rims(scores, classifier)
            appearance = TextureModel(self._centre, self._spread, classifier)
            smoothed = training.smoothed_labels(scores, self._spacing)
            self._classified = _Classified(appearance, error, scores, smoothed)
        return self._classified

    def is_cut_out(self) -> bool:
        """Whether each class is one object that appearance alone does not find."""
        if self._classes < 2 or self._classes_in(self.place) < self._classes:
            return False
        rgb = _in_colour(self._series) and self._series.layout.channels == 3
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
        appearance, error, _, smoothed = self.classified()
        if error > _CONFUSED:
            return True
        seeds = [self.main.labels == label for label in range(self._classes)]
        found = pieces_of(smoothed, seeds, self.main.valid)
        if found.largest <= _AGREEMENT * found.area:  # many objects
            return False
        if (
            appearance.classifier.rich and found.largest >= _ONE_PIECE * found.area
        ):  # one, by texture
            return False
        rough = self.cut_out().rough
        assert rough is not None
        pieces = pieces_of(*rough[:3])
        return pieces.largest >= _ONE_PIECE * pieces.area and self._models_agree(rough)

    def _models_agree(self, rough: strokes.Rough) -> bool:
        smoothed, background = self.classified().smoothed, self.cut_out_background()
        labels = enlarge(rough.labels, rough.factors, smoothed.shape)
        either = (smoothed != background) | (labels != background)
        either &= True if self.main.valid is None else self.main.valid
        return bool((smoothed == labels)[either].sum() > _AGREEMENT * either.sum())
