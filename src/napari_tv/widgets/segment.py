"""The Segment dock."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Labels
from napari.utils.colormaps import label_colormap

from ..core.checks import ArgumentError
from ..core.memory import require_memory
from ..core.progress import Monitor, ProgressCallback
from ..tasks.labeling._classes import TooFewLabelsError
from ..workflow.gathering import gather
from ..workflow.settings import Settings
from .bases.dock import Dock
from .bases.guidance import MEASURE
from .bases.labeling import describe_gap
from .form.choices import Choice, LayerChoice, Tick
from .form.destination import Destination, left_unread_if_large
from .form.guesses import topmost_input
from .form.inspection import InspectionFields
from .form.numbers import LogNumber, Number
from .form.panel import shortened
from .form.table import ObjectTable
from .layers.channels import StackedChannels
from .layers.classes import CYCLE, class_colours, class_ids, learned_in
from .layers.inputs import Input
from .layers.originals import as_extras, intensity_sources
from .layers.outputs import Output, labels_output
from .layers.painting import add_paint_layer
from .layers.region import Region
from .layers.seeds import SEED_LAYERS, Seeds
from .layers.tracks import measured_objects
from .running.job import Finished, Job

_ORIGINS = {
    "Strokes": "scribbles",
    "Number of classes": "n_classes",
    "Probability map": "probabilities",
    "An earlier result": "learned",
}
_MISSING = {
    "scribbles": "Press “New stroke layer” and paint each class, or change “Classes from” "
    "under Advanced.",
    "n_classes": "Type the number of classes.",
    "probabilities": "Choose the layer that holds the probabilities.",
    "learned": "Run with strokes on one image, and choose that result under “Learned in”.",
}
_APPEARANCES = {"Automatic": "auto", "All that looks alike": "texture", "One object": "colour"}
_CHANNELS = [f"channel_{number}" for number in range(2, 9)]
_MODELS = {
    "Automatic": "auto",
    "Grid (boxy, fastest)": "grid",
    "Simplex (round)": "simplex",
    "Lifted (round, slow)": "lifted",
}
_PREVIEW_TOL = 0.05  # share of the energy; a preview need only look right
_WEIGHTS = (0.1, 300.0)  # the slider's ends where costs are log-probabilities, which are near 1
_CLASS_WEIGHTS = (1 / 3000, 1)  # and where they are squared intensities, in displayed ranges²
_LARGE_FRAME = 1 << 24  # pixels; what was learned is applied to a larger frame in tiles
_TILE_SIDES = {2: 2048, 3: 160}  # pixels, by the number of axes: 4 million in a tile
_LISTED_CLASSES = 6  # that the status names, about two lines' worth
_OPACITY = 0.45  # the image and the strokes show through the labels
_MODEL_PARAMETERS = {
    "grid": {"regularizer": "anisotropic"},
    "simplex": {"method": "simplex"},
    "lifted": {"method": "lifted"},
}
_LOADED_CLASSES = ("learned", "prototypes")  # sources of classes that only settings can hold


class _HintError(ValueError):
    """Nothing is wrong, but the user has a step to take."""


class _TrainedChoice(LayerChoice):
    """By default the topmost result of strokes, on whichever image it lies."""

    def __init__(self) -> None:
        super().__init__(
            Labels, "(none)", lambda layers: next(filter(learned_in, layers[::-1]), None)
        )

    def refresh(self, viewer: Any, likely: list[Any] | None = None) -> None:
        super().refresh(viewer)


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
    job_title = "Segment from painted strokes"
    page = "segment.md"
    main_task = "segment"
    inspection: InspectionFields
    _colours: Any = None  # of the last preview

    def build(self) -> None:
        self.add_source("image", "Image", LayerChoice(Image), "The layer to segment.")
        for name in _CHANNELS:
            self.add(
                name,
                "Further channel",
                LayerChoice(Image, none="(none)"),
                "Another layer of the same scene, to be looked at together with the image.",
            )
        self.source.further = self._further_channels
        self.source.can_link = lambda: "split" in self.fields and self.value("split")
        self.add_advanced(
            "classes_from",
            "Classes from",
            Choice(_ORIGINS),
            "Strokes suit most images. A number of classes acts like a threshold that noise does "
            "not disturb. A probability map comes from another program, such as ilastik.",
        )
        self.add(
            "scribbles",
            "Strokes",
            LayerChoice(SEED_LAYERS, none="(none)", guess=self._guess_strokes),
            "Paint each class, the background too, with its own label. For shapes and points, "
            "each colour is a class. Where the classes come from elsewhere, strokes correct them.",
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
            "learned",
            "Learned in",
            _TrainedChoice(),
            "A result that came from strokes. What they taught is applied to this image, which "
            "needs the same channels, brightness and pixel size.",
        )
        self.add(
            "weight",
            "Smoothing",
            LogNumber(),
            "Larger gives smoother boundaries, and drops small pieces. Scripts call it the weight.",
        )
        self.add_advanced(
            "model",
            "Model",
            Choice(_MODELS),
            "Automatic suits nearly everything. Choose Simplex if outlines look boxy, Lifted if "
            "the points where three classes meet matter, and Grid for speed.",
        )
        self.destination = Destination(self, self.source)
        self.add_advanced(
            "live",
            "Live preview",
            Tick(True),
            "Update the current slice after each stroke or change.",
        )
        self.add_advanced(
            "soft",
            "Add probability layers",
            Tick(),
            "Also add each class's soft assignment, as hidden layers. Needs Simplex or Lifted.",
        )
        self.add(
            "split",
            "Separate objects",
            Tick(),
            "Give each object its own label, part those that touch, and count and measure them.",
        )
        self.add(
            "split_class",
            "Of class",
            Number(empty="all but background"),
            "The label of the class whose objects are wanted.",
        )
        self.table = ObjectTable(self, self.viewer)
        self.add_advanced(
            "appearance",
            "Find",
            Choice(_APPEARANCES),
            "Everything whose intensity and texture are like the strokes', or one object, by its "
            "colours and by nearness to the strokes. Automatic weighs the two by the strokes.",
        )
        self.add_advanced(
            "connected",
            "Keep",
            Choice({"Automatic": None, "Only stroked objects": True, "All similar objects": False}),
            "Whether objects that no stroke touches are kept.",
        )
        self.add_advanced(
            "locality",
            "Stay near strokes",
            Number(1, empty=""),
            "Raise it if far regions that only look alike are taken. At 0 only appearance counts.",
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
        self.inspection = InspectionFields(self, self.source)

    def update_visibility(self) -> None:
        loaded = {"The loaded settings": "loaded"} if self._loaded_classes() else {}
        self.fields["classes_from"].offer(_ORIGINS | loaded, "scribbles")
        origin = self.value("classes_from")
        self.destination.refresh()
        self.show_only(self.destination.in_memory, "soft")
        for name in ("n_classes", "probabilities", "learned"):
            self.show_only(name == origin, name)
        self.show_only(origin not in ("learned", "loaded"), "scribbles")
        self.show_only(origin == "scribbles", "appearance", "connected")
        self.show_only(origin == "scribbles" and self.value("appearance") != "texture", "locality")
        self.new_button.setVisible(origin not in ("learned", "loaded"))
        self.show_only(self.value("split"), "split_class")
        self.source.offer_linking()
        self.table.button.setVisible(self.value("split"))
        images = sum(isinstance(layer, Image) for layer in self.viewer.layers)
        free = [name for name in _CHANNELS if self.value(name) is None]
        spare = images > 1 + len(_CHANNELS) - len(free)
        for name in _CHANNELS:
            self.show_only(name not in free or (spare and name == free[0]), name)
        low, high = _WEIGHTS
        self.inspection.refresh()
        if origin == "n_classes" and self.source.layer.value is not None:
            low, high = (s * self.inspection.span() ** 2 for s in _CLASS_WEIGHTS)
        self.fields["weight"].set_range(low, high)

    def drawn_on(self) -> Any:
        return self.applying("scribbles").get("scribbles")

    def _guess_strokes(self, layers: list[Any]) -> Any:
        """Corrections are hard constraints, so no layer becomes one unasked."""
        return topmost_input(layers) if self.value("classes_from") == "scribbles" else None

    def _new_strokes(self) -> None:
        try:
            region = self.source.nearest_region()
            self.set(scribbles=add_paint_layer(self.viewer, region, f"{region.layer.name} strokes"))
        except (ValueError, MemoryError) as error:
            self.explain(error)

    def _with_channels(self, region: Region) -> Region:
        return StackedChannels.of(region, self._further_channels())

    def _further_channels(self) -> list[Any]:
        return [layer for layer in self.values(*_CHANNELS).values() if layer is not None]

    def _loaded_classes(self) -> dict[str, Any]:
        loaded = self.source.loaded.parameters if self.source.loaded else {}
        return {name: loaded[name] for name in _LOADED_CLASSES if name in loaded}

    def parameters(self) -> dict[str, Any]:
        values, origin = super().parameters(), self.value("classes_from")
        if origin == "loaded":
            values |= self._loaded_classes()
        elif origin == "learned" and (layer := self.value(origin)) is not None:
            if (learned := learned_in(layer)) is None:
                raise ValueError(f"“{layer.name}” did not come from strokes. {_MISSING[origin]}")
            values[origin] = learned
        model, soft = self.value("model"), self.applying("soft").get("soft")
        if soft and model == "grid":
            raise ValueError("The Grid model has no probabilities; choose Simplex or Lifted.")
        values |= _MODEL_PARAMETERS.get("simplex" if soft and model == "auto" else model, {})
        if (label := self.applying("split_class").get("split_class")) is not None:
            values["split"] = label
        return values

    def inspects_unasked(self, parameters: Mapping[str, Any]) -> bool:
        loaded = self._loaded_classes() if self.value("classes_from") == "loaded" else {}
        return "prototypes" not in {*parameters, *loaded} or parameters.get("weight") is None

    def field_values(self, settings: Settings) -> dict[str, Any]:
        values, given = super().field_values(settings), settings.parameters
        origin = "loaded" if self._loaded_classes() else "n_classes"
        for model, parameters in _MODEL_PARAMETERS.items():
            if all(given.get(name) == value for name, value in parameters.items()):
                values["model"] = model
        if not isinstance(values["split"], bool):
            values |= {"split": True, "split_class": values["split"]}
        return {"classes_from": origin, **values}

    def show_settings(self, settings: Settings) -> None:
        self.source.loaded = settings
        self.update_visibility()  # which offers their classes
        super().show_settings(settings)

    def settings_for_files(self) -> Settings:
        settings, origin = super().settings_for_files(), self.value("classes_from")
        if origin == "probabilities":
            raise ValueError("A probability map serves one image. Choose other “Classes from”.")
        if origin != "scribbles":
            self._require_classes()
            return settings
        return self.with_last_model(settings, "strokes")

    def differences_from_files(self) -> list[str]:
        found = super().differences_from_files()
        if self.value("classes_from") == "scribbles":
            found.append("Files get the model that the last Run learned from the strokes.")
        return found

    def _require_classes(self) -> None:
        origin = self.value("classes_from")
        if origin != "loaded" and self.value(origin) is None:
            kind = _HintError if origin in ("scribbles", "learned") else ValueError
            raise kind(_MISSING[origin])

    def job(self, preview: bool) -> Job:
        region = self._with_channels(self.destination.region(preview))
        self._require_classes()
        settings, options = self.settings(), dict[str, Any]()
        if isinstance(region, StackedChannels):
            settings = replace(settings, channel=None, separate_channels=False)
        if preview:
            settings = replace(settings, across_time=False)
        given, soft = settings.parameters, self.applying("soft").get("soft")
        inputs: dict[str, Input] = {}
        if (strokes := self.drawn_on()) is not None:
            inputs["scribbles"] = Seeds(strokes, region, by_colour=True)
        if (maps := self.applying("probabilities").get("probabilities")) is not None:
            inputs["probabilities"] = _Maps.of(maps, region)
        if preview:
            options = {"warm_start": self.warm_start, "tol": given.get("tol") or _PREVIEW_TOL}
        split = "split" in given
        frame = math.prod(region.shape[axis] for axis in region.solved_axes)
        tiled = "learned" in given and frame > _LARGE_FRAME and not (preview or split or soft)
        if tiled:
            options["tile_shape"] = _TILE_SIDES[len(region.solved_axes)]
            region = replace(region, unread=region.is_lazy)
        if split and not preview:
            region = left_unread_if_large(region)
        name, placement = region.layer.name, region.placement()
        sources = (
            intensity_sources(region, self.viewer.layers)
            if split and not (preview or region.unread)
            else {}
        )
        measures, extras = as_extras(sources, {"image": region})

        def outputs(result: Any, arrays: dict[str, Any]) -> list[Output]:
            look = {"name": f"{name} {'objects' if split else 'segmented'}", **placement}
            look["opacity"] = _OPACITY
            if not split:
                look["colormap"] = class_colours(result, region.in_view, region.solved_axes)
            labels = labels_output(result, look)
            if preview:
                return [labels]
            layers = [labels]
            if split:
                layers = measured_objects(labels, region, measures, arrays, result.parents)
            return [*layers, *(_soft_layers(result, name, placement) if soft else [])]

        survey = None
        if preview:
            whole = self._with_channels(self.source.nearest_region())
            survey = self.inspection.for_preview(whole, settings)
        inputs = {"image": region, **inputs}
        job = Job(settings, region, inputs, outputs, options, extras, late_options=survey)
        return replace(job, delivery=_gathered) if tiled else job

    def show_preview(self, finished: Finished, warnings: list[Warning]) -> None:
        super().show_preview(finished, warnings)
        colours, layer = finished.outputs[0].options.get("colormap"), self.live.layer
        if layer is not None and colours != self._colours:
            layer.colormap = colours or label_colormap(CYCLE)
        self._colours = colours

    def explain(self, error: Exception) -> None:
        if isinstance(error, TooFewLabelsError):
            with self.signals_blocked():
                self.live.remove()
            self.set_status(_next_stroke(error.ids, isinstance(self.drawn_on(), Labels)))
        elif isinstance(error, _HintError):
            self.set_status(str(error))
        elif isinstance(error, ArgumentError) and error.argument == "split":
            super().explain(ArgumentError("split_class", error.problem))
        else:
            super().explain(error)

    def summary(self, finished: Finished) -> str:
        result = finished.result
        if result.table is not None:
            return self.table.adopt_tiled(finished)
        if count := self.table.adopt(finished):
            return count
        if result.parameters["split"]:
            return f"Objects in this preview: {result.labels.max():,}."
        return _class_shares(result.labels)

    def bound(self, finished: Finished) -> str:
        if finished.result.table is not None or "tile_shape" in finished.job.options:
            self.plots[0].set_curve("", [], [])
            return "It was solved tile by tile, with no proved bound for the whole."
        return describe_gap(finished.result.report, self.plots[0])

    def next_steps(self) -> dict[str, Any]:
        if self.result.parameters["split"]:
            return dict(MEASURE)
        return {"Next: separate and count the objects": self._separate}

    def _separate(self) -> None:
        self.fields["split"].value = True
        self.run_by_hand()


def _class_shares(labels: np.ndarray) -> str:
    ids, sizes = np.unique(labels, return_counts=True)
    shares = [
        f"class {n} covers {100 * x / labels.size:.3g} %" for n, x in zip(ids, sizes, strict=True)
    ]
    return f"Of the image, {shortened(shares, _LISTED_CLASSES)}."


def _gathered(result: Any, progress: ProgressCallback) -> Any:
    """With its tiles solved in the worker; napari would ask for all of them on the GUI thread."""
    started, lazy = time.perf_counter(), result.labels
    dtype = np.min_scalar_type(max(result.parameters["learned"]["ids"]))
    require_memory(lazy.size * dtype.itemsize, "Solve the current slice, or a coarser level.")
    labels = gather(lazy, np.empty(lazy.shape, dtype), Monitor(progress))
    seconds = result.report.seconds + time.perf_counter() - started
    return replace(result, labels=labels, report=replace(result.report, seconds=seconds))


def _next_stroke(ids: list[int], by_label: bool) -> str:
    if not ids:
        return "Paint a stroke on an object here, and one on the background with another label."
    if not by_label:
        return "Now mark another class, such as the background, in another colour."
    return (
        f"Label {ids[0]} is painted. It takes two labels: press M for a new one, and paint another "
        "class, such as the background."
    )


def _soft_layers(result: Any, name: str, placement: dict[str, Any]) -> list[Output]:
    look = {"rgb": False, "visible": False, "contrast_limits": [0, 1], "colormap": "viridis"}
    return [
        Output(
            "image",
            result.soft[..., number],
            f"result.soft[..., {number}]",
            {"name": f"{name} class {label}", **look, **placement},
        )
        for number, label in enumerate(class_ids(result))
    ]
