"""The Deconvolve dock."""

from dataclasses import replace
from typing import Any, cast

from napari.layers import Image

from .bases.restoration import MODES, REGULARIZERS, RestorationDock
from .bases.stoppable import StoppableDock
from .form.choices import Choice, GuessedChoice, LayerChoice, Tick
from .form.guesses import named, preferring
from .form.microscope import MicroscopeFields
from .form.numbers import Number, Numbers
from .layers.axes import is_space
from .layers.inputs import Call, Input
from .layers.outputs import METADATA_FORMAT, Output, unsaturated
from .layers.psfs import LayerPsf, PsfOutput
from .layers.region import Region
from .layers.restored import RestoredLayers
from .running.job import Finished, Job
from .running.time_left import TimeLeft

_ORIGINS = {
    "Microscope": "microscope",
    "Bead or PSF layer": "layer",
    "Gaussian": "gaussian",
    "Sensor model (SPOT 5)": "mtf",
}
_FIELDS = {
    "gaussian": ("psf_sigma",),
    "layer": ("psf", "prepare"),
    "mtf": ("sensor", "optics", "diffusion", "motion"),
}
_SIGMA = 1  # pixels; about the blur of a well-sampled microscope
_FRAME_SECONDS = 1.5  # between estimates on screen; they change slowly, and each is a whole stack
_FEW_CHANNELS = 4  # an unnamed axis that is longer may well be z


def _is_no_psf(layer: Any) -> bool:
    return not any(word in layer.name.lower() for word in ("psf", "bead"))


