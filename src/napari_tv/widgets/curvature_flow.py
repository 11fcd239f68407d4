"""The Curvature flow dock, with crystal growth as a mode."""

from napari.layers import Image, Labels, Points, Shapes

from .bases.fronts import FrontDock
from .form.choices import Choice, LayerChoice, Tick
from .form.guesses import preferring, topmost_input
from .form.numbers import LogNumber, Number
from .layers.inputs import Input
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


class CurvatureFlowDock(FrontDock):
    title = "Curvature flow"

    def build(self) -> None:
        self.add_source(
            "shape",
            "Shape",
            LayerChoice((Labels, Image), guess=preferring(lambda x: isinstance(x, Labels))),
            "Labels, or an image that is a mask or a level set (negative inside).",
        )
        self.add(
            "drawing",
            "Or drawn",
            LayerChoice((Shapes, Points), "(none)", topmost_input),
            "Evolve these shapes or points instead, drawn on the pixels of the layer above.",
        )
        self.add(
            "mode",
            "Mode",
            Choice({"Curvature flow": "flow", "Crystal growth": "crystal"}),
            "Smooth the objects, or grow them as crystals in a cold melt.",
        )
        self.add(
            "time",
            "Time",
            LogNumber(5, 0.1, 3000),
            "How long to flow, in squared pixels. Bumps of radius r go after about r² / 2.",
        )
        self.add("anisotropy", "Favours", Choice(_ANISOTROPIES), "The shape that objects tend to.")
        self.add(
            "preserve_volume",
            "Keep each object's volume",
            Tick(True),
            "Smooth without shrinking.",
        )
        self.add(
            "force",
            "Force",
            Number(empty="none"),
            "Outward speed, in pixels per unit of time. Negative shrinks.",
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

    def adapt(self) -> None:
        for mode, names in _FIELDS.items():
            self.show_only(mode == self.value("mode"), *names)
        self.show_only(len(self.fields["drawing"].choices) > 1, "drawing")
        self.adapt_output_fields(lazy=self.value("drawing") is None)
        flat = self.source.ndim == 2
        self.fields["anisotropy"].offer(
            {label: name for label, name in _ANISOTROPIES.items() if flat or name != "hexagonal"}
        )

    def job(self, preview: bool) -> Job:
        region, mode, drawing = self.destination.region(), self.value("mode"), self.value("drawing")
        if region.rgb and drawing is None:
            raise ValueError(
                "A colour image is no shape. Choose a Labels layer, or draw shapes on it."
            )
        shape: Input = region if drawing is None else Seeds(drawing, region)
        options = self.values("time", "anisotropy", "step", *_FIELDS[mode])
        task, suffix = (
            ("curvature_flow", "evolved") if mode == "flow" else ("grow_crystal", "crystal")
        )
        return self.front_job(task, region, {"shape": shape}, options, suffix)
