"""Telling the user what went wrong with balloons, once for all frames."""

from collections.abc import Mapping, Sequence

from ...core.results import DetectionWarning, SeedWarning, warn
from ._balloon_frame import Outcome
from ._recording import Index

_MOST_NAMED = 10  # in a message; the warning's attributes hold them all


def warn_of(outcomes: Mapping[Index, Outcome]) -> None:
    """Warn of doubtful objects and of balloons that failed. A lone frame has the index ()."""
    doubted = [index for index, outcome in outcomes.items() if outcome.doubt]
    if doubted:
        detection = DetectionWarning(
            f"The objects{_in_frames(doubted)} may be wrong: {outcomes[doubted[0]].doubt}"
        )
        detection.frames = tuple(doubted)
        warn(detection)

    leaked = sorted({number for outcome in outcomes.values() for number in outcome.leaked})
    stalled = sorted({number for outcome in outcomes.values() for number in outcome.stalled})
    failed = [index for index, outcome in outcomes.items() if outcome.leaked or outcome.stalled]
    sentences = []
    if leaked:
        sentences.append(f"{_listed('Balloon', leaked)} may have leaked, or met no clear edge.")
    if stalled:
        sentences.append(f"{_listed('Balloon', stalled)} did not grow.")
    if sentences:
        seeds = SeedWarning(
            f"{' '.join(sentences)} Check the outlines{_in_frames(failed)}. It helps to put each "
            "seed in the middle of its object, to mark its neighbours too, or to give the diameter."
        )
        seeds.leaked, seeds.stalled, seeds.frames = tuple(leaked), tuple(stalled), tuple(failed)
        warn(seeds)


def _in_frames(indices: Sequence[Index]) -> str:
    if indices == [()]:
        return ""
    return " in " + _listed("frame", [index[0] if len(index) == 1 else index for index in indices])


def _listed(noun: str, items: Sequence[object]) -> str:
    names = [str(item) for item in items[:_MOST_NAMED]]
    if len(items) > _MOST_NAMED:
        names.append(f"{len(items) - _MOST_NAMED} more")
    if len(names) == 1:
        return f"{noun} {names[0]}"
    return f"{noun}s {', '.join(names[:-1])} and {names[-1]}"