class DeconvolveDock(RestorationDock, StoppableDock):
    title = "Deconvolve"
    least_weight = 1e-5

    def build(self) -> None:
        images = LayerChoice(Image, guess=preferring(_is_no_psf))
        self.add_source("image", "Image", images, "The blurred layer.")
        self._blur = self.add(
            "psf_from", "Blur", GuessedChoice(_ORIGINS), "What says how a point is spread out."
        )
        self._microscope = MicroscopeFields(self, self.source)
        self.add(
            "psf_sigma",
            "Width σ",
            Numbers((_SIGMA,) * 2, empty=""),
            "The blur's standard deviation along each solved axis, in pixels: a bead's full width "
            "at half maximum ÷ 2.355.",
        )
        self.add(
            "psf",
            "PSF",
            LayerChoice(Image, "(none)", lambda x: named("psf")(x) or named("bead")(x)),
            "A stack of one bead or several, as recorded, or a finished PSF.",
        )
        self.add(
            "prepare",
            "Prepare",
            Choice({"If it needs it": None, "Always": True, "Never": False}),
            "Take off the background, centre and average the beads, crop, and resample to the "
            "image's voxel size.",
        )
        self.add("sensor", "Sensor", Number(2, ""), "The side of a detector element, in pixels.")
        self.add("optics", "Optics", Number(0.58, ""), "The lens's blur, in detector elements.")
        self.add(
            "diffusion",
            "Leakage",
            Numbers((0.14, 0), empty=""),
            "How much light leaks between elements, along each axis.",
        )
        self.add(
            "motion",
            "Motion",
            Numbers((1, 0), empty=""),
            "How far the scene moves during the exposure, in pixels along each axis.",
        )
        self.add(
            "add_psf",
            "Add the PSF as a layer",
            Tick(),
            "Run also adds the PSF that it used, as a hidden layer in the image's corner.",
        )
        self.add_model_fields(MODES, REGULARIZERS, automatic_noise=True)
        self.add(
            "non_negative",
            "Non-negative",
            Choice({"Automatic": None, "Yes": True, "No": False}),
            "Allow no intensity below 0. Automatic does so if the image has none and the weight "
            "is automatic.",
        )
        self.add_advanced(
            "background",
            "Background",
            Number(),
            "The level where there is no sample: the camera's offset plus any even glow. The "
            "result stays at or above it.",
        )
        self.add_advanced_fields()
        self._runner.frame_seconds = _FRAME_SECONDS
        self.add_stop_button("Stop, and keep the estimate as it stands.")
        self._time_left = TimeLeft()
        # Pressing Run accepts the blur that is shown; see `run`.
        self.run_button.pressed.connect(self._accept_blur)

    def update_visibility(self) -> None:
        super().update_visibility()
        micrograph = self._microscope.begun or any(self._microscope.layer_voxel())
        self._blur.guess("microscope" if micrograph else "gaussian")
        for origin, names in _FIELDS.items():
            self.show_only(origin == self._blur.value, *names)
        self._microscope.refresh(self._blur.value == "microscope")
        self.fields["psf_sigma"].keep_last(self.source.ndim, _SIGMA)

    def set(self, **values: Any) -> None:
        """A script that gives the Gaussian's width, and names no blur, means the Gaussian."""
        if "psf_sigma" in values and "psf_from" not in values and not self._blur.picked:
            values = {"psf_from": "gaussian", **values}
        super().set(**values)

    def run(self) -> None:
        """So does a script that says nothing of the blur, whatever the layer's calibration."""
        if not (self._blur.picked or self._microscope.begun or self._blur.value == "gaussian"):
            self._blur.value = "gaussian"
        super().run()

    def _accept_blur(self) -> None:
        self._blur.picked |= self._blur.value == "microscope"

    def restore_defaults(self, keep_layers: bool = False) -> None:
        super().restore_defaults(keep_layers)
        self._microscope.reset()

    def chosen_with_weight(self, chosen: dict[str, Any]) -> tuple[list[str], list[str]]:
        model = ["fidelity", "non_negative", "regularizer", "delta", "second_order", "tol"]
        model += ["keep_light"] * bool(chosen["keep_light"])
        return model, ["gain", "offset", "background"]

    def _psf(self, region: Region) -> tuple[Input, list[str]]:
        origin = self._blur.value
        if origin == "microscope":
            psf, said = self._microscope.psf(region)
            return psf, [said, *_flat_stack_note(region)]
        if origin == "gaussian":
            return Call("gaussian_psf", {"sigma": self.value("psf_sigma")}), []
        if origin == "mtf":
            return Call("mtf_psf", self.values(*_FIELDS[origin])), []
        if (layer := self.value("psf")) in (None, region.layer) or layer.rgb:
            raise ValueError("For “PSF”, choose a grey layer that holds beads or a PSF.")
        return LayerPsf(layer, region, self.value("prepare")), []

    def job(self, preview: bool) -> Job:
        region = self.region(preview)
        psf, notes = self._psf(region)
        options = self.values("non_negative", "background")
        job = self.restoration_job(
            "deconvolve", region, {"psf": psf}, options, "deconvolved", preview
        )
        hazy = self._removes_haze
        if preview and hazy and _is_slab(region):
            notes.append("The preview sees only nearby slices, so Run removes more haze.")
        job = replace(job, notes=tuple(notes))
        if preview:
            return job
        restored = cast(RestoredLayers, job.outputs)
        shown = [PsfOutput(region)] * self.value("add_psf")

        def outputs(result: Any, arrays: dict[str, Any]) -> list[Output]:
            layers = restored(result, arrays)
            if hazy:
                look = layers[0].options
                look["contrast_limits"] = unsaturated(look["contrast_limits"], result.image)
            return layers + [layer(arrays["psf"]) for layer in shown]

        frame = restored.frame if self.destination.in_memory else None
        return replace(job, outputs=outputs, frame=frame)

    @property
    def _removes_haze(self) -> bool:
        """Haze that is put back makes spots many times brighter than the source shows them."""
        return self.source.ndim == 3 and self._blur.value in ("microscope", "layer")

    def show_frame(self, array: Any) -> None:
        super().show_frame(array)
        self._widen_live_contrast()

    def show_preview(self, finished: Finished, warnings: list[str]) -> None:
        super().show_preview(finished, warnings)
        self._widen_live_contrast()

    def _widen_live_contrast(self) -> None:
        if self._removes_haze and (layer := self.live.layer) is not None:
            layer.contrast_limits = unsaturated(list(layer.contrast_limits), layer.data)

    def set_running(self, running: bool) -> None:
        super().set_running(running)
        self._time_left = TimeLeft()

    def _show_progress(self, fraction: float, stage: str) -> None:
        super()._show_progress(fraction, stage)
        if left := self._time_left.words(self._runner.seconds, fraction):
            self.set_status(f"{stage}… {left}")

    def keep_frame(self) -> str:
        job = cast(Job, self._job)
        record = {"format": METADATA_FORMAT, "task": job.task, "unfinished": True}
        self.live.keep(f"{job.layers[0].name} deconvolved (unfinished)", record)
        return f"The estimate is kept as it stood, {self.bar.value()} % of the way."

    def _report(self, finished: Finished, warnings: list[str], opening: str) -> None:
        job = finished.job
        if isinstance(psf := job.inputs["psf"], LayerPsf):
            job = replace(job, notes=(psf.said, *job.notes))
        # Each channel's PSF warns of the same voxel size; one such warning is enough.
        coarse = [text for text in warnings if "undersampled" in text]
        warnings = [text for text in warnings if text not in coarse] + coarse[-1:]
        super()._report(finished._replace(job=job), warnings, opening)


def _is_slab(region: Region) -> bool:
    axis = region.solved_axes[0]
    return bool(region.shape[axis] < region.data.shape[axis])


def _flat_stack_note(region: Region) -> list[str]:
    deep = [axis for axis in region.batch_axes if is_space(region.layer, axis) is not False]
    if len(region.solved_axes) == 2 and any(region.data.shape[a] > _FEW_CHANNELS for a in deep):
        return ["Slices were solved one by one. For a z stack, set “Solve” to a volume."]
    return []
