"""The Balloon dock, with Cheeger sets as its seedless modes."""

from typing import Any

import numpy as np
from napari.layers import Image, Labels

from .bases.fronts import FrontDock
from .form.choices import Choice, LayerChoice
from .form.flaws import FlawFields
from .form.guesses import preferring, topmost_input
from .form.numbers import LogNumber, Number
from .layers.inputs import Input
from .layers.measurements import measured
from .layers.outputs import Output
from .layers.region import Region
from .layers.seeds import SEED_LAYERS, Seeds
from .running.job import Finished, Job

_MODES = {
    "Grow from seeds": "balloon",
    "Outline without seeds": "image",
    "Link broken edges": "edges",
    "Cheeger set of the mask": "domain",
}
_BALLOON_FIELDS = ("seeds", "model", "force", "smoothing", "frozen")
_POINTS_ACROSS = 80  # seed markers that would span the image: visible with all of it in view
_LEAST_POINT = 4  # pixels; a smaller marker is hard to pick up again


class BalloonDock(FrontDock):
    title = "Balloon"

    def build(self) -> None:
        self.add_source(
            "image",
            "Image",
            LayerChoice((Image, Labels), guess=preferring(lambda x: isinstance(x, Image))),
            "The layer whose objects are outlined.",
        )
        self.add(
            "mode",
            "Mode",
            Choice(_MODES),
            "Without seeds, the regions with the cheapest outline for their size are found: "
            "Cheeger sets.",
        )
        self.add(
            "seeds",
            "Seeds",
            LayerChoice(SEED_LAYERS, "(none)", topmost_input),
            "Each point, shape or label becomes one balloon.",
        )
        self.new_button = self.add_button(
            "New seed layer", self._new_seeds, "Add a Points layer; then click once in each object."
        )
        self.add(
            "edges",
            "Edges",
            LayerChoice(SEED_LAYERS, "(none)", topmost_input),
            "The edge pixels to link into outlines.",
        )
        self.add(
            "model",
            "Stops at",
            Choice({"Edges and appearance": "region", "Edges only": "edges"}),
            "Appearance is learned round each seed, and keeps balloons from leaking through weak "
            "edges.",
        )
        self.add(
            "force",
            "Force",
            Number(1, ""),
            "Positive inflates a seed inside its object. Negative deflates one drawn round it.",
        )
        self.add(
            "smoothing",
            "Smoothing",
            LogNumber(1, 0.2, 10),
            "Larger gives rounder outlines, and keeps out of narrow gaps.",
        )
        self.add(
            "mask",
            "Mask",
            LayerChoice(SEED_LAYERS, "(none)"),
            "Stay inside this layer's labels or shapes.",
        )
        self.add(
            "frozen",
            "Frozen",
            LayerChoice(Labels, "(none)"),
            "Finished objects, which block balloons and are copied into the result.",
        )
        self.add(
            "barriers",
            "Barriers",
            LayerChoice(SEED_LAYERS, "(none)"),
            "Pixels that no outline may enclose.",
        )
        self.add_output_fields()
        self.add_advanced(
            "sigma",
            "Edge blur",
            Number(),
            "Blur before edges are measured, in pixels. Raise it for textured objects.",
        )
        self.flaws = FlawFields(self, self.source)

    def adapt(self) -> None:
        mode = self.value("mode")
        self.show_only(mode == "balloon", *_BALLOON_FIELDS)
        self.new_button.setVisible(mode == "balloon")
        self.adapt_output_fields(shown=mode == "balloon")
        self.show_only(mode != "balloon", "barriers")
        self.show_only(mode == "edges", "edges")
        self.flaws.refresh(offered=mode in ("balloon", "image"))

    def _new_seeds(self) -> None:
        if (layer := self.source.layer.value) is None:
            self.say("Open an image first, or try File > Open Sample.", problem=True)
            return
        whole = Region.whole(layer, 0, ())
        size = max(_LEAST_POINT, max(whole.shape) // _POINTS_ACROSS)
        look = {"size": size, "face_color": "yellow", **whole.placement()}
        points = self.viewer.add_points(
            np.empty((0, layer.ndim)), name=f"{layer.name} seeds", **look
        )
        points.mode = "add"
        self.set(seeds=points)

    def job(self, preview: bool) -> Job:
        region, mode = self.destination.region(), self.value("mode")

        def drawn(**fields: str) -> dict[str, Input]:
            layers = {name: self.value(field) for name, field in fields.items()}
            return {
                name: Seeds(layer, region) for name, layer in layers.items() if layer is not None
            }

        options = {} if self.value("sigma") is None else self.values("sigma")
        if mode in ("balloon", "image"):
            options["channel_axis"] = -1 if region.rgb else None
            options |= self.flaws.options
        if mode == "balloon":
            if self.value("seeds") is None:
                raise ValueError("Press “New seed layer” and click once in each object.")
            inputs = {"image": region, **drawn(seeds="seeds", mask="mask", frozen="frozen")}
            options |= self.values("model", "force", "smoothing")
            return self.front_job("balloon", region, inputs, options, "balloons")
        inputs = drawn(
            domain="mask", barriers="barriers", **({"edges": "edges"} if mode == "edges" else {})
        )
        if mode == "image":
            inputs["image"] = region
        if mode not in inputs:
            raise ValueError(f"Choose a layer for “{'Edges' if mode == 'edges' else 'Mask'}”.")
        look = {"name": f"{region.layer.name} Cheeger sets", **region.placement()}

        def outputs(result: Any, arrays: dict[str, Any]) -> list[Output]:
            sets = Output("labels", result.labels, "result.labels", look)
            return [measured(sets, region.solved_axes, {"intensity": "image"}, arrays)]

        options |= self.source.options(region)
        extras: dict[str, Input] = {} if mode == "image" else {"image": region}
        return Job("cheeger_sets", inputs, options, outputs, extras)

    def summary(self, finished: Finished) -> str:
        if finished.job.task == "balloon":
            return super().summary(finished)
        ratios, history = finished.result.ratios, finished.result.report.history
        self.plots[0].set_curve(
            "Lowest ratio by iteration", [e.iteration for e in history], [e.energy for e in history]
        )
        self.plots[1].set_curve("", [], [])
        self.table.adopt(finished)
        lowest = (
            f"; the lowest ratio of perimeter to size is {ratios.min():.3g} per pixel"
            if len(ratios)
            else ""
        )
        return f"Found {len(ratios)} set{'s' * (len(ratios) != 1)}{lowest}."
