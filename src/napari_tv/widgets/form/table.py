"""The count of a run's objects, and the button that saves their measurements."""

import csv
import re
import uuid
import zlib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtWidgets import QFileDialog

from ...files.measurements import Table, measure
from ..layers.axes import slider_position
from ..layers.measurements import Measured
from ..layers.region import data_to_world
from .panel import Panel


class ObjectTable:
    """Adds “Save table…” to a panel. It saves the last layer that was shown to `adopt`."""

    def __init__(self, panel: Panel, viewer: Any) -> None:
        self._panel, self._viewer = panel, viewer
        self._layer: Any = None
        self._images: dict[str, Any] = {}
        self._axes: tuple[int, ...] = ()
        self._table: Table = {}
        self._state: Any = None
        self.button = panel.add_button(
            "Save table…",
            self._ask,
            "Save each object's size, outline, centroid and mean intensity as CSV, for the last "
            "result as it now stands.",
        )
        self.button.setEnabled(False)

    def adopt(self, finished: Any) -> str:
        """Take over a finished run's measured layer, and say how many objects it has."""
        output = next((each for each in finished.outputs if isinstance(each, Measured)), None)
        if output is None:
            return ""
        table, sources = output.table, finished.job.inputs | finished.job.extras
        for layer in self._viewer.layers:
            if layer.data is output.data:
                self._layer, self._axes, self._table = layer, output.axes, table
                self._images = {name: sources[key] for name, key in output.images.items()}
                self._state = _state(layer)
                self.button.setEnabled(True)
                _follow_sliders(layer, self._viewer.dims, output.axes)
        frames = output.data.size // np.prod([output.data.shape[axis] for axis in output.axes])
        return f"{_count(table)}{f' in {frames:,} frames' * int(frames > 1)}."

    def save(self, path: str | Path) -> None:
        """Labels that were edited, moved or rescaled since are measured again first."""
        layer = self._layer
        if layer is None or layer not in self._viewer.layers:
            raise ValueError("There is no measured layer to save. Press Run first.")
        if (state := _state(layer)) != self._state:
            ours = list(layer.features) == list(self._table)
            self._table = measure(
                layer.data,
                {name: source.read() for name, source in self._images.items()},
                to_world=data_to_world(layer),
                units=layer.units,
                axis_labels=layer.axis_labels,
                axes=self._axes,
            )
            self._state = state
            if ours:  # columns that the user added stay
                layer.features = self._table
                _follow_sliders(layer, self._viewer.dims, self._axes)
        _write(self._table, Path(path))
        self._panel.say(f"Saved {_count(self._table)} of “{layer.name}” to {path}.")

    def _ask(self) -> None:
        name = re.sub(r"[^\w -]", "_", self._layer.name)[:100]
        path, _ = QFileDialog.getSaveFileName(
            self._panel, "Save table", f"{name}.csv", "CSV (*.csv)"
        )
        try:
            if path:
                self.save(path)
        except ValueError as error:
            self._panel.say(str(error), problem=True)
        except OSError as error:
            reason = error.strerror or error
            self._panel.say(f"Cannot write {path}: {reason}. Choose another place.", problem=True)


def _count(table: Table) -> str:
    count = len(table["label"])
    return f"{count:,} object{'s' * (count != 1)}"


def _state(layer: Any) -> tuple[Any, ...]:
    pixels = zlib.crc32(np.ascontiguousarray(layer.data).data)
    return pixels, data_to_world(layer).tolist(), str(layer.units), layer.axis_labels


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


def _follow_sliders(layer: Any, dims: Any, axes: tuple[int, ...]) -> None:
    """napari shows one row for an id. Where ids recur, that has to be the row of the frame."""
    table = layer.features
    if table["label"].is_unique:
        return
    centres = table[[name for name in table if name.startswith("centroid ")]].to_numpy()
    world = data_to_world(layer)
    batch = [axis for axis in range(layer.ndim) if axis not in axes]
    frames = np.linalg.solve(world[:-1, :-1], (centres - world[:-1, -1]).T).T[:, batch].round()
    point = partial(_point_at_frame, layer, dims, batch, frames, table["label"].to_numpy())
    layer.events.set_data.connect(point, position="last")
    point()


def _point_at_frame(
    layer: Any, dims: Any, batch: list[int], frames: np.ndarray, ids: np.ndarray, *_: Any
) -> None:
    table = layer.features
    if "label" not in table or not np.array_equal(table["label"], ids):
        return  # the table has been replaced since
    shown = (frames == np.round(list(slider_position(layer, dims, batch).values()))).all(axis=1)
    shown &= not {axis + dims.ndim - layer.ndim for axis in batch} & set(dims.displayed)
    layer.features = table.assign(index=np.where(shown, ids.astype(object), np.array(None)))
