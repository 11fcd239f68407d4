"""A model of objects, learned from a few whole examples: how it is trained, used and stored.

Frames are (channels, *grid), and lengths are in pixels of the finest axis.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..appearance.statistics import ValidMask
from ..forest import Forest, fit_forest
from .doubts import doubt_about
from .features import PER_CHANNEL, Grid, features_of
from .normalisation import Normalisation, clarity_of, normalisation_of, normalised
from .outlined import ExampleFrame, inner_radius, separate_examples, whole_examples
from .sampling import Samples, draw_samples, joined
from .separation import separate
from .stored import numbers, packed, unpacked

__all__ = [
    "ExampleFrame",
    "Normalisation",
    "ObjectModel",
    "normalisation_of",
    "separate_examples",
    "train",
]

_FORMAT = 1
_SAMPLES = 6000
_KEPT_BYTES = 180_000  # of samples, from which the trees are grown again when examples are added
_TREES, _LEAVES, _TRIED = 24, 400, 0.25
_MIXES = 2
_LARGEST_RADIUS = 4096.0  # pixels

Poll = Callable[[], None]


@dataclass(frozen=True, eq=False)
class ObjectModel:
    """What objects of one kind look like, and how large they are."""

    ndim: int
    radius: float  # the first examples' inner radius, which sets the features' scales
    volumes: np.ndarray = field(repr=False)  # of each example
    mixes: np.ndarray = field(repr=False)  # (mixes, channels); the features are those of the mixes
    clarities: np.ndarray = field(repr=False)  # (images, channels); contrast over noise
    skews: np.ndarray = field(repr=False)  # (images, channels)
    forest: Forest = field(repr=False)
    samples: Samples = field(repr=False)

    @property
    def channels(self) -> int:
        return int(self.mixes.shape[1])

    @property
    def diameter(self) -> float:
        """That of a ball as large as the typical example."""
        half = self.ndim / 2
        return float(2 * (np.median(self.volumes) * math.gamma(half + 1)) ** (1 / self.ndim)) / (
            math.sqrt(math.pi)
        )

    def bins(self, spacing: tuple[float, ...]) -> tuple[int, ...]:
        """Tiles see what the whole image does if they start at multiples of these pixel counts."""
        return tuple(Grid(self.radius, spacing).bins.tolist())

    def reach(self, spacing: tuple[float, ...]) -> tuple[int, ...]:
        """How many pixels away, along each axis, the image still counts for a pixel."""
        grid = Grid(self.radius, spacing)
        return tuple((np.ceil(grid.reach() / grid.steps).astype(int) * grid.bins).tolist())

    def find(
        self,
        pixels: np.ndarray,
        spacing: tuple[float, ...],
        valid: ValidMask,
        poll: Poll,
        sensitivity: float = 1.0,
        normalisation: Normalisation | None = None,
    ) -> np.ndarray:
        """The objects as int32 labels from 1. A larger `sensitivity` takes less certain pixels."""
        self.check(pixels)
        if not 0 < sensitivity < math.inf:
            raise ValueError(f"The sensitivity must be a positive number, not {sensitivity}.")
        grid = Grid(self.radius, spacing)
        normalisation = normalisation or normalisation_of(pixels, valid)
        channels = normalised(pixels, valid, normalisation, self.clarities.min(axis=0))
        features = features_of(np.einsum("mc,c...->m...", self.mixes, channels), grid, poll)
        maps = self.forest.predict(features.reshape(len(features), -1), poll)
        maps = maps.reshape(-1, *features.shape[1:])
        labels = separate(maps, grid, float(np.median(self.volumes)), sensitivity, poll)
        labels = labels[
            np.ix_(*(np.arange(n) // b for n, b in zip(pixels.shape[1:], grid.bins, strict=True)))
        ]
        if valid is not None:
            labels *= valid
        present = np.bincount(labels.ravel()) > 0
        present[0] = False
        return np.asarray(np.cumsum(present, dtype=np.int32)[labels])

    def check(self, pixels: np.ndarray) -> None:
        """Refuse a frame of other dimensions or channels than those learned from."""
        if pixels.ndim - 1 != self.ndim:
            raise ValueError(
                f"The objects were learned in {self.ndim}D, but this image is {pixels.ndim - 1}D. "
                "Check which axes are space, or draw examples on this image and learn afresh."
            )
        if len(pixels) != self.channels:
            raise ValueError(
                f"The objects were learned from {self.channels} channel(s), but this image has "
                f"{len(pixels)}. Give it the same channels, or draw examples and learn afresh."
            )

    def doubt(
        self,
        pixels: np.ndarray,
        valid: ValidMask,
        found: np.ndarray,
        examples: np.ndarray | None = None,
    ) -> str | None:
        """Why the labels that `find` gave for this frame may be wrong, if there is a sign of it."""
        return doubt_about(self.clarities, self.skews, pixels, valid, found, examples)

    def plain(self) -> dict[str, Any]:
        """The model in JSON's types."""
        return {
            "format": _FORMAT,
            "ndim": self.ndim,
            "radius": self.radius,
            "volumes": self.volumes.tolist(),
            "mixes": self.mixes.tolist(),
            "clarities": self.clarities.tolist(),
            "skews": self.skews.tolist(),
            "tree_features": packed(self.forest.features),
            "tree_thresholds": packed(self.forest.thresholds),
            "tree_values": packed(self.forest.values),
            "sample_features": packed(self.samples.features),
            "sample_depths": packed(self.samples.depths),
        }

    @classmethod
    def read(cls, record: object) -> "ObjectModel":
        """The model that `plain` described. Anything else raises a ValueError."""
        if not isinstance(record, dict) or type(record.get("format")) is not int:
            raise ValueError("This is not a model of objects learned from examples.")
        if record["format"] != _FORMAT:
            raise ValueError(
                f"The model of objects is not in format {_FORMAT}, which this version reads. "
                "Update napari-tv, or learn from the examples again."
            )
        try:
            return cls._read(record)
        except ValueError as error:
            raise ValueError(
                f"The model of objects is damaged: {error}. Learn from the examples again."
            ) from None

    @classmethod
    def _read(cls, record: dict[str, Any]) -> "ObjectModel":
        model = cls(
            int(numbers(record, "ndim", 0, 2, 3)),
            float(numbers(record, "radius", 0, 1, _LARGEST_RADIUS)),
            numbers(record, "volumes", 1, 1, 1e15),
            numbers(record, "mixes", 2, -1e3, 1e3).astype(np.float32),
            numbers(record, "clarities", 2, 0, 1e3),
            numbers(record, "skews", 2, -2, 2),
            Forest(
                unpacked(record, "tree_features", 1),
                unpacked(record, "tree_thresholds", 1),
                unpacked(record, "tree_values", 2),
            ),
            Samples(unpacked(record, "sample_features", 2), unpacked(record, "sample_depths", 1)),
        )
        features = PER_CHANNEL * len(model.mixes)
        if (
            model.ndim != record["ndim"]
            or len(model.mixes) > _MIXES
            or model.clarities.shape[1] != model.channels
            or model.skews.shape != model.clarities.shape
            or model.forest.features.max() >= features
            or model.forest.values.shape[1] != 2
            or model.samples.features.shape != (features, len(model.samples.depths))
        ):
            raise ValueError("its parts do not fit together")
        return model


