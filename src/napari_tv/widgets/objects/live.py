"""A table that is measured again in the background whenever its labels change."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QObject, QTimer, Signal

from ...core.progress import Progress, ProgressCallback
from ...image.calibrated import CalibratedImage
from ...image.objects import Measurements, joined
from ..running.runner import Runner
from .subject import Subject

_PAUSE_MS = 80  # edits this close together are measured once
_EDITS = ("data", "paint", "set_data")  # undo and redo announce themselves only by redrawing


class Measured(NamedTuple):
    subject: Subject
    labels: CalibratedImage  # a copy, as they stood
    table: Measurements


def measured(subject: Subject, before: Measured | None, progress: ProgressCallback) -> Measured:
    """The labels as they stand. Only the objects that changed since `before` are measured."""

    def poll() -> None:
        progress(Progress(0.0, "Measuring"))

    labels = subject.labels()
    if (
        before is None
        or before.subject.key != subject.key
        or before.labels.data.shape != labels.data.shape
        or not all(isinstance(each.data, np.ndarray) for each in (before.labels, labels))
    ):
        return Measured(subject, labels, subject.measure(labels, poll))
    old, new = before.labels.data, labels.data
    if not (changed := old != new).any():
        return before
    ids = np.union1d(old[changed], new[changed])
    fresh = subject.measure(replace(labels, data=np.where(np.isin(new, ids), new, 0)), poll)
    same = before.table.take(~np.isin(before.table.columns["label"], ids))
    table = joined([same, fresh])
    spatial = [axis - new.ndim for axis in labels.spatial_axes if new.shape[axis] > 1]
    frames = np.rint(np.delete(table.centres, spatial, axis=1)).T
    return Measured(
        subject, labels, table.take(np.lexsort([table.columns["label"], *frames[::-1]]))
    )


class LiveTable(QObject):
    """Labels that are not in memory are left unread until they are handed to `show`."""

    changed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.subject: Subject | None = None
        self.current: Measured | None = None
        self.problem = ""
        self._runner = Runner(self)
        self._runner.succeeded.connect(self._succeeded)
        self._runner.failed.connect(self._failed)
        self._pause = QTimer(self, singleShot=True, interval=_PAUSE_MS)
        self._pause.timeout.connect(self._start)

    @property
    def busy(self) -> bool:
        return self._runner.busy or self._pause.isActive()

    def watch(self, subject: Subject | None) -> None:
        before, self.subject = self.subject, subject
        if before and subject and before.key == subject.key:
            if before.region.data is not subject.region.data:
                self._request()
            return
        for name in _EDITS:
            if before is not None:
                getattr(before.layer.events, name).disconnect(self._request)
            if subject is not None:
                getattr(subject.layer.events, name).connect(self._request)
        self._runner.cancel()
        self._pause.stop()
        self.current, self.problem = None, ""
        self._request()
        self.changed.emit()

    def show(self, new: Measured) -> None:
        if new is not self.current and self.subject and self.subject.key == new.subject.key:
            self.current, self.problem = new, ""
            self.changed.emit()

    def _request(self, *_: Any) -> None:
        if self.subject is not None and not self.subject.region.is_lazy:
            self._pause.start()

    def _start(self) -> None:
        subject, before = self.subject, self.current
        if self._runner.busy:
            self._pause.start()
        elif subject is not None:
            self._runner.start(lambda progress: measured(subject, before, progress), "Measure")

    def _succeeded(self, new: Measured, _: list[Warning]) -> None:
        self.show(new)

    def _failed(self, error: Exception) -> None:
        self.current, self.problem = None, str(error) or type(error).__name__
        self.changed.emit()
