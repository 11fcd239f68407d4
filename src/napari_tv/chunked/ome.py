"""How a result is laid out as OME-Zarr 0.5: its axes, its pyramid and their metadata."""

import math
import numbers
import os
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..core import checks
from ..core.layout import Box, Layout
from .axes import StoredAxis, stored_axes
from .identity import earlier_run
from .tiling import Tiling

_CHUNK_SIDES = {1: 1 << 20, 2: 1024, 3: 128}
_COARSEST_SIDE = 2048
_FILE_SUFFIXES = (".tif", ".tiff", ".png", ".jpg", ".jpeg")


@dataclass(frozen=True)
class OmeZarr:
    """Where `out=` writes, and how the image lies in the world.

    Each sequence has one entry for each axis of the image; the channel axis may be left out.

    Attributes
    ----------
    path : str or path
    scale : sequence of float, optional
        By default the task's `spacing`.
    translate : sequence of float, optional
    units : sequence of str or None, optional
        OME's names, such as "micrometer" and "second".
    axis_names : sequence of str, optional
        Such as t, c, z, y and x. Names and units tell time from space.
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    scale: Sequence[float] | None = None
    translate: Sequence[float] | None = None
    units: Sequence[str | None] | None = None
    axis_names: Sequence[str] | None = None

    @classmethod
    def of(cls, out: Any) -> "OmeZarr":
        target = out if isinstance(out, cls) else cls(out)
        if (
            not isinstance(target.path, str | os.PathLike)
            or "://" in (text := os.fspath(target.path))
            or not text.strip()
        ):
            raise ValueError(
                f"out must be the path of a new local folder, or an OmeZarr, got {target.path!r}."
            )
        if text.rstrip("/\\").lower().endswith(_FILE_SUFFIXES) and earlier_run(text) is None:
            raise ValueError(
                f"out={text!r} names an image file, but the result is written as an OME-Zarr "
                "folder. End the name in .zarr. For a TIFF, save the result with "
                "napari_tv.files.save_tiff (in a dock, “Save as TIFF”)."
            )
        return target


class Pyramid:
    """Each level halves the last two axes of the grid. No chunk spans two tiles."""

    def __init__(
        self,
        target: OmeZarr,
        layout: Layout,
        tiling: Tiling,
        describe: Callable[..., list[StoredAxis]] = stored_axes,
    ) -> None:
        self._layout, self._tiling = layout, tiling
        scale = pixel_sizes(layout)
        if target.scale is not None:
            scale = self._by_axis("scale", target.scale, 1.0)
        self._scale = np.array([checks.finite("scale", value) for value in scale])
        shift = self._by_axis("translate", target.translate, 0.0)
        self._translate = np.array([checks.finite("translate", value) for value in shift])
        names = self._by_axis("axis_names", target.axis_names, None)
        self.axes = describe(layout, names, self._by_axis("units", target.units, None), self._scale)
        kept = [axis for stored in self.axes for axis in stored.sources]
        #: The image's axes in the order that OME asks for, after any that are left out.
        self._order = [axis for axis in range(len(scale)) if axis not in kept] + kept
        self.halved = layout.grid_axes[-2:]
        planar = list(zip(tiling.shape, tiling.grid, strict=True))[-2:]
        self.levels = 1
        while max(tiling.grid[-2:]) > _COARSEST_SIDE << (self.levels - 1) and all(
            side >= length or side % (1 << self.levels) == 0 for side, length in planar
        ):
            self.levels += 1

    def _by_axis(self, name: str, values: Sequence[Any] | None, default: Any) -> list[Any]:
        count, channel = len(self._layout.shape), self._layout.channel_axis
        listed = (
            [default] * count if values is None else list(np.atleast_1d(np.asarray(values, object)))
        )
        if channel is not None and len(listed) == count - 1:
            listed.insert(channel, default)
        if len(listed) != count:
            raise ValueError(
                f"{name} must have one entry for each of {count} axes, got {values!r}."
            )
        return listed

    def _factors(self, level: int) -> np.ndarray:
        return np.array([1 << level if a in self.halved else 1 for a in range(len(self._order))])

    def _lengths(self, level: int) -> np.ndarray:
        return -(-np.array(self._layout.shape) // self._factors(level))

    def _stored(self, lengths: Any) -> tuple[int, ...]:
        return tuple(math.prod(int(lengths[a]) for a in axis.sources) for axis in self.axes)

    def shape(self, level: int) -> tuple[int, ...]:
        return self._stored(self._lengths(level))

    def box(self, level: int, index: Box) -> Box:
        """Where a box of one frame of the image is stored."""
        ends = [part.indices(n)[:2] for part, n in zip(index, self._layout.shape, strict=True)]
        starts, stops = np.transpose(ends)
        starts, stops = starts // self._factors(level), -(-stops // self._factors(level))
        box, lengths = [], self._lengths(level)
        for axis, size in zip(self.axes, self._stored(stops - starts), strict=True):
            start = 0
            for source in axis.sources:
                start = int(start * lengths[source] + starts[source])
            box.append(slice(start, start + size))
        return tuple(box)

    def as_stored(self, block: np.ndarray) -> np.ndarray:
        return block.transpose(self._order).reshape(self._stored(block.shape))

    def as_image(self, level: int, stored: Any) -> Any:
        """A whole level, with the image's axes again."""
        lengths = self._lengths(level)[self._order].tolist()
        return stored.reshape(lengths).transpose(np.argsort(self._order).tolist())

    def chunks(self, level: int) -> tuple[int, ...]:
        layout, tiling, factors = self._layout, self._tiling, self._factors(level)
        sides, wanted = [1] * len(layout.shape), _CHUNK_SIDES[len(layout.grid)]
        for axis, side, length in zip(layout.grid_axes, tiling.shape, tiling.grid, strict=True):
            tile = int(-(-side // factors[axis]))
            divisors = (tile // n for n in range(math.ceil(tile / wanted), 0, -1) if tile % n == 0)
            sides[axis] = min(tile, wanted) if side >= length else next(divisors)
        return self._stored(sides)

    def metadata(self) -> dict[str, Any]:
        def by_stored_axis(values: np.ndarray, default: float) -> list[float]:
            groups = (axis.sources for axis in self.axes)
            return [float(values[group[0]]) if len(group) == 1 else default for group in groups]

        datasets = []
        for level in range(self.levels):
            factors = self._factors(level)
            shift = self._translate + self._scale * (factors - 1) / 2
            transforms = [
                {"type": "scale", "scale": by_stored_axis(self._scale * factors, 1.0)},
                {"type": "translation", "translation": by_stored_axis(shift, 0.0)},
            ]
            datasets.append({"path": str(level), "coordinateTransformations": transforms})
        axes = [axis.metadata() for axis in self.axes]
        return {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}


def pixel_sizes(layout: Layout) -> list[float]:
    """The task's `spacing` for each of the image's axes, and 1 where it says nothing."""
    sizes = dict(zip(layout.spatial_axes, layout.spatial_spacing, strict=True))
    for axis in layout.batch_axes if layout.axis_spacing else ():
        size = (layout.axis_spacing or ())[axis]
        if isinstance(size, numbers.Real) and 0 < float(size) < math.inf:
            sizes[axis] = float(size)
    return [sizes.get(axis, 1.0) for axis in range(len(layout.shape))]
