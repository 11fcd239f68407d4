"""The Segment dock."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image
from qtpy.QtWidgets import QPushButton

from .destination import Destination
from .dock import Dock
from .fields import LayerChoice, LogNumber, Number, choice, tick
from .guesses import topmost_input
from .job import Finished, Input, Job
from .labelling import add_paint_layer, describe_gap
from .layers import Output
from .region import Region
from .seeds import SEED_LAYERS, Seeds
from .source import Source

_ORIGINS = {
    "Strokes": "scribbles",
    "Number of classes": "n_classes",
    "Probability map": "probabilities",
}
_MODELS = {
    "Automatic": "auto",
    "Grid (boxy, fastest)": "grid",
    "Simplex (round)": "simplex",
    "Lifted (round, slow)": "lifted",
}
_PREVIEW_TOL = 0.05


class _Maps(NamedTuple):
    """A probability layer on the image's pixels, with its classes on a first axis if it has any."""

    region: Region
    stacked: bool

    @classmethod
    def of(cls, layer: Any, image: Region) -> "_Maps":
        region = Region.whole(layer, 0, ())
        extra = len(region.shape) - len(image.shape)
        expected = image.data.shape[: len(image.shape)]
        if extra not in (0, 1) or region.shape[extra:] != tuple(expected):
            raise ValueError(
                f"The probability layer has shape {region.shape}. It needs the image's, "
                f"{tuple(expected)}, with or without a first axis of classes."
            )
        limits = {axis + extra: (part.start, part.stop) for axis, part in enumerate(image.box)}
        return cls(replace(region.cropped(limits), unread=image.unread), bool(extra))

    @property
    def layer(self) -> Any:
        return self.region.layer

    def read(self) -> np.ndarray:
        return np.moveaxis(self.region.read(), 0, -1 if self.stacked else 0)

    def code(self) -> str:
        return f"np.moveaxis({self.region.code()}, 0, -1)" if self.stacked else self.region.code()


class SegmentDock(Dock):
    title = "Segment"

    def build(self) -> None:
        self.source = Source(self, "image", "Image", LayerChoice(Image), "The layer to segment.")
        self.add(
            "classes_from", "Classes from", choice(_ORIGINS), "What says which classes there are."
        )
        self.add(
            "scribbles",
            "Strokes",
            LayerChoice(SEED_LAYERS, none="(none)", guess=topmost_input),
            "Paint each class, the background too, with its own label. For shapes and points, "
            "each colour is a class.",
        )
        self.new_button = QPushButton("New stroke layer")
        self.add_row("", self.new_button, "Add an empty layer over the image, ready to paint on.")
        self.new_button.clicked.connect(self._new_strokes)
        self.add(
            "n_classes", "Classes", Number(2, empty=""), "How many intensities or colours to find."
        )
        self.add(
            "probabilities",
            "Probabilities",
            LayerChoice(Image, none="(none)"),
            "A pixel classifier's output: one map between 0 and 1, or one for each class along "
            "the first axis.",
        )
        self.add(
            "weight",
            "Weight",
            LogNumber(),
            "The cost of boundaries. Larger is smoother, and drops small pieces.",
        )
        self.add(
            "model",
            "Model",
            choice(_MODELS),
            "Grid measures boundaries along the axes. Simplex measures their true length. Lifted "
            "does too, and is sharper where three classes meet.",
        )
        self.destination = Destination(self)
        self.add(
            "live",
            "",
            tick("Live preview", True),
            "Update the current slice after each stroke or change.",
        )
        self.add(
            "soft",
            "",
            tick("Add probability layers"),
            "Also add each class's soft assignment, as hidden layers. Needs Simplex or Lifted.",
        )
        self.add_advanced(
            "connected",
            "Keep",
            choice({"Automatic": None, "Only stroked objects": True, "All similar objects": False}),
            "Whether objects that no stroke touches are kept.",
        )
        self.add_advanced(
            "locality",
            "Locality",
            Number(1, empty=""),
            "How much nearness to a stroke counts. At 0 only appearance does.",
        )
        self.add_advanced(
            "edge_sensitivity",
            "Follow edges",
            Number(),
            "How strongly boundaries are drawn to the image's edges. 0 ignores them.",
        )
        self.add_advanced(
            "tol",
            "Tolerance",
            Number(),
            "Stop when the energy is within this share of its lower bound.",
        )

    def adapt(self) -> None:
        origin = self.value("classes_from")
        self.destination.refresh()
        self.show_only(self.destination.in_memory, "soft")
        for name in _ORIGINS.values():
            self.reveal(self.fields[name], name == origin)
        for widget in (self.new_button, self.fields["connected"], self.fields["locality"]):
            self.reveal(widget, origin == "scribbles")
        scale = 10.0
        if origin == "n_classes" and (layer := self.source.layer.value) is not None:
            scale = float(np.ptp(layer.contrast_limits)) ** 2 / 30
        self.fields["weight"].set_range(scale / 100, scale * 30)

    def drawn_on(self) -> Any:
        return self.value("scribbles") if self.value("classes_from") == "scribbles" else None

    def _new_strokes(self) -> None:
        try:
            region = self.source.region()
            self.set(scribbles=add_paint_layer(self.viewer, region, f"{region.layer.name} strokes"))
        except (ValueError, MemoryError) as error:
            self.explain(error)

    def job(self, preview: bool) -> Job:
        region = self.destination.region(preview)
        options = self.values("weight", "edge_sensitivity", "tol") | self.source.options(region)
        options["channel_axis"] = -1 if region.rgb else None
        inputs: dict[str, Input] = {"image": region}
        origin, model = self.value("classes_from"), self.value("model")
        soft = self.applying("soft").get("soft")
        if (given := self.value(origin)) is None:
            raise ValueError(
                {
                    "scribbles": "Press “New stroke layer” and paint each class, or set "
                    "“Classes from” to a number.",
                    "n_classes": "Type the number of classes.",
                    "probabilities": "Choose the layer that holds the probabilities.",
                }[origin]
            )
        if origin == "scribbles":
            inputs[origin] = Seeds(given, region, by_colour=True)
            options |= self.values("connected", "locality")
        elif origin == "probabilities":
            inputs[origin] = _Maps.of(given, region)
        else:
            options[origin] = given
        if soft and model == "grid":
            raise ValueError("The Grid model has no probabilities; choose Simplex or Lifted.")
        if model == "grid":
            options["regularizer"] = "anisotropic"
        elif model != "auto" or soft:
            options["method"] = "lifted" if model == "lifted" else "simplex"
        if preview:
            options |= {"warm_start": self.warm_start, "tol": options["tol"] or _PREVIEW_TOL}
        name, placement = region.layer.name, region.placement()

        def outputs(result: Any, arrays: dict[str, Any]) -> list[Output]:
            look = {"name": f"{name} segmented", "opacity": 0.45, **placement}
            layers = [Output("labels", result.labels, "result.labels", look)]
            if soft and not preview:
                strokes = arrays.get("scribbles")
                ids = (
                    range(1, result.soft.shape[-1] + 1)
                    if strokes is None
                    else np.unique(strokes[strokes > 0])
                )
                for number, label in enumerate(ids):
                    look = {"name": f"{name} class {label}", "rgb": False, "visible": False}
                    look |= {"contrast_limits": [0, 1], "colormap": "viridis", **placement}
                    layers.append(
                        Output(
                            "image", result.soft[..., number], f"result.soft[..., {number}]", look
                        )
                    )
            return layers

        return Job("segment", inputs, options, outputs)

    def summary(self, finished: Finished) -> str:
        return describe_gap(finished.result.report, self.plots[0])
