"""A table that is measured again in the background whenever its labels change."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QObject, QTimer, Signal

from ...core.progress import Progress, ProgressCallback
from ...image.calibrated import CalibratedImage
from ...image.objects import Measurements
from ..running.runner import Runner
from .subject import Subject

_PAUSE_MS = 80  # edits this close together are measured once
_EDITS = ("data", "paint", "set_data")  # undo and redo announce themselves only by redrawing


class Measured(NamedTuple):
    subject: Subject
    state: tuple[Any, ...]
    table: Measurements


def measured(
    subject: Subject, before: Measured | None, progress: ProgressCallback
) -> tuple[CalibratedImage, Measured]:
    """The labels as they stand and their table, which is `before` if nothing has changed."""
    labels = subject.labels()
    data = labels.data
    is_read = isinstance(data, np.ndarray)
    state = subject.key, data.shape, zlib.crc32(data.data) if is_read else object()
    if before is not None and before.state == state:
        return labels, before
    table = subject.measure(labels, lambda: progress(Progress(0.0, "Measuring")))
    return labels, Measured(subject, state, table)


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
            self._runner.start(lambda progress: measured(subject, before, progress)[1], "Measure")

    def _succeeded(self, new: Measured, _: list[Warning]) -> None:
        self.show(new)

    def _failed(self, error: Exception) -> None:
        self.current, self.problem = None, str(error) or type(error).__name__
        self.changed.emit()
