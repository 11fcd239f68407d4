"""Tuning an automatic choice: `strength`, or a weight with `adaptive=True`."""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core import arrays
from ...core.progress import Monitor
from ...core.warm_start import WarmStart, remembered
from ...estimation.inspection.findings import Inspection
from ...solvers.restoration.inputs import Inputs
from ._channels import choose
from ._choice import NO_NOISE, Choice
from ._options import RestorationOptions


class Tuning(NamedTuple):
    """What becomes of the chosen weight: it is multiplied by `strength`, or `weight` replaces it."""

    strength: float = 1.0
    weight: float | None = None

    def applied(self, choice: Choice) -> Choice:
        settings = choice.settings
        if self.weight is None:
            weight = self.strength * (settings.weight or 0.0)
            return choice._replace(settings=replace(settings, weight=weight))
        if settings.per_channel and not settings.weight:  # no channel has noise to set its share
            equal = tuple(own | {"weight_factor": 1.0} for own in settings.per_channel["settings"])
            settings = replace(settings, per_channel=settings.per_channel | {"settings": equal})
        remarks = choice.remarks
        if not choice.settings.weight:
            remarks = tuple(remark for remark in remarks if remark != NO_NOISE)
        return choice._replace(settings=replace(settings, weight=self.weight), remarks=remarks)


def split_tuning(settings: RestorationOptions) -> tuple[RestorationOptions, Tuning]:
    """The settings to choose from, and what then becomes of the chosen weight."""
    constrained = settings.sigma is not None or settings.window is not None
    if settings.strength is not None and (constrained or settings.weight is not None):
        raise ValueError(
            "strength multiplies the weight that would be chosen, so it cannot be combined with "
            "weight, sigma or window; leave one of them out."
        )
    if settings.adaptive and constrained:
        raise ValueError("adaptive=True cannot be combined with sigma or window; leave it out.")
    if settings.adaptive is False and settings.weight is None and not constrained:
        raise ValueError("adaptive=False needs a weight; give one, or leave adaptive out.")
    plain = replace(settings, strength=None, adaptive=None)
    if settings.adaptive and settings.weight is not None:
        return replace(plain, weight=None), Tuning(weight=settings.weight)
    return plain, Tuning(1.0 if settings.strength is None else settings.strength)


def choose_once(
    inputs: Inputs,
    inspection: Inspection,
    settings: RestorationOptions,
    monitor: Monitor,
    warm_start: WarmStart,
) -> tuple[Choice, Inspection]:
    """Choose for an image in memory, unless `warm_start` has the choice for the same pixels and
    settings. Returns the choice and the inspection that it was made with."""
    digest = hashlib.sha1(usedforsecurity=False)
    psfs = settings.own_psfs[1] if settings.own_psfs else [settings.psf]
    for array in (inputs.image, inputs.mask, *psfs):
        if array is not None:
            digest.update(f"{array.shape}{array.dtype}".encode())
            digest.update(np.ascontiguousarray(arrays.load(array)).view(np.uint8).data)
    options = inputs.layout, settings.parameters(), settings.split_axis, inspection.overrides
    choice, earlier = remembered(
        warm_start,
        (digest.digest(), repr(options)),
        lambda: (choose(inputs, inspection, settings, monitor, chunked=False), inspection),
    )
    return choice, earlier.of_equal(inputs.image, inputs.mask)
