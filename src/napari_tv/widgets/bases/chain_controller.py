"""A dock's place in the chain of steps: recording its runs, and what a pipeline takes from it."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...workflow.settings import Settings
from ..form.confirmation import Branch
from ..layers.calibration import inherit_calibration
from ..layers.chain import (
    Chain,
    Step,
    edit_caveats,
    in_order,
    layer_of,
    newest,
    note_step,
    plan_step,
    step_of,
)
from ..layers.lineage import note_made_from
from ..layers.outputs import METADATA_KEY
from ..running.job import Finished


class ChainController:
    def __init__(self, dock: Any) -> None:
        self._dock = dock
        #: Of the dock's last run, or the one whose settings were taken since.
        self.current: Step | None = None
        #: A loaded pipeline's steps. They stand in for the dock's own until a field is changed.
        self.loaded: list[Step] = []

    def fields_by_role(self) -> dict[str, str]:
        """The names of the fields that hold the layers which a pipeline can link to."""
        dock = self._dock
        names = {"input": "shape" if "shape" in dock.fields else dock.source.layer.name}
        if "seeds" in dock.fields:
            names["seeds"] = "seeds"
        if dock.main_task == "measure":
            names["image"] = "image"
        return names

    def plan(self, settings: Settings | None) -> Step:
        """The step that the fields describe, with these settings."""
        dock, names = self._dock, self.fields_by_role()
        given = {role: dock.applying(name).get(name) for role, name in names.items()}
        given["input"] = dock.source.layer.value
        caveats = dock.differences_from_files() if settings else ()
        return plan_step(settings, given, list(dock.viewer.layers), caveats)

    def record(self, step: Step, finished: Finished, added: list[Any]) -> None:
        """Have the layers of a run know where they came from."""
        region, before = finished.job.region, self.current
        if before is not None and _is_retry(step, before):
            step.replaces = before
        self.current, self.loaded = step, []
        note_step(step, added)
        for layer in added:
            note_made_from(layer, region.layer)
            inherit_calibration(layer, region)
        write_chain(step, added[0])

    def branches(self) -> list[Branch]:
        """The dock's own step, and the other results of its image. Those ticked are taken."""
        dock, found = self._dock, list[Branch]()
        try:
            own = self.plan(dock.settings_for_files())
        except ValueError:
            if not self.loaded:
                raise
            own = None
        layers, loaded = list(dock.viewer.layers), []
        for step in (newest(each, layers) for each in self.loaded):
            edits = [] if (layer := layer_of(step, layers)) is None else edit_caveats(layer)
            loaded.append(replace(step, caveats=(*step.caveats, *edits)))
        if loaded:
            found += [Branch(f"The whole pipeline ({len(loaded)} steps)", loaded, True)]
        taken = in_order([*loaded, *([own] if own else [])])
        results = {x: made for x in layers if (made := step_of(x)) and made.settings}
        if own is not None:
            results = {x: step for x, step in results.items() if step.origin == own.origin}
            for layer, step in results.items():
                if step.key == own.key:
                    own.name = step.name or own.name
                    own.caveats += tuple(edit_caveats(layer))
            if own.key not in {step.key for step in loaded}:
                found.append(Branch(f"{dock.title}, as it is set now", [own], not self.loaded))
        keys = {step.key for step in taken}
        for layer, step in results.items():
            if step.key not in keys:
                step = replace(step, caveats=(*step.caveats, *edit_caveats(layer)))
                found.append(Branch(layer.name, [step], False))
        return found

    def chain(self) -> Chain:
        """What a folder run or a settings file takes, unless the user ticks other branches."""
        return Chain.of(step for x in self.branches() if x.ticked for step in x.steps)


def write_chain(step: Step, layer: Any) -> None:
    """Add the pipeline that ends in a step to its layer's record."""
    with suppress(ValueError):  # a mode that no pipeline has
        pipeline, caveats = Chain.of([step])
        record = {"pipeline": pipeline.to_dict(), "not_repeated": list(caveats)}
        layer.metadata[METADATA_KEY].update(record)


def _is_retry(step: Step, before: Step) -> bool:
    if before in in_order([step]):
        return False
    inputs = (each.links.get("input") for each in (step, before))
    return (step.origin, step.channel) == (before.origin, before.channel) and len(set(inputs)) == 1
