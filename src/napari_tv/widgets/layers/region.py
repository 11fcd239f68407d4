"""The part of a layer that a run works on, and where its results belong in the world."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from napari.layers import Labels
from napari.utils.transforms import Affine

from ...core.arrays import array_like, as_dask, is_dask, load
from ...core.memory import require_memory
from ...image.calibrated import CalibratedImage
from ...image.calibration import Calibration
from ...image.channels import SelectedChannel


def data_to_world(layer: Any) -> np.ndarray:
    """The layer's whole transform as a homogeneous matrix."""
    inner = Affine(
        scale=layer.scale, translate=layer.translate, rotate=layer.rotate, shear=layer.shear
    )
    return np.asarray(layer.affine.affine_matrix @ inner.affine_matrix)


def level_data(layer: Any, level: int) -> Any:
    return layer.data[level] if getattr(layer, "multiscale", False) else layer.data


def level_factors(layer: Any, level: int) -> np.ndarray:
    shapes = [np.array(level_data(layer, n).shape[: layer.ndim]) for n in (0, level)]
    return shapes[0] / shapes[1]


def pixel_sizes(layer: Any, level: int) -> list[Any]:
    """Along each axis, as quantities in the layer's units."""
    steps = np.linalg.norm(data_to_world(layer)[:-1, :-1], axis=0) * level_factors(layer, level)
    return [float(step) * unit for step, unit in zip(steps, layer.units, strict=True)]


def with_colour(calibration: Calibration, letter: str = "S") -> Calibration:
    """With one more axis, last, for the colours of a pixel."""
    return replace(
        calibration,
        axes=calibration.axes + letter,
        scale=(*calibration.scale, 1),
        units=(*calibration.units, None),
        translate=(*calibration.translate, 0),
    )


