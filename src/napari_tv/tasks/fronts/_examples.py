"""`balloon`'s examples: learning from them, and finding objects with what was learned."""

import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.layout import Layout
from ...core.progress import Monitor
from ...estimation.examples.model import (
    ExampleFrame,
    Normalisation,
    ObjectModel,
    normalisation_of,
    separate_examples,
    train,
)
from ._balloon_frame import Found
from ._recording import Index
from ._shapes import read_ids

#: Gives the cleaned pixels of a frame, and its valid mask.
FrameReader = Callable[[Index], tuple[np.ndarray, np.ndarray | None]]

_RESIZING = (0.2, 5.0)  # times the examples' diameter; beyond this their texture is gone


@dataclass(frozen=True, eq=False)
class Learned:
    """The source of objects that look like the examples."""

    model: ObjectModel
    sensitivity: float
    #: Those of a lone frame, against which its result is checked.
    examples: np.ndarray | None = None
    #: That of the whole frame, if this is given its tiles.
    normalisation: Normalisation | None = None

    def __call__(
        self,
        frame: np.ndarray,
        spacing: tuple[float, ...],
        valid: np.ndarray | None,
        poll: Callable[[], None],
    ) -> Found:
        labels, confidence = self.model.search(
            frame, spacing, valid, poll, self.sensitivity, self.normalisation
        )
        return Found(labels, 0, self.model.doubt(frame, valid, labels, self.examples, confidence))

    def for_tiles(self, windows: list[tuple[np.ndarray, np.ndarray | None]]) -> "Learned":
        """With one normalisation for all of a frame, from the pixels and masks of its windows."""
        pixels = np.concatenate([pixels for pixels, _ in windows], axis=1)
        masks = [np.ones(x.shape[1:], bool) if valid is None else valid for x, valid in windows]
        return replace(self, normalisation=normalisation_of(pixels, np.concatenate(masks)))


def learn(
    read: FrameReader,
    layout: Layout,
    drawn: Mapping[str, Any],
    learned: Mapping[str, Any] | None,
    monitor: Monitor,
) -> tuple[ObjectModel, dict[str, Any]]:
    """The model, and its plain form. That lists what it has seen, so no frame counts twice."""
    model = None if learned is None else ObjectModel.read(dict(learned))
    seen, frames = list(learned.get("seen", ())) if learned else [], []
    for index in (
        np.ndindex(layout.batch_shape) if drawn.keys() & {"examples", "background"} else ()
    ):
        monitor.poll()
        examples, background = (
            read_ids(name, layout.plane(drawn[name], index), layout.grid)
            if name in drawn
            else np.zeros(layout.grid, np.uint8)
            for name in ("examples", "background")
        )
        if examples.any() or background.any():
            frame = ExampleFrame(*read(index), examples, (background > 0) & (examples == 0))
            if (digest := _digest(frame)) not in seen:
                seen.append(digest)
                frames.append(frame)
    if model is not None and learned is not None and not frames:
        return model, dict(learned)
    monitor.update(0.0, "Learning from the examples")
    spacing = tuple(step / min(layout.spacing) for step in layout.spacing)
    model = train(frames, spacing, monitor.poll, model)
    return model, model.plain() | {"seen": seen}


def _digest(frame: ExampleFrame) -> str:
    digest = hashlib.sha256()
    for part in (frame.pixels, frame.examples, frame.background):
        digest.update(np.ascontiguousarray(part, float).data)
    return digest.hexdigest()[:16]


def resized(model: ObjectModel, diameter: float | None) -> ObjectModel:
    """For objects of another diameter in pixels, as at another magnification."""
    if diameter is None or math.isclose(factor := diameter / model.diameter, 1, rel_tol=1e-6):
        return model
    if not _RESIZING[0] <= factor <= _RESIZING[1]:
        raise ValueError(
            f"diameter is {factor:.2g} times that of the examples, {model.diameter:.3g} pixels. "
            "Leave it out, or draw examples on this image and learn afresh."
        )
    shapes = model.shapes._replace(volumes=model.shapes.volumes * factor**model.ndim)
    return replace(model, radius=max(model.radius * factor, 1.0), shapes=shapes)


def as_finished(examples: Any, layout: Layout, frozen: np.ndarray | None) -> np.ndarray:
    """The frozen labels with the examples. Further pieces of one label get ids of their own."""
    drawn = read_ids("examples", examples, layout.pixel_shape)
    finished = np.zeros(drawn.shape, np.uint64) if frozen is None else frozen.astype(np.uint64)
    taken = set(np.unique(finished).tolist()) | {0}
    free = max(int(drawn.max()), *taken)
    for index in np.ndindex(layout.batch_shape):
        if (marks := layout.plane(drawn, index)).any():
            pieces = separate_examples(marks)
            numbers, first = np.unique(pieces * (marks > 0), return_index=True)
            ids = np.zeros(numbers[-1] + 1, np.uint64)
            for number, label in zip(numbers, marks.flat[first].tolist(), strict=True):
                if number and label in taken:
                    label = free = free + 1
                ids[number] = int(label)
                taken.add(int(label))
            plane = layout.plane(finished, index)
            np.copyto(plane, ids[pieces], where=(pieces > 0) & (plane == 0))
    return finished
