"""Running steps through their docks: a loaded pipeline, or the steps after one that was tuned."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...workflow.pipeline import Pipeline
from ...workflow.pipeline_run import checked
from ..form.choices import LayerChoice
from ..layers.chain import Step, in_order, is_edited, is_found, layer_of, newest, steps_of
from ..layers.lineage import channel_layers, channel_number, original_layer
from ..layers.opening import add_joined_channels
from .tabs import bring_forward, open_dock


class Replay:
    """Each step is set up in its dock and run there, just as the user would."""

    def __init__(self, dock: Any) -> None:
        self._dock = dock
        self._working: Any = None  # the dock of the step that is running
        self._steps: list[Step] = []
        self._made: dict[Step, Step] = {}
        self._docks: list[Any] = []
        self._notes: list[str] = []
        self._source: Any = None  # None if the steps were run before, and know their layers
        self._replaced = False  # how the working dock's Replace box was left

    @property
    def busy(self) -> bool:
        return self._working is not None

    def load(self, pipeline: Pipeline) -> None:
        """Run a pipeline on the dock's image. Without one, it is only kept for a folder run."""
        dock, steps = self._dock, steps_of(checked(pipeline))
        self._require_idle(dock)
        layers, given = list(dock.viewer.layers), dock.source.layer.value
        if given is None:
            dock.chain.loaded = steps
            dock.set_status(
                f"Loaded a pipeline of {len(steps)} steps for “Run on a folder…”. To see its "
                "results here, open an image and load it again."
            )
            return
        source = original_layer(given, layers) or given
        firsts = [step.settings for step in steps if "input" not in step.links and step.settings]
        family = channel_layers(source, layers)
        if len(family) > 1 and any(settings.channel is None for settings in firsts):
            source = add_joined_channels(dock.viewer, family)
        dock.chain.loaded = steps
        self._start(steps, source, list(pipeline.notes))

    def follow(self, steps: Sequence[Step]) -> None:
        """Run these steps again, each on the newest tries of those that it takes."""
        self._require_idle(self._dock)
        self._start(list(steps), None, [])

    def tune(self, step: Step) -> None:
        """Show a step in its dock, with the layers that it took. Run then makes a new try of it."""
        self._source, self._made = None, {}
        dock = self._dock_for(step)
        notes = self._set_up(dock, step)
        dock.set_status_with_preview(" ".join(["Change this step, and press Run.", *notes]))

    def cancel(self) -> None:
        if self._working is not None and self._working is not self._dock:
            self._working.cancel()

    def _require_idle(self, dock: Any) -> None:
        if self.busy or not dock.run_button.isEnabled():
            raise ValueError(f"{dock.title} is still at work. Wait for it, or press Cancel.")

    def _start(self, steps: list[Step], source: Any, notes: list[str]) -> None:
        self._steps, self._source, self._notes = steps, source, notes
        self._made, self._docks = {}, [self._dock]
        self._dock.failure = None
        self._run_next()

    def _dock_for(self, step: Step) -> Any:
        title = _task(step).replace("_", " ").capitalize()
        dock = self._dock if title == self._dock.title else open_dock(self._dock.viewer, title)
        self._require_idle(dock)
        bring_forward(dock)
        return dock

    def _run_next(self) -> None:
        step = self._steps[len(self._made)]
        try:
            dock = self._dock_for(step)
            self._docks.append(dock)
            self._notes += self._set_up(dock, step)
        except ValueError as error:
            self._stop(error)
            return
        self._working, self._replaced = dock, dock.replace_box.isChecked()
        dock.replace_box.setChecked(False)  # the dock's last result may be an earlier step's
        dock.ended.connect(self._step_ended)
        dock.run_by_hand()

    def _given(self, step: Step) -> dict[str, Any]:
        """The layer for each role."""
        layers = list(self._dock.viewer.layers)
        given = {role: reference() for role, reference in step.layers.items()}
        if self._source is not None:
            family = channel_layers(self._source, layers)
            channel = step.settings and step.settings.channel
            own = [x for x in family if channel_number(x, layers) == channel]
            given["input"] = own[0] if own else self._source
        for role, earlier in step.links.items():
            given[role] = layer_of(self._made.get(earlier) or newest(earlier, layers), layers)
        seeds = given.get("seeds")
        if "seeds" not in step.links and (seeds not in layers or is_found(seeds)):
            given.pop("seeds", None)  # they are found anew
        if any(layer not in layers for layer in given.values()):
            raise ValueError("A layer that this step needs is gone. Run the steps before it again.")
        return given

    def _set_up(self, dock: Any, step: Step) -> list[str]:
        given, names = self._given(step), dock.chain.fields_by_role()
        with dock.signals_blocked():
            dock.fields[names["input"]].pick(given["input"])
        dock.fields_changed()
        notes = dock.files.show_settings(step.settings)
        _pick_only(dock, {names[role]: layer for role, layer in given.items()})
        wanted, now = step.settings and step.settings.channel, dock.source.held_channel()
        if wanted is not None and now != wanted and (wanted, now) != (0, None):
            raise ValueError(f"“{given['input'].name}” has no channel {wanted}.")
        dock.chain.current = step if self._source is None else None
        return list(notes)

    def _step_ended(self) -> None:
        dock, self._working = self._working, None
        dock.ended.disconnect(self._step_ended)
        dock.replace_box.setChecked(self._replaced)
        if dock.failure is not None:
            self._stop(dock.failure)
            return
        step, made = self._steps[len(self._made)], dock.chain.current
        self._made[step] = made
        if step.name:
            dock.results.main.name = step.name
            made.name = step.name  # without the number that napari adds to a name in use
        self._notes += [*dock.warnings, *made.caveats]
        if self._source is None:
            made.replaces = step
            self._notes += [text for text in step.caveats if text not in made.caveats]
            if (old := layer_of(step, dock.viewer.layers)) is not None:
                old.visible = False
                if is_edited(old):
                    self._notes.append(f"Your edits stay in “{old.name}”, and are not repeated.")
        if len(self._made) < len(self._steps):
            self._run_next()
            return
        whole = in_order(self._made.values())
        count = "the step" if len(self._made) == 1 else f"all {len(self._made)} steps"
        for each in self._docks:
            each.chain.loaded = whole
            each.set_status(" ".join([f"Ran {count}.", *dict.fromkeys(self._notes)]))

    def _stop(self, error: Exception) -> None:
        number = len(self._made)
        step, count = self._steps[number], len(self._steps)
        self._dock.failure = error
        place = f"Stopped at step {number + 1} of {count}, “{step.name or _task(step)}”."
        for dock in self._docks:
            dock.set_status(f"{place} {error}".strip(), problem=True)


def _task(step: Step) -> str:
    if step.settings is None:
        raise ValueError("A step in this mode cannot be repeated.")
    return step.settings.task


def _pick_only(dock: Any, layers: Mapping[str, Any]) -> None:
    """Seeds, masks and the like that were left in the dock are no part of the step."""
    for name, field in dock.fields.items():
        if isinstance(field, LayerChoice) and field is not dock.source.layer and name != "psf":
            wanted = layers.get(name)
            if field.value is not wanted and wanted in field.choices:
                field.pick(wanted)
