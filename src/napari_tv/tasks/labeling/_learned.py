"""The model that is trained on strokes, and its plain form in `parameters["learned"]`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import checks
from ...core.layout import Layout
from ...estimation.appearance.classifier import UNITS, Classifier, Linear, Network
from ...estimation.appearance.features import FeatureMap
from ...estimation.appearance.strokes import Histograms
from ...estimation.appearance.texture import NAMES, Textures
from ...estimation.appearance.training import score_costs, without_rims
from ._legacy import KNOTS, HingedClassifier
from .specs import LEARNED_FORMAT, LEARNED_REMEDY


@dataclass(frozen=True, eq=False)
class ColourModel:
    """A histogram of colours for each class."""

    histograms: Histograms
    counts: np.ndarray  # (classes, bins)

    def costs(self, features: np.ndarray) -> np.ndarray:
        return self.histograms.costs(self.counts).take(self.histograms.bins(features), axis=0)

    def plain(self) -> dict[str, Any]:
        bins = np.flatnonzero(self.counts.any(axis=0))
        counts, limits = self.counts[:, bins], self.histograms.limits
        return {"limits": limits.tolist(), "bins": bins.tolist(), "counts": counts.tolist()}

    @classmethod
    def read(cls, plain: Mapping[str, Any], classes: int, features: int) -> "ColourModel":
        histograms = Histograms(*_numbers(plain, "limits", 2, features).astype(np.float32))
        counts, bins = np.zeros((classes, histograms.size)), np.array(plain["bins"], int)
        counts[:, bins] = _numbers(plain, "counts", classes, len(bins))
        return cls(histograms, counts)


@dataclass(frozen=True, eq=False)
class TextureModel:
    """A pixel classifier, and the standardisation of the channels that it was trained with."""

    centre: np.ndarray  # of each channel
    spread: np.ndarray
    classifier: Classifier | HingedClassifier

    def scores(self, textures: Textures, poll: Callable[[], None]) -> np.ndarray:
        return without_rims(self.classifier.of_frame(textures, poll), self.classifier.linear)

    def costs(
        self, pixels: np.ndarray, spacing: tuple[float, ...], poll: Callable[[], None]
    ) -> np.ndarray:
        return score_costs(self.scores(Textures(pixels, self.centre, self.spread, spacing), poll))

    def plain(self) -> dict[str, Any]:
        classifier = self.classifier
        arrays = {"centre": self.centre, "spread": self.spread, **classifier.linear._asdict()}
        if isinstance(classifier, HingedClassifier):
            arrays["knots"] = classifier.knots
        elif classifier.network is not None:
            arrays |= {"network_share": np.array(classifier.share), **classifier.network._asdict()}
        return {name: array.tolist() for name, array in arrays.items()}

    @classmethod
    def read(cls, plain: Mapping[str, Any], classes: int, channels: int) -> "TextureModel":
        centre, spread = (_numbers(plain, name, channels) for name in ("centre", "spread"))
        hinged, count = plain["format"] == 1, channels * len(NAMES)
        columns = count + channels * KNOTS if hinged else count
        linear = Linear(
            _numbers(plain, "coefficients", classes, columns), _numbers(plain, "biases", classes)
        )
        if hinged:
            knots = _numbers(plain, "knots", channels, KNOTS)
            return cls(centre, spread, HingedClassifier(linear, knots))
        if "network_share" not in plain:
            return cls(centre, spread, Classifier(linear, None, 0.0))
        network = Network(
            _numbers(plain, "middles", count),
            _numbers(plain, "widths", count),
            _numbers(plain, "inner", UNITS, count + 1),
            _numbers(plain, "outer", classes, UNITS),
        )
        if (network.widths <= 0).any():
            raise ValueError("widths must be positive")
        return cls(centre, spread, Classifier(linear, network, _share(plain, "network_share")))


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainedModel:
    ids: np.ndarray
    background: int  # the id of the class that surrounds the others
    weight: float  # for a spacing of 1 along the finest axis
    scales: np.ndarray  # of the channels
    feature_map: FeatureMap
    contrast: float  # the usual squared step in the features, against which edges are judged
    colour: ColourModel | None
    texture: TextureModel | None
    nearness: float  # the share of the costs that colour and nearness have; texture has the rest

    @property
    def appearance(self) -> str:
        """The `appearance` that gives this model."""
        if self.colour is None:
            return "texture"
        return "colour" if self.texture is None else "auto"

    def plain(self) -> dict[str, Any]:
        """Only dictionaries, lists, strings and numbers, which JSON keeps exactly."""
        hinged = self.texture is not None and isinstance(self.texture.classifier, HingedClassifier)
        return {
            "format": 1 if hinged or self.texture is None else LEARNED_FORMAT,
            "appearance": self.appearance,
            "ids": [int(label) for label in self.ids],
            "background": self.background,
            "weight": self.weight,
            "ndim": len(self.feature_map.spacing),
            "channel_scales": self.scales.tolist(),
            "mean": self.feature_map.mean.tolist(),
            "projection": self.feature_map.projection.tolist(),
            "blur": self.feature_map.sigma,
            "contrast": self.contrast,
            **(self.colour.plain() if self.colour else {}),
            **(self.texture.plain() if self.texture else {}),
            **({"nearness": self.nearness} if self.appearance == "auto" else {}),
        }

    @classmethod
    def read(cls, plain: Mapping[str, Any]) -> "TrainedModel":
        """The inverse of `plain`, for a spacing of 1 along each axis."""
        try:
            return cls._read(plain)
        except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"learned is damaged ({error}). {LEARNED_REMEDY}") from None

    def for_layout(self, layout: Layout) -> "TrainedModel":
        """The same model at an image's spacing. Refuses an image that it cannot be applied to."""
        ndim = len(self.feature_map.spacing)
        if len(self.scales) != layout.channels:
            raise ValueError(
                f"The classes were learned on {len(self.scales)} channel(s), and the image has "
                f"{layout.channels}. Give the same channels, in the same order (channel_axis)."
            )
        if ndim != len(layout.grid) and self.texture is not None:
            raise ValueError(
                f"The classes were learned in {ndim}D, and the image is {len(layout.grid)}D. Solve "
                "slices or volumes as then (batch_axes), or paint strokes on this image."
            )
        return replace(self, feature_map=replace(self.feature_map, spacing=layout.spacing))

    @classmethod
    def _read(cls, plain: Mapping[str, Any]) -> "TrainedModel":
        spacing = (1.0,) * checks.one_of("ndim", plain["ndim"], (1, 2, 3))
        ids, channels, features = plain["ids"], len(plain["mean"]), len(plain["projection"])
        if not 0 < ids[0] <= ids[-1] or sorted(set(ids)) != list(ids):
            raise ValueError("ids must be positive and rising")
        if plain["appearance"] == "auto":
            nearness = _share(plain, "nearness")
        else:
            nearness = {"colour": 1.0, "texture": 0.0}[plain["appearance"]]
        mean = _numbers(plain, "mean", channels)
        projection = _numbers(plain, "projection", features, channels)
        return cls(
            ids=np.array(ids, np.int32 if ids[-1] < 1 << 31 else np.uint64),
            background=int(plain["background"]),
            weight=float(_numbers(plain, "weight")),
            scales=_numbers(plain, "channel_scales", channels),
            feature_map=FeatureMap(mean, projection, float(_numbers(plain, "blur")), spacing),
            contrast=float(_numbers(plain, "contrast")),
            colour=ColourModel.read(plain, len(ids), features) if nearness else None,
            texture=TextureModel.read(plain, len(ids), channels) if nearness < 1 else None,
            nearness=nearness,
        )


def _share(plain: Mapping[str, Any], name: str) -> float:
    if not 0 <= (share := float(_numbers(plain, name))) <= 1:
        raise ValueError(f"{name} must lie between 0 and 1")
    return share


def _numbers(plain: Mapping[str, Any], name: str, *shape: int) -> np.ndarray:
    values = np.array(plain[name], float)
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite and of shape {shape}")
    return values
