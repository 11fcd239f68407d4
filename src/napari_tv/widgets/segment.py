"""The Segment dock."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from .bases.dock import Dock
from .bases.labeling import add_paint_layer, describe_gap
from .form.choices import Choice, LayerChoice, Tick
from .form.destination import Destination
from .form.flaws import FlawFields
from .form.guesses import topmost_input
from .form.numbers import LogNumber, Number
from .layers.inputs import Input
from .layers.outputs import Output
from .layers.region import Region
from .layers.seeds import SEED_LAYERS, Seeds
from .running.job import Finished, Job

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
_PREVIEW_TOL = 0.05  # share of the energy; a preview need only look right
_WEIGHTS = (0.1, 300.0)  # the slider's ends where costs are log-probabilities, which are near 1
_CLASS_WEIGHTS = (1 / 3000, 1)  # and where they are squared intensities, in displayed ranges²
_OPACITY = 0.45  # the image and the strokes show through the labels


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
        self.add_source("image", "Image", LayerChoice(Image), "The layer to segment.")
        self.add(
            "classes_from", "Classes from", Choice(_ORIGINS), "What says which classes there are."
        )
        self.add(
            "scribbles",
            "Strokes",
            LayerChoice(SEED_LAYERS, none="(none)", guess=topmost_input),
            "Paint each class, the background too, with its own label. For shapes and points, "
            "each colour is a class.",
        )
        self.new_button = self.add_button(
            "New stroke layer",
            self._new_strokes,
            "Add an empty layer over the image, ready to paint on.",
        )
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
            Choice(_MODELS),
            "Grid measures boundaries along the axes. Simplex measures their true length. Lifted "
            "does too, and is sharper where three classes meet.",
        )
        self.destination = Destination(self, self.source)
        self.add(
            "live",
            "Live preview",
            Tick(True),
            "Update the current slice after each stroke or change.",
        )
        self.add(
            "soft",
            "Add probability layers",
            Tick(),
            "Also add each class's soft assignment, as hidden layers. Needs Simplex or Lifted.",
        )
        self.add_advanced(
            "connected",
            "Keep",
            Choice({"Automatic": None, "Only stroked objects": True, "All similar objects": False}),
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
        self.flaws = FlawFields(self, self.source)

    def adapt(self) -> None:
        origin = self.value("classes_from")
        self.destination.refresh()
        self.show_only(self.destination.in_memory, "soft")
        for name in _ORIGINS.values():
            self.show_only(name == origin, name)
        self.show_only(origin == "scribbles", "connected", "locality")
        self.new_button.setVisible(origin == "scribbles")
        low, high = _WEIGHTS
        self.flaws.refresh()
        if origin == "n_classes" and self.source.layer.value is not None:
            low, high = (s * self.flaws.span() ** 2 for s in _CLASS_WEIGHTS)
        self.fields["weight"].set_range(low, high)

    def drawn_on(self) -> Any:
        return self.value("scribbles") if self.value("classes_from") == "scribbles" else None

    def _new_strokes(self) -> None:
        try:
            region = self.source.nearest_region()
            self.set(scribbles=add_paint_layer(self.viewer, region, f"{region.layer.name} strokes"))
        except (ValueError, MemoryError) as error:
            self.explain(error)

    def job(self, preview: bool) -> Job:
        region = self.destination.region(preview)
        options = self.values("weight", "edge_sensitivity", "tol") | self.source.options(region)
        options["channel_axis"] = -1 if region.rgb else None
        options |= self.flaws.options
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
            look = {"name": f"{name} segmented", "opacity": _OPACITY, **placement}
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

        survey = self.flaws.survey() if preview else None
        return Job("segment", inputs, options, outputs, late_options=survey)

    def summary(self, finished: Finished) -> str:
        return describe_gap(finished.result.report, self.plots[0])
