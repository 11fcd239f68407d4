"""A model of objects, learned from a few whole examples: how it is trained, used and stored.

Frames are (channels, *grid), and lengths are in pixels of the finest axis.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import renumbered
from ..appearance.statistics import ValidMask
from ..forest import Forest
from .doubts import doubt_about
from .features import PER_CHANNEL, Grid, features_of
from .normalisation import Normalisation, clarity_of, normalisation_of, normalised
from .outlined import ExampleFrame, inner_radius, separate_examples, whole_examples
from .sampling import Samples
from .separation import Shapes, candidates_of, chosen, inside_of, outlines
from .shapes import compactness, moments_of, unit_ball
from .stored import numbers, packed, unpacked
from .training import MIXES, Drawing, choose_mixes, learn, mixed, predicted

__all__ = [
    "ExampleFrame",
    "Normalisation",
    "ObjectModel",
    "normalisation_of",
    "separate_examples",
    "train",
]

_FORMAT = 1
_LARGEST_RADIUS = 4096.0  # pixels
_AFRESH = (
    "Or leave the model out, and draw examples on this image to learn afresh. In the dock, set "
    "“Learned in” to (none), or reset the settings if you have loaded them."
)

Poll = Callable[[], None]


class Findings(NamedTuple):
    labels: np.ndarray
    confidence: float  # from 0 to 1: how much of what looks like objects also has their shape


@dataclass(frozen=True, eq=False)
class ObjectModel:
    """What objects of one kind look like, and how large they are."""

    ndim: int
    radius: float  # the first examples' inner radius, which sets the features' scales
    shapes: Shapes = field(repr=False)
    mixes: np.ndarray = field(repr=False)  # (mixes, channels); the features are those of the mixes
    clarities: np.ndarray = field(repr=False)  # (images, channels); contrast over noise
    skews: np.ndarray = field(repr=False)  # (images, channels)
    forest: Forest = field(repr=False)
    samples: Samples = field(repr=False)  # the trees are grown anew when examples are added

    @property
    def channels(self) -> int:
        return int(self.mixes.shape[1])

    @property
    def diameter(self) -> float:
        """That of a ball as large as the typical example."""
        return float(2 * (np.median(self.shapes.volumes) / unit_ball(self.ndim)) ** (1 / self.ndim))

    def reach(self, spacing: tuple[float, ...]) -> tuple[int, ...]:
        """How many pixels away, along each axis, the image still counts for a pixel.

        Tiles should overlap by this and by the largest object.
        """
        grid = Grid(self.radius, spacing)
        return tuple((np.ceil(grid.reach() / grid.steps).astype(int) * grid.bins).tolist())

    def search(
        self,
        pixels: np.ndarray,
        spacing: tuple[float, ...],
        valid: ValidMask,
        poll: Poll,
        sensitivity: float = 1.0,
        normalisation: Normalisation | None = None,
    ) -> Findings:
        """The objects as int32 labels from 1, and a confidence in them to pass to `doubt`.

        A larger `sensitivity` takes less certain pixels.
        """
        self.check(pixels)
        if not 0 < sensitivity < math.inf:
            raise ValueError(f"The sensitivity must be a positive number, not {sensitivity}.")
        grid = Grid(self.radius, spacing)
        normalisation = normalisation or normalisation_of(pixels, valid)
        channels = normalised(pixels, valid, normalisation, self.clarities.min(axis=0))
        maps = predicted(self.forest, features_of(mixed(self.mixes, channels), grid, poll), poll)
        if valid is not None:
            maps *= grid.binned(valid) > 0
        inside = inside_of(maps, grid, sensitivity)
        candidates = candidates_of(maps, inside, grid, self.shapes, poll)
        labels, probability = chosen(candidates, sensitivity)
        confidence = probability[labels[labels > 0]].sum() / max(np.count_nonzero(inside > 0), 1)
        labels = outlines(labels, inside, grid, pixels.shape[1:])
        if valid is not None:
            labels *= valid
        return Findings(renumbered(labels, np.bincount(labels.ravel()) > 0), float(confidence))

    def check(self, pixels: np.ndarray) -> None:
        """Refuse a frame of other dimensions or channels than those learned from."""
        if pixels.ndim - 1 != self.ndim:
            raise ValueError(
                f"The objects were learned in {self.ndim}D, but this image is {pixels.ndim - 1}D. "
                f"Check which axes are space. {_AFRESH}"
            )
        if len(pixels) != self.channels:
            raise ValueError(
                f"The objects were learned from {self.channels} channel(s), but this image has "
                f"{len(pixels)}. Give it the same channels. {_AFRESH}"
            )

    def doubt(
        self,
        pixels: np.ndarray,
        valid: ValidMask,
        found: np.ndarray,
        examples: np.ndarray | None = None,
        confidence: float = 1.0,
    ) -> str:
        """Why the labels that `search` gave may be wrong, if there is a sign of it."""
        return doubt_about(self.clarities, self.skews, pixels, valid, found, examples, confidence)

    def plain(self) -> dict[str, Any]:
        """The model in JSON's types."""
        return {
            "format": _FORMAT,
            "ndim": self.ndim,
            "radius": self.radius,
            "volumes": self.shapes.volumes.tolist(),
            "compactness": self.shapes.compactness.tolist(),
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
            Shapes(
                numbers(record, "volumes", 1, 1, 1e15), numbers(record, "compactness", 1, 1e-9, 2)
            ),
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
            or len(model.mixes) > MIXES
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
    if earlier is not None:
        for frame in frames:
            earlier.check(frame.pixels)
    if len({(frame.pixels.ndim, len(frame.pixels)) for frame in frames}) > 1:
        raise ValueError("The images with examples must have the same dimensions and channels.")
    drawn = [frame._replace(examples=whole_examples(frame)) for frame in frames]
    drawn = [
        f for f in drawn if f.examples.any() or (f.background is not None and f.background.any())
    ]
    examples = [frame.examples for frame in drawn if frame.examples.any()]
    steps = np.array(spacing) / min(spacing)
    if earlier is None or examples:
        radius = min(inner_radius(examples, steps), _LARGEST_RADIUS)
    if earlier is not None:
        if not drawn:
            return earlier
        radius = earlier.radius
    grid = Grid(radius, spacing)
    levels = [normalisation_of(frame.pixels, frame.valid) for frame in drawn]
    clarities = np.array([clarity_of(level) for level in levels])
    skews = np.array([level.skew for level in levels])
    moments = [moments_of(labels)[1:] for labels in examples]
    measured = [Shapes(m[:, 0, 0] * steps.prod(), compactness(m)) for m in moments]
    # An image with background strokes alone may be empty, and says nothing about contrast.
    with_objects = [frame.examples.any() for frame in drawn]
    clarities, skews = clarities[with_objects], skews[with_objects]
    if not clarities.any(axis=1).all():
        raise ValueError("The image with the examples is blank. Check that it is the right one.")
    if earlier is not None:
        measured.append(earlier.shapes)
        clarities = np.concatenate([earlier.clarities, clarities])
        skews = np.concatenate([earlier.skews, skews])
    images = [
        normalised(frame.pixels, frame.valid, level, clarities.min(axis=0))
        for frame, level in zip(drawn, levels, strict=True)
    ]
    mixes = earlier.mixes if earlier else choose_mixes(images, [f.examples for f in drawn], grid)
    shapes = Shapes(*(np.concatenate(values) for values in zip(*measured, strict=True)))
    drawings = [
        Drawing.of(frame, features_of(mixed(mixes, image), grid, poll), grid)
        for frame, image in zip(drawn, images, strict=True)
    ]
    former = (earlier.samples, len(earlier.skews)) if earlier else None
    forest, samples = learn(drawings, grid, shapes, former, poll)
    return ObjectModel(len(steps), radius, shapes, mixes, clarities, skews, forest, samples)
