"""Keeping a measured layer's `features` true while it is painted on, moved or rescaled."""

import zlib
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...image.measurements import Table, measure
from .axes import slider_position
from .inputs import Input
from .measurements import MeasuredOutput, as_features
from .region import data_to_world

_CHANGES = ("data", "scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_measurer = ThreadPoolExecutor(1, "napari-tv measuring")


class _Measurement(NamedTuple):
    state: tuple[Any, ...]  # of the labels that were measured
    table: Table


class Features:
    """Call `poll` now and then. A table to which the user added columns is left as it is."""

    def __init__(self, layer: Any, dims: Any, output: MeasuredOutput, images: Mapping[str, Input]):
        self.layer = layer
        self._dims, self._axes, self._images = dims, output.axes, images
        self._tracking = output.tracking
        self._shown = _Measurement(_state(layer.data, _placement(layer)), output.table)
        self._changed = False
        self._pending: Future[_Measurement] | None = None
        self._pointer: Any = None
        for name in _CHANGES:
            getattr(layer.events, name).connect(self._note_change)
        layer.events.paint.connect(self._note_paint)
        self._follow_sliders()

    def _note_change(self) -> None:
        self._changed = True

    def _note_paint(self) -> None:
        self._changed = True
        self.layer.events.set_data.connect(self._note_change)  # all that undo and redo emit

    @property
    def table(self) -> Table:
        """As last measured. It has no columns if the labels no longer fit their image."""
        return self._shown.table

    def poll(self) -> None:
        """Show a finished measurement, and start one in the background if another is due."""
        if self._pending is not None and self._pending.done():
            done, self._pending = self._pending, None
            # Labels that no longer fit their image have no table; `current` names the cause.
            self._show(_Measurement((), {}) if done.exception() else done.result())
        if self._changed and self._pending is None:
            self._changed = False
            self._pending = _measurer.submit(self._measure, self.layer.data, _placement(self.layer))

    def current(self) -> Table:
        """The table of the layer as it stands, even if a script changed it without an event."""
        self._pending = None
        self._show(self._measure(self.layer.data, _placement(self.layer)))
        return self._shown.table

    def _measure(self, data: Any, placement: dict[str, Any]) -> _Measurement:
        labels, shown = np.array(data), self._shown  # a copy, since the brush stays free
        if (state := _state(labels, placement)) == shown.state:
            return shown
        images = {name: source.read() for name, source in self._images.items()}
        table = measure(labels, images, axes=self._axes, **placement, **self._tracking)
        return _Measurement(state, table)

    def _show(self, new: _Measurement) -> None:
        old, self._shown = self._shown, new
        if new is not old and list(self.layer.features) == list(old.table):
            self.layer.features = as_features(new.table) if new.table else {}
            self._follow_sliders()

    def _follow_sliders(self) -> None:
        """napari shows one row for an id. Where ids recur, that has to be the row of the frame."""
        layer, table = self.layer, self.layer.features
        if self._pointer is not None:
            layer.events.set_data.disconnect(self._pointer)
        if "label" not in table or table["label"].is_unique:
            return
        centres = table[[name for name in table if name.startswith("centroid ")]].to_numpy()
        world = data_to_world(layer)
        batch = [axis for axis in range(layer.ndim) if axis not in self._axes]
        frames = np.linalg.solve(world[:-1, :-1], (centres - world[:-1, -1]).T).T[:, batch].round()
        ids = table["label"].to_numpy()
        self._pointer = partial(_point_at_frame, layer, self._dims, batch, frames, ids)
        layer.events.set_data.connect(self._pointer, position="last")
        self._pointer()


def _placement(layer: Any) -> dict[str, Any]:
    world = data_to_world(layer).tolist()
    return {"to_world": world, "units": layer.units, "axis_labels": layer.axis_labels}


def _state(labels: np.ndarray, placement: dict[str, Any]) -> tuple[Any, ...]:
    return labels.shape, zlib.crc32(np.ascontiguousarray(labels).data), str(placement)


def _point_at_frame(
    layer: Any, dims: Any, batch: list[int], frames: np.ndarray, ids: np.ndarray, *_: Any
) -> None:
    table = layer.features
    if "label" not in table or not np.array_equal(table["label"], ids):
        return  # the table has been replaced since
    shown = (frames == np.round(list(slider_position(layer, dims, batch).values()))).all(axis=1)
    shown &= not {axis + dims.ndim - layer.ndim for axis in batch} & set(dims.displayed)
    layer.features = table.assign(index=np.where(shown, ids.astype(object), np.array(None)))
