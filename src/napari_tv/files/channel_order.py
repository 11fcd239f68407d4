"""Noticing the files of a run whose channels come in another order than the rest's."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ..core.results import warn
from ..workflow.pipeline import Pipeline
from .summary import Outcome


def with_channel_warnings(pipeline: Pipeline, outcomes: Sequence[Outcome]) -> tuple[Outcome, ...]:
    """Steps choose a channel by its number, which has to mean the same stain in every file."""
    told, odd = list(outcomes), set()
    for number in _chosen_channels(pipeline):
        names = [(*each.figures.get("channels", ()), *[""] * (number + 1))[number] for each in told]
        for usual, _ in Counter(filter(None, names)).most_common(1):
            for at, name in enumerate(names):
                if name not in ("", usual):
                    text = (
                        f"Channel {number} is “{name}” here, and “{usual}” in other files, so the "
                        "wrong one may have been used. Run this file with settings of its own."
                    )
                    told[at] = replace(told[at], warnings=(text, *told[at].warnings))
                    odd.add(at)
    if odd:
        warn(
            f"In {len(odd):,} of the images, such as {told[min(odd)].title}, a chosen channel has "
            "another name than in the rest. Their results may be wrong; the summary lists them."
        )
    return tuple(told)


def _chosen_channels(pipeline: Pipeline) -> list[int]:
    numbers = {step.settings.channel for step in pipeline.steps}
    for parameters in (step.settings.parameters for step in pipeline.steps):
        if parameters.keys() & {"min_intensity", "max_intensity"}:
            numbers.add(parameters.get("intensity_channel", 0))
    return sorted(number for number in numbers if isinstance(number, int) and number >= 0)