def train(
    frames: Sequence[ExampleFrame],
    spacing: tuple[float, ...],
    poll: Poll,
    earlier: ObjectModel | None = None,
) -> ObjectModel:
    """Learn from the frames' examples, and keep what an `earlier` model learned."""
    examples = [whole_examples(frame) for frame in frames]
    steps = np.array(spacing) / min(spacing)
    radius = earlier.radius if earlier else inner_radius(examples, steps)
    grid, rng = Grid(radius, spacing), np.random.default_rng(0)
    levels = [normalisation_of(frame.pixels, frame.valid) for frame in frames]
    clarities = np.array([clarity_of(level) for level in levels])
    images = [
        normalised(frame.pixels, frame.valid, level, clarity)
        for frame, level, clarity in zip(frames, levels, clarities, strict=True)
    ]
    mixes = np.linalg.eigh(np.atleast_2d(np.cov(images[0].reshape(len(images[0]), -1))))[1]
    mixes = earlier.mixes if earlier else mixes.T[::-1][:_MIXES].astype(np.float32)
    parts = [earlier.samples] if earlier else []
    for frame, image, labels in zip(frames, images, examples, strict=True):
        features = features_of(np.einsum("mc,c...->m...", mixes, image), grid, poll)
        objects = grid.centres(labels)
        background = objects < 0 if frame.background is None else grid.binned(frame.background) > 0
        valid = objects >= 0 if frame.valid is None else grid.centres(frame.valid)
        count = _SAMPLES // len(frames)
        parts.append(draw_samples(features, objects, background, valid, grid, count, rng))
    samples = joined(parts)
    forest = fit_forest(
        samples.features, samples.targets(), poll, trees=_TREES, leaves=_LEAVES, tried=_TRIED
    )
    volumes = np.concatenate([np.bincount(e.ravel())[1:] * steps.prod() for e in examples])
    skews = np.array([level.skew for level in levels])
    kept = samples.thinned(_KEPT_BYTES // len(samples.features), rng)
    return ObjectModel(len(steps), radius, volumes, mixes, clarities, skews, forest, kept)
