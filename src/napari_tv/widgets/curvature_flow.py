"""The Curvature flow dock, with crystal growth as a mode."""

from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points, Shapes

from ..estimation.inspection.shapes import is_photograph
from .bases.fronts import FrontDock
from .form.choices import Choice, LayerChoice, Tick
from .form.guesses import made_by, topmost_input
from .form.numbers import LogNumber, Number
from .layers.inputs import Input
from .layers.outputs import is_result
from .layers.seeds import Seeds
from .running.job import Job

_ANISOTROPIES = {
    "Round": "isotropic",
    "Square or cube": "square",
    "Hexagon": "hexagonal",
    "Octagon": "octagonal",
    "Many facets": "near_isotropic",
}
_FIELDS = {
    "flow": ("preserve_volume", "force"),
    "crystal": ("undercooling", "surface_tension", "latent_heat", "diffusivity"),
}
_DRAWN = (Shapes, Points)


def _is_picture(layer: Any) -> bool:
    if not isinstance(layer, Image):
        return False
    return layer.rgb or (isinstance(layer.data, np.ndarray) and is_photograph(layer.data, True))


def _likeliest_shape(layers: list[Any]) -> Any:
    for layer in reversed(layers):
        if isinstance(layer, Labels):
            if not made_by(layer, "curvature_flow", "grow_crystal"):
                return layer
        elif not is_result(layer) and not _is_picture(layer):
            return layer
    return topmost_input(layers)


class CurvatureFlowDock(FrontDock):
    title = "Curvature flow"
    job_title = "Smooth outlines"
    page = "curvature-flow.md"
    main_task = "curvature_flow"

    def build(self) -> None:
        self.add(
            "shape",
            "Shape",
            LayerChoice((Labels, Image, *_DRAWN), guess=_likeliest_shape),
            "Labels, a mask, a level set (negative inside), or shapes or points, which are drawn "
            "on the pixels of the image beneath them.",
        )
        grid = LayerChoice((Labels, Image), guess=self._grid)
        self.add_source("grid", "Shape", grid, "The layer whose pixels the shape is evolved on.")
        grid.visible = False
        self.add(
            "drawing",
            "Drawn on it",
            LayerChoice(_DRAWN, "(none)"),
            "These shapes or points are evolved instead, on the pixels of the layer above.",
        )
        self.add_advanced(
            "mode",
            "Mode",
            Choice({"Curvature flow": "flow", "Crystal growth": "crystal"}),
            "Smooth the objects, or grow them as crystals in a cold melt.",
        )
        self.add(
            "time",
            "Amount",
            LogNumber(5, 0.1, 3000),
            "Larger is smoother. 2 removes bumps with a radius of 2 pixels, 12 those of 5, and 50 "
            "those of 10. Scripts call it the time.",
        )
        self.add("anisotropy", "Favours", Choice(_ANISOTROPIES), "The shape that objects tend to.")
        self.add(
            "preserve_volume",
            "Keep each object's volume",
            Tick(True),
            "Smooth without shrinking.",
        )
        self.add_advanced(
            "force",
            "Grow or shrink",
            Number(empty="none"),
            "Outlines move out by this many pixels for each unit of Amount. Negative shrinks.",
        )
        self.add(
            "undercooling",
            "Undercooling",
            Number(0.55, ""),
            "How cold the melt is. More grows faster and denser.",
        )
        self.add(
            "surface_tension",
            "Surface tension",
            Number(0.04, ""),
            "More gives fewer and thicker branches.",
        )
        self.add_output_fields()
        self.add_advanced(
            "latent_heat",
            "Latent heat",
            Number(1, ""),
            "The heat that freezing releases.",
        )
        self.add_advanced(
            "diffusivity",
            "Diffusivity",
            Number(6, ""),
            "How fast that heat spreads.",
        )
        self.add_advanced(
            "step",
            "Time step",
            Number(),
            "Shorter steps spare thin structures, and take longer.",
        )

    def _grid(self, layers: list[Any]) -> Any:
        shape, everything = self.value("shape"), self.viewer.layers
        if not isinstance(shape, _DRAWN) or shape not in everything:
            return shape
        beneath = [x for x in everything[: everything.index(shape)] if x in layers]
        return topmost_input(beneath) or topmost_input(layers)

    @property
    def _drawing(self) -> Any:
        shape = self.value("shape")
        return shape if isinstance(shape, _DRAWN) else self.value("drawing")

    def set(self, **values: Any) -> None:
        """A script that names a picture as the shape means what is drawn on it."""
        super().set(**values)
        if "shape" in values and "drawing" not in values and _is_picture(self.value("shape")):
            drawn = [layer for layer in self.viewer.layers if isinstance(layer, _DRAWN)]
            super().set(drawing=self.value("drawing") or topmost_input(drawn))

    def update_visibility(self) -> None:
        for mode, names in _FIELDS.items():
            self.show_only(mode == self.value("mode"), *names)
        self.show_only(self.value("drawing") is not None, "drawing")
        self.update_output_fields(lazy=self._drawing is None)
        flat = self.source.ndim == 2
        self.fields["anisotropy"].offer(
            {label: name for label, name in _ANISOTROPIES.items() if flat or name != "hexagonal"}
        )

    @property
    def task(self) -> str:
        return self.main_task if self.value("mode") == "flow" else "grow_crystal"

    def job(self, preview: bool) -> Job:
        region, mode, drawing = self.destination.region(), self.value("mode"), self._drawing
        if region.rgb and drawing is None:
            raise ValueError(
                "A colour image is no shape. Choose a Labels layer, or draw shapes on it."
            )
        shape: Input = region if drawing is None else Seeds(drawing, region)
        return self.front_job(region, {"shape": shape}, "evolved" if mode == "flow" else "crystal")
