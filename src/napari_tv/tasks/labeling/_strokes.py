"""Classes from strokes, or from a model that was trained on earlier strokes.

A class costs a weighted sum of two terms. One is a pixel classifier's, which finds whatever looks
like the strokes, however thin or far away. The other is by colour and geodesic distance from the
strokes. Its share, the nearness, is high as far as it finds strokes that were held out.
"""

import math
import zlib
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import softmax

from ...core.progress import Monitor
from ...core.warm_start import WarmStart
from ...estimation.appearance import strokes, training
from ...estimation.appearance.features import squared_steps
from ...estimation.appearance.statistics import mean_where, sample_pixels
from ...estimation.appearance.texture import Textures
from ...estimation.appearance.unseeded_components import background_of
from . import _classes as classes
from ._classes import Index
from ._learned import ColourModel, TextureModel, TrainedModel
from ._sources import ClassSource, FrameInput, Series

DEFAULT_LOCALITY = 1.0

_STROKE_TOL = 0.02  # of the energy; boundaries run along edges, so a closer gap barely moves them
# The support for nearness at which its share starts, and is whole. Strokes on separate objects
# seldom give a half, and those on one object nearly always over three quarters.
_SUPPORT = (0.55, 0.75)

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
        return {"appearance": self.learned.appearance, "learned": self.learned.plain()}

    def learn(self, series: Series, weight: float | None, monitor: Monitor) -> float:
        return self.learned.weight * min(series.layout.spacing) if weight is None else weight

    def costs(self, frame: FrameInput) -> np.ndarray:
        share, costs = self.learned.nearness, np.zeros((), np.float32)
        if share > 0:
            costs = costs + np.float32(share) * self._colour_costs(frame)
        if share < 1:
            costs = costs + np.float32(1 - share) * self._texture_costs(frame)
        return costs

    def _colour_costs(self, frame: FrameInput) -> np.ndarray:
        assert self.learned.colour is not None
        return self.learned.colour.costs(frame.features)

    def _texture_costs(self, frame: FrameInput) -> np.ndarray:
        texture, spacing = self.learned.texture, self.learned.feature_map.spacing
        assert texture is not None
        return texture.costs(frame.pixels, spacing, frame.monitor.poll)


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
        terms = _Terms(series, self._locality, self._warm_start, monitor)
        self._warm_start = None  # dask sends the source to its workers
        if self._appearance == "auto":
            nearness = terms.nearness()
        else:
            nearness = float(self._appearance == "colour")
        colour, texture, fitting = None, None, terms.cut_out_weight
        if nearness < 1:
            texture, scores = terms.classified
            smoothed = training.smoothed_labels(scores, series.layout.spacing)
            own = training.fitting_weight(scores, smoothed, terms.main, series.layout.spacing)
            fitting = fitting**nearness * min(own, fitting) ** (1 - nearness)
            background = background_of(smoothed, terms.main.valid)
            self._scores = {} if series.cleaned is None else {terms.place: scores}
        if nearness > 0:
            # In a mixture the weight is the sum's, and this term is refined under its own.
            alone = weight is not None and nearness == 1
            self._cut_out = model = terms.cut_out(weight if alone else None)
            colour = ColourModel(model.histograms, np.asarray(model.counts))
            background = terms.background_in(model)
        weight = fitting if weight is None else weight
        learned = TrainedModel(
            ids=series.marks.ids,
            background=int(series.marks.ids[background]),
            weight=weight / min(series.layout.spacing),
            scales=series.scales,
            feature_map=series.feature_map,
            contrast=mean_where(squared_steps(terms.features), terms.main.valid, float) or 1.0,
            colour=colour,
            texture=texture,
            nearness=nearness,
        )
        self._take(learned)
        if texture is None:
            self.contrast = None  # a cut-out goes by each frame's own
        return weight

    def _colour_costs(self, frame: FrameInput) -> np.ndarray:
        assert self._cut_out is not None
        return self._cut_out.costs(frame.place, frame.features)

    def _texture_costs(self, frame: FrameInput) -> np.ndarray:
        scores = self._scores.pop(frame.place, None)
        return super()._texture_costs(frame) if scores is None else training.score_costs(scores)

    def cuts_out(self, series: Series) -> bool:
        in_colour = len(series.feature_map.projection) == 3
        return self.learned.nearness == 1 and len(series.marks.ids) == 2 and in_colour