@dataclass(frozen=True)
class Region:
    """A box in one level of a layer. Every axis is kept, so results overlay the layer.

    Made on the GUI thread; only `read` and the plain fields are for the worker.
    """

    layer: Any
    level: int
    data: Any
    rgb: bool
    box: tuple[slice, ...]  # one slice for each axis of the layer, colour aside
    solved_axes: tuple[int, ...]
    unread: bool = False  # hand it to the task as a dask array
    in_view: tuple[slice, ...] = ()  # the frame that the viewer shows, as an index into the box
    #: For a single frame: (axis, the finest slice at its slider) for each batch axis.
    sliders: tuple[tuple[int, int], ...] = ()
    #: Of the level, colour aside. Only the region that a dock solves has its own.
    calibration: Calibration = field(default_factory=lambda: Calibration("YX"))
    #: The axis of channels, if the user chose among them, so that its slider has no say.
    chosen_axis: int | None = None
    spans_channels: bool = False  # whether results show at every place along that axis

    @classmethod
    def whole(cls, layer: Any, level: int, solved_axes: tuple[int, ...]) -> "Region":
        data = level_data(layer, level)
        box = tuple(slice(0, int(length)) for length in data.shape[: layer.ndim])
        return cls(layer, level, data, bool(getattr(layer, "rgb", False)), box, solved_axes)

    def of_layer(self, other: Any, label: str) -> "Region":
        """The same box in a layer that has the same pixels."""
        level = self.level if getattr(other, "multiscale", False) else 0
        level = min(level, len(other.data) - 1) if level else 0
        whole = Region.whole(other, level, self.solved_axes)
        expected = tuple(self.data.shape[: len(self.box)])
        if whole.shape != expected:
            raise ValueError(
                f"The layer for “{label}” has shape {whole.shape}; it needs {expected}."
            )
        return replace(whole, box=self.box, unread=self.unread)

    def cropped(self, limits: dict[int, tuple[int, int]]) -> "Region":
        box = list(self.box)
        for axis, (start, stop) in limits.items():
            start = int(np.clip(start, box[axis].start, box[axis].stop - 1))
            box[axis] = slice(start, int(np.clip(stop, start + 1, box[axis].stop)))
        return replace(self, box=tuple(box))

    def across(self, axis: int) -> "Region":
        """With every frame along this batch axis."""
        box = (*self.box[:axis], slice(0, int(self.data.shape[axis])), *self.box[axis + 1 :])
        return replace(self, box=box, sliders=tuple(at for at in self.sliders if at[0] != axis))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.box)

    @property
    def has_alpha(self) -> bool:
        return self.rgb and self.data.shape[-1] == 4

    @property
    def batch_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(len(self.box)) if axis not in self.solved_axes)

    @property
    def channel(self) -> SelectedChannel | None:
        """Which of the layer's channels the box holds, if it holds just one."""
        axis = self.calibration.axes.find("C")
        if axis < 0 or self.shape[axis] > 1:
            return None
        return SelectedChannel(self.box[axis].start, int(self.data.shape[axis]))

    def image(self, data: Any) -> CalibratedImage:
        """An array of the box's shape, with or without colours, and what its axes mean."""
        calibration = self.calibration
        if data.ndim > len(self.box):
            calibration = with_colour(calibration)
        kind = "labels" if self.is_labels else "image"
        return CalibratedImage(data, calibration, kind, channel=self.channel)

    @property
    def is_lazy(self) -> bool:
        return not isinstance(self.data, np.ndarray)

    @property
    def is_labels(self) -> bool:
        return isinstance(self.layer, Labels)

    @property
    def needs_adapter(self) -> bool:
        """Whether dask cannot wrap the data as it is, as with a TensorStore."""
        return not isinstance(self.data.dtype, np.dtype)

    def _index(self, alpha: bool) -> tuple[slice, ...]:
        return (*self.box, slice(3, 4) if alpha else slice(0, 3)) if self.has_alpha else self.box

    def read(self, alpha: bool = False) -> Any:
        """The pixels without alpha, or alpha alone. Only the box is fetched from a lazy layer."""
        if self.unread:
            return as_dask(self.data)[self._index(alpha)]
        data = array_like("The layer", self.data)
        if self.is_lazy:
            size = np.prod(self.shape, dtype=float) * (3 if self.rgb else 1)
            remedy = "Solve the current slice, choose a coarser level, or change “Result”."
            require_memory(size * data.dtype.itemsize, remedy)
        return load(data[self._index(alpha)], masked=0 if self.is_labels else math.nan)

    def code(self, alpha: bool = False) -> str:
        """An expression for what `read` returns."""
        parts = [
            ":" if part == slice(0, length) else f"{part.start}:{part.stop}"
            for part, length in zip(self._index(alpha), self.data.shape, strict=False)
        ]
        level = f"[{self.level}]" if getattr(self.layer, "multiscale", False) else ""
        crop = f"[{', '.join(parts)}]" if set(parts) != {":"} else ""
        data = f"viewer.layers[{self.layer.name!r}].data{level}"
        if self.unread:
            return f"{'as_dask' if self.needs_adapter else 'da.asarray'}({data}){crop}"
        if is_dask(self.data):  # np.asarray would drop a mask
            return f"np.asanyarray({data}{crop}.compute())"
        return f"np.{'asanyarray' if np.ma.isMaskedArray(self.data) else 'asarray'}({data}{crop})"

    @cached_property
    def _to_layer(self) -> tuple[np.ndarray, np.ndarray]:
        """Scale and shift from the box's pixels to the layer's finest ones."""
        factors = level_factors(self.layer, self.level)
        margins = (factors - 1) / 2
        shift = factors * [part.start for part in self.box] + margins
        # napari shows a coarse slice a little before its place. The result has to show with it.
        for axis, index in self.sliders:
            if 0 <= index < level_data(self.layer, 0).shape[axis]:
                shift[axis] = np.clip(shift[axis], index - margins[axis], index + margins[axis])
        return factors, shift

    def to_world(self) -> np.ndarray:
        factors, shift = self._to_layer
        return data_to_world(self.layer) @ Affine(scale=factors, translate=shift).affine_matrix

    def placement(self, time_axis: bool = False) -> dict[str, Any]:
        """Layer options that lay an array of the box's shape, or a stack of them, on the layer."""
        layer, (factors, shift) = self.layer, self._to_layer
        if self.spans_channels:  # one slice, as thick as all the channels
            count = self.data.shape[self.chosen_axis]
            factors, shift = factors.copy(), shift.copy()
            factors[self.chosen_axis], shift[self.chosen_axis] = count, (count - 1) / 2
        linear = Affine(scale=layer.scale, rotate=layer.rotate, shear=layer.shear).linear_matrix
        options = {
            "scale": (layer.scale * factors).tolist(),
            "translate": (layer.translate + linear @ shift).tolist(),
            "units": [str(unit) for unit in layer.units],
            "axis_labels": list(layer.axis_labels),
        }
        for name, matrix in (("rotate", layer.rotate), ("affine", layer.affine.affine_matrix)):
            if not np.array_equal(matrix, np.eye(len(matrix))):
                options[name] = np.asarray(matrix).tolist()
        if np.any(layer.shear):
            options["shear"] = np.asarray(layer.shear).tolist()
        if not time_axis:
            return options
        if options.keys() & {"rotate", "affine", "shear"}:
            affine = np.eye(layer.ndim + 2)
            affine[1:, 1:] = (
                data_to_world(layer) @ Affine(scale=factors, translate=shift).affine_matrix
            )
            where: dict[str, Any] = {"affine": affine.tolist()}
        else:
            where = {"scale": [1.0, *options["scale"]], "translate": [0.0, *options["translate"]]}
        return where | {
            "units": ["pixel", *options["units"]],
            "axis_labels": ["step", *options["axis_labels"]],
        }

    def appearance(self) -> dict[str, Any]:
        """Options that make a restored image look like its source."""
        layer = self.layer
        options = {
            "rgb": self.rgb,
            "contrast_limits": [float(limit) for limit in layer.contrast_limits],
            "gamma": float(layer.gamma),
            "blending": str(layer.blending),
            "opacity": float(layer.opacity),
            "rendering": str(layer.rendering),
        }
        return options if self.rgb else {**options, "colormap": layer.colormap}
