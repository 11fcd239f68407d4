"""The Deconvolve dock."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image

from .bases.restoration import MODES, REGULARIZERS, RestorationDock
from .form.choices import Choice, LayerChoice, Tick
from .form.guesses import named, preferring
from .form.numbers import Number, Numbers
from .layers.inputs import Call, Input
from .layers.region import Region, pixel_sizes
from .running.job import Job

_ORIGINS = {"Gaussian": "gaussian", "PSF layer": "layer", "Sensor model (SPOT 5)": "mtf"}
_FIELDS = {
    "gaussian": ("psf_sigma",),
    "layer": ("psf",),
    "mtf": ("sensor", "optics", "diffusion", "motion"),
}
_SIGMA = 1  # pixels; about the blur of a well-sampled microscope
_SAME_PIXEL_SIZE = 0.02  # relative; calibrations are often rounded to two digits


class DeconvolveDock(RestorationDock):
    title = "Deconvolve"
    least_weight = 1e-5

    def build(self) -> None:
        images = LayerChoice(Image, guess=preferring(lambda x: "psf" not in x.name.lower()))
        self.add_source("image", "Image", images, "The blurred layer.")
        self.add("psf_from", "Blur", Choice(_ORIGINS), "What says how a point is spread out.")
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
            LayerChoice(Image, "(none)", named("psf")),
            "The image of one point, centred, without background, and with the image's pixel size.",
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
        self.add_model_fields(MODES, REGULARIZERS)
        self.add("non_negative", "Keep non-negative", Tick(), "Allow no intensity below 0.")
        self.add_advanced_fields()

    def adapt(self) -> None:
        super().adapt()
        for origin, names in _FIELDS.items():
            self.show_only(origin == self.value("psf_from"), *names)
        self.fields["psf_sigma"].keep_last(self.source.ndim, _SIGMA)

    def job(self, preview: bool) -> Job:
        region, origin = self.region(preview), self.value("psf_from")
        psf: Input
        notes: tuple[str, ...] = ()
        if origin == "gaussian":
            psf = Call("gaussian_psf", {"sigma": self.value("psf_sigma")})
        elif origin == "mtf":
            psf = Call("mtf_psf", self.values(*_FIELDS[origin]))
        elif (layer := self.value("psf")) in (None, region.layer) or layer.rgb:
            raise ValueError("For “PSF”, choose a grey layer that holds the image of one point.")
        else:
            psf, notes = Region.whole(layer, 0, ()), _scale_warning(layer, region)
        options = self.values("non_negative")
        job = self.restoration_job(
            "deconvolve", region, {"psf": psf}, options, "deconvolved", preview
        )
        return replace(job, notes=notes)


def _scale_warning(psf: Any, image: Region) -> tuple[str, ...]:
    all_theirs, all_ours = pixel_sizes(psf, 0), pixel_sizes(image.layer, image.level)
    count = min(psf.ndim, len(image.solved_axes))
    theirs, ours = all_theirs[-count:], [all_ours[axis] for axis in image.solved_axes[-count:]]

    def agree(a: Any, b: Any) -> bool:
        a = a.to(b.units) if a.is_compatible_with(b) else a
        return bool(np.isclose(a.magnitude, b.magnitude, rtol=_SAME_PIXEL_SIZE, atol=0))

    if all(map(agree, theirs, ours)):
        return ()
    sizes = [" × ".join(f"{size.magnitude:.3g}" for size in side) for side in (theirs, ours)]
    return (
        f"Warning: the PSF's pixel size, {sizes[0]} {theirs[-1].units}, is not the image's, "
        f"{sizes[1]} {ours[-1].units}. It was used pixel for pixel; resample it if they do differ.",
    )
