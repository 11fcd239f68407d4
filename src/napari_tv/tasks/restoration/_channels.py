"""Settings of their own for channels that are too unlike to share them."""

from dataclasses import replace

from ...chunked.inputs import Inputs
from ...core.progress import Monitor
from ...estimation.inspection.channels import axis_of_unlike_frames, channels_differ
from ...estimation.inspection.findings import Inspection
from ._choice import Choice, Chooser
from ._options import RestorationOptions
from .specs import OWN_SETTINGS

_MOST_CHANNELS = 64  # a longer axis is time or depth, and choosing for each would take too long


def choose(
    inputs: Inputs,
    inspection: Inspection,
    settings: RestorationOptions,
    monitor: Monitor,
    chunked: bool,
) -> Choice:
    """Complete the settings, for each channel by itself if they are too unlike."""
    axis, remarks = axis_to_split(inputs, inspection, settings)
    if axis is None:
        chooser = Chooser(inputs, inspection, settings, monitor, chunked)
        return Choice(
            chooser.complete(), (*remarks, *chooser.remarks), tuple(chooser.image.cautions)
        )
    count, parts, cautions = inputs.layout.shape[axis], [], []
    single = replace(inputs, layout=inputs.layout.one_along(axis))
    if axis == inputs.layout.channel_axis:
        settings = replace(settings, couple_channels=False)
    for number in range(count):
        share = monitor.part(number / count, (number + 1) / count)
        chooser = Chooser(
            single, inspection.along(axis, number), settings.of_part(number), share, chunked
        )
        parts.append(chooser.complete())
        remarks += [remark for remark in chooser.remarks if remark not in remarks]
        cautions += chooser.image.cautions
    return Choice(joined(parts, axis, settings), tuple(remarks), tuple(dict.fromkeys(cautions)))


def joined(
    parts: list[RestorationOptions], axis: int, settings: RestorationOptions
) -> RestorationOptions:
    """The settings of the places along an axis, as those of the whole."""
    weight, tol = (max(getattr(part, name) for part in parts) for name in ("weight", "tol"))
    own = tuple(
        {name: getattr(part, name) for name in OWN_SETTINGS}
        | {
            "weight_factor": (part.weight or 0) / (weight or 1),
            "tol_factor": (part.tol or 0) / (tol or 1),
        }
        for part in parts
    )
    strongest = next(part for part in parts if part.weight == weight)
    return replace(
        strongest,
        psf=settings.psf,
        own_psfs=settings.own_psfs,
        tol=tol,
        per_channel={"axis": axis, "settings": own},
    )


def axis_to_split(
    inputs: Inputs, inspection: Inspection, settings: RestorationOptions
) -> tuple[int | None, list[str]]:
    """The axis whose places each need settings of their own, and what to tell the user."""
    layout = inputs.layout
    if (
        settings.weight is not None
        or settings.is_constrained
        or settings.per_channel is False
        or not settings.data_term.has_variance
    ):
        return None, []
    if settings.own_psfs:
        return settings.own_psfs[0], []
    own = "channels of unequal noise, which each got settings of their own"
    deviations = [model.sigma for model in inspection.noise]
    if channels_differ(deviations, settings.couple_channels is not False):
        if settings.couple_channels or layout.channels > _MOST_CHANNELS:
            return None, ["channels of unequal noise, which one weight cannot all suit"]
        return layout.channel_axis, [own]
    if (axis := axis_of_unlike_frames(inputs.image, layout)) is None:
        return None, []
    if layout.shape[axis] > _MOST_CHANNELS:
        return None, ["frames of unequal noise, which one weight cannot all suit"]
    return axis, [own]
