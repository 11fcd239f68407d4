"""The Stereo dock."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.layers import Image, Points, Surface

from .bases.dock import Dock
from .bases.labeling import describe_gap
from .form.choices import Choice, LayerChoice, Tick
from .form.guesses import named
from .form.inspection import InspectionFields
from .form.numbers import LogNumber, Number, Numbers
from .layers.inputs import Input
from .layers.seeds import SEED_LAYERS, Seeds
from .layers.stereo import StereoLayers
from .running.job import Finished, Job

_SOLVERS: dict[str, dict[str, Any]] = {
    "fast": {},
    "lifted": {"method": "lifted"},
    "band": {"band": 2},
    "band_per_pixel": {"band": 2, "band_start": "per_pixel"},
    "exact": {"method": "graph_cut"},
}
_SOLVER_NAMES = (
    "Fast",
    "Lifted relaxation (slow)",
    "Band, coarse to fine",
    "Band, from best matches",
    "Exact cut (slow)",
)
_OBLIQUE = (0.85, 0.3, 0.4), (0, -1, 0)  # a view and its up; head on, a relief looks flat


class StereoDock(Dock):
    title = "Stereo"
    job_title = "Depth from a stereo pair"
    page = "stereo.md"
    main_task = "disparity"
    inspection: InspectionFields

    def build(self) -> None:
        left = LayerChoice(Image, guess=named("left", 0))
        self.add_source("left", "Left", left, "The left camera's rectified image.")
        self.add(
            "right",
            "Right",
            LayerChoice(Image, "(none)", named("right", 1)),
            "The right camera's rectified image, of the same size.",
        )
        self.add(
            "disparity_range",
            "Range",
            Numbers((None, None)),
            "The lowest and highest shift between the views, in pixels. Leave both empty to have "
            "them estimated.",
        )
        self.add(
            "weight",
            "Smoothing",
            LogNumber(low=0.01, high=10),
            "Larger gives smoother depth. Scripts call it the weight.",
        )
        self.add_advanced(
            "solver",
            "Solver",
            Choice(dict(zip(_SOLVER_NAMES, _SOLVERS, strict=True))),
            "Fast suits nearly everything, and takes a band by itself for large pairs.",
        )
        self.add_advanced(
            "invalid",
            "Add mask of filled pixels",
            Tick(),
            "Mark what only one camera sees, or what matched badly.",
        )
        self.add_advanced(
            "scene",
            "3D view",
            Choice({"None": None, "Surface": "surface", "Points": "points"}),
            "Also add the scene as a coloured relief, and show it in 3D.",
        )
        self.add_advanced(
            "focal_length",
            "Focal length",
            Number(empty="no depth layer"),
            "In pixels. With the baseline, adds a layer of depth = focal length × baseline ÷ "
            "disparity.",
        )
        self.add_advanced(
            "baseline",
            "Baseline",
            Number(empty="no depth layer"),
            "The distance between the cameras; depth comes in the same unit.",
        )
        self.add_advanced(
            "truth",
            "Truth",
            LayerChoice(Image, "(none)", named("true")),
            "A layer of true disparities, to count the pixels that are off by more than 1.",
        )
        self.add_advanced(
            "truth_scale",
            "Truth's scale",
            Number(1, empty="1"),
            "Files often hold disparities times 4, 8, 16 or 256, as whole numbers. With such a "
            "scale, 0 means unknown.",
        )
        self.add_advanced(
            "cost",
            "Matching",
            Choice(
                {
                    "Robust": "robust",
                    "Squared difference": "squared",
                    "Absolute difference": "absolute",
                }
            ),
            "Robust tolerates differences in exposure.",
        )
        self.add_advanced(
            "adaptive",
            "Adapt to the pair",
            Choice({"Unless a weight is set": None, "Yes": True, "No": False}),
            "Even out brightness, level the rows and fit slanted planes. Needs robust matching.",
        )
        self.add_advanced(
            "penalty",
            "Jumps",
            Choice({"Automatic": None, "Truncated": "truncated", "Linear": "linear"}),
            "Linear charges a jump by its height; truncated keeps tall ones affordable.",
        )
        self.add_advanced(
            "edge_sensitivity",
            "Follow edges",
            Number(1, empty=""),
            "How strongly jumps are drawn to the left image's edges. 0 ignores them.",
        )
        self.add_advanced(
            "band",
            "Band width",
            Number(),
            "For the band solvers: how far a disparity may move in one round.",
        )
        self.add_advanced(
            "fill",
            "Fill occlusions",
            Tick(True),
            "Fill what only one camera sees from the background.",
        )
        self.add_advanced(
            "subpixel",
            "Sub-pixel",
            Tick(True),
            "Refine to fractions of a pixel.",
        )
        for side in ("left", "right"):
            self.add_advanced(
                f"{side}_mask",
                f"Ignore in {side}",
                LayerChoice(SEED_LAYERS, "(nothing)"),
                f"Pixels of the {side} image that this layer covers are not matched.",
            )
        self.inspection = InspectionFields(self, self.source)

    def update_visibility(self) -> None:
        self.show_only(self.value("solver").startswith("band"), "band")
        self.show_only(self.value("truth") is not None, "truth_scale")
        self.inspection.refresh()

    def _relief(self) -> Any:
        return next((x for x in self.results.layers if isinstance(x, Surface | Points)), None)

    def in_the_way(self) -> list[Any]:
        if self._relief() is None:
            return []
        views = self.values("left", "right", "truth").values()
        flat = [x for x in self.results.layers if x is not self._relief()]
        return [layer for layer in (*views, *flat) if layer is not None]

    def _finish(self, finished: Finished, warnings: list[Warning]) -> None:
        super()._finish(finished, warnings)
        if self._relief() is not None and self.viewer.dims.ndisplay == 2:
            self.viewer.dims.ndisplay = 3
            self.viewer.scene.camera.set_view_direction(*_OBLIQUE)
            self.viewer.reset_view(reset_camera_angle=False)

    def parameters(self) -> dict[str, Any]:
        values = {name: x for name, x in super().parameters().items() if x is not None}
        if (ends := values.pop("disparity_range")).count(None) == 1:
            raise ValueError("Fill in both ends of the range, or neither.")
        values["disparity_range"] = None if None in ends else ends
        return _SOLVERS[self.value("solver")] | values

    def inspects_unasked(self, parameters: Mapping[str, Any]) -> bool:
        ends = parameters.get("disparity_range") or [None]
        is_fixed = None not in (parameters.get("weight"), *ends)
        return parameters.get("cost", "robust") == "robust" or not is_fixed

    def job(self, preview: bool) -> Job:
        left = self.source.region()
        if (right := self.value("right")) is None or right == left.layer:
            raise ValueError("Choose the other camera's layer for “Right”.")
        views = {"left": left, "right": left.of_layer(right, "Right")}
        inputs: dict[str, Input] = {**views}
        for side, view in views.items():
            if (mask := self.value(f"{side}_mask")) is not None:
                inputs[f"{side}_mask"] = Seeds(mask, view)
        extras: dict[str, Input] = {}
        if (truth := self.value("truth")) is not None:
            extras["truth"] = left.of_layer(truth, "Truth")
        camera = self.values("focal_length", "baseline").values()
        if list(camera).count(None) == 1:
            raise ValueError("Fill in both focal length and baseline, or neither.")
        product = None if None in camera else float(np.prod(list(camera)))
        if product is not None and not 0 < product < np.inf:
            raise ValueError("Focal length and baseline must be above 0.")
        scene, invalid = self.value("scene"), self.value("invalid")
        if scene and np.prod(left.shape[:-2]) > 1:
            raise ValueError("The 3D view shows one frame; set “Work on” to the current slice.")
        scale = self.applying("truth_scale").get("truth_scale")
        if scale is not None and not 0 < scale < np.inf:
            raise ValueError("“Truth's scale” must be above 0.")
        layers = StereoLayers(left, invalid, product, scene, scale or 1)
        return Job(self.settings(), left, inputs, layers, extras=extras)

    def summary(self, finished: Finished) -> str:
        result, layers = finished.result, finished.job.outputs
        low, high = result.parameters["disparity_range"]
        text = (
            f"{result.valid.mean():.0%} of the pixels were matched in both views, at shifts from "
            f"{low} to {high} pixels. "
        )
        if isinstance(layers, StereoLayers) and layers.bad_share is not None:
            text += (
                f"{layers.bad_share:.1%} of the pixels with a known truth are off by more than 1. "
            )
            if layers.likely_scale is not None:
                text += f"Its range differs; try {layers.likely_scale:g} in “Truth's scale”. "
        return text.strip()

    def bound(self, finished: Finished) -> str:
        return describe_gap(finished.result.report, self.plots[0])

    def next_steps(self) -> dict[str, Any]:
        relief = {"Next: show it in 3D": self._show_relief} if self._relief() is None else {}
        return {**relief, "Save it…": self.files.ask_to_save}

    def _show_relief(self) -> None:
        self.fields["scene"].value = "surface"
        self.run_by_hand()
