"""The fields that say what is solved: a layer, its level, which slices, and their spacing."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..layers.axes import axis_order, is_channel, is_depth, slice_index, slider_position
from ..layers.region import Region, level_data, level_factors, pixel_sizes
from .choices import Choice, LayerChoice
from .numbers import Numbers
from .panel import Panel

_PREVIEW_PIXELS = 1 << 21  # a larger slice is previewed where it is visible
_PREVIEW_DEPTH = 4  # slices on either side that the preview of a volume takes in


class Source:
    """Adds its fields to a panel, and turns them into a `Region` and the task's axis options."""

    def __init__(
        self,
        panel: Panel,
        viewer: Any,
        name: str,
        label: str,
        layer: LayerChoice,
        tip: str,
        planar: bool = False,
    ) -> None:
        """A `planar` task works on 2D slices only, and knows no spacing."""
        self.planar = planar
        self._panel, self._viewer = panel, viewer
        self.layer = panel.add(name, label, layer, tip)
        self.level = panel.add(
            "level", "Level", Choice(), "Which resolution of this multiscale layer is solved."
        )
        self.scope = panel.add(
            "scope",
            "Solve",
            Choice(),
            "Slices are solved one by one, as for a time series. A volume is solved as one 3D "
            "image. Slices are the ones the viewer shows.",
        )
        self.spacing = panel.add_advanced(
            "spacing",
            "Spacing",
            Numbers(empty="1"),
            "Pixel size along each solved axis, relative to the finest. Filled in from the "
            "layer's scale.",
        )
        self.spacing.visible = not planar
        self._filled: tuple[float, ...] | None = None
        self._told: Any = None
        self._shape: tuple[int, ...] = ()
        self.layer.changed.connect(self._layer_changed)
        self.scope.changed.connect(self.refresh, max_args=0)
        self.level.changed.connect(self.refresh, max_args=0)

    def _layer_changed(self) -> None:
        """A weight map or the like is the guess for a moment, which may not undo a choice."""
        layer = self.layer.value
        before, self._shape = self._shape, () if layer is None else level_data(layer, 0).shape
        if self.layer.picked or before != self._shape:
            self.reset()
        else:
            self.refresh()

    def reset(self) -> None:
        self._filled = None
        self.refresh(keep=False)

    def refresh(self, keep: bool = True) -> None:
        """Follow the layer's shape and scale and the viewer's axis order."""
        layer = self.layer.value
        scopes: dict[str, str] = {}
        levels, default = {}, None
        if layer is not None:
            count = len(layer.data) if getattr(layer, "multiscale", False) else 1
            for level in range(count):
                shape = level_data(layer, level).shape[: layer.ndim]
                levels[f"{level}: {' × '.join(map(str, shape))}"] = level
            scopes, default = self._scopes(layer)
        # A default follows the calibration, but not a mere look at the layer in 3D.
        told = layer and (layer.unique_id, layer.axis_labels, layer.units, tuple(layer.scale))
        anew, self._told = told != self._told, told
        for field, entries, first in ((self.level, levels, 0), (self.scope, scopes, default)):
            with field.changed.blocked():
                field.offer(entries, first, keep and not (anew and field.at_default))
            field.visible = len(entries) > 1
        spacing = () if layer is None else self._layer_spacing(layer)
        if spacing != self._filled:  # otherwise what the user typed stays
            self._filled = self.spacing.value = spacing

    def _scopes(self, layer: Any) -> tuple[dict[str, str], str]:
        if layer.ndim == 2:
            return {"Whole image": "slices"}, "slices"
        order = self._order(layer)
        shape = level_data(layer, 0).shape

        def size(count: int) -> str:
            return "×".join(str(shape[axis]) for axis in sorted(order[-count:]))

        scopes = {f"Current slice ({size(2)})": "slice", f"Each slice ({size(2)})": "slices"}
        if self.planar:
            return scopes, "slices"
        if layer.ndim > 3:
            scopes[f"Current volume ({size(3)})"] = "volume"
        scopes[f"{'Each volume' if layer.ndim > 3 else 'Volume'} ({size(3)})"] = "volumes"
        deep = is_depth(layer, order[-3])
        if deep is None:
            deep = layer.scale[order[-1]] != 1 or self._viewer.dims.ndisplay == 3
        return scopes, "volumes" if deep else "slices"

    @property
    def ndim(self) -> int:
        return 3 if self.scope.value in ("volume", "volumes") else 2

    def _order(self, layer: Any) -> list[int]:
        """As the viewer's, but a volume reaches past channels, as in ImageJ's z, c, y, x."""
        *sliders, rows, columns = axis_order(layer, self._viewer.dims)
        return [*sorted(sliders, key=lambda axis: not is_channel(layer, axis)), rows, columns]

    def _solved_axes(self, layer: Any) -> tuple[int, ...]:
        return tuple(sorted(self._order(layer)[-self.ndim :]))

    def _layer_spacing(self, layer: Any) -> tuple[float, ...]:
        everywhere = pixel_sizes(layer, self.level.value)
        sizes = [everywhere[axis] for axis in self._solved_axes(layer)]
        if all(size.is_compatible_with(sizes[-1]) for size in sizes):
            sizes = [size.to(sizes[-1].units) for size in sizes]
        steps = np.array([size.magnitude for size in sizes])
        return tuple(float(f"{step:.6g}") for step in steps / steps.min())

    def previews_visible_part(self) -> bool:
        if (layer := self.layer.value) is None:
            return False
        if not isinstance(layer.data, np.ndarray):
            return True
        shown = axis_order(layer, self._viewer.dims)[-2:]
        return bool(layer.data.shape[shown[0]] * layer.data.shape[shown[1]] > _PREVIEW_PIXELS)

    def region(self, preview: bool = False) -> Region:
        """What a run or a preview solves. Raises if the current slice is asked for in vain."""
        region = self.nearest_region(preview)
        whole = Region.whole(region.layer, 0, ()).shape
        if not preview and any(
            whole[axis] > 1 and not 0 <= index < whole[axis] for axis, index in region.sliders
        ):
            raise ValueError(
                f"“{region.layer.name}” has no slice where the sliders stand. Move them until it "
                "shows, or change “Solve”."
            )
        return region

    def nearest_region(self, preview: bool = False) -> Region:
        """The same, but sliders that stand beyond the layer select its first or last slice."""
        layer, dims = self.layer.value, self._viewer.dims
        if layer is None:
            raise ValueError(
                f"There is no layer for “{self.layer.label}”. Open one, or try File > Open Sample."
            )
        self.refresh()
        region = Region.whole(layer, self.level.value, self._solved_axes(layer))
        order, factors = axis_order(layer, dims), level_factors(layer, region.level)
        shown = order[-2:]
        sliced = order[:-2] if dims.ndisplay == 2 else region.batch_axes
        position = slider_position(layer, dims, sliced)
        point = {axis: slice_index(layer, region.level, axis, at) for axis, at in position.items()}
        frame = region.cropped({a: (point[a], point[a] + 1) for a in region.batch_axes})
        if preview or self.scope.value in ("slice", "volume"):
            sliders = tuple((axis, round(position[axis])) for axis in region.batch_axes)
            region = replace(frame, sliders=sliders)
        else:
            region = replace(region, in_view=frame.box)
        if not preview or dims.ndisplay == 3:
            return region
        limits = {
            axis: (point[axis] - _PREVIEW_DEPTH, point[axis] + _PREVIEW_DEPTH + 1)
            for axis in region.solved_axes
            if axis not in shown
        }
        if self.previews_visible_part():
            zoom = level_factors(layer, layer.data_level) / factors
            corners = (layer.corner_pixels + np.array([[0], [1]])) * zoom
            half = _PREVIEW_PIXELS**0.5 / 2
            for axis in shown:
                low, high = corners[:, axis]
                limits[axis] = (
                    max(low, (low + high) / 2 - half),
                    min(high, (low + high) / 2 + half),
                )
        return region.cropped(limits)

    @property
    def typed_spacing(self) -> tuple[float, ...] | None:
        """The spacing, if it is not the layer's own."""
        spacing = tuple(1.0 if step is None else step for step in self._panel.value("spacing"))
        return None if spacing == self._filled or 0 in spacing else spacing

    def options(self, region: Region) -> dict[str, Any]:
        """The task's `spacing` and `batch_axes`."""
        spacing = tuple(1.0 if step is None else step for step in self._panel.value("spacing"))
        return {"spacing": spacing, "batch_axes": region.batch_axes}
