"""What the Denoise and Deconvolve docks share: the model's fields, Auto, and the summary."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from ...core.arrays import finite_range
from ...workflow.settings import Settings
from ..form.autofill import Autofill
from ..form.choices import Choice, LayerChoice, Tick
from ..form.destination import Destination
from ..form.inspection import InspectionFields, PreviewInspection
from ..form.numbers import LogNumber, Number
from ..form.panel import rounded_up, shortened
from ..form.plot import Plot
from ..layers.inputs import Input
from ..layers.restored import RestoredLayers, alpha_input
from ..layers.seeds import SEED_LAYERS, Seeds
from ..running.job import Finished, Job
from .dock import Dock
from .guidance import COUNT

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
#: What a weight depends on for its meaning.
_MODEL = ("regularizer", "second_order", "stabilize", "fidelity")
_TUNED_WITH_WEIGHT = (*_MODEL, "delta", "neighbors", "gain", "offset", "method", "levels")
_MOST_CHANNELS = 64  # along a longer axis the tasks choose no settings for each frame
_LISTED_WEIGHTS = 6  # channels' weights that the status names, about a line's worth
_NAME_LETTERS = 60  # of a layer's name in the status, so that warnings have room
_STRONGEST = 30  # times the automatic weight, at the slider's end: from no visible effect to flat
_PREVIEW_TOL = 0.01  # of the intensity range; TGV takes six times as long to prove a tenth of that


class _Automatic(NamedTuple):
    """What a run or a preview chose."""

    parameters: dict[str, Any]
    model: dict[str, Any]  # the fields that it was given
    previewed: bool


class RestorationDock(Dock):
    inspection: InspectionFields

    def add_model_fields(
        self, modes: dict[str, str], regularizers: dict[str, Any], automatic_noise: bool = False
    ) -> None:
        self.add_advanced(
            "mode",
            "Smooth by",
            Choice(modes),
            "A weight suits nearly everything. If you know the noise level, as much is removed "
            "as it accounts for; locally, that holds in every window, which spares texture."
            + (
                " The posterior mean is slow, and adds a map of its uncertainty."
                if "posterior" in modes.values()
                else ""
            ),
        )
        strength = self.add(
            "strength",
            "Strength",
            LogNumber(1, 1 / _STRONGEST, _STRONGEST),
            "Lower it if the result is too smooth, and raise it if noise remains. It multiplies "
            "what would be chosen for each image and channel, so it suits other images too.",
        )
        weight: Any = self.add_advanced(
            "weight",
            "Weight",
            Number(),
            "A fixed weight in place of the strength, in the image's own intensity units. Larger "
            "is smoother. It suits only images of like brightness and noise.",
        )
        weight.slider = strength.slider  # where scripts have known the slider
        self.auto_button = self.add_button(
            "Auto",
            self._choose,
            "Fill in the model and weight that suit this slice.",
            advanced=True,
        )
        self._choosing: Job | None = None
        self._autofill = Autofill(self)
        self._automatic: _Automatic | None = None
        self._tuning: object = None  # the id of the layer that these two belong to
        self._tuned: dict[object, tuple[Any, ...]] = {}  # the same, for the layers that were left
        self._goes_on = True
        self.fields["weight"].changed.connect(self._weight_changed)
        strength.changed.connect(self._strength_changed)
        self.source.layer.changed.connect(self._layer_changed)
        self.add_advanced("sigma", "Noise level", Number(), "The noise's standard deviation.")
        self.add_advanced(
            "window", "Window", Number(6, ""), "The windows' Gaussian radius, in pixels."
        )
        self.add_advanced(
            "regularizer",
            "Model",
            Choice(regularizers),
            "Which shapes smoothing favours. If the result looks like flat patches, try Huber, or "
            "TGV for smooth shading. Isotropic gives the sharpest edges.",
        )
        self.add_advanced(
            "neighbors",
            "Neighbours",
            Choice(),
            "How many surrounding pixels are compared. More gives rounder shapes and takes longer.",
        )
        self.add_advanced(
            "delta", "Soft below", Number(), "Steps smaller than this become gradients."
        )
        self.add_advanced(
            "second_order",
            "Stiffness",
            Number(),
            "The cost of bending, relative to that of edges; about 0.3 to 2. Smaller is softer.",
        )
        (self.add_advanced if automatic_noise else self.add)(
            "fidelity",
            "Noise",
            Choice(({"Automatic": None} if automatic_noise else {}) | _FIDELITIES),
            "Ordinary suits most images, fluorescence too. Poisson is for a few photons a pixel.",
        )
        self.add_advanced(
            "mask",
            "Fill in",
            LayerChoice(SEED_LAYERS, "(nothing)"),
            "Pixels that this layer covers are ignored, and filled from their surroundings.",
        )
        self.destination = Destination(self, self.source, disk=True)
        self.add("live", "Live preview", Tick(True), "Show the current slice as you adjust.")

    def add_advanced_fields(self) -> None:
        add = self.add_advanced
        add(
            "adaptive",
            "Adapt to the image",
            Choice({"Unless a weight is set": None, "Yes": True}),
            "With a fixed weight too, estimate all else for each image, and give each channel its "
            "own share of the weight.",
        )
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
        self.show_only(mode in ("weight", "posterior"), "strength", "weight")
        self.show_only(mode == "weight" and bool(fields["weight"].box.text()), "adaptive")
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

    def parameters(self) -> dict[str, Any]:
        values = super().parameters()
        if values.get("strength") == 1:
            del values["strength"]
        return values

    def inspects_unasked(self, parameters: Mapping[str, Any]) -> bool:
        if self.task == "posterior_mean":
            return parameters.get("weight") is None
        return _is_automatic(parameters) or bool(parameters.get("adaptive"))

    def field_values(self, settings: Settings) -> dict[str, Any]:
        given = settings.parameters
        implied: dict[str, Any] = {
            "mode": next((name for name in ("window", "sigma") if name in given), "weight"),
        }
        for regularizer, name in _OWN_FIELDS.items():
            if name in given:
                implied["regularizer"] = regularizer
        return implied | super().field_values(settings)

    def set(self, **values: Any) -> None:
        """A script goes on from a run only: whether a preview has ended is a matter of chance."""
        names_model = values.keys() & _TUNED_WITH_WEIGHT
        before = self._goes_on
        self._goes_on = not (names_model or (self._automatic and self._automatic.previewed))
        try:
            super().set(**values)
        finally:
            self._goes_on = before

    def restore_defaults(self, keep_layers: bool = False) -> None:
        self._automatic = None  # loaded settings are whole, and take nothing from it
        super().restore_defaults(keep_layers)

    def _strength_changed(self) -> None:
        if self.fields["strength"].box.text() not in ("", "1"):
            self.fields["weight"].value = None

    def _weight_changed(self) -> None:
        """Whoever types a weight after an automatic run means a weight for that run's model."""
        auto = self._automatic
        with self.signals_blocked(), suppress(ValueError):  # Run will name a mistyped field
            if not self.fields["weight"].box.text():
                self._autofill.empty()
                return
            self.fields["strength"].value = 1
            if self._goes_on and not self._autofill and auto and auto.model == self._model():
                self._take_model(auto.parameters)

    def _take_model(self, chosen: dict[str, Any]) -> None:
        """Unless each channel has its own. What is measured in the image stays automatic."""
        names = [] if chosen["per_channel"] else [name for name in _MODEL if name in self.fields]
        self._autofill.fill({"adaptive": True} | {name: chosen[name] for name in names})
        self.update_visibility()

    def _layer_changed(self) -> None:
        """Another image has other levels, so a tuning stays with its layer, and returns with it."""
        weight, layer = self.fields["weight"], self.source.layer.value
        with self.signals_blocked(), suppress(ValueError):
            automatic, self._automatic = self._automatic, None
            if self._autofill:
                self._tuned[self._tuning] = weight.value, self._autofill.held(), automatic
                weight.value = None
            there = {each.unique_id for each in self.viewer.layers}
            self._tuned = {key: kept for key, kept in self._tuned.items() if key in there}
            self._tuning = layer and layer.unique_id
            if self._tuning in self._tuned and weight.value is None:
                weight.value, held, automatic = self._tuned.pop(self._tuning)
                self._autofill.fill(held)
                self._automatic = automatic

    def _report(self, finished: Finished, warnings: list[Warning], opening: str = "") -> None:
        job = finished.job
        is_chosen = job.task == self.main_task and _is_automatic(job.settings.parameters)
        if is_chosen and job.region.layer is self.source.layer.value:
            with suppress(ValueError):
                previewed = "warm_start" in job.options
                self._automatic = _Automatic(finished.result.parameters, self._model(), previewed)
        super()._report(finished, warnings, opening)

    def _model(self) -> dict[str, Any]:
        """The fields that an automatic choice depends on."""
        maps = {name: x is not None for name, x in self.applying("mask", "weight_map").items()}
        return self.applying(*_TUNED_WITH_WEIGHT) | maps

    def restoration_job(self, suffix: str, preview: bool, all_channels: bool = False) -> Job:
        """With `all_channels`, a preview takes in the channels that the viewer does not show."""
        region, settings = self.destination.region(preview), self.settings()
        given, options = settings.parameters, dict[str, Any]()
        if self.value("mode") == "sigma" and "sigma" not in given:
            raise ValueError("Type the noise's standard deviation into “Noise level”.")
        survey: Any = None
        if preview:
            survey = self.inspection.for_preview(self.source.nearest_region(), settings)
            # A fixed weight is that of the noisiest channel, and the others get their share.
            if (all_channels or "adaptive" in given) and (axis := self._channel_axis()) is not None:
                region = region.across(axis)
            if "warm_start" in settings.spec:
                options["warm_start"] = self.warm_start
            is_slow = given.get("regularizer") == "tgv" and "weight" in given
            if is_slow and settings.task == "denoise" and not given.keys() & {"tol", "adaptive"}:
                survey = partial(_with_rough_tol, survey)
        inputs: dict[str, Input] = {"image": region}
        maps = self.applying("mask", "weight_map")
        if maps.get("mask") is not None:
            inputs["mask"] = Seeds(maps["mask"], region)
        if maps.get("weight_map") is not None:
            inputs["weight_map"] = region.of_layer(maps["weight_map"], "Weight map")
        if not preview:
            inputs |= self.destination.inputs(region)
        residual = not preview and self.applying("residual").get("residual", False)
        layers = RestoredLayers(region, suffix, residual)
        extras = alpha_input(region)
        return Job(settings, region, inputs, layers, options, extras, late_options=survey)

    def _channel_axis(self) -> int | None:
        """The batch axis, if one is known, along which Run would choose for each frame."""
        region, own = self.source.nearest_region(), self._automatic
        axis = self.inspection.unlike_axis
        if axis is None and own and own.parameters["per_channel"]:
            axis = own.parameters["per_channel"]["axis"]
        is_long = axis in region.batch_axes and 1 < region.shape[axis] <= _MOST_CHANNELS
        return axis if is_long else None

    def _choose(self) -> None:
        with self.signals_blocked():
            self.fields["strength"].value, self.fields["weight"].value = 1, None
            for name in self.fields.keys() & {"regularizer", "stabilize", "delta", "second_order"}:
                self.fields[name].value = None
            self.update_visibility()
        try:
            self._choosing = self.job(preview=True, all_channels=True)
        except ValueError as error:
            self.explain(error)
            return
        self.preview.start(self._choosing)

    def job(self, preview: bool, all_channels: bool = False) -> Job:
        raise NotImplementedError

    def show_preview(self, finished: Finished, warnings: list[Warning]) -> None:
        if finished.job is self._choosing:
            try:
                axis = self._channel_axis()
                if axis is not None and finished.job.region.shape[axis] == 1:
                    self._choose()  # it has only now turned out that the slices are channels
                    return
                with self.signals_blocked():
                    self._automatic, chosen = None, finished.result.parameters
                    self.fields["weight"].value = float(f"{chosen['weight']:.3g}")
                    self._take_model(chosen)
            except ValueError as error:  # a field has been mistyped meanwhile
                self.explain(error)
                return
        super().show_preview(finished, warnings)

    def summary(self, finished: Finished) -> str:
        job, chosen = finished.job, finished.result.parameters
        done = "Deconvolved" if job.task == "deconvolve" else "Denoised"
        sentences = [f"{done} “{job.region.layer.name[:_NAME_LETTERS]}”."]
        if chosen.get("time_step"):
            step = chosen["time_step"]
            sentences.append(f"Neighbouring frames were used, at a time step of {step:.2g}.")
        if job.task == "posterior_mean":
            sentences.append("The hidden uncertainty layer has each pixel's standard deviation.")
        if own := chosen.get("per_channel"):
            weights = [f"{chosen['weight'] * one['weight_factor']:.3g}" for one in own["settings"]]
            listed = shortened(weights, _LISTED_WEIGHTS)
            sentences.append(f"Each channel has its own weight; here {listed}.")
        elif "weight" not in job.settings.parameters and chosen["weight"] is not None:
            model = {"tgv": "TGV", "huber": "Huber"}.get(
                chosen["regularizer"], f"{chosen['regularizer']} TV"
            )
            evened = ", with photon noise evened out" if chosen.get("stabilize") else ""
            sentences.append(f"Chose {model} at weight {chosen['weight']:.3g}{evened}.")
        return " ".join(sentences)

    def bound(self, finished: Finished) -> str:
        said = _describe_bound(finished, self.plots[0])
        return "" if finished.job.task == "posterior_mean" else said

    def next_steps(self) -> dict[str, Any]:
        return {**COUNT, "Save it…": self.files.ask_to_save}