class _Terms:
    """The two terms of the costs, each fitted when it is first needed, and their balance."""

    def __init__(
        self,
        series: Series,
        locality: float,
        warm_start: WarmStart | None,
        monitor: Monitor,
    ) -> None:
        self._series, self._locality, self._monitor = series, locality, monitor
        self._warm_start = warm_start if isinstance(warm_start, WarmStart) else WarmStart()
        layout, (marks, ids, marked) = series.layout, series.marks
        self._classes, self._spacing = len(ids), layout.spacing
        sides = (strokes.default_weight(layout.grid, layout.spacing, k) for k in series.valid)
        self.cut_out_weight = max(sides)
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
        self.features = series.feature_map(series.read(self.place)[0])
        self._cut_outs: dict[float, strokes.StrokeModel] = {}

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

    def nearness(self) -> float:
        """The share of colour and distance in the costs, by the weakest of its supports.

        Distance must find held-out strokes. The stroked objects must hold what clearly has their
        colours, and be thick enough to pay for their outlines. Colour must tell the strokes apart
        about as well as texture does. The colours held count by their root, since a photograph
        may well show a second such object.
        """
        if self._classes < 2 or self._classes_in(self.place) < self._classes:
            return 0.0
        labels = self.main.labels
        model = self._untrained(self.cut_out_weight)
        support, skill = model.held_out(self.features, labels, self.main.valid)
        if support > _SUPPORT[0]:
            rough = self.cut_out().rough
            assert rough is not None
            support = min(support, math.sqrt(rough.kept), rough.bulk)
        # Colour has three components at most. In a photograph like colours call for nearness.
        channels = self._series.layout.channels
        if support > _SUPPORT[0] and (channels > 3 or (channels < 3 and skill < _SUPPORT[0])):
            beliefs = softmax(self.classified[1][:, labels >= 0], axis=0)
            if (better := strokes.stroke_skill(beliefs, labels[labels >= 0])) > max(skill, 0):
                support = min(support, (skill / better) ** 2)
        return float(np.interp(support, _SUPPORT, (0, 1)))

    def _untrained(self, weight: float) -> strokes.StrokeModel:
        samples = map(self._series.feature_map, self._series.samples)
        return strokes.StrokeModel(samples, self._classes, self._spacing, weight, self._locality)

    def cut_out(self, weight: float | None = None) -> strokes.StrokeModel:
        """The term of colour and distance, refined under `weight` or its own."""
        weight = self.cut_out_weight if weight is None else weight
        if weight not in self._cut_outs:
            self._cut_outs[weight] = model = self._untrained(weight)
            series, count = self._series, len(self._frames)
            for number, (index, frame) in enumerate(self._frames.items()):
                part = self._monitor.part(number / count, (number + 1) / count)
                main = index == self.place
                features = self.features if main else series.feature_map(series.read(index)[0])
                model.learn(index, features, frame.labels, frame.valid, part)
        return self._cut_outs[weight]

    def background_in(self, model: strokes.StrokeModel) -> int:
        if model.rough is not None:
            return background_of(model.rough.labels, model.rough.valid)
        return background_of(model.costs(None, self.features).argmin(axis=-1), self.main.valid)

    @cached_property
    def classified(self) -> tuple[TextureModel, np.ndarray]:
        """The term of the pixel classifier, and its scores in the main frame."""
        poll = self._monitor.poll
        classifier = training.train(list(self._frames.values()), self._classes, poll)
        model = TextureModel(self._centre, self._spread, classifier)
        return model, model.scores(self.main.textures(), poll)
