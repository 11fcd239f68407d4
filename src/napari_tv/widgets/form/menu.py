"""The footer's menu, for what is needed now and then."""

from qtpy.QtGui import QAction
from qtpy.QtWidgets import QAbstractButton, QMenu, QWidget


class ButtonMenu(QMenu):
    """Each entry presses a button that is not on show, so that scripts can press it too."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent, toolTipsVisible=True)
        self._buttons: list[tuple[QAction, QAbstractButton]] = []
        self.aboutToShow.connect(self._mirror)

    def add_button(self, button: QAbstractButton) -> None:
        button.setParent(self.parent())
        button.hide()
        action = self.addAction(button.text())
        action.setToolTip(button.toolTip())
        action.setCheckable(button.isCheckable())
        action.triggered.connect(button.click)
        self._buttons.append((action, button))

    def _mirror(self) -> None:
        for action, button in self._buttons:
            action.setEnabled(button.isEnabled())
            action.setChecked(button.isChecked())
