"""Runs one job at a time in a napari worker, with progress and Cancel."""

import math
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from napari.qt.threading import create_worker
from qtpy.QtCore import QObject, QTimer, Signal

from ...core.progress import Cancelled, Progress, ProgressCallback, compilations
from .lifetime import on_destroyed

Work = Callable[[ProgressCallback], Any]

_TICK_MS = 50  # between looks at a run's progress; often enough for the bar to look smooth
_FRAME_SECONDS = 0.1  # least time between frames of a moving front, each of which is a copy
_SOLVING_PER_DRAWING = 5  # time solving ÷ time drawing, so that watching costs a fifth at most


class _Run:
    """What the two threads share. It holds no widget, so it can outlive its dock."""

    def __init__(self, work: Work, title: str, animate: bool) -> None:
        self.work, self.title, self.animate = work, title, animate
        self.cancelled = threading.Event()
        self.progress = Progress(0.0, "Starting")
        self.frame: np.ndarray | None = None
        self.outcome: Any = None
        self.warnings: list[Warning] = []
        self.done = False
        self.started = time.perf_counter()
        self.next_frame = self.started + _FRAME_SECONDS
        self.frame_shown: float | None = None
        self.worker: Any = None

    def __repr__(self) -> str:
        return self.title  # napari shows this when asked to close during a run

    def __call__(self) -> None:
        try:
            self.outcome = self.work(self._report)
        except Exception as error:  # the worker would lose some kinds without a word
            self.outcome = error

    def _report(self, progress: Progress) -> None:
        if self.cancelled.is_set() or self.worker.abort_requested:
            raise Cancelled
        if self.animate and progress.preview and time.perf_counter() > self.next_frame:
            self.next_frame = math.inf  # until the window has drawn this one
            self.frame = progress.preview()
        self.progress = progress


def _cancel_all(runs: list[_Run]) -> None:
    while runs:
        runs.pop().cancelled.set()


class Runner(QObject):
    """A cancelled job is let go at once, even in the middle of compiling, and never reports."""

    progressed = Signal(float, str)
    framed = Signal(object)  # the main array as it stands
    succeeded = Signal(object, list)  # the job's value, and its warnings
    failed = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.frame_seconds = _FRAME_SECONDS
        self._current: list[_Run] = []
        self._timer = QTimer(self)
        self._timer.setInterval(_TICK_MS)
        self._timer.timeout.connect(self._tick)
        on_destroyed(self, lambda runner: _cancel_all(runner._current))
        weakref.finalize(self, _cancel_all, self._current)

    @property
    def busy(self) -> bool:
        return bool(self._current)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._current[0].started if self._current else 0.0

    def start(self, work: Work, title: str, animate: bool = False) -> None:
        self.cancel()
        run = _Run(work, title, animate)
        run.worker = create_worker(run, _start_thread=False)
        run.worker.warned.connect(lambda warning: run.warnings.append(warning[0]))
        run.worker.finished.connect(lambda: setattr(run, "done", True))
        run.worker.finished.connect(self._tick)
        self._current.append(run)
        self._timer.start()
        run.worker.start()

    def cancel(self) -> None:
        self._timer.stop()
        _cancel_all(self._current)

    def _tick(self) -> None:
        if not self._current:
            return
        run = self._current[0]
        if run.done:
            self.cancel()
            outcome, run.outcome = run.outcome, None
            if isinstance(outcome, Exception):
                self.failed.emit(outcome)
            else:
                self.succeeded.emit(outcome, run.warnings)
            return
        stage = "Compiling, on first use only" if compilations else run.progress.stage
        self.progressed.emit(run.progress.fraction, stage)
        now = time.perf_counter()
        if run.frame_shown is not None:
            # Drawing holds up the worker, so a slow display gets fewer frames.
            drawing = now - run.frame_shown - _TICK_MS / 1000
            run.next_frame, run.frame_shown = (
                now + max(_SOLVING_PER_DRAWING * drawing, self.frame_seconds),
                None,
            )
        frame, run.frame = run.frame, None
        if frame is not None:
            run.frame_shown = now
            self.framed.emit(frame)
