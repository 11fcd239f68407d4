"""The footer's buttons that deal with files, and their dialogs."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Image, Labels
from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QFileDialog, QMenu, QPushButton

from ... import files
from ...tasks.specs import FILE_TASKS
from ...workflow.pipeline_run import checked
from ...workflow.settings import Settings
from ..form.confirmation import Confirmation
from ..layers.calibration import source_path
from ..layers.chain import Chain, Step, later_steps, step_of
from ..layers.lineage import image_key, root_layer
from ..layers.opening import open_result
from ..layers.outputs import METADATA_KEY, is_result
from .settings_controller import SettingsController
from .tiffs import SUFFIXES, saving

_FLOAT = "TIFF, float32 (*.tif *.tiff)"
_NAME_LETTERS = 100  # of a suggested name; file systems allow about 255 bytes
_LISTED_FAILURES = 3  # the summary has them all


class FileButtons:
    """Each button asks for its paths, and then calls the public method that takes them."""

    def __init__(self, dock: Any, controller: SettingsController) -> None:
        self._dock, self._controller = dock, controller
        self.save_button = dock.save_button
        self.save_button.clicked.connect(self.ask_to_save)
        self.folder_button = QPushButton("Run on a folder…")
        self.folder_button.setToolTip("Apply this step, and those before it, to a folder's images.")
        self.folder_button.clicked.connect(partial(self._explained, self._ask_for_folders))
        self.menu = QMenu("Settings file", dock)
        for text, action in (
            ("Save…", self._ask_to_save_settings),
            ("Load from a file or saved result…", self._ask_to_load),
            ("Take from the selected result", self._load_selected),
            ("Open a saved result over its image…", self._ask_to_open),
        ):
            self.menu.addAction(text).triggered.connect(partial(self._explained, action))
        if dock.main_task in FILE_TASKS:
            dock.result_row.insertWidget(1, self.folder_button, 1)
            dock.more_menu.addMenu(self.menu)

    def refresh(self, running: bool) -> None:
        self.save_button.setEnabled(not running and self._dock.results.main is not None)
        self.folder_button.setEnabled(not running)

    def _explained(self, action: Callable[[], None], *_: Any) -> None:
        try:
            action()
        except (ValueError, OSError) as error:
            self._dock.explain(error)

    def _near(self, name: str = "") -> str:
        """Beside the input's file."""
        path = source_path(self._dock.source.layer.value)
        return str((path.parent if path else Path.cwd()) / name)

    def _result(self) -> Any:
        """Of the last run's layers the selected one, or else the first."""
        results, active = self._dock.results, self._dock.viewer.layers.selection.active
        chosen = active in results.layers and isinstance(active, Image | Labels)
        if results.main is None:
            raise ValueError("There is no result to save. Press Run first.")
        return active if chosen else results.main

    def ask_to_save(self) -> None:
        self._explained(self._ask_for_tiff)

    def _ask_for_tiff(self) -> None:
        layer, dtype = self._result(), self._dock.solved.layer.dtype
        as_input = f"TIFF, {dtype} as the input (*.tif *.tiff)"
        kinds = ["TIFF (*.tif *.tiff)"] if isinstance(layer, Labels) else [_FLOAT]
        if isinstance(layer, Image) and dtype != "float32" and self._dock.main_task in FILE_TASKS:
            kinds.append(as_input)
        name = re.sub(r"[^\w -]", "_", layer.name)[:_NAME_LETTERS]
        path, kind = QFileDialog.getSaveFileName(
            self._dock, "Save result", self._near(f"{name}.tif"), ";;".join(kinds)
        )
        if path:
            self.save(_suffixed(path, SUFFIXES), as_input=kind == as_input)

    def save(self, path: str | Path, as_input: bool = False) -> None:
        """Start saving the last result, as float32 or in the input's type."""
        dock, layer = self._dock, self._result()
        work = saving(layer, dock.solved, Path(path), as_input, list(dock.viewer.layers))
        note = ["That is the last Run's result, and not the preview."] if dock.live.exists else []
        dock.run_in_background(
            work, lambda it, _: dock.set_status(" ".join([f"Saved {it.path}.", *it.notes, *note]))
        )

    def _confirm(self, title: str, then: Callable[[Chain, int], None], jobs: bool) -> None:
        def proceed(chain: Chain, count: int) -> None:
            self._explained(partial(then, chain, count))

        Confirmation(self._dock, title, self._dock.chain.branches(), proceed, jobs).open()

    def _ask_to_save_settings(self) -> None:
        chain = self._dock.chain.chain()  # what is wrong with it is said before any dialog
        if len(chain.pipeline.steps) == len(self._dock.chain.branches()) == 1:
            self._ask_where_to_save(chain)
        else:
            self._confirm("Save settings", lambda it, _: self._ask_where_to_save(it), jobs=False)

    def _ask_where_to_save(self, chain: Chain) -> None:
        first, *others = chain.pipeline.steps
        name = self._near("pipeline.json" if others else f"{first.settings.task} settings.json")
        self._dock.set_status(" ".join(chain.caveats))
        path, _ = QFileDialog.getSaveFileName(self._dock, "Save settings", name, "JSON (*.json)")
        if path:
            self._save_chain(chain, _suffixed(path, (".json",)))

    def save_settings(self, path: str | Path) -> None:
        """Save the dock's step with all that led to it. A single step is saved in format 1."""
        self._save_chain(self._dock.chain.chain(), path)

    def _save_chain(self, chain: Chain, path: str | Path) -> None:
        steps = chain.pipeline.steps
        (steps[0].settings if len(steps) == 1 else chain.pipeline).save(path)
        what = "settings" if len(steps) == 1 else f"pipeline of {len(steps)} steps"
        self._dock.set_status(" ".join([f"Saved the {what} to {path}.", *chain.caveats]))

    def _ask_to_load(self) -> None:
        kinds = "Settings or results (*.json *.tif *.tiff .zattrs);;All files (*)"
        path, _ = QFileDialog.getOpenFileName(self._dock, "Load settings", self._near(), kinds)
        if path:
            in_store = Path(path).name in ("zarr.json", ".zattrs")
            self.load_settings(Path(path).parent if in_store else path)

    def _load_selected(self) -> None:
        layer = self._dock.viewer.layers.selection.active
        if (step := step_of(layer)) is not None and self._is_tunable(step):
            self._dock.replay.tune(step)
        elif (
            layer is not None and is_result(layer) and "parameters" in layer.metadata[METADATA_KEY]
        ):
            self.load_settings(layer.metadata[METADATA_KEY])
        elif (path := source_path(layer)) is not None:
            self.load_settings(path)
        else:
            raise ValueError("Select a result in the layer list first.")

    def _is_tunable(self, step: Step) -> bool:
        """Whether it was run here, as one of several steps on the image that the dock has."""
        given, layers = self._dock.source.layer.value, list(self._dock.viewer.layers)
        if not (step.settings and step.layers) or given is None:
            return False
        root = root_layer(given)
        is_here = root is not None and image_key(root, layers) == step.origin
        return is_here and bool(step.links or later_steps(step, layers))

    def load_settings(self, source: Any) -> None:
        """From a JSON file, a saved result, or a layer's record. A pipeline is run on the image."""
        pipeline = files.load_pipeline(source, self._dock.main_task)
        if len(pipeline.steps) > 1:
            self._dock.replay.load(pipeline)
        else:
            notes = self._controller.load(source)
            self._dock.set_status_with_preview(" ".join(["Settings loaded.", *notes]))

    def show_settings(self, settings: Settings) -> list[str]:
        """Fill in the fields, and return what the user should know."""
        return self._controller.show(settings)

    def offer_later_steps(self, step: Step) -> None:
        """After a new try of a step, a link runs those that came from the earlier one."""
        dock = self._dock

        def follow() -> None:
            if steps := later_steps(step, list(dock.viewer.layers)):
                dock.replay.follow(steps)
            dock.links.offer({})

        if count := len(later_steps(step, list(dock.viewer.layers))):
            which = "the later step" if count == 1 else f"the {count} later steps"
            update = {f"Update {which}": partial(self._explained, follow)}
            dock.links.offer(update | dock.links.actions_by_text)

    def _ask_to_open(self, folder: Path | None = None) -> None:
        start, kinds = str(folder or self._near()), "Results (*.tif *.tiff)"
        path, _ = QFileDialog.getOpenFileName(self._dock, "Open a result", start, kinds)
        if path:
            self.open_result(path)

    def open_result(self, path: str | Path) -> None:
        """Show a saved result over the image that it came from, both calibrated."""
        notes = open_result(self._dock.viewer, Path(path).expanduser())
        self._dock.set_status(" ".join([f"Opened {Path(path).name}.", *notes]))

    def _offer_outcome(self, run: Any) -> None:
        links: dict[str, Callable[[], Any]] = {}
        if run.report is not None:
            page = QUrl.fromLocalFile(str(run.report))
            links["Show the report"] = lambda: QDesktopServices.openUrl(page)
        if made := [each.output for each in run.outcomes if each.status != "failed"]:
            ask = partial(self._ask_to_open, made[0].parent)
            links["Open a result…"] = partial(self._explained, ask)
        self._dock.links.offer(links)

    def _ask_for_folders(self) -> None:
        checked(self._dock.chain.chain().pipeline)
        self._confirm("Run on a folder", self._choose_folders, jobs=True)

    def _choose_folders(self, chain: Chain, jobs: int) -> None:
        ask = partial(QFileDialog.getExistingDirectory, self._dock)
        folder = ask("Choose the folder of images", self._near())
        if folder and (
            out := ask("Choose another folder for the results", str(Path(folder).parent))
        ):
            self._run_chain(chain, folder, out, jobs)

    def run_on_folder(self, folder: str | Path, out: str | Path, jobs: int = 1) -> None:
        """Start what the command line does with the dock's step and all that led to it."""
        self._run_chain(self._dock.chain.chain(), folder, out, jobs)

    def _run_chain(self, chain: Chain, folder: str | Path, out: str | Path, jobs: int) -> None:
        dock, (pipeline, differences) = self._dock, chain

        def report(run: Any, warnings: list[Warning]) -> None:
            failed = [f"{Path(each.source).name}: {each.message}" for each in run.failed]
            warned = sum(bool(each.warnings) for each in run.outcomes)
            said = [run.describe(), *differences, *map(str, warnings)]
            said += [f"{warned} with warnings."] if warned else []
            said += [f"See {run.summary}."] if run.summary else []
            dock.set_status(" ".join(said + failed[:_LISTED_FAILURES]), problem=bool(failed))
            self._offer_outcome(run)

        dock.run_in_background(
            lambda progress: files.run_files([folder], out, pipeline, progress=progress, jobs=jobs),
            report,
            "Cancelled. Finished files stay, and the same run carries on after them.",
            " ".join(differences),
        )


def _suffixed(path: str, suffixes: tuple[str, ...]) -> Path:
    """The dialog has asked about replacing the name as typed, and not about this one."""
    if path.lower().endswith(suffixes):
        return Path(path)
    if (longer := Path(path + suffixes[0])).exists():
        raise ValueError(f"{longer} exists already. To replace it, choose it in the dialog.")
    return longer
