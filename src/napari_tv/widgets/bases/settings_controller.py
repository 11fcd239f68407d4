"""A dock's settings beyond one run: remembered, loaded, and as they serve other files."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...files import Settings, load_settings
from ...workflow.settings import TASKS, arguments_of
from ..form.choices import Choice, GuessedChoice, LayerChoice
from ..form.preferences import Preferences
from ..layers.region import Region
from ..running.job import Job
from .settings import fields_for, settings_of

#: Fields that describe one layer, or where one result goes.
_OF_ONE_IMAGE = ("level", "scope", "spacing", "voxel_size", "output", "out")
_OF_THE_FILES = {"channel": None, "axes": None, "voxel_size": None, "dtype": "float32"}


class SettingsController:
    def __init__(self, dock: Any) -> None:
        self._dock, self._memory = dock, Preferences(dock.viewer, dock.title)
        task = dock.title.lower().replace(" ", "_")
        self.task: str | None = task if task in TASKS else None
        self._known: Settings | None = None  # as last run, loaded or remembered
        self._loaded_as: dict[str, Any] | None = None  # the fields, right after loading
        self._fieldless: dict[str, Any] = {}  # loaded parameters that no field can hold
        self._of_files: dict[str, Any] = {}  # and what the settings said of the files
        self._recalled: dict[str, tuple[Any, Any]] = {}  # from disk: the value, and the one before
        self._scripted = False

    def forget(self) -> None:
        self._known = self._loaded_as = None
        self._fieldless, self._of_files, self._recalled = {}, {}, {}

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

    def remember(self) -> None:
        """What a script has set lasts only as long as the viewer, and a sample's presets not."""
        presets = self._dock.presets()
        fields = {
            name: value
            for name, value in self._values(*_OF_ONE_IMAGE).items()
            if not self._is_default(name, value) and presets.get(name, ()) != value
        }
        self._memory.keep(fields, self._known and self._known.to_dict(), not self._scripted)

    def recall(self) -> None:
        dock, kept, labels = self._dock, self._memory.recall(), []
        from_disk = not self._memory.is_of_this_viewer
        if from_disk and dock.presets():
            return
        with suppress(ValueError, TypeError):
            self._known = load_settings(dict(kept.get("settings") or {}), self.task)
        for name, value in kept["fields"].items():
            if name in dock.fields and not isinstance(field := dock.fields[name], LayerChoice):
                with suppress(ValueError, TypeError), dock.signals_blocked():
                    before, field.value = field.value, value
                    dock.update_visibility()
                    labels.append(field.label)
                    self._recalled |= {name: (field.value, before)} if from_disk else {}
        if labels:
            dock.set_status(f"As you left them: {', '.join(labels)}. Reset puts the defaults back.")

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

    def of_job(self, job: Job, region: Region) -> Settings | None:
        with suppress(ValueError):  # a mode that does not run on files
            return settings_of(job, region, self._dock.source.typed_spacing)
        return None

    def note_run(self, settings: Settings | None, chosen: dict[str, Any]) -> Settings | None:
        """Returns them with what the run has learned from strokes."""
        if settings is not None and chosen.get("learned"):
            settings = _taught(settings, chosen["learned"])
        self._known, self._loaded_as, self._recalled = settings, None, {}
        self.remember()
        return settings

    def load(self, source: Any) -> list[str]:
        """Fill in the fields, and return what the user should know."""
        dock, settings = self._dock, load_settings(source, self.task)
        with dock.signals_blocked():
            dock.restore_defaults(keep_layers=True)
            for name, value in fields_for(settings, dock.fields).items():
                field = dock.fields.get(name)
                try:
                    if field is None or isinstance(field, LayerChoice):
                        raise ValueError(name)
                    field.value = value
                    dock.update_visibility()
                except (ValueError, TypeError):
                    self._fieldless[name] = value
        dock.fields_changed()
        self._of_files = {
            name: value
            for name, default in _OF_THE_FILES.items()
            if (value := getattr(settings, name)) != default
        }
        self._known, self._loaded_as = settings, self._values(*_OF_ONE_IMAGE)
        notes = list(settings.notes)
        if beads := (settings.psf or {}).get("beads"):
            notes.append(f"For Run, open {beads['path']} and choose it as “PSF”.")
        if names := [name for name in self._fieldless | self._of_files if name != "dtype"]:
            notes.append(f"Only “Run on a folder” uses their {', '.join(names)}.")
        return notes

    def _is_as_loaded(self, loaded: Settings) -> bool:
        """What an image that was opened since has filled in is no change."""
        source = self._dock.source
        rescoped = not source.scope.at_default and source.scope.value != loaded.scope
        typed = source.typed_spacing and list(source.typed_spacing)
        respaced = typed and typed != list(loaded.parameters.get("spacing", ()))
        return self._loaded_as == self._values(*_OF_ONE_IMAGE) and not (rescoped or respaced)

    def current(self) -> Settings:
        """For other files. Raises if the fields describe no run that files can have."""
        dock, known = self._dock, self._known
        if known is not None and self._is_as_loaded(known):
            return known
        learned = known and known.parameters.get("learned")
        try:
            job, region = dock.job(preview=False), dock.source.region()
        except ValueError:
            if known is None or not (learned or dock.source.layer.value is None):
                raise
            values = self._values(*_OF_ONE_IMAGE)
            edited = {name: values[name] for name in values.keys() & arguments_of(known.task)}
            settings = replace(known, parameters={**known.parameters, **edited})
            return _taught(settings, learned) if learned else settings
        if job.task != self.task:
            raise ValueError("This mode does not run on files. Choose the dock's first one.")
        settings = settings_of(job, region, dock.source.typed_spacing)
        if "scribbles" in job.inputs and "n_classes" not in settings.parameters:
            if not learned:
                raise ValueError("Press Run first: other files need what the strokes teach.")
            settings = _taught(settings, learned)
        if "probabilities" in job.inputs:
            raise ValueError("A probability map serves one image. Choose other “Classes from”.")
        if job.task == "deconvolve" and settings.psf is None:
            raise ValueError("The PSF layer has no file. Save it, open that file, and choose it.")
        more = {n: v for n, v in self._fieldless.items() if n in arguments_of(settings.task)}
        more = {} if "n_classes" in settings.parameters else more
        return replace(settings, parameters={**more, **settings.parameters}, **self._of_files)


def _taught(settings: Settings, learned: Any) -> Settings:
    """The options that steer the learning are part of what was learned."""
    steering = ("appearance", "connected", "locality")
    kept = {name: value for name, value in settings.parameters.items() if name not in steering}
    return replace(settings, parameters=kept | {"learned": learned})
