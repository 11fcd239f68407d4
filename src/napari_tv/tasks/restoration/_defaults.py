"""The settings that follow from an image by rule, with no search."""

import math
from dataclasses import replace
from functools import cached_property, partial

from ...chunked.inputs import Inputs
from ...estimation.inspection.findings import Inspection
from ...estimation.inspection.noise_model import NoiseModel, pooled
from ...estimation.inspection.samples import Crops
from ._options import RestorationOptions

DEFAULT_TOL = 1e-3  # of the intensity range
_CLEAN = 2e-5  # of the range; no camera has so little noise
_LEAST_NOISE = 5e-4  # of the range; holes and blur need a weight even where there is no noise
_ANISOTROPIC_PULL = 1.6  # what the 2D nearest neighbours' weights count for


class Defaults:
    """Reads the image only as far as it is asked about."""

    def __init__(self, inputs: Inputs, inspection: Inspection, blurred: bool) -> None:
        self.inspection, self.layout, self._blurred = inspection, inputs.layout, blurred
        self._needs_weight = blurred or inputs.mask is not None
        #: Warnings about what was chosen, which the task gives.
        self.cautions: list[str] = []

    @cached_property
    def crops(self) -> Crops | None:
        crops, ceiling = self.inspection.crops, self.inspection.artifacts.saturation
        if crops is None or ceiling is None or not self._blurred:
            return crops
        return crops._replace(valid=crops.valid & (crops.values < ceiling).all(axis=0))

    @property
    def limits(self) -> tuple[float, float]:
        return self.inspection.limits

    @property
    def span(self) -> float:
        return self.limits[1] - self.limits[0]

    @cached_property
    def noise(self) -> NoiseModel:
        noise = pooled(self.inspection.noise)
        return (
            replace(noise, sigma=_LEAST_NOISE * self.span)
            if self._needs_weight and self.is_clean
            else noise
        )

    @property
    def is_clean(self) -> bool:
        return pooled(self.inspection.noise).sigma <= _CLEAN * self.span

    def shaped(self, settings: RestorationOptions) -> RestorationOptions:
        """With defaults for all that the model needs but the weight."""
        settings = replace(
            settings,
            stabilize=bool(settings.stabilize),
            keep_light=bool(settings.keep_light),
            non_negative=bool(settings.non_negative),
            fidelity=settings.fidelity or "l2",
        )
        if settings.counts_photons and None in (settings.gain, settings.offset):
            gain, offset = self.noise.photons(settings.gain, settings.offset)
            settings = replace(settings, gain=gain, offset=offset)
        kind = settings.regularizer_type
        settings = replace(settings, regularizer=kind.name)
        if kind.option is not None and getattr(settings, kind.option) is None:
            noise, finest = partial(self.deviation, settings), min(self.layout.spacing)
            default = kind.default_option(noise, DEFAULT_TOL * self.span or 1.0, finest)
            settings = replace(settings, **{kind.option: default})
        return settings

    def deviation(self, settings: RestorationOptions) -> float:
        """Of the noise that the solver sees."""
        return settings.gain or 0.0 if settings.stabilize else self.noise.sigma

    def by_rule(self, settings: RestorationOptions) -> RestorationOptions:
        """With a weight that suits typical images; the search starts from it."""
        model = settings.model(self.layout)
        stencil = model.regularizer.stencil
        # Scaled so that every stencil pulls on a noisy pixel about as hard as the 2D isotropic one.
        weights = stencil.weights
        pull = (
            math.hypot(*weights) / math.sqrt(2)
            if stencil.isotropic
            else weights.sum() / _ANISOTROPIC_PULL
        )
        sigma = self.deviation(settings)
        weight = model.fidelity.usual_weight(sigma, self.span, self._blurred)
        channels = self.layout.channels if settings.couple_channels else 1
        return replace(settings, weight=float(weight * math.sqrt(channels) / pull))
