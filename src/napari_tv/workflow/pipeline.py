"""A chain of steps, each of which takes the file or the result of an earlier step."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from .plain import require_known, write_json
from .settings import Settings, task_named

FORMAT = 2
#: What a step's `input` calls the file itself.
SOURCE = "source"
#: The keys of a step, beside those of its settings.
LINKS = ("name", "input", "seeds", "image")
_MOST_STEPS = 100  # a longer list is a mistake, and would take long to refuse otherwise
_KINDS = {"image": "an image", "labels": "labels"}


class PipelineStep(NamedTuple):
    """`input`, `seeds` and `image` name earlier steps, or the "source".

    `seeds` are for balloons, and `image` is where a measure step reads its intensities.
    """

    settings: Settings
    name: str = ""
    input: str = ""
    seeds: str = ""
    image: str = ""

    @property
    def needs(self) -> list[str]:
        return [name for name in (self.input, self.seeds, self.image) if name]


@dataclass(frozen=True)
class Pipeline:
    """Steps that run one after the other on each image.

    Attributes
    ----------
    steps : tuple
        Each has its `settings`, its `name`, and the names of the steps that are its `input`, its
        `seeds` and, for measuring, its `image`. They may be given as plain `Settings`. A step
        without an input takes the latest result of the kind that it needs, or else the "source".
    """

    steps: tuple[PipelineStep, ...]

    def __init__(self, steps: Iterable[PipelineStep | Settings]) -> None:
        given = [PipelineStep(step) if isinstance(step, Settings) else step for step in steps]
        if not 1 <= len(given) <= _MOST_STEPS:
            raise ValueError(f"A pipeline has 1 to {_MOST_STEPS} steps, and this has {len(given)}.")
        linked: list[PipelineStep] = []
        for number, step in enumerate(given):
            with naming_step(number, step.name or step.settings.task, len(given)):
                linked.append(_linked(step, linked, [later.name for later in given[number:]]))
        object.__setattr__(self, "steps", tuple(linked))

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know of how the settings were loaded."""
        return tuple(note for step in self.steps for note in step.settings.notes)

    def __getitem__(self, name: str) -> PipelineStep:
        return {step.name: step for step in self.steps}[name]

    def up_to(self, name: str) -> "Pipeline":
        """The step of this name, with all that it depends on."""
        needed = {name}
        for step in reversed(self.steps):
            needed.update(step.needs if step.name in needed else ())
        return Pipeline(step for step in self.steps if step.name in needed)

    def tabled_steps(self) -> list[PipelineStep]:
        """Those whose objects are listed. A measure step stands in for the labels it filters."""
        measured = {step.input for step in self.steps if step.settings.task == "measure"}
        labelling = [step for step in self.steps if step.settings.spec.produces == "labels"]
        return [step for step in labelling if step.name not in measured]

    def to_dict(self) -> dict[str, Any]:
        """What `save` writes."""
        steps = []
        for step in self.steps:
            keys = {name: x for name, x in step.settings.to_dict().items() if name != "format"}
            steps.append(
                {name: getattr(step, name) for name in LINKS if getattr(step, name)} | keys
            )
        return {"format": FORMAT, "steps": steps}

    def save(self, path: str | os.PathLike[str]) -> None:
        """As JSON, for `load_pipeline` and the command line."""
        write_json(path, self.to_dict())


@contextmanager
def naming_step(number: int, name: Any, count: int) -> Iterator[None]:
    """Has a ValueError say which step it is about, if there are several."""
    try:
        yield
    except ValueError as error:
        if count == 1:
            raise
        raise ValueError(f"Step {number + 1} ({name}): {error}") from None


def _linked(step: PipelineStep, earlier: list[PipelineStep], coming: list[str]) -> PipelineStep:
    """The step with its name and its links filled in and checked."""
    spec, kinds = step.settings.spec, {x.name: x.settings.spec.produces for x in earlier}
    task_named(spec.name)
    taken = {name.casefold() for name in (SOURCE, *kinds)}
    if step.name.casefold() in taken:
        raise ValueError(f"The name {step.name!r} is taken. Give each step its own.")
    name, count = step.name or spec.name, 1
    while not step.name and name.casefold() in {*taken, *map(str.casefold, coming)}:
        name = f"{spec.name} {(count := count + 1)}"
    if step.seeds and "seeds" not in spec:
        raise ValueError(f"{spec.name} takes no seeds; only balloon does.")
    if step.image and spec.name != "measure":
        raise ValueError(f'"image" is for a measure step. Name what {spec.name} takes in "input".')
    latest = [SOURCE, *(each for each, kind in kinds.items() if kind == spec.consumes)][-1]
    step = step._replace(name=name, input=step.input or latest)
    for key, wanted in (("input", spec.consumes), ("seeds", "labels"), ("image", "image")):
        _require_link(key, getattr(step, key), wanted, kinds, coming)
    if step.seeds == SOURCE:
        raise ValueError("seeds must name a step that gives labels, and not the source.")
    return step


def _require_link(
    key: str, name: str, wanted: str, kinds: Mapping[str, str], coming: list[str]
) -> None:
    if name in ("", SOURCE):
        return
    if name in coming and name not in kinds:
        raise ValueError(f"{key} names {name!r}, which has not run yet. Put that step first.")
    require_known(name, [SOURCE, *kinds], f"an earlier step, for {key}")
    if kinds[name] != wanted:
        raise ValueError(
            f"{key} needs {_KINDS[wanted]}, but the step {name!r} gives {_KINDS[kinds[name]]}."
        )
