"""Stop, for the docks that show their result while it is being made."""

from typing import Any

from qtpy.QtWidgets import QPushButton

from .dock import Dock


class StoppableDock(Dock):
    def add_stop_button(self, tip: str) -> None:
        self.stop_button = QPushButton("Stop and keep", toolTip=tip, enabled=False, visible=False)
        self.buttons.insertWidget(1, self.stop_button, 1)
        self.stop_button.clicked.connect(self.stop)

    def keep_frame(self) -> str:
        """Hand the live layer to the user, and say so."""
        raise NotImplementedError

    def set_running(self, running: bool) -> None:
        super().set_running(running)
        self.stop_button.setEnabled(False)
        self.stop_button.setVisible(running)

    def show_frame(self, array: Any) -> None:
        super().show_frame(array)
        self.stop_button.setEnabled(True)

    def stop(self) -> None:
        """End the run, and keep what is on screen."""
        if self.stop_button.isEnabled():
            kept = self.keep_frame()
            self.cancel()
            self.set_status(f"Stopped. {kept}")
