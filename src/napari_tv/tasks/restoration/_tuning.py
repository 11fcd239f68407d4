"""Tuning an automatic choice: `strength`, or a weight with `adaptive=True`."""

import hashlib
from dataclasses import replace

import numpy as np

from ...chunked.inputs import Inputs
from ...core import arrays
from ...core.progress import Monitor
from ...core.warm_start import WarmStart, remembered
from ...estimation.inspection.findings import Inspection
from ._channels import choose
from ._choice import ALLOWED_FOR, NO_NOISE, Choice
from ._options import RestorationOptions, Tuning


def tuned(choice: Choice, tuning: Tuning) -> Choice:
    settings, remarks = choice.settings, choice.remarks
    if tuning.weight is None:
        weight = tuning.strength * (settings.weight or 0.0)
        return choice._replace(settings=replace(settings, weight=weight))
    if settings.per_channel and not settings.weight:  # no channel has noise to set its share
        equal = tuple(own | {"weight_factor": 1.0} for own in settings.per_channel["settings"])
        settings = replace(settings, per_channel=settings.per_channel | {"settings": equal})
    remarks = tuple(remark for remark in remarks if remark != ALLOWED_FOR)  # it is the caller's
    if not settings.weight:
        remarks = tuple(remark for remark in remarks if remark != NO_NOISE)
    return choice._replace(settings=replace(settings, weight=tuning.weight), remarks=remarks)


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
