"""The Curvature flow dock, with crystal growth as a mode."""

from napari.layers import Image, Labels, Points, Shapes

from .fields import LayerChoice, LogNumber, Number, Options, choice, tick
from .guesses import preferring, topmost_input
from .job import Input, Job
from .moving_front import FrontDock
from .seeds import Seeds
from .source import Source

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
        self.source = Source(
            self,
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
            choice({"Curvature flow": "flow", "Crystal growth": "crystal"}),
            "Smooth the objects, or grow them as crystals in a cold melt.",
        )
        self.add(
            "time",
            "Time",
            LogNumber(5, 0.1, 3000),
            "How long to flow, in squared pixels. Bumps of radius r go after about r² / 2.",
        )
        self.add("anisotropy", "Favours", Options(), "The shape that objects tend to.").offer(
            list(_ANISOTROPIES.items())
        )
        self.add(
            "preserve_volume",
            "",
            tick("Keep each object's volume", True),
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
            for name in names:
                self.reveal(self.fields[name], mode == self.value("mode"))
        self.reveal(self.fields["drawing"], self.fields["drawing"].box.count() > 1)
        self.adapt_output_fields(lazy=self.value("drawing") is None)
        flat = self.source.ndim == 2
        self.fields["anisotropy"].offer(
            [pair for pair in _ANISOTROPIES.items() if flat or pair[1] != "hexagonal"]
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
