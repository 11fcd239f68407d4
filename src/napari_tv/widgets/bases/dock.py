"""The behaviour that all docks share: running, live preview, and following the viewer."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

from napari.layers import Image, Labels
from qtpy.QtCore import QEvent, QEventLoop, QTimer, Signal
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QApplication

from ...core.checks import ArgumentError
from ...core.parameters import Role
from ...core.progress import Cancelled
from ...core.warm_start import WarmStart
from ...tasks.specs import FILE_TASKS, SPECS
from ...workflow.settings import Settings, with_model
from ..form.calibration import CalibrationOffer
from ..form.choices import Choice, LayerChoice
from ..form.inspection import InspectionFields
from ..form.layer_selection import LayerSelection
from ..form.numbers import Number
from ..form.panel import Panel
from ..form.source import Source
from ..form.status import duration, merged
from ..layers.calibration import calibrate
from ..layers.chain import Step
from ..layers.lineage import channel_number
from ..layers.outputs import LiveLayer, Output
from ..layers.region import Region
from ..layers.results import Results, overlays
from ..layers.splitting import SplitWatcher
from ..running.jit_warm_up import JitWarmUp
from ..running.job import Finished, Job
from ..running.lifetime import on_destroyed
from ..running.runner import Runner, Work
from ..running.scripts import chain_script, edited_inputs, scripted_steps
from .canvas import Canvas
from .chain_controller import ChainController
from .file_buttons import FileButtons
from .guidance import Guidance
from .preview import Preview
from .replay import Replay
from .settings_controller import SettingsController
from .tabs import Tab
from .tiffs import with_tiff_output

_WAIT_POLL_MS = 10  # how late `wait` may notice that a run has ended
_PLACEMENT_EVENTS = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


_Then = Callable[[Any, list[Warning]], None]


class _BackgroundTask(NamedTuple):
    then: _Then  # gets the work's value and its warnings
    if_cancelled: str
    note: str


class Dock(Panel):
    """A dock is its fields (`build`), their `settings`, a run's layers (`job`), and a `summary`.

    A field that is named as one of the task's parameters is that parameter. Docks translate the
    others in `parameters` and `field_values`.
    Scripts use `set`, `run`, `wait` and `cancel`.
    """

    #: What the dock is for, in the user's words, and its page of the manual.
    job_title: ClassVar[str]
    page: ClassVar[str]
    #: The task of the dock's first mode.
    main_task: ClassVar[str]
    #: The fields whose layers reach other files as the model that was learned from them.
    teaching: ClassVar[tuple[str, ...]] = ()
    inspection: InspectionFields | None = None
    source: Source
    #: A run has added its layers, or has ended in `failure`.
    ended = Signal()

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer = napari_viewer
        self.warm_start = WarmStart()
        self.result: Any = None
        self._job: Job | None = None
        self._last: Step | None = None
        self._added: list[Any] = []
        self.failure: Exception | None = None
        self.warnings: list[str] = []  # of the last run
        self._settled_for: object = None
        self.solved: Region | None = None  # by the last finished run
        self._step = Step(None)  # of the running job
        self._background_task: _BackgroundTask | None = None
        self._by_hand = False
        self._aside = ""  # for the next preview's status
        self.is_blocked = False
        self.live = LiveLayer(napari_viewer)
        self.results = Results(napari_viewer)
        self._canvas = Canvas()
        self.warm_up = JitWarmUp(self.main_task)
        self._runner = Runner(self)
        self._controller = SettingsController(self)
        self.chain = ChainController(self)
        self.replay = Replay(self)
        self.guidance = Guidance(self)
        self._splits = SplitWatcher()
        self.tab = Tab(self)
        self.preview = Preview(self, self.tab)
        self.build()
        main = next(field for field in self.fields.values() if isinstance(field, LayerChoice))
        self._selection = LayerSelection(napari_viewer, main, follows=not self.source.planar)
        self.files = FileButtons(self, self._controller)
        self.offer = CalibrationOffer(self, self.source, self.viewer)
        self.offer.button.clicked.connect(self._calibrate)
        self.defaults = {
            name: field.value
            for name, field in self.fields.items()
            if not isinstance(field, Choice) and name != "spacing"
        }
        for field in self.fields.values():
            field.changed.connect(self.fields_changed)
        self.source.layer.changed.connect(self._live_outdated)
        self.source.level.changed.connect(self._live_outdated)
        self.run_button.clicked.connect(self.run_by_hand)
        self.cancel_button.clicked.connect(self.cancel)
        self.copy_button.clicked.connect(self._copy)
        self.reset_button.clicked.connect(self._reset)
        self.compare_button.pressed.connect(self._show_input)
        self.compare_button.released.connect(self.results.show_results)
        self._runner.progressed.connect(self._show_progress)
        self._runner.framed.connect(self.show_frame)
        self._runner.succeeded.connect(self._succeeded)
        self._runner.failed.connect(self._fail)
        self._links: list[tuple[Any, Any]] = []
        on_destroyed(self, lambda dock: _unlink(dock._links))
        self._layers_changed()
        self._controller.recall()
        self._layers_changed()

    def add_source(self, name: str, label: str, layer: LayerChoice, tip: str) -> None:
        """Add the fields that say what is solved."""
        self.source = Source(self, self.viewer, self.main_task, name, label, layer, tip)

    def build(self) -> None:
        """Add the fields, beginning with `add_source`."""
        raise NotImplementedError

    @property
    def task(self) -> str:
        """The function that Run calls, in the mode that is chosen."""
        return self.main_task

    def parameters(self) -> dict[str, Any]:
        """The task's parameters as the fields on show have them."""
        names = SPECS[self.task].names(Role.SETTING, Role.ESTIMATED)
        plain = [name for name in names if not isinstance(self.fields.get(name), LayerChoice)]
        values = self.applying(*plain)
        if self.inspection is not None and "inspection" in values:
            values["inspection"] = self.inspection.value
            loaded = self.source.loaded.parameters if self.source.loaded else {}
            is_implied = values["inspection"] is self.inspects_unasked(values)
            if is_implied and loaded.get("inspection") is not values["inspection"]:
                del values["inspection"]
        return values

    def inspects_unasked(self, parameters: Mapping[str, Any]) -> bool:
        """Whether the task, given these parameters, allows for flaws by itself."""
        return True

    def field_values(self, settings: Settings) -> dict[str, Any]:
        """The fields that show these settings, in the order in which to set them."""
        defaults = {p.name: p.default for p in settings.spec.params if p.default is not None}
        implied = {"inspection": self.inspects_unasked(settings.parameters)}
        values = implied | defaults | dict(settings.parameters)
        if isinstance(found := values.get("inspection"), dict):
            values |= {"inspection": True, "padding": found.get("padding")}
        return {name: values[name] for name in values if name != "spacing"}

    def settings(self) -> Settings:
        """What the user has fixed. Run solves these, and all else is chosen for the image."""
        spec = SPECS[self.task]
        fixed = {name: x for name, x in self.parameters().items() if x != spec[name].default}
        if self.task == self.main_task:
            fixed = self._controller.fieldless | fixed
        return self.source.laid_out(Settings(self.task, fixed))

    def show_settings(self, settings: Settings) -> None:
        """Fill in the fields, which have their defaults, as far as they can hold the settings."""
        self.source.loaded = settings
        self.source.reset()
        for name, value in self.field_values(settings).items():
            if name in self.fields and not isinstance(self.fields[name], LayerChoice):
                with suppress(ValueError, TypeError):
                    self.fields[name].value = value
                    self.update_visibility()

    def settings_for_files(self) -> Settings:
        """The same as `settings`, for other images. Raises if they can serve none."""
        if self.task not in FILE_TASKS:
            raise ValueError("This mode does not run on files. Choose the dock's first one.")
        return self.source.for_files(self.settings())

    def with_last_model(self, settings: Settings, taught_by: str) -> Settings:
        """With what the last run learned from the user's strokes or examples."""
        last = self._controller.last_run
        if last is None or "learned" not in last.parameters:
            raise ValueError(f"Press Run first: other files need what the {taught_by} teach.")
        return with_model(settings, last.parameters["learned"])

    def differences_from_files(self) -> list[str]:
        """Sentences on how a folder run would differ from Run, but for how its layers were made."""
        layers = self.applying(*SPECS[self.task].names(Role.PER_IMAGE), "drawing")
        left_out = [
            f"“{self.fields[name].label}”"
            for name, layer in layers.items()
            if layer is not None
            and name not in ("psf", "out", *self.teaching, *self.chain.fields_by_role().values())
        ]
        found = self.source.differences_from_files()
        if left_out:
            found.append(f"Left out, as part of one image: {', '.join(left_out)}.")
        return found

    def settings_to_record(self) -> Settings | None:
        """What the result of a run that starts now says that it was made with."""
        return self.source.for_files(self.settings()) if self.task in FILE_TASKS else None

    def job(self, preview: bool) -> Job:
        """The run that the fields describe. A ValueError is shown to the user."""
        raise NotImplementedError

    def summary(self, finished: Finished) -> str:
        """Say what was found, in the user's terms."""
        raise NotImplementedError

    def bound(self, finished: Finished) -> str:
        """Plot the solver's progress, and say what is proved of its solution."""
        return ""

    def next_steps(self) -> dict[str, Any]:
        """What users usually do with the last result: for each link, a dock's title or a call."""
        return {}

    def take_selected_layer(self) -> None:
        """Even if another layer was picked in the list."""
        self._selection.follow()
        self.fields_changed()

    def update_visibility(self) -> None:
        """Show the fields that apply. Called whenever a field or the layer list changes."""

    def drawn_on(self) -> Any:
        """The layer, if any, whose strokes the preview follows."""
        return None

    def in_the_way(self) -> list[Any]:
        """The layers that would hide the latest result, or the preview, in a 3D display."""
        source, layers = self.source.layer.value, self.viewer.layers
        front = self.live.layer or (self.results.main if self.results.are_of(source) else None)
        if front is None or source not in layers or front.ndim < 3:
            return []
        earlier = [x for x in layers if x.unique_id in self._selection.made and x is not front]
        latest = [] if self.live.exists else self.results.layers
        return [source, *(x for x in earlier if x not in latest and overlays(x, source))]

    def set(self, **values: Any) -> None:
        """Set fields by name, in the order given. A layer may be given by its name."""
        plain = (not isinstance(self.fields.get(name), LayerChoice) for name in values)
        if any(plain) and not self.is_blocked:
            self._controller.note_script()
        for name, value in values.items():
            if name not in self.fields:
                raise ValueError(f"{self.title} has no field {name!r}; it has {list(self.fields)}.")
            if isinstance(self.fields[name], LayerChoice) and isinstance(value, str):
                value = self.viewer.layers[value]
            self.fields[name].value = value

    def run(self) -> None:
        """Start a run and return at once."""
        if self._runner.busy:
            return
        if not self._by_hand:
            self._controller.note_script()
        self._added, self.failure = [], None
        try:
            job = self.job(preview=False)
            self._step = self.chain.plan(self.settings_to_record())
            self._job = with_tiff_output(job, self._step)
        except ValueError as error:
            self._fail(error)
            return
        finally:
            self.preview.stop()
        self.warm_up.stop()
        self.set_running(True)
        self.set_status("Starting…")
        self._runner.start(self._job.run, self.title, animate=self._job.frame is not None)

    def run_by_hand(self) -> None:
        self._by_hand = True
        try:
            self.run()
        finally:
            self._by_hand = False

    def run_in_background(
        self, work: Work, then: _Then, if_cancelled: str = "", note: str = ""
    ) -> None:
        """Other work than a run, with the same bar, Cancel and `wait`. `note` shows meanwhile."""
        if self._runner.busy:
            raise ValueError(f"{self.title} is still at work. Wait for it, or press Cancel.")
        self._added, self.failure = [], None
        self._background_task = _BackgroundTask(then, if_cancelled, note)
        self.set_status(note)
        self.preview.stop()
        self.warm_up.stop()
        self.set_running(True)
        self._runner.start(work, self.title)

    def _succeeded(self, outcome: Any, warnings: list[Warning]) -> None:
        task, self._background_task = self._background_task, None
        if task is None:
            self._finish(outcome, warnings)
        else:
            self.set_running(False)
            task.then(outcome, warnings)

    @property
    def is_running(self) -> bool:
        return self._runner.busy

    def set_running(self, running: bool) -> None:
        super().set_running(running)
        self.files.refresh(running)

    def wait(self, timeout: float | None = None) -> list[Any]:
        """Keep the window alive until the run ends. Returns its layers, or raises its error."""
        loop, poll = QEventLoop(), QTimer(interval=_WAIT_POLL_MS)
        poll.timeout.connect(loop.quit)
        poll.start()
        started = time.perf_counter() - self._runner.seconds
        while self._runner.busy or self.replay.busy:
            if timeout is not None and time.perf_counter() - started > timeout:
                raise TimeoutError(f"{self.title} is still running after {timeout} s.")
            loop.exec()
        if self.failure is not None:
            raise self.failure
        return self._added

    def cancel(self) -> None:
        """Stop the run, and keep nothing of it."""
        self.replay.cancel()
        if self._runner.busy:
            self._runner.cancel()
            resumes = self._job is not None and "out" in self._job.inputs
            said = "Cancelled. Run again to carry on from here." if resumes else ""
            self._fail(
                Cancelled(self._background_task.if_cancelled if self._background_task else said)
            )

    def _show_progress(self, fraction: float, stage: str) -> None:
        self.bar.setValue(round(100 * fraction))
        note = self._background_task.note if self._background_task else ""
        self.set_status(f"{stage}… {note}".strip())

    def show_frame(self, array: Any) -> None:
        if self._job is not None and self._job.frame is not None:
            self.live.show(self._job.frame(array), {})

    def _finish(self, finished: Finished, warnings: list[Warning]) -> None:
        self._job = None
        self.set_running(False)
        record, region, settings = finished.record(), finished.job.region, self._step.settings
        inputs = [region.layer, *finished.job.layers]
        if settings is not None:
            settings = with_model(settings, finished.result.parameters.get("learned"))
            record["settings"] = settings.to_dict()
        self._controller.note_run(settings)
        step = replace(self._step, settings=settings, script=finished.script())
        try:
            with self.signals_blocked():
                self.live.remove()
                added = [output.add_to(self.viewer, dict(record)) for output in finished.outputs]
                self._selection.made |= {layer.unique_id for layer in added}
                names = [output.options["name"] for output in finished.outputs]
                replacing = self.replace_box.isChecked()
                kept = self.results.adopt(added, names, inputs, replacing)
                self.chain.record(step, finished, added)
        except Exception as error:
            self._fail(error)
            return
        # Selecting it anew has the other docks look at it again, now that it states its axes.
        self.viewer.layers.selection.clear()
        self.viewer.layers.selection.active = added[0]
        self._added, self.result = added, finished.result
        self._last, self.solved = step, region
        self._selection.channel = channel_number(region.layer, self.viewer.layers)
        self.copy_button.setEnabled(True)
        self._layers_changed()
        self._report(finished, [*warnings, UserWarning(kept)] if kept else warnings)
        self.warnings = [*finished.call.notes, *merged(warnings)]
        self.guidance.offer_next_steps()
        self.files.offer_later_steps(step)
        self.ended.emit()

    def _show_input(self) -> None:
        self.results.show_input(self.source.layer.value)

    def _show_outcome(self) -> None:
        shown = self.results.are_of(self.source.layer.value)
        self.compare_button.setEnabled(shown or self.live.exists)
        self.replace_box.setEnabled(shown)
        self.files.refresh(self._runner.busy)
        self.results.hide(self.in_the_way() if self.viewer.dims.ndisplay == 3 else [])

    def _report(self, finished: Finished, warnings: list[Warning], opening: str = "") -> None:
        """A preview has an `opening`, and a run ends with its time."""
        for name, chosen in finished.result.parameters.items():
            if isinstance(field := self.fields.get(name), Number) and not field.box.text():
                field.suggest(chosen)
        if finished.deferred:
            found, closing = "Each frame is solved when you step to it.", []
            for plot in self.plots:
                plot.set_curve("", [], [])
        else:
            found, closing = self.summary(finished), [self.bound(finished)]
            closing += [] if opening else [f"Done in {duration(finished.result.report.seconds)}."]
        self.plot_fold.setVisible(any(len(plot.points) > 1 for plot in self.plots))
        notes = [*finished.job.notes, *finished.call.notes, *merged(warnings)]
        self.set_status(" ".join(filter(None, [opening, found, *notes, *closing])))

    def _fail(self, error: Exception) -> None:
        if self._job is not None and self._job.frame is not None:
            self.live.remove()
        self._job, self._background_task, self.failure = None, None, error
        self.set_running(False)
        self.explain(error)
        self.ended.emit()

    def explain(self, error: Exception) -> None:
        if isinstance(error, Cancelled):
            self.set_status(str(error) or "Cancelled.")
        elif isinstance(error, ArgumentError) and error.argument in self.fields:
            self.set_status(f"“{self.fields[error.argument].label}” {error.problem}", problem=True)
        elif isinstance(error, ValueError | MemoryError | OSError):
            self.set_status(str(error), problem=True)
        else:
            logging.getLogger("napari_tv").error("%s failed", self.title, exc_info=error)
            self.set_status(f"{type(error).__name__}: {error}", problem=True)

    def _copy(self) -> None:
        if self._last is not None:
            QApplication.clipboard().setText(chain_script(self._last))
            count = len(scripted_steps(self._last))
            whose = "The script" if count == 1 else f"The script of all {count} steps"
            said = f"{whose} is on the clipboard. Paste it into napari's console."
            self.set_status(" ".join([*edited_inputs(self._last), said]))

    def _reset(self) -> None:
        with self.signals_blocked():
            self.restore_defaults()
        self.set_status("")
        self.fields_changed()

    def restore_defaults(self, keep_layers: bool = False) -> None:
        """With `keep_layers` the layers stay, and so does whether they are previewed."""
        self._controller.forget()
        self.chain.loaded = []
        self.source.loaded = None
        self.source.forget_linking()
        self.set(**{n: x for n, x in self.defaults.items() if n != "live" or not keep_layers})
        self.source.reset()
        for field in self.fields.values():
            if isinstance(field, Choice) and not (keep_layers and isinstance(field, LayerChoice)):
                field.reset()
        self._layers_changed()

    def set_status_with_preview(self, text: str) -> None:
        """Now, and again with the preview that is about to take over the status."""
        self.set_status(text)
        self._aside = text if self.preview.is_due else ""

    def _calibrate(self) -> None:
        if (calibration := self.offer.calibration) is not None:
            previewing = self.preview.is_on
            self.preview.stop()
            self.live.remove()
            calibrate(self.viewer, self.source.layer.value, calibration)
            self._layers_changed()
            if previewing:
                self.preview.request()
            self.set_status_with_preview(
                f"The layer now has {calibration.describe() or 'its axes'}."
            )

    @contextmanager
    def signals_blocked(self) -> Iterator[None]:
        """Changes made in here are ours, and start no preview."""
        before, self.is_blocked = self.is_blocked, True
        try:
            yield
        finally:
            self.is_blocked = before

    def fields_changed(self, *_: Any) -> None:
        if self.is_blocked:
            return
        self.chain.loaded = []
        self._layers_changed()
        self.preview.request()

    def _source_moved(self, *_: Any) -> None:
        """The preview goes at once, since a layer with other units turns units off for all."""
        self._layers_changed()
        if self.preview.is_on:
            self.preview.drop()
            self.preview.request()

    def _before_removal(self, event: Any) -> None:
        self._splits.removing(self.viewer.layers[event.index])
        self._canvas.find_from(self)
        self._canvas.make_current()

    def showEvent(self, event: QShowEvent | None) -> None:
        self._canvas.find_from(self)  # a closed dock has left the window when its preview goes
        self._start_warm_up()
        if event is not None and not event.spontaneous() and self.parent() is not None:
            self.parent().raise_()  # napari's menu shows a hidden tab behind the others
        super().showEvent(event)

    def _start_warm_up(self) -> None:
        layer = self.source.layer.value
        if self.isVisible():
            double = isinstance(layer, Image) and layer.dtype == "float64"
            self.warm_up.start(self.source.ndim, double)

    def _live_outdated(self) -> None:
        self.preview.drop()
        if self.source.layer.value is None and not self.is_running:
            self.set_status("")  # it spoke of layers that have gone
            self.links.offer({})
        for field in self.fields.values():
            if isinstance(field, Number):
                field.suggest(None)

    def show_preview(self, finished: Finished, warnings: list[Warning]) -> None:
        with self.signals_blocked():
            self.update_visibility()  # the sliders' ends follow what the preview has found
        if not self.fields["live"].value:
            self._report(finished, warnings, "Ready to run.")
            return
        main: Output = finished.outputs[0]
        main = replace(main, options={**main.options, "name": f"{self.title} preview"})
        with self.signals_blocked():
            self.live.show(main, finished.record())
        self._show_outcome()
        aside, self._aside = self._aside, ""
        self._report(finished, warnings, f"Preview; Run keeps it. {aside}".strip())

    def _opened(self, event: Any) -> None:
        self._splits.inserted(event.value)
        self._selection.opened(event.value)
        self._layers_changed()

    def _selected(self, event: Any) -> None:
        if event.value is not None and not self.is_blocked:
            self._selection.selected(event.value)
            self._layers_changed()

    def _layers_changed(self, *_: Any) -> None:
        with self.signals_blocked():
            self._selection.refresh([x for x in self.fields.values() if isinstance(x, LayerChoice)])
            self.source.refresh()
            self._take_sample_settings()
            self.update_visibility()
            self.offer.refresh()
        changed = self._controller.changed_under_advanced()
        self.advanced.set_note(f"({changed} changed)" if changed else "")
        if self._job and not all(layer in self.viewer.layers for layer in self._job.layers):
            self._runner.cancel()
            self._fail(Cancelled("Stopped, because an input layer was deleted."))
        self._show_outcome()
        self._start_warm_up()
        self._relink()

    def _take_sample_settings(self) -> None:
        layer = self.source.layer.value
        if layer is not None and layer.unique_id != self._settled_for:
            self._settled_for = layer.unique_id
            self.set(**self.presets())

    def presets(self) -> dict[str, Any]:
        """The values that the source layer has for this dock's fields."""
        metadata = {} if (layer := self.source.layer.value) is None else layer.metadata
        return dict(metadata.get("napari_tv_settings", {}).get(self.title, {}))

    def _relink(self) -> None:
        layers, dims = self.viewer.layers.events, self.viewer.dims.events
        camera = self.viewer.scene.camera.events
        structure = [layers.removed, layers.renamed, dims.order, dims.ndisplay]
        if (layer := self.source.layer.value) is not None:
            structure.append(layer.events.data)
        _unlink(self._links)
        self._links += [(layers.removing, self._before_removal), (layers.inserted, self._opened)]
        self._links.append((self.viewer.layers.selection.events.active, self._selected))
        for field in self.fields.values():
            if isinstance(field, LayerChoice) and (layer := field.value) is not None:
                moved = self._source_moved if field is self.source.layer else self.preview.refresh
                self._links += [(getattr(layer.events, name), moved) for name in _PLACEMENT_EVENTS]
        self._links += [(event, self._layers_changed) for event in structure]
        view = [dims.point, dims.order, dims.units]
        view += [camera.zoom, camera.center] if self.source.previews_visible_part() else []
        self._links += [(event, self.preview.refresh) for event in view]
        if (layer := self.drawn_on()) is not None:
            stroke = layer.events.paint if isinstance(layer, Labels) else layer.events.data
            # Undo and redo announce themselves only by redrawing.
            self._links += [
                (stroke, self.preview.request),
                (layer.events.set_data, self.preview.refresh),
            ]
        for event, callback in self._links:
            event.connect(callback)

    def event(self, event: QEvent | None) -> bool:
        # Closing a dock sends no closeEvent; napari takes the widget out of its parent.
        if event is not None and event.type() == QEvent.Type.ParentChange:
            if self.parent() is None:
                self.cancel()
                self.preview.stop()
                self._controller.remember()
                self.warm_up.stop()
                self.live.remove()
                _unlink(self._links)
            else:
                self.tab.join_soon()
                self._layers_changed()
        return bool(super().event(event))


def _unlink(links: list[tuple[Any, Any]]) -> None:
    while links:
        event, callback = links.pop()
        event.disconnect(callback)
