"""The count of a run's objects, and the button that saves their measurements."""

import csv
import re
import uuid
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFileDialog

from ...image.measurements import Table
from ..layers.features import Features
from ..layers.measurements import MeasuredOutput
from .panel import Panel

_POLL_MS = 150  # an edit is measured before the mouse has come to rest on the object


class ObjectTable:
    """Adds “Save table…” to a panel. It saves the last layer that was shown to `adopt`."""

    def __init__(self, panel: Panel, viewer: Any) -> None:
        self._panel, self._viewer = panel, viewer
        self._measured: list[Features] = []
        self._last: Features | None = None
        self._timer = QTimer(panel, interval=_POLL_MS)
        self._timer.timeout.connect(self._poll)
        self.button = panel.add_button(
            "Save table…",
            self._ask,
            "Save each object's size, outline, centroid and mean intensity as CSV, for the last "
            "result as it now stands.",
        )
        self.button.setEnabled(False)

    def adopt(self, finished: Any) -> str:
        """Take over a finished run's measured layer, and say how many objects it has."""
        output = next((each for each in finished.outputs if isinstance(each, MeasuredOutput)), None)
        if output is None:
            return ""
        table, sources = output.table, finished.job.inputs | finished.job.extras
        for layer in self._viewer.layers:
            if layer.data is output.data:
                images = {name: sources[key] for name, key in output.images.items()}
                self._last = Features(layer, self._viewer.dims, output, images)
                self._measured.append(self._last)
                self._timer.start()
                self.button.setEnabled(True)
        frames = output.data.size // np.prod([output.data.shape[axis] for axis in output.axes])
        return f"{_count(table)} in {frames:,} frames." if frames > 1 else f"{_count(table)}."

    def _poll(self) -> None:
        self._measured = [each for each in self._measured if each.layer in self._viewer.layers]
        for each in self._measured:
            each.poll()
        if not self._measured:
            self._timer.stop()

    def save(self, path: str | Path) -> None:
        """Labels that were edited, moved or rescaled since are measured again first."""
        if self._last is None or self._last.layer not in self._viewer.layers:
            raise ValueError("There is no measured layer to save. Press Run first.")
        table = self._last.current()
        _write(table, Path(path))
        self._panel.set_status(f"Saved {_count(table)} of “{self._last.layer.name}” to {path}.")

    def _ask(self) -> None:
        name = re.sub(r"[^\w -]", "_", self._last.layer.name)[:100] if self._last else ""
        path, _ = QFileDialog.getSaveFileName(
            self._panel, "Save table", f"{name}.csv", "CSV (*.csv)"
        )
        try:
            if path:
                self.save(path)
        except ValueError as error:
            self._panel.set_status(str(error), problem=True)
        except OSError as error:
            reason = error.strerror or error
            self._panel.set_status(
                f"Cannot write {path}: {reason}. Choose another place.", problem=True
            )


def _count(table: Table) -> str:
    count = len(table["label"])
    return f"{count:,} {'object' if count == 1 else 'objects'}"


def _write(table: Table, path: Path) -> None:
    """Whole or not at all. Users' text only follows a word of ours, so it is never a formula."""
    columns = {name: values.tolist() for name, values in table.items() if name != "index"}
    draft = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        # Without the byte-order mark, spreadsheets garble µ and ².
        with draft.open("w", newline="", encoding="utf-8-sig") as file:
            csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
