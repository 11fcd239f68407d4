"""What the Denoise and Deconvolve docks share: the model's fields, Auto, and the summary."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
from napari.layers import Image

from ...core.arrays import finite_range
from ...core.results import Report
from ..form.autofill import Autofill
from ..form.choices import Choice, LayerChoice, Tick
from ..form.destination import Destination
from ..form.inspection import InspectionFields, PreviewInspection
from ..form.numbers import LogNumber, Number
from ..form.own_settings import OwnSettings
from ..form.panel import rounded_up
from ..form.plot import Plot
from ..layers.inputs import Input
from ..layers.region import Region
from ..layers.restored import RestoredLayers, alpha_input
from ..layers.seeds import SEED_LAYERS, Seeds
from ..running.job import Finished, Job
from .dock import Dock

REGULARIZERS = {
    "Automatic": None,
    "Isotropic (flat, round shapes)": "isotropic",
    "Huber (soft gradients)": "huber",
    "TGV (smooth shading)": "tgv",
    "Anisotropic (boxy shapes)": "anisotropic",
}
MODES = {"A weight": "weight", "The noise level": "sigma", "The noise, locally": "window"}

_FIDELITIES = {"Ordinary": "l2", "Few photons (Poisson)": "poisson", "Hot or dead pixels": "l1"}
_NEIGHBORS: dict[int, tuple[int | str, ...]] = {2: (4, 8, 16, "hexagonal"), 3: (6, 18, 26)}
_OWN_FIELDS = {"anisotropic": "neighbors", "huber": "delta", "tgv": "second_order"}
_CHOSEN = ("regularizer", "stabilize", "delta", "second_order", "weight", "keep_light")
_MODEL = ("regularizer", "stabilize", "delta", "second_order", "neighbors", "gain", "offset")
_OPTIONS = (*_MODEL, "weight", "fidelity", "keep_light", "sigma", "window", "tol")
_MOST_CHANNELS = 64  # along a longer axis the tasks choose no settings for each frame
_LISTED_WEIGHTS = 6  # channels' weights that the status names, about a line's worth
_SLIDER_SPAN = 3000  # the weight slider's upper end ÷ its lower: from no visible effect to flat
_PREVIEW_TOL = 0.01  # of the intensity range; TGV takes six times as long to prove a tenth of that
_L1_WEIGHTS = (0.01, 10)  # that slider's ends for L1, where a weight w removes discs of radius 2w


class _Automatic(NamedTuple):
    """What a run or a preview chose."""

    parameters: dict[str, Any]
    region: Region
    model: dict[str, Any]  # the fields that it was given
    previewed: bool


class RestorationDock(Dock):
    #: The slider's lower end, as a share of the displayed intensity range.
    least_weight: ClassVar[float]

    def add_model_fields(
        self, modes: dict[str, str], regularizers: dict[str, Any], automatic_noise: bool = False
    ) -> None:
        self.add(
            "mode",
            "Smooth by",
            Choice(modes),
            "By the noise level, as much is removed as the noise accounts for. Locally, that "
            "holds in every window, which spares texture.",
        )
        self.add(
            "weight",
            "Weight",
            LogNumber(),
            "How strongly to smooth, in the image's own intensity units. Larger is smoother. "
            "Leave the box empty to have it chosen.",
        )
        self.auto_button = self.add_button(
            "Auto",
            self._choose,
            "Fill in the model and weight that suit this slice.",
        )
        self._choosing: Job | None = None
        self._across: int | None = None  # the axis that Auto's job is being made to take in
        self._own: OwnSettings | None = None
        self._autofill = Autofill(self)
        self._automatic: _Automatic | None = None
        self._tuning: object = None  # the id of the layer that these three belong to
        self._tuned: dict[object, tuple[Any, ...]] = {}  # the same, for the layers that were left
        self._goes_on = True
        self.fields["weight"].changed.connect(self._weight_changed)
        self.source.layer.changed.connect(self._layer_changed)
        self.add("sigma", "Noise level", Number(), "The noise's standard deviation.")
        self.add("window", "Window", Number(6, ""), "The windows' Gaussian radius, in pixels.")
        self.add("regularizer", "Model", Choice(regularizers), "Which shapes smoothing favours.")
        self.add(
            "neighbors",
            "Neighbours",
            Choice(),
            "How many surrounding pixels are compared. More gives rounder shapes and takes longer.",
        )
        self.add("delta", "Soft below", Number(), "Steps smaller than this become gradients.")
        self.add(
            "second_order",
            "Stiffness",
            Number(),
            "The cost of bending, relative to that of edges; about 0.3 to 2. Smaller is softer.",
        )
        self.add(
            "fidelity",
            "Noise",
            Choice(({"Automatic": None} if automatic_noise else {}) | _FIDELITIES),
            "Ordinary suits most images, fluorescence too. Poisson is for a few photons a pixel.",
        )
        self.add(
            "mask",
            "Fill in",
            LayerChoice(SEED_LAYERS, "(nothing)"),
            "Pixels that this layer covers are ignored, and filled from their surroundings.",
        )
        self.destination = Destination(self, self.source, disk=True)
        self.add("live", "Live preview", Tick(True), "Show the current slice as you adjust.")

    def add_advanced_fields(self) -> None:
        add = self.add_advanced
        add("gain", "Gain", Number(), "The intensity that one photon gives.")
        add("offset", "Offset", Number(), "The intensity of a pixel that got no light.")
        add(
            "keep_light",
            "Keep total light",
            Choice({"Automatic": None, "Yes": True, "No": False}),
            "Smoothing few photons loses light. This scales the result back to the image's total.",
        )
        self.inspection = InspectionFields(self, self.source, restores=True)
        add(
            "weight_map",
            "Weight map",
            LayerChoice(Image, "(none)"),
            "A layer of the image's size that multiplies the weight at each pixel.",
        )
        add(
            "tol",
            "Tolerance",
            Number(),
            "The largest error allowed, in intensity units; if empty, 0.1 % of the range. With "
            "an automatic weight it can follow the noise, and a TGV preview takes 1 %.",
        )
        add(
            "max_num_iter",
            "Iteration limit",
            Number(),
            "Stop after this many iterations, even short of the tolerance.",
        )

    def update_visibility(self) -> None:
        mode, fields = self.value("mode"), self.fields
        self.destination.refresh(offered=mode != "posterior")
        self.show_only(mode in ("weight", "posterior"), "weight")
        self.show_only(mode != "weight", "sigma")
        self.show_only(mode == "window", "window")
        self.show_only(mode == "weight", "fidelity")
        self.show_only(mode != "posterior", "mask", "weight_map", "tol", "max_num_iter")
        self.auto_button.setVisible(mode == "weight")
        fields["sigma"].set_empty("" if mode == "sigma" else "auto")
        fields["neighbors"].offer({str(n): n for n in _NEIGHBORS[self.source.ndim]})
        for regularizer, name in _OWN_FIELDS.items():
            self.show_only(self.value("regularizer") == regularizer, name)
        noise = self.applying("fidelity", "stabilize")
        photons = noise.get("fidelity") == "poisson" or noise.get("stabilize") is True
        self.show_only(photons, "gain", "offset")
        self.show_only(noise.get("fidelity") == "poisson", "keep_light")
        self.inspection.refresh()
        if not fields["weight"].box.text():
            self._own = None
        if noise.get("fidelity") == "l1":  # this weight has no unit
            fields["weight"].set_range(*_L1_WEIGHTS)
        elif self.source.layer.value is not None:
            least = self.inspection.span() * self.least_weight
            if usual := self._automatic and self._automatic.parameters["weight"]:
                least = usual / _SLIDER_SPAN**0.5
            fields["weight"].set_range(least, _SLIDER_SPAN * least)

    def chosen_with_weight(self, chosen: dict[str, Any]) -> tuple[list[str], list[str]]:
        """The fields without which a chosen weight means something else: those that suit all
        channels, and those that differ from one to the next."""
        raise NotImplementedError

    def set(self, **values: Any) -> None:
        """A script goes on from a run only: whether a preview has ended is a matter of chance."""
        names_model = values.keys() & {*_MODEL, "fidelity", "method", "levels"}
        before = self._goes_on
        self._goes_on = not (names_model or (self._automatic and self._automatic.previewed))
        try:
            super().set(**values)
        finally:
            self._goes_on = before

    def restore_defaults(self, keep_layers: bool = False) -> None:
        self._automatic = None  # loaded settings are whole, and take nothing from it
        super().restore_defaults(keep_layers)

    def _weight_changed(self) -> None:
        """Whoever moves the slider from the automatic weight means the automatic model."""
        auto = self._automatic
        with self.signals_blocked(), suppress(ValueError):  # Run will name a mistyped field
            if not self.fields["weight"].box.text():
                self._autofill.empty()
            elif self._goes_on and not self._autofill and auto and auto.model == self._model():
                self._take_model(auto.parameters, auto.region)

    def _take_model(self, chosen: dict[str, Any], region: Region) -> None:
        unlike = self.inspection.survey().unlike_axis
        shared, levels = self.chosen_with_weight(chosen)
        names = shared + levels * (unlike is None or region.shape[unlike] > 1)
        self._autofill.fill({name: chosen[name] for name in names})
        self.update_visibility()
        self._own = OwnSettings.of(chosen["per_channel"], region, self._model())

    def _layer_changed(self) -> None:
        """Another image has other levels, so a tuning stays with its layer, and returns with it."""
        weight, layer = self.fields["weight"], self.source.layer.value
        with self.signals_blocked(), suppress(ValueError):
            automatic, self._automatic = self._automatic, None
            if self._autofill:
                self._tuned[self._tuning] = (
                    weight.value,
                    self._autofill.held(),
                    self._own,
                    automatic,
                )
                weight.value = None
            there = {each.unique_id for each in self.viewer.layers}
            self._tuned = {key: kept for key, kept in self._tuned.items() if key in there}
            self._tuning = layer and layer.unique_id
            if self._tuning in self._tuned and weight.value is None:
                weight.value, held, own, automatic = self._tuned.pop(self._tuning)
                self._autofill.fill(held)
                self._own, self._automatic = own, automatic

    def _report(self, finished: Finished, warnings: list[str], opening: str) -> None:
        job = finished.job
        if job.options.get("weight") is None and self.value("mode") == "weight":
            region = cast(Region, job.inputs["image"])
            chosen, previewed = finished.result.parameters, "warm_start" in job.options
            with self.signals_blocked(), suppress(ValueError):
                if region.layer is self.source.layer.value:
                    self._automatic = _Automatic(chosen, region, self._model(), previewed)
                self.update_visibility()
        super()._report(finished, warnings, opening)

    def region(self, preview: bool) -> Region:
        region = self.destination.region(preview)
        return region if self._across is None else region.across(self._across)

    def _model(self) -> dict[str, Any]:
        """What the channels' own settings depend on."""
        maps = {name: x is not None for name, x in self.applying("mask", "weight_map").items()}
        return self.applying(*_MODEL, "fidelity", "method", "levels") | maps

    def restoration_job(
        self,
        task: str,
        region: Region,
        inputs: dict[str, Input],
        options: dict[str, Any],
        suffix: str,
        preview: bool,
    ) -> Job:
        options = options | self.applying(*_OPTIONS, "max_num_iter") | self.source.options(region)
        options["channel_axis"] = -1 if region.rgb else None
        options |= self.inspection.options
        if self._own is not None and self.value("mode") == "weight":
            options["per_channel"] = self._own.for_run(region, self._model(), options["tol"])
        if self.value("mode") == "sigma" and options["sigma"] is None:
            raise ValueError("Type the noise's standard deviation into “Noise level”.")
        inputs, maps = {"image": region, **inputs}, self.applying("mask", "weight_map")
        if maps.get("mask") is not None:
            inputs["mask"] = Seeds(maps["mask"], region)
        if maps.get("weight_map") is not None:
            inputs["weight_map"] = region.of_layer(maps["weight_map"], "Weight map")
        if not preview:
            inputs |= self.destination.inputs(region)
        elif task != "posterior_mean":
            options["warm_start"] = self.warm_start
        residual = not preview and self.applying("residual").get("residual", False)
        layers = RestoredLayers(region, suffix, residual)
        survey: Any = self.inspection.survey() if preview else None
        slow = options["regularizer"] == "tgv" and options.get("weight") is not None
        if preview and slow and task == "denoise" and options["tol"] is None:
            survey = partial(_with_rough_tol, survey)
        return Job(task, inputs, options, layers, alpha_input(region), late_options=survey)

    def _channel_axis(self) -> int | None:
        """The batch axis, if one is known, along which Run would choose for each frame."""
        axis = self.inspection.survey().unlike_axis
        shape = self.source.nearest_region().shape
        return axis if axis is not None and shape[axis] <= _MOST_CHANNELS else None

    def _choose(self) -> None:
        with self.signals_blocked():
            self.fields["weight"].value = None
        try:
            self._across = self._channel_axis()
            job = self.job(preview=True)
        except ValueError as error:
            self.explain(error)
            return
        finally:
            self._across = None
        reopened = dict.fromkeys(job.options.keys() & {*_CHOSEN, "neighbors", "per_channel"})
        if job.options.get("stabilize"):
            reopened |= {"gain": None, "offset": None}
        self._choosing = replace(job, options=job.options | reopened)
        self.start_preview(self._choosing)

    def show_preview(self, finished: Finished, warnings: list[str]) -> None:
        if finished.job is self._choosing:
            try:
                region = cast(Region, finished.job.inputs["image"])
                if (axis := self._channel_axis()) is not None and region.shape[axis] == 1:
                    self._choose()  # it has only now turned out that the slices are channels
                    return
                self._adopt(finished.result.parameters, region)
            except ValueError as error:  # a field has been mistyped meanwhile
                self.explain(error)
                return
        super().show_preview(finished, warnings)

    def _adopt(self, chosen: dict[str, Any], region: Region) -> None:
        with self.signals_blocked():
            self._automatic = None
            for name in self.fields.keys() & _CHOSEN:
                self.fields[name].value = None
            self.fields["weight"].value = float(f"{chosen['weight']:.3g}")
            self._take_model(chosen, region)

    def summary(self, finished: Finished) -> str:
        job, chosen = finished.job, finished.result.parameters
        sentences = [_describe_bound(finished.result.report, self.plots[0])]
        if job.task == "posterior_mean":
            sentences = ["The hidden uncertainty layer has each pixel's standard deviation."]
        if own := chosen.get("per_channel"):
            weights = [f"{chosen['weight'] * one['weight_factor']:.3g}" for one in own["settings"]]
            listed = ", ".join(weights[:_LISTED_WEIGHTS]) + "…" * (len(weights) > _LISTED_WEIGHTS)
            sentences.insert(0, f"Each channel has its own weight; here {listed}.")
        elif job.options.get("weight") is None and chosen["weight"] is not None:
            model = {"tgv": "TGV", "huber": "Huber"}.get(
                chosen["regularizer"], f"{chosen['regularizer']} TV"
            )
            evened = ", with photon noise evened out" * bool(chosen.get("stabilize"))
            sentences.insert(0, f"Chose {model} at weight {chosen['weight']:.3g}{evened}.")
        return " ".join(sentences)


def _with_rough_tol(survey: PreviewInspection, arrays: dict[str, Any]) -> dict[str, Any]:
    options = survey(arrays)
    span = min(survey.span, float(np.ptp(finite_range(arrays["image"]))))  # a dim channel's own
    return options | {"tol": _PREVIEW_TOL * span or None}


def _describe_bound(report: Report, plot: Plot) -> str:
    steps = [entry.iteration for entry in report.history]
    bounds = [entry.error_bound for entry in report.history]
    gaps = [e - low if e and low is not None else None for _, e, low, _ in report.history]
    if None not in bounds:
        plot.set_curve("Proved error by iteration", steps, bounds, log=True)
    elif None not in gaps:
        plot.set_curve("Energy gap by iteration", steps, gaps, log=True)
    else:
        plot.set_curve("Energy by iteration", steps, [entry.energy for entry in report.history])
    if report.error_bound is None:
        return "This model has no proved error bound."
    bound = rounded_up(report.error_bound)
    if report.error_norm == "max":
        return f"Every pixel is proved to be within {bound} of the exact solution."
    return (
        f"Pixels are proved to be within {bound} of the exact solution "
        "on average (root mean square)."
    )
