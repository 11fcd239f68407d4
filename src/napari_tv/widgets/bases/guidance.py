"""What helps a user on: the dock's page of the manual, and links to the usual next steps."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..form.manual import Manual
from .tabs import bring_forward, open_dock

COUNT = {"Next: find and count objects": "Balloon"}
MEASURE = {"Next: measure, filter and correct them": "Measure"}


class Guidance:
    def __init__(self, dock: Any) -> None:
        self._dock = dock
        self.manual: Manual | None = None
        dock.heading.setText(dock.job_title)
        dock.help_link.offer({"Help": self._show_page})

    def _show_page(self) -> None:
        self.manual = self.manual or Manual(self._dock)
        try:
            self.manual.show_page(self._dock.page)
        except OSError as error:
            self._dock.explain(error)

    def offer_next_steps(self) -> None:
        """In front of the links that the run's summary has offered."""
        dock = self._dock
        steps: dict[str, Callable[[], None]] = {
            text: partial(self._go_on, step) if isinstance(step, str) else step
            for text, step in dock.next_steps().items()
        }
        dock.links.offer(steps | dock.links.actions_by_text)

    def _go_on(self, title: str) -> None:
        viewer, result = self._dock.viewer, self._dock.results.main
        if result is not None:
            viewer.layers.selection.active = result
        following = open_dock(viewer, title)
        bring_forward(following)
        following.take_selected_layer()
