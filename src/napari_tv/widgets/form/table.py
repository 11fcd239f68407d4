"""The count of a run's objects, and the button that saves their measurements."""

import csv
import itertools
import re
import uuid
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from qtpy.QtCore import QObject, QTimer, Signal
from qtpy.QtWidgets import QFileDialog

from ...image.measurements import Table
from ..layers.features import Features
from ..layers.measurements import MeasuredOutput
from .panel import Panel

_POLL_MS = 150  # an edit is measured before the mouse has come to rest on the object


class _Keeper(QTimer):
    """Keeps a layer's table true. It belongs to the window, so it outlasts the dock."""

    remeasured = Signal()

    def __init__(self, window: Any, layers: Any, features: Features) -> None:
        super().__init__(window)
        self.features, self._layers = features, layers
        self.timeout.connect(self._poll)
        self.start(_POLL_MS)
        _keepers[next(_serials)] = self

    def _poll(self) -> None:
        if self.features.layer in self._layers:
            before = self.features.table
            self.features.poll()
            if self.features.table is not before:
                self.remeasured.emit()
        else:
            self.stop()
            self.deleteLater()


_keepers: WeakValueDictionary[int, _Keeper] = WeakValueDictionary()  # the latest last
_serials = itertools.count()


class ObjectTable(QObject):
    """Adds “Save table…” to a panel. It saves the selected measured layer, or else the latest."""

    def __init__(self, panel: Panel, viewer: Any) -> None:
        super().__init__(panel)
        self._panel, self._viewer = panel, viewer
        self._latest: tuple[Features, MeasuredOutput] | None = None
        self._aside = ""
        self.button = panel.add_button(
            "Save table…",
            self._ask,
            "Save each object's size, outline, centroid and mean intensity as CSV, for the "
            "selected result or else the latest, as it now stands.",
        )
        self.button.setEnabled(self._chosen() is not None)

    def _chosen(self) -> Features | None:
        layers = self._viewer.layers
        present = [x.features for x in _keepers.values() if x.features.layer in layers]
        selected = [each for each in present if each.layer is layers.selection.active]
        return (selected or present)[-1] if present else None

    def _required(self) -> Features:
        if (chosen := self._chosen()) is None:
            raise ValueError("There is no measured layer to save. Press Run first.")
        return chosen

    def adopt(self, finished: Any) -> str:
        """Take over a finished run's measured layer, and say how many objects it has."""
        output = next((each for each in finished.outputs if isinstance(each, MeasuredOutput)), None)
        if output is None:
            return ""
        sources = finished.job.inputs | finished.job.extras
        for layer in self._viewer.layers:
            if layer.data is output.data:
                images = {name: sources[key] for name, key in output.images.items()}
                features = Features(layer, self._viewer.dims, output, images)
                keeper = _Keeper(_main_window(self._panel), self._viewer.layers, features)
                keeper.remeasured.connect(self._recount)
                self._latest = features, output
                self.button.setEnabled(True)
        return _describe(output.table, output)

    def note_edit(self, text: str) -> None:
        """Say what an edit has done, now and again behind the new count."""
        self._aside = text
        self._panel.set_status(text)

    def _recount(self) -> None:
        if self._latest is None or not self._panel.run_button.isEnabled():
            return
        features, output = self._latest
        if self.sender().features is features and features.table:
            aside, self._aside = self._aside or "That includes your changes.", ""
            self._panel.set_status(f"{_describe(features.table, output)} {aside}")

    def adopt_tiled(self, finished: Any) -> str:
        """The table of labels that lie on disk does not follow edits, and counts in pixels."""
        table, name = finished.result.table, finished.outputs[0].options["name"]

        def save() -> None:
            try:
                if path := ask_for_csv(self._panel, name):
                    write_table(table, Path(path))
            except OSError as error:
                self._panel.set_status(str(error), problem=True)

        self._panel.links.offer({"Save their table, in pixels…": save})
        return f"{count_of(table)}, found tile by tile."

    def save(self, path: str | Path) -> None:
        """Labels that were edited, moved or rescaled since are measured again first."""
        chosen = self._required()
        table = chosen.current()
        write_table(table, Path(path))
        self._panel.set_status(f"Saved {count_of(table)} of “{chosen.layer.name}” to {path}.")

    def _ask(self) -> None:
        try:
            if path := ask_for_csv(self._panel, self._required().layer.name):
                self.save(path)
        except (ValueError, OSError) as error:
            self._panel.set_status(str(error), problem=True)


def _describe(table: Table, output: MeasuredOutput) -> str:
    """How many objects there are, and how large."""
    frames = output.data.size // np.prod([output.data.shape[axis] for axis in output.axes])
    if "track" in table:
        divisions = len(set(output.tracking["parents"].values()))
        tracks = len(np.unique(table["track"]))
        followed = f"{tracks:,} {'track' if tracks == 1 else 'tracks'}"
        return f"Followed through {frames:,} frames: {followed}. Divisions: {divisions:,}."
    count = f"{count_of(table)} in {frames:,} frames." if frames > 1 else f"{count_of(table)}."
    title = next((name for name in table if name.startswith(("area (", "volume ("))), None)
    if title is None or not len(table[title]):
        return count
    size, unit = title.removesuffix(")").split(" (", 1)
    low, high = (_amount(end(table[title])) for end in (np.min, np.max))
    if low == high:
        return f"{count} The {size} is {low} {unit}."
    return f"{count} Their {size}s range from {low} to {high} {unit}."


def _amount(size: float) -> str:
    return f"{size:,.0f}" if size >= 100 else f"{size:.3g}"


def _main_window(widget: Any) -> Any:
    """Also of a dock that floats."""
    while widget.parent() is not None:
        widget = widget.parent()
    return widget


def ask_for_csv(panel: Panel, name: str) -> str:
    """The path that the user chooses for the table of a layer, or nothing."""
    name = re.sub(r"[^\w -]", "_", name)[:100]
    return str(QFileDialog.getSaveFileName(panel, "Save table", f"{name}.csv", "CSV (*.csv)")[0])


def count_of(table: Table) -> str:
    count = len(table["label"])
    return f"{count:,} {'object' if count == 1 else 'objects'}"


def write_table(table: Table, path: Path) -> None:
    """Whole or not at all. Users' text only follows a word of ours, so it is never a formula."""
    columns = {name: values.tolist() for name, values in table.items() if name != "index"}
    draft = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        # Without the byte-order mark, spreadsheets garble µ and ².
        with draft.open("w", newline="", encoding="utf-8-sig") as file:
            csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
        draft.replace(path)
    except OSError as error:
        reason = error.strerror or error
        raise OSError(f"Cannot write {path}: {reason}. Choose another place.") from error
    finally:
        draft.unlink(missing_ok=True)
