"""What the docks with a moving front share: Stop, their output layers and their plots."""

from typing import Any

import numpy as np

from ...image.lengths import Lengths
from ..form.choices import Tick
from ..form.destination import Destination
from ..form.panel import shortened
from ..form.table import ObjectTable
from ..layers.inputs import Input
from ..layers.originals import as_extras, intensity_sources
from ..layers.outlines import boundaries
from ..layers.outputs import Output, labels_output
from ..layers.region import Region
from ..layers.tracks import measured_objects, parents_in
from ..running.job import Finished, Job
from .guidance import MEASURE
from .stoppable import StoppableDock

_SNAPSHOTS = 20  # moments on the slider; each takes as much memory as the result
_LISTED_IDS = 12  # vanished objects that the status names, about a line's worth
_SAME_SHAPE = 1e-4  # share by which Spacing may differ from the layer's scale by rounding


class FrontDock(StoppableDock):
    def add_output_fields(self) -> None:
        self.destination = Destination(self, self.source)
        self.add_advanced(
            "movie",
            "Add evolution on a slider",
            Tick(),
            f"Also add the labels at {_SNAPSHOTS} moments, along a new first axis.",
        )
        self.add_advanced(
            "boundary",
            "Add sub-pixel boundary",
            Tick(),
            "Also add the outline: Shapes in 2D, a Surface in 3D.",
        )
        self.table = ObjectTable(self, self.viewer)
        self.add_stop_button("Stop, and keep the labels as they stand.")

    def update_output_fields(self, shown: bool = True, lazy: bool = True) -> None:
        self.destination.refresh(offered=shown and lazy)
        self.show_only(shown and self.destination.in_memory, "movie", "boundary")

    def keep_frame(self) -> str:
        self.live.release()
        return "The labels are kept as they stood."

    def front_job(self, region: Region, inputs: dict[str, Input], suffix: str) -> Job:
        """Objects are measured on the original image. A shape that is an image has none."""
        is_pictured = "image" in inputs or region.is_labels or inputs["shape"] is not region
        sources = intensity_sources(region, self.viewer.layers) if is_pictured else {}
        images, extras = as_extras({} if region.unread else sources, inputs)
        self._lengths = Lengths.of(region.to_world(), region.layer.units, region.solved_axes)
        name, placement, stacked = (
            region.layer.name,
            region.placement(),
            region.placement(time_axis=True),
        )
        ticked, axes = self.applying("movie", "boundary"), region.solved_axes
        options = {"n_snapshots": _SNAPSHOTS if ticked.get("movie") else 0}

        given = inputs.get("seeds") or inputs.get("shape")
        inherited = parents_in(given and given.layer)  # the objects keep their ids

        def labels(data: Any) -> Output:
            return Output(
                "labels", data, "result.labels", {"name": f"{name} {suffix}", **placement}
            )

        def outputs(result: Any, arrays: dict[str, Any]) -> list[Output]:
            main = labels_output(result, labels(result.labels).options)
            parents = inherited if result.parents is None else result.parents
            layers = measured_objects(main, region, images, arrays, parents)
            if result.temperature is not None:
                look = {
                    "name": f"{name} temperature",
                    "colormap": "inferno",
                    "rgb": False,
                    "visible": False,
                }
                layers.append(
                    Output("image", result.temperature, "result.temperature", look | placement)
                )
            if result.snapshots is not None:
                layers.append(
                    Output(
                        "labels",
                        result.snapshots,
                        "result.snapshots",
                        {"name": f"{name} evolution", **stacked},
                    )
                )
            if ticked.get("boundary") and result.perimeters[-1:].any():
                kind, look = "surface", {"colormap": "turbo", "shading": "smooth"}
                if len(axes) == 2:
                    kind, look = (
                        "shapes",
                        {"shape_type": "path", "edge_width": 0.5, "edge_color": "yellow"},
                    )
                data = boundaries(result.labels, result.level_set, axes)
                code = f"boundaries(result.labels, result.level_set, {axes})"
                look |= {"name": f"{name} boundary", **placement}
                layers.append(
                    Output(kind, data, code, look, setup="from napari_tv.widgets import boundaries")
                )
            return layers

        return Job(self.settings(), region, inputs, outputs, options, extras, frame=labels)

    def summary(self, finished: Finished) -> str:
        text = self.table.adopt(finished)
        if gone := sorted(finished.result.vanished):
            text += f" Vanished: {shortened(gone, _LISTED_IDS)}."
        return text

    def next_steps(self) -> dict[str, Any]:
        labels = self.result.labels
        return {} if isinstance(labels, np.ndarray) and not labels.any() else dict(MEASURE)

    def bound(self, finished: Finished) -> str:
        """A flow has no bound. The plots show all objects together, as the solver moved them."""
        result, spacing = finished.result, finished.result.parameters["spacing"]
        lengths, steps = self._lengths, np.sqrt(np.diag(self._lengths.metric))
        # The task counts in the units of `spacing`, and leaves out axes of length 1.
        shape = np.delete(result.labels.shape, list(result.parameters["batch_axes"]))
        cell = lengths.cell / np.prod(spacing, where=shape > 1)
        sizes, size = result.volumes * cell, lengths.size_title
        rims, rim = result.perimeters * cell * spacing[-1] / steps[-1], lengths.boundary_title
        if not np.allclose(np.divide(spacing, spacing[-1]), steps / steps[-1], rtol=_SAME_SHAPE):
            rims, rim = result.perimeters, f"{rim.partition(' (')[0]} (units of Spacing)"
        self.plots[0].set_curve(f"Total {size} by solver time", result.times, sizes)
        self.plots[1].set_curve(f"Total {rim} by solver time", result.times, rims)
        return ""
