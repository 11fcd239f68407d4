"""The fields that steer the inspection, and its findings for previews."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.layout import Layout
from ...estimation.inspection import cleaning
from ...estimation.inspection.channels import axis_of_unlike_frames
from ...estimation.inspection.findings import Inspection
from ...estimation.inspection.samples import plane_axes
from ...workflow.axes import AxisPlan, plan_axes
from ...workflow.settings import Settings
from ..layers.outputs import WASHED_OUT
from ..layers.region import Region
from .choices import Tick
from .numbers import Number
from .panel import Panel
from .source import Source

_COLOURS = 3


class PreviewInspection:
    """A look at all that Run would solve, taken once, in a worker, for a series of previews.

    A preview's crop would not show what is padding, or how rare a bright pixel is.
    """

    def __init__(self, region: Region, overrides: Any, plan: AxisPlan, restores: bool) -> None:
        self._region = replace(region, unread=region.is_lazy)
        self._overrides, self._plan, self._restores = overrides, plan, restores
        self._found: Inspection | None = None
        self.span = 0.0  # of the intensities, without the artifacts
        self.unlike_axis: int | None = None  # a batch axis whose frames are different channels

    def __call__(self, arrays: dict[str, Any]) -> dict[str, Any]:
        """The task's options. The task will not mention what it is told, so this does."""
        found = self._found = self._found or self._look()
        layout, artifacts = self._layout(arrays["image"]), replace(found.artifacts, specks=False)
        frames = (layout.frame(arrays["image"], index) for index in np.ndindex(layout.batch_shape))
        corrected = list(map(replace(artifacts, plane=plane_axes(layout)).correct, frames))
        found.tell(
            any(one.padded is not None for one in corrected),
            sum(len(one.replaced) for one in corrected if one.replaced is not None),
        )
        return {"inspection": self._overrides and cleaning.recorded(found.artifacts)}

    def _layout(self, image: Any) -> Layout:
        plan = self._plan
        return Layout.of(image.shape, plan.spacing, plan.channel_axis, plan.batch_axes)

    def _look(self) -> Inspection:
        layout = self._layout(image := self._region.read())
        found = (Inspection if self._restores else cleaning.inspect)(image, layout, self._overrides)
        if self._restores:
            self.unlike_axis = axis_of_unlike_frames(image, layout)
        if (crops := found.crops) is not None:
            self.span = float(np.ptp(crops.values))
        return found


class InspectionFields:
    """`restores` is for the tasks that also mind impulse noise, saturation and unlike frames."""

    def __init__(self, panel: Panel, source: Source, restores: bool = False) -> None:
        self._panel, self._source, self._restores = panel, source, restores
        self._latest: PreviewInspection | None = None
        self._inspected: tuple[Any, ...] = ()
        panel.add_advanced(
            "inspection",
            "Allow for flaws",
            Tick(True),
            "Look for padding and for hot or dead pixels, and keep them from spoiling the result. "
            "Untick it to take every pixel as it is.",
        )
        panel.add_advanced(
            "padding",
            "No-data value",
            Number(),
            "Pixels of exactly this value count as no data. If it is one that a camera can count, "
            "such as 0, only runs of eight or more do. Leave it empty to have it looked for.",
        )

    def refresh(self, offered: bool = True) -> None:
        self._panel.show_only(offered, "inspection")
        self._panel.show_only(offered and self._panel.value("inspection"), "padding")
        if self._inspected[:2] != self._layer_key():
            self._latest = None

    @property
    def value(self) -> Any:
        """The task's `inspection` argument."""
        padding = self._panel.applying("padding").get("padding")
        return self._panel.value("inspection") if padding is None else {"padding": padding}

    @property
    def unlike_axis(self) -> int | None:
        """A batch axis whose frames turned out to be different channels, if a preview found one."""
        return None if self._latest is None else self._latest.unlike_axis

    def for_preview(self, region: Region, settings: Settings) -> PreviewInspection:
        """It is the same one for as long as Run would solve the same `region`."""
        shape = (*region.shape, _COLOURS) if region.rgb else region.shape
        image = region.image(np.broadcast_to(0, shape))
        plan = plan_axes(image.calibration, shape, settings, image.channel)
        key = (*self._layer_key(), region.code(), plan, self.value)
        if self._latest is None or key != self._inspected:
            self._latest = PreviewInspection(region, self.value, plan, self._restores)
            self._inspected = key
        return self._latest

    def span(self) -> float:
        """The intensity range for sliders: the displayed one, unless a defect has stretched it."""
        low, high = map(float, self._source.layer.value.contrast_limits)
        found = 0.0 if self._latest is None else self._latest.span
        return found if 0 < WASHED_OUT * found < high - low else high - low

    def _layer_key(self) -> tuple[Any, ...]:
        layer = self._source.layer.value
        return () if layer is None else (layer.unique_id, id(layer.data))
