"""What the Denoise and Deconvolve docks share: the model's fields, Auto, and the summary."""

from dataclasses import replace
from typing import Any, ClassVar

from napari.layers import Image

from ...core.results import Report
from ..form.choices import Choice, LayerChoice, Tick
from ..form.destination import Destination
from ..form.numbers import LogNumber, Number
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
_CHOSEN = ("regularizer", "stabilize", "delta", "second_order", "weight")
_OPTIONS = (*_CHOSEN, "neighbors", "fidelity", "gain", "offset", "sigma", "window", "tol")
_SLIDER_SPAN = 3000  # the weight slider's upper end ÷ its lower: from no visible effect to flat
_L1_WEIGHTS = (0.01, 10)  # that slider's ends for L1, where a weight w removes discs of radius 2w


class RestorationDock(Dock):
    #: The slider's lower end, as a share of the displayed intensity range.
    least_weight: ClassVar[float]

    def add_model_fields(self, modes: dict[str, str], regularizers: dict[str, Any]) -> None:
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
            "Auto", self._choose, "Fill in the model and weight that suit this slice."
        )
        self._choosing: Job | None = None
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
            Choice(_FIDELITIES),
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
            "weight_map",
            "Weight map",
            LayerChoice(Image, "(none)"),
            "A layer of the image's size that multiplies the weight at each pixel.",
        )
        add(
            "tol",
            "Tolerance",
            Number(),
            "The largest error allowed, in intensity units; 0.1 % of the range if empty.",
        )
        add(
            "max_num_iter",
            "Iteration limit",
            Number(),
            "Stop after this many iterations, even short of the tolerance.",
        )

    def adapt(self) -> None:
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
        if noise.get("fidelity") == "l1":  # this weight has no unit
            fields["weight"].set_range(*_L1_WEIGHTS)
        elif (layer := self.source.layer.value) is not None:
            low, high = layer.contrast_limits
            least = (high - low) * self.least_weight
            fields["weight"].set_range(least, _SLIDER_SPAN * least)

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
        return Job(task, inputs, options, layers, alpha_input(region))

    def _choose(self) -> None:
        try:
            job = self.job(preview=True)
        except ValueError as error:
            self.explain(error)
            return
        reopened = dict.fromkeys(job.options.keys() & {*_CHOSEN, "neighbors"})
        if job.options.get("stabilize"):
            reopened |= {"gain": None, "offset": None}
        self._choosing = replace(job, options=job.options | reopened)
        self.start_preview(self._choosing)

    def show_preview(self, finished: Finished, warnings: list[str]) -> None:
        if finished.job is self._choosing:
            with self.quietly():
                for name in self.fields.keys() & _CHOSEN:
                    value = finished.result.parameters[name]
                    self.set(**{name: float(f"{value:.3g}") if type(value) is float else value})
                self.adapt()
        super().show_preview(finished, warnings)

    def summary(self, finished: Finished) -> str:
        job, chosen = finished.job, finished.result.parameters
        sentences = [_describe_bound(finished.result.report, self.plots[0])]
        if job.task == "posterior_mean":
            sentences = ["The hidden uncertainty layer has each pixel's standard deviation."]
        if job.options.get("weight") is None and chosen["weight"] is not None:
            model = {"tgv": "TGV", "huber": "Huber"}.get(
                chosen["regularizer"], f"{chosen['regularizer']} TV"
            )
            evened = ", with photon noise evened out" * bool(chosen.get("stabilize"))
            sentences.insert(0, f"Chose {model} at weight {chosen['weight']:.3g}{evened}.")
        return " ".join(sentences)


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
