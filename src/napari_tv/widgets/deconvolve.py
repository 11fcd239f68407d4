"""The Deconvolve dock."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
from napari.layers import Image

from ..image.calibration import Calibration
from ..workflow.settings import Settings
from .bases.restoration import MODES, REGULARIZERS, RestorationDock
from .bases.stoppable import StoppableDock
from .form.choices import Choice, GuessedChoice, LayerChoice, Tick
from .form.guesses import made_by, named
from .form.microscope import MICROSCOPE_FIELDS, MicroscopeFields, describe_microscope
from .form.numbers import Number, Numbers
from .layers.axes import is_space
from .layers.calibration import source_path
from .layers.outputs import METADATA_FORMAT, Output, unsaturated
from .layers.psfs import BeadLayer, PsfOutput
from .layers.region import Region
from .layers.restored import RestoredLayers
from .running.job import Finished, Job
from .running.time_left import TimeLeft

_ORIGINS = {
    "Microscope": "microscope",
    "Bead or PSF layer": "layer",
    "Gaussian": "gaussian",
    "Satellite sensor (SPOT 5)": "mtf",
}
_FIELDS = {
    "gaussian": ("psf_sigma",),
    "layer": ("psf", "prepare"),
    "mtf": ("sensor", "optics", "diffusion", "motion"),
}
_SIGMA = 1  # pixels; about the blur of a well-sampled microscope
_FRAME_SECONDS = 1.5  # between estimates on screen; they change slowly, and each is a whole stack
_FEW_CHANNELS = 4  # an unnamed axis that is longer may well be z


def _still_blurred(layers: list[Any]) -> Any:
    """The likeliest layer that is neither beads nor deconvolved."""
    blurred = [x for x in layers if not made_by(x, "deconvolve")]
    images = [x for x in blurred if not any(word in x.name.lower() for word in ("psf", "bead"))]
    return (images or blurred or [None])[-1]


class DeconvolveDock(RestorationDock, StoppableDock):
    title = "Deconvolve"
    job_title = "Remove blur and haze"
    page = "deconvolve.md"
    main_task = "deconvolve"

    def build(self) -> None:
        images = LayerChoice(Image, guess=_still_blurred)
        self.add_source("image", "Image", images, "The blurred layer.")
        self._blur = self.add(
            "psf_from",
            "Blur",
            GuessedChoice(_ORIGINS),
            "What says how a point is spread out. Microscope computes it from the objective, and "
            "beads measure it. A Gaussian suits photographs. The sensor is for satellite images.",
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
        self.add_advanced(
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
        self.add_advanced(
            "add_psf",
            "Add the PSF as a layer",
            Tick(),
            "Run also adds the PSF that it used, as a hidden layer in the image's corner.",
        )
        self.add_model_fields(MODES, REGULARIZERS, automatic_noise=True)
        self.add_advanced(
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
        self._loaded_blur: tuple[dict[str, Any], Any] | None = (
            None  # its fields, and its description
        )
        self.source.amend = self._amended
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
        self._loaded_blur = None
        super().restore_defaults(keep_layers)
        self._microscope.reset()

    def _amended(self, known: Calibration, solved: tuple[int, ...]) -> Calibration:
        """With the voxel size, and with an unnamed axis as channels if each has its own PSF."""
        known, shape = self._microscope.amend(known, solved), self.source.layer.value.data.shape
        counts = set()
        with suppress(ValueError):  # Run will name a mistyped field
            counts = {np.size(x) for x in self.applying("wavelength", "excitation").values()}
        if (beads := self.applying("psf").get("psf")) is not None and beads.ndim > len(solved):
            counts = {beads.data.shape[0]}
        unnamed = [a for a, letter in enumerate(known.axes) if letter == "Q" and a not in solved]
        fitting = [a for a in unnamed if shape[a] in counts - {1} and not known.has_step(a)]
        if "C" in known.axes or len(fitting) != 1:
            return known
        return replace(known, axes=f"{known.axes[: fitting[0]]}C{known.axes[fitting[0] + 1 :]}")

    def _blur_fields(self) -> dict[str, Any]:
        values = self.applying("psf_from", *_FIELDS["layer"], *_FIELDS["mtf"], *MICROSCOPE_FIELDS)
        widths = self.value("psf_sigma")
        # A width in depth comes and goes with the image, and counts only once it is changed.
        return values | {"psf_sigma": widths[-2:], "depth_width": set(widths[:-2]) - {_SIGMA}}

    def _psf(self) -> Any:
        """As settings describe it. None for a layer that no file holds."""
        if self._loaded_blur is not None and self._loaded_blur[0] == self._blur_fields():
            return self._loaded_blur[1]  # it may say more than the fields can, such as a file
        origin = self._blur.value
        if origin == "microscope":
            return {origin: self._microscope.description()}
        if origin == "gaussian":
            return {origin: {"sigma": self.value("psf_sigma")}}
        if origin == "mtf":
            return {origin: self.values(*_FIELDS[origin])}
        path = source_path(self.value("psf"))
        return path and {"beads": {"path": path, "prepare": self.value("prepare")}}

    def settings(self) -> Settings:
        return replace(super().settings(), psf=self._psf())

    def settings_for_files(self) -> Settings:
        if (settings := super().settings_for_files()).psf is None:
            raise ValueError("The PSF layer has no file. Save it, open that file, and choose it.")
        return settings

    def field_values(self, settings: Settings) -> dict[str, Any]:
        values = super().field_values(settings)
        for kind, given in (settings.psf or {}).items():
            values["psf_from"] = "layer" if kind == "beads" else kind
            if kind == "microscope":
                values |= self._microscope.field_values(given)
            elif kind == "gaussian":
                widths, count = np.atleast_1d(given.get("sigma", _SIGMA)).tolist(), self.source.ndim
                values["psf_sigma"] = ([widths[0]] * count + widths)[-count:]
            elif kind == "beads":
                values["prepare"] = given.get("prepare")
            else:
                values |= given
        return values

    def show_settings(self, settings: Settings) -> None:
        super().show_settings(settings)
        if settings.psf is not None:
            if "beads" in settings.psf:  # their file, and not a layer that happens to be open
                self.fields["psf"].value = None
            self._loaded_blur = self._blur_fields(), settings.psf

    def job(self, preview: bool, all_channels: bool = False) -> Job:
        job = self.restoration_job("deconvolved", preview, all_channels)
        region, psf, notes = job.region, job.settings.psf or {}, []
        beads = self.applying("psf").get("psf")
        if "microscope" in psf:
            if "spacing" not in psf["microscope"]:
                self._microscope.require_voxel()
            notes = [describe_microscope(psf["microscope"]), *_flat_stack_note(region)]
        elif beads is not None and beads is not region.layer and not beads.rgb:
            job = replace(
                job, inputs=job.inputs | {"beads": BeadLayer(beads, self.value("prepare"))}
            )
        elif beads is not None or not psf:
            raise ValueError("For “PSF”, choose a grey layer that holds beads or a PSF.")
        if made_by(region.layer, "denoise", "posterior_mean"):
            notes.append("This layer is denoised. Deconvolution works best on the raw image.")
        hazy = self._removes_haze
        if preview and hazy and _is_slab(region):
            notes.append("The preview sees only nearby slices, so Run removes more haze.")
        job = replace(job, notes=tuple(notes))
        if preview:
            return job
        restored = cast(RestoredLayers, job.outputs)
        shown = [PsfOutput(region)] if self.value("add_psf") else []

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

    def show_preview(self, finished: Finished, warnings: list[Warning]) -> None:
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


def _is_slab(region: Region) -> bool:
    axis = region.solved_axes[0]
    return bool(region.shape[axis] < region.data.shape[axis])


def _flat_stack_note(region: Region) -> list[str]:
    deep = [axis for axis in region.batch_axes if is_space(region.layer, axis) is not False]
    if len(region.solved_axes) == 2 and any(region.data.shape[a] > _FEW_CHANNELS for a in deep):
        return ["Slices were solved one by one. For a z stack, set “Work on” to a volume."]
    return []
