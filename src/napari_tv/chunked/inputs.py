"""An image to restore with its per-pixel maps, read a frame or a box at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core import arrays
from ..core.layout import Box, Layout
from ..estimation.inspection.defect_correction import DefectCorrection
from ..solvers.restoration.frame import Frame


@dataclass(frozen=True)
class Inputs:
    """Any of the arrays may be lazy. A map may leave out the batch axes."""

    image: Any
    layout: Layout
    mask: Any = None
    weight_map: Any = None
    correction: DefectCorrection = field(default_factory=DefectCorrection)

    @classmethod
    def of(cls, image: Any, layout: Layout, mask: Any = None, weight_map: Any = None) -> "Inputs":
        maps = _map("mask", mask, layout), _map("weight_map", weight_map, layout)
        return cls(image, layout, *maps)

    @property
    def has_maps(self) -> bool:
        return self.mask is not None or self.weight_map is not None

    def loaded(self) -> "Inputs":
        mask, weight_map = _loaded(self.mask, self.weight_map)
        return replace(self, image=arrays.load(self.image), mask=mask, weight_map=weight_map)

    def by_name(self) -> dict[str, Any]:
        return {"image": self.image, "mask": self.mask, "weight_map": self.weight_map}

    def axes_of(self, array: Any) -> Sequence[int]:
        """Which of the layout's axes one of the arrays has."""
        layout = self.layout
        if array is None or len(array.shape) == len(layout.shape):
            return range(len(layout.shape))
        return (
            layout.pixel_axes if len(array.shape) == len(layout.pixel_axes) else layout.spatial_axes
        )

    def cuts(self, frame: tuple[int, ...], box: Box | None = None) -> list[tuple[Any, tuple]]:
        """(array, index) for the image, the mask and the weight map; None for an absent map."""
        index = self.layout.index(frame, box)
        return [
            (array, tuple(index[axis] for axis in self.axes_of(array)))
            for array in self.by_name().values()
        ]

    def parts(self, frame: tuple[int, ...], box: Box | None = None) -> list[Any]:
        return [None if array is None else array[index] for array, index in self.cuts(frame, box)]

    def read(self, frame: tuple[int, ...]) -> Frame:
        return corrected_frame(self.layout, self.parts(frame), self.correction)


def _loaded(mask: Any, weight_map: Any) -> tuple[np.ndarray | None, np.ndarray | None]:
    return (
        None if mask is None else arrays.load(mask, masked=0),
        None if weight_map is None else arrays.load(weight_map),
    )


def _map(name: str, value: Any, layout: Layout) -> Any:
    if value is None:
        return None
    array = arrays.array_like(name, value)
    spatial = tuple(layout.shape[axis] for axis in layout.spatial_axes)
    if tuple(array.shape) not in (layout.pixel_shape, spatial):
        shapes = " or ".join(map(str, dict.fromkeys([layout.pixel_shape, spatial])))
        raise ValueError(f"{name} must have shape {shapes}, one value a pixel, got {array.shape}.")
    return array


def frame_from_parts(layout: Layout, parts: Sequence[Any], blank: float | None = None) -> Frame:
    """A frame from what `Inputs.parts` cut out. A part with no data becomes `blank`, if given."""
    values = layout.as_frame(arrays.load(parts[0]))
    mask, weight_map = (
        None if part is None else part.reshape(values.shape[1:]) for part in _loaded(*parts[1:])
    )
    holes = mask != 0 if mask is not None and mask.any() else None
    if weight_map is not None and not (np.isfinite(weight_map) & (weight_map >= 0)).all():
        raise ValueError(
            "weight_map must be finite and 0 or more everywhere, "
            f"got values from {weight_map.min()} to {weight_map.max()}."
        )
    if holes is None and arrays.all_finite(values):
        return Frame(values, None, weight_map)
    if holes is not None and holes.all() and blank is None:
        raise ValueError("mask covers a whole frame; it must be true only on the pixels to fill.")
    values = values.astype(arrays.result_dtype(values))
    missing = int(np.count_nonzero(~np.isfinite(values if holes is None else values[:, ~holes])))
    if holes is not None:
        values[:, holes] = np.nan
    arrays.fill_frame("image", values, blank)
    return Frame(values, holes, weight_map, missing)


def corrected_frame(layout: Layout, parts: Sequence[Any], correction: DefectCorrection) -> Frame:
    """A whole frame, from parts that still have their artifacts."""
    parts, (_, padded, replaced) = correction.apply(layout, parts)
    frame = frame_from_parts(
        layout, parts, None if padded is None else correction.artifacts.padding
    )
    missing = frame.missing - correction.filled_values(padded, frame.holes) * layout.channels
    count = 0 if replaced is None else len(replaced)
    return frame._replace(missing=missing, padded=padded, replaced=count)