def _is_automatic(parameters: Mapping[str, Any]) -> bool:
    """Whether the weight is left to the task."""
    return parameters.get("weight") is None and parameters.get("sigma") is None


def _with_rough_tol(survey: PreviewInspection, arrays: dict[str, Any]) -> dict[str, Any]:
    options = survey(arrays)
    span = min(survey.span, float(np.ptp(finite_range(arrays["image"]))))  # a dim channel's own
    return options | {"tol": _PREVIEW_TOL * span or None}


def _describe_bound(finished: Finished, plot: Plot) -> str:
    report = finished.report
    steps = [entry.iteration for entry in report.history]
    bounds = [entry.error_bound for entry in report.history]
    gaps = [e - low if e and low is not None else None for _, e, low, _ in report.history]
    if None not in bounds:
        plot.set_curve("Proved error by iteration", steps, bounds, log=True)
    elif None not in gaps:
        plot.set_curve("Energy gap by iteration", steps, gaps, log=True)
    else:
        plot.set_curve("Energy by iteration", steps, [entry.energy for entry in report.history])
    if report.error_bound is None and finished.result.report.error_bound is not None:
        return "The layer is rounded to 8 bits, so the proved bound holds only for the store."
    if report.error_bound is None:
        return "This model has no proved error bound."
    bound = rounded_up(report.error_bound)
    pixels = "Every pixel is" if report.error_norm == "max" else "On average, pixels are"
    return (
        f"{pixels} proved to be within {bound} of the model's exact solution, which need not be "
        "the true image."
    )
