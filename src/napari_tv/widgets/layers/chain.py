"""The steps that made each result layer, and the pipeline that repeats them on other images."""

import json
import weakref
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from napari.layers import Points

from ...workflow.pipeline import SOURCE, Pipeline, PipelineStep
from ...workflow.settings import Settings
from .calibration import source_path
from .lineage import channel_number, image_key
from .outputs import checksum, is_result

#: How a step may take the result of another, as a pipeline's keys.
ROLES = ("input", "seeds", "image")
_SEED_FINDING = ("diameter", "polarity")  # the parameters that found seeds depend on


@dataclass(eq=False)
class Step:
    """One run of a dock, or one that its fields describe. It outlives the layers that it names.

    Attributes
    ----------
    settings : Settings or None
        As they serve other files. None for a mode that does not run on files.
    links : dict
        The earlier step for each role. A role without one takes the file itself.
    caveats : tuple of str
        Sentences on what a pipeline cannot repeat of this step.
    origin
        The `image_key` of the image that the chain began with.
    layers : dict
        A weak reference to the layer that it was given for each role.
    name : str
        What the user, or a loaded pipeline, has called it.
    script
        The code of the run.
    replaces : Step, optional
        The step of which this is a newer try.
    """

    settings: Settings | None
    links: dict[str, "Step"] = field(default_factory=dict)
    caveats: tuple[str, ...] = ()
    origin: Any = None
    layers: dict[str, weakref.ref[Any]] = field(default_factory=dict)
    name: str = ""
    script: Any = None
    replaces: "Step | None" = None

    @cached_property
    def key(self) -> str:
        """Equal for steps that do the same."""
        links = {role: hash(step.key) for role, step in self.links.items()}
        return json.dumps([self.settings and self.settings.to_dict(), links], sort_keys=True)

    @property
    def channel(self) -> int | None:
        """The one channel of the file that its result comes from, if it is only one."""
        own = self.settings.channel if self.settings else None
        return self.links["input"].channel if own is None and "input" in self.links else own


class _Entry(NamedTuple):
    step: Step
    checksum: Any
    is_main: bool  # and not a residual, found seeds or the like


_entries: weakref.WeakKeyDictionary[Any, _Entry] = weakref.WeakKeyDictionary()


def note_step(step: Step, layers: Sequence[Any]) -> None:
    """Remember that a step made these layers, its main result first. That one's name is its own."""
    for layer in layers:
        _entries[layer] = _Entry(step, checksum(layer), layer is layers[0])
    layers[0].events.name.connect(lambda event: setattr(step, "name", event.source.name))


def _entry(layer: Any) -> _Entry | None:
    if layer not in _entries and is_result(layer) and layer.source.parent is not None:
        return _entry(layer.source.parent)  # a duplicate
    return _entries.get(layer)


def step_of(layer: Any) -> Step | None:
    """The step whose main result this is."""
    entry = None if layer is None else _entry(layer)
    return entry.step if entry and entry.is_main else None


def is_edited(layer: Any) -> bool:
    return (entry := _entry(layer)) is not None and checksum(layer) != entry.checksum


def edit_caveats(layer: Any) -> list[str]:
    if is_edited(layer):
        return [f"“{layer.name}” was edited by hand. Files get that step without the edits."]
    return []


def held_channel(layer: Any, layers: Iterable[Any]) -> int | None:
    """The one channel of its file that a layer holds, or that a result comes from."""
    entry = _entry(layer)
    return entry.step.channel if entry else channel_number(layer, layers)


def plan_step(
    settings: Settings | None,
    given: Mapping[str, Any],
    layers: Sequence[Any],
    caveats: Iterable[str] = (),
) -> Step:
    """The step that takes the `given` layer for each role, linked to the steps that made them."""
    given = {role: layer for role, layer in given.items() if layer is not None}
    step = Step(settings, layers={role: weakref.ref(layer) for role, layer in given.items()})
    found: list[str] = []
    for role, layer in given.items():
        entry = _entry(layer)
        origin = entry.step.origin if entry else image_key(layer, layers)
        if role == "input":
            step.origin = origin
        if settings is None:
            continue
        if role == "seeds" and (entry is None or isinstance(layer, Points)):
            found += _point_caveats(layer, step, origin)
            continue
        if origin != step.origin:
            found.append(
                f"“{layer.name}” comes from another image than the step's input, and a pipeline "
                "takes both from each file."
            )
        if entry is None:
            found += _source_caveats(layer, layers)
        elif _can_link(entry, role, settings):
            step.links[role] = entry.step
            found += edit_caveats(layer)
        else:
            found.append(_unrepeatable(layer, role))
    step.caveats = tuple(dict.fromkeys([*found, *caveats]))
    return step


def _can_link(entry: _Entry, role: str, settings: Settings) -> bool:
    wanted = {"input": settings.spec.consumes, "seeds": "labels", "image": "image"}[role]
    made = entry.step.settings
    return entry.is_main and made is not None and made.spec.produces == wanted


def _unrepeatable(layer: Any, role: str) -> str:
    instead = "Files find their own seeds" if role == "seeds" else "Each file takes its place"
    return f"A pipeline cannot repeat how “{layer.name}” was made and used. {instead}."


