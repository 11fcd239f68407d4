"""A dock's settings beyond one run: remembered between uses, and loaded from files."""

from contextlib import suppress
from typing import Any

from ...core.parameters import Role
from ...workflow.loading import load_settings
from ...workflow.settings import Settings
from ...workflow.steps import with_defaults
from ..form.choices import Choice, GuessedChoice, LayerChoice
from ..form.preferences import Preferences

#: Fields that describe one layer, or where one result goes.
_OF_ONE_IMAGE = ("level", "scope", "frames", "channel", "spacing", "voxel_size", "output", "out")


class SettingsController:
    def __init__(self, dock: Any) -> None:
        self._dock, self._preferences = dock, Preferences(dock.viewer, dock.title)
        #: Of the last run, on this day or an earlier one.
        self.last_run: Settings | None = None
        #: Loaded parameters that no field can hold. They apply until Reset.
        self.fieldless: dict[str, Any] = {}
        self._recalled: dict[str, tuple[Any, Any]] = {}  # from disk: the value, and the one before
        self._scripted = False

    def forget(self) -> None:
        self.last_run, self.fieldless, self._recalled = None, {}, {}

    def _values(self, *left_out: str) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for name, field in self._dock.fields.items():
            if name not in left_out and not isinstance(field, LayerChoice):
                with suppress(ValueError):  # mistyped
                    values |= self._dock.applying(name)
        return values

    def _is_default(self, name: str, value: Any) -> bool:
        field, default = self._dock.fields[name], self._dock.defaults.get(name)
        if isinstance(field, GuessedChoice):
            return not field.picked
        if isinstance(field, Choice):
            return bool(value == field.choices[0])
        if isinstance(value, tuple) and isinstance(default, tuple) and len(value) != len(default):
            return set(value) == set(default)
        return bool(value == default)

    def changed_under_advanced(self) -> int:
        """How many of the folded fields that apply are not at their default."""
        dock, values = self._dock, self._values(*_OF_ONE_IMAGE)
        names = [field.name for field in dock.advanced_form if field.name in values]
        layers = [x for x in dock.advanced_form if isinstance(x, LayerChoice) and x.picked]
        given = dock.applying(*(field.name for field in layers)).values()
        changed = [name for name in names if not self._is_default(name, values[name])]
        return len(changed) + sum(layer is not None for layer in given)

    def remember(self) -> None:
        """What a script has set lasts only as long as the viewer, and a sample's presets not."""
        presets = self._dock.presets()
        fields = {
            name: value
            for name, value in self._values(*_OF_ONE_IMAGE).items()
            if not self._is_default(name, value) and presets.get(name, ()) != value
        }
        self._preferences.keep(
            fields, self.last_run and self.last_run.to_dict(), not self._scripted
        )

    def recall(self) -> None:
        dock, kept, labels = self._dock, self._preferences.recall(), []
        from_disk = not self._preferences.is_of_this_viewer
        if from_disk and dock.presets():
            return
        with suppress(ValueError, TypeError):
            self.last_run = load_settings(dict(kept.get("settings") or {}), dock.main_task)
        for name, value in kept["fields"].items():
            if name in dock.fields and not isinstance(field := dock.fields[name], LayerChoice):
                with suppress(ValueError, TypeError), dock.signals_blocked():
                    before, field.value = field.value, value
                    dock.update_visibility()
                    labels.append(field.label)
                    self._recalled |= {name: (field.value, before)} if from_disk else {}
        if labels:
            dock.set_status(
                f"As you left them: {', '.join(labels)}. "
                "More > Reset settings puts the defaults back."
            )

    def note_script(self) -> None:
        """A script starts from the defaults, whatever was done by hand on another day."""
        self._scripted = True
        recalled, self._recalled = self._recalled, {}
        held = self._values()
        with self._dock.signals_blocked():
            for name, (value, before) in recalled.items():
                if held.get(name, value) == value:
                    field = self._dock.fields[name]
                    field.value = before
                    if isinstance(field, GuessedChoice):
                        field.reset()
        if recalled:
            self._dock.update_visibility()

    def note_run(self, settings: Settings | None) -> None:
        self.last_run, self._recalled = settings, {}
        self.remember()

    def load(self, source: Any) -> list[str]:
        """Show the settings of a file or a record, and return what the user should know."""
        return self.show(load_settings(source, self._dock.main_task))

    def show(self, settings: Settings) -> list[str]:
        dock, settings = self._dock, with_defaults(settings)
        with dock.signals_blocked():
            dock.restore_defaults(keep_layers=True)
            dock.show_settings(settings)
            shown = dock.parameters()
        self.fieldless = {
            name: value
            for name, value in settings.parameters.items()
            if settings.spec[name].role is not Role.LAYOUT
            and shown.get(name, settings.spec[name].default) != value
        }
        dock.fields_changed()
        unseen = [name for name in ("axes", "voxel_size") if getattr(settings, name)]
        if not (unseen := [*self.fieldless, *unseen]):
            return list(settings.notes)
        return [
            *settings.notes,
            f"They also fix {', '.join(unseen)}, until you reset the settings.",
        ]
