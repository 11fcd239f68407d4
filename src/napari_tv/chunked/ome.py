"""How a result is laid out as OME-Zarr 0.5: its axes, its pyramid and their metadata."""

import math
import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..core import checks
from ..core.layout import Layout
from .tiling import Tiling

_CHUNK_SIDES = {1: 1 << 20, 2: 1024, 3: 128}
_COARSEST_SIDE = 2048
_RANKS = {"time": 0, "channel": 1, None: 2, "space": 3}
_TYPES_BY_NAME = {"t": "time", "time": "time", "c": "channel", "channel": "channel"}
_TYPES_BY_NAME |= dict.fromkeys("zyx", "space")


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
        By default t, c, z, y and x.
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
        return target


class Pyramid:
    """Each level halves the last two axes of the grid. No chunk spans two tiles."""

    def __init__(self, target: OmeZarr, layout: Layout, tiling: Tiling) -> None:
        self._layout, self._tiling = layout, tiling
        spacing = dict(zip(layout.spatial_axes, layout.spatial_spacing, strict=True))
        default = [spacing.get(axis, 1.0) for axis in range(len(layout.shape))]
        scale = default if target.scale is None else self._by_axis("scale", target.scale, 1.0)
        self._scale = np.array([checks.finite("scale", value) for value in scale])
        shift = self._by_axis("translate", target.translate, 0.0)
        self._translate = np.array([checks.finite("translate", value) for value in shift])
        self._axes = _describe_axes(
            layout,
            self._by_axis("axis_names", target.axis_names, None),
            self._by_axis("units", target.units, None),
        )
        #: The image's axes in the order that OME asks for.
        self.order = sorted(range(len(default)), key=lambda a: _RANKS[self._axes[a].get("type")])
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

    def factors(self, level: int) -> np.ndarray:
        return np.array([1 << level if a in self.halved else 1 for a in range(len(self.order))])

    def shape(self, level: int) -> tuple[int, ...]:
        return tuple(
            int(n) for n in (-(-np.array(self._layout.shape) // self.factors(level)))[self.order]
        )

    def chunks(self, level: int) -> tuple[int, ...]:
        layout, tiling, factors = self._layout, self._tiling, self.factors(level)
        sides, wanted = [1] * len(layout.shape), _CHUNK_SIDES[len(layout.grid)]
        for axis, side, length in zip(layout.grid_axes, tiling.shape, tiling.grid, strict=True):
            tile = int(-(-side // factors[axis]))
            divisors = (tile // n for n in range(math.ceil(tile / wanted), 0, -1) if tile % n == 0)
            sides[axis] = min(tile, wanted) if side >= length else next(divisors)
        return tuple(sides[axis] for axis in self.order)

    def metadata(self) -> dict[str, Any]:
        datasets = []
        for level in range(self.levels):
            factors = self.factors(level)
            shift = self._translate + self._scale * (factors - 1) / 2
            transforms = [
                {"type": "scale", "scale": (self._scale * factors)[self.order].tolist()},
                {"type": "translation", "translation": shift[self.order].tolist()},
            ]
            datasets.append({"path": str(level), "coordinateTransformations": transforms})
        axes = [self._axes[axis] for axis in self.order]
        return {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}


def _describe_axes(layout: Layout, names: list[Any], units: list[Any]) -> list[dict[str, str]]:
    """Batch axes take the type that their name or unit shows, or else the first that is free."""
    types: dict[int, str | None] = dict.fromkeys(layout.spatial_axes, "space")
    if layout.channel_axis is not None:
        types[layout.channel_axis] = "channel"

    def assign(axis: int, *wishes: str | None) -> None:
        for wish in wishes:
            if (
                wish
                and axis not in types
                and list(types.values()).count(wish) < (3 if wish == "space" else 1)
            ):
                types[axis] = wish

    for axis in layout.batch_axes:
        unit = str(units[axis])
        by_unit = "space" if unit.endswith("meter") else "time" if unit.endswith("second") else None
        assign(axis, _TYPES_BY_NAME.get(str(names[axis]).lower()), by_unit)
    for axis in layout.batch_axes:
        assign(axis, "time", "space", "channel")
    letters = {"space": ["z", "y", "x"], "time": ["t"], "channel": ["c"], None: []}
    described: list[dict[str, str]] = []
    for axis in reversed(range(len(names))):
        kind, taken = types.get(axis), [entry["name"] for entry in described]
        usual = letters[kind].pop() if letters[kind] else None
        name = next(
            str(n) for n in (names[axis], usual, f"axis{axis}") if n and str(n) not in taken
        )
        entry = {"name": name, "type": kind, "unit": units[axis]}
        described.insert(0, {key: str(value) for key, value in entry.items() if value})
    return described