def _source_caveats(layer: Any, layers: Sequence[Any]) -> list[str]:
    """For a layer that no step is known to have made, and that each file will stand in for."""
    if is_result(layer):
        return [_unrepeatable(layer, "input")]
    if source_path(layer) is not None or layer.source.sample is not None:
        return []
    number = channel_number(layer, layers)
    part = "Each file" if number is None else f"Channel {number} of each file"
    return [
        f"“{layer.name}” was not opened from a file, so what made it is not repeated. {part} takes "
        "its place."
    ]


def _point_caveats(layer: Any, step: Step, origin: Any) -> list[str]:
    """Seeds that a run found are no step by hand, as long as files would get the same."""
    if (entry := _entry(layer)) is None:
        why = "were placed by hand or by another plugin"
    elif is_edited(layer):
        why = "were edited by hand"
    elif origin != step.origin or _seed_search(entry.step) != _seed_search(step):
        why = "were found in another layer or channel, or with other settings"
    else:
        return []
    return [f"The seeds “{layer.name}” {why}. Files find their own seeds."]


def _seed_search(step: Step) -> list[Any]:
    parameters = step.settings.parameters if step.settings else {}
    before = step.links.get("input")
    return [before and before.key, step.channel, *map(parameters.get, _SEED_FINDING)]


def in_order(ends: Iterable[Step]) -> list[Step]:
    """These steps and all that they depend on, each after those that it needs."""
    found: dict[Step, None] = {}

    def visit(step: Step) -> None:
        if step not in found:
            for earlier in step.links.values():
                visit(earlier)
            found[step] = None

    for end in ends:
        visit(end)
    return list(found)


def is_found(seeds: Any) -> bool:
    """Whether these are seeds as a run has found them."""
    return isinstance(seeds, Points) and _entry(seeds) is not None and not is_edited(seeds)


def layer_of(step: Step, layers: Iterable[Any]) -> Any:
    """The step's main result, if that is still open. A duplicate serves once it has gone."""
    found = [layer for layer in layers if step_of(layer) is step]
    return next((layer for layer in found if layer in _entries), found[0] if found else None)


def _earlier_tries(step: Step) -> list[Step]:
    return [] if step.replaces is None else [step.replaces, *_earlier_tries(step.replaces)]


def newest(step: Step, layers: Iterable[Any]) -> Step:
    """The latest try of this step that is open, or else the step itself."""
    tries = [x for x in filter(None, map(step_of, layers)) if step in _earlier_tries(x)]
    return max(reversed(tries), key=lambda each: len(_earlier_tries(each)), default=step)


def later_steps(step: Step, layers: Sequence[Any]) -> list[Step]:
    """The open results' steps that go back to this one or to an earlier try of it, in order."""
    tries = {step, *_earlier_tries(step)}
    ends = [x for x in filter(None, map(step_of, layers)) if newest(x, layers) is x]
    return [
        each
        for each in in_order(ends)
        if each not in tries and newest(each, layers) is each and tries & set(in_order([each]))
    ]


def steps_of(pipeline: Pipeline, origin: Any = None) -> list[Step]:
    """A pipeline's steps, linked as if they had been run in the viewer."""
    steps: dict[str, Step] = {}
    for each in pipeline.steps:
        links = {role: steps[name] for role in ROLES if (name := getattr(each, role)) in steps}
        name = "" if each.name == each.settings.task else each.name
        steps[each.name] = Step(each.settings, links, origin=origin, name=name)
    return list(steps.values())


class Chain(NamedTuple):
    """A pipeline, and sentences on what it cannot repeat of the viewer's steps."""

    pipeline: Pipeline
    caveats: tuple[str, ...]

    @classmethod
    def of(cls, ends: Iterable[Step]) -> "Chain":
        """Steps that do the same count once."""
        every, distinct = in_order(ends), dict[str, Step]()
        for step in every:
            if step.key not in distinct or (step.name and not distinct[step.key].name):
                distinct[step.key] = step
        names, steps = _names(list(distinct.values())), []
        for key, step in distinct.items():
            if step.settings is None:
                raise ValueError("This mode does not run on files. Choose the dock's first one.")
            links = {"input": SOURCE} | {role: names[x.key] for role, x in step.links.items()}
            steps.append(PipelineStep(step.settings, names[key], **links))
        caveats = [
            text if len(steps) == 1 else _of_step(names[step.key], text)
            for step in every
            for text in step.caveats
        ]
        return cls(Pipeline(steps), tuple(dict.fromkeys(caveats)))


def _of_step(name: str, text: str) -> str:
    return text if text.startswith(f"“{name}”") else f"Step “{name}”: {text}"


def _names(steps: list[Step]) -> dict[str, str]:
    """By key. A step is called after its task, and its channel if that tells it from another."""
    tasks = {step: step.settings.task if step.settings else "" for step in steps}
    counts, names, taken = Counter(tasks.values()), dict[str, str](), {SOURCE}
    for step, task in tasks.items():
        if step.name.strip():
            stem = step.name.strip()
        elif task == "measure" and "input" in step.links:
            stem = f"{names[step.links['input'].key]} measured"
        elif counts[task] > 1 and step.channel is not None:
            stem = f"{task} channel {step.channel}"
        else:
            stem = task
        name, count = stem, 1
        while name.casefold() in taken:
            name = f"{stem} {(count := count + 1)}"
        taken.add(name.casefold())
        names[step.key] = name
    return names
