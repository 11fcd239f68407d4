"""When a dock's live preview is solved: soon after a change, and never beside a run."""

from typing import Any

from qtpy.QtCore import QObject, QTimer

from ..running.job import Job
from ..running.runner import Runner
from .tabs import Tab

_DEBOUNCE_MS = 30  # changes this close together start one preview
_STALE_SECONDS = 0.3  # an outdated preview that has run this long is dropped, not awaited


class Preview(QObject):
    """It solves the dock's `job(preview=True)`, and hands the outcome to its `show_preview`."""

    def __init__(self, dock: Any, tab: Tab) -> None:
        super().__init__(dock)
        self._dock, self._tab = dock, tab
        self._resumes = False
        self._runner = Runner(self)
        self._runner.progressed.connect(self._show_progress)
        self._runner.succeeded.connect(dock.show_preview)
        self._runner.failed.connect(dock.explain)
        self._debounce = QTimer(self, singleShot=True, interval=_DEBOUNCE_MS)
        self._debounce.timeout.connect(self._solve)
        tab.covered_changed.connect(self._covered_changed)

    @property
    def is_due(self) -> bool:
        """Whether one has been requested, and has not started yet."""
        return bool(self._debounce.isActive())

    @property
    def is_on(self) -> bool:
        """Whether a preview is on screen or being solved."""
        wanted = "live" in self._dock.fields and self._dock.value("live")
        return bool(wanted and (self._dock.live.exists or self._runner.busy))

    def request(self, *_: Any) -> None:
        dock = self._dock
        if "live" not in dock.fields or dock.is_blocked:
            return
        if self._tab.is_covered or not dock.value("live"):
            self.stop()
            dock.live.remove()
        elif not dock.is_running and not self.is_due:
            self._debounce.start()

    def refresh(self, *_: Any) -> None:
        """Request a new one only if there is one already."""
        if self.is_on:
            self.request()

    def start(self, job: Job) -> None:
        self._debounce.stop()
        if not self._dock.is_running:
            self._dock.warm_up.stop()
            self._runner.start(job.run, f"{self._dock.title} preview")

    def stop(self) -> None:
        self._debounce.stop()
        self._runner.cancel()

    def drop(self) -> None:
        """Take away what is on screen or being solved. A request that is due stands."""
        self._runner.cancel()
        QTimer.singleShot(0, self._dock.live.remove)  # the layer list may be mid-change

    def _solve(self) -> None:
        if self._runner.busy and self._runner.seconds < _STALE_SECONDS:
            self._debounce.start()
            return
        try:
            self.start(self._dock.job(preview=True))
        except ValueError as error:
            self._runner.cancel()
            self._dock.explain(error)

    def _show_progress(self, fraction: float, stage: str) -> None:
        if self._runner.seconds > _STALE_SECONDS:
            self._dock.set_status(f"Preview: {stage.lower()}… {fraction:.0%}")

    def _covered_changed(self) -> None:
        """The preview of a covered tab would hide what the tab in front is working on."""
        if self._tab.is_covered:
            self._resumes = self.is_on or self.is_due
            self._debounce.stop()
            self.drop()
        elif self._resumes:
            self.request()
