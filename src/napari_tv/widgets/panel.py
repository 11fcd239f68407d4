"""The look that all docks share: a scrolling form above a footer that stays in view."""

from decimal import ROUND_CEILING, Context
from typing import Any, TypeVar

from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import (
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible

from .plot import Plot

Field = TypeVar("Field")


def rounded_up(bound: float) -> str:
    """Two digits of a bound, never less than it."""
    return f"{float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(str(bound))):g}"


def _form() -> tuple[QWidget, QFormLayout]:
    holder = QWidget()
    form = QFormLayout(holder)
    form.setContentsMargins(0, 0, 0, 0)
    form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return holder, form


class Panel(QWidget):
    """Widgets and layout only; `Dock` gives them their behaviour."""

    def __init__(self) -> None:
        super().__init__()
        self.fields: dict[str, Any] = {}
        self._labels: dict[str, str] = {}
        self._idle: set[str] = set()
        common, self._common = _form()
        advanced, self._advanced = _form()
        self.advanced = QCollapsible("Advanced")
        self.advanced.setDuration(0)
        self.advanced.layout().setContentsMargins(0, 0, 0, 0)
        self.advanced.addWidget(advanced)
        self.plots = [Plot(), Plot()]

        body = QWidget()
        column = QVBoxLayout(body)
        column.setContentsMargins(0, 0, 4, 0)
        for widget in (common, self.advanced, *self.plots):
            column.addWidget(widget)
        column.addStretch()
        scroll = QScrollArea(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroll.setWidget(body)

        self.status = QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=True)
        self.status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.status.setMinimumWidth(1)  # a long word may not widen the dock
        self.bar = QProgressBar(visible=False)
        self.run_button = QPushButton("Run", toolTip="Solve, and add the result as a new layer.")
        self.cancel_button = QPushButton("Cancel", toolTip="Stop, and keep nothing.", enabled=False)
        self.copy_button = QPushButton("Copy as Python", enabled=False)
        self.copy_button.setToolTip("Copy a script that repeats the last run in napari's console.")
        self.reset_button = QPushButton("Reset", toolTip="Put every setting back to its default.")

        self.buttons = QHBoxLayout()
        self.buttons.addWidget(self.run_button, 2)
        self.buttons.addWidget(self.cancel_button, 1)
        lesser = QHBoxLayout()
        lesser.addWidget(self.copy_button, 2)
        lesser.addWidget(self.reset_button, 1)
        outer = QVBoxLayout(self)
        outer.setContentsMargins(6, 4, 6, 4)
        outer.addWidget(scroll, 1)
        outer.addWidget(self.status)
        outer.addWidget(self.bar)
        outer.addLayout(self.buttons)
        outer.addLayout(lesser)
        self.setMinimumWidth(300)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def sizeHint(self) -> QSize:
        return QSize(330, 560)

    def add(self, name: str, label: str, field: Field, tip: str, advanced: bool = False) -> Field:
        self.fields[name], self._labels[name] = field, label
        self.add_row(label, field.native, tip, advanced)  # type: ignore[attr-defined]
        return field

    def add_advanced(self, name: str, label: str, field: Field, tip: str) -> Field:
        return self.add(name, label, field, tip, advanced=True)

    def add_row(self, label: str, widget: QWidget, tip: str, advanced: bool = False) -> None:
        tip = f"<p>{tip}</p>"  # rich text, so that Qt wraps it
        widget.setToolTip(tip)
        form = self._advanced if advanced else self._common
        if label:
            form.addRow(QLabel(label, toolTip=tip), widget)
        else:
            form.addRow(widget)

    def reveal(self, field: Any, visible: bool) -> None:
        widget = getattr(field, "native", field)
        for form in (self._common, self._advanced):
            if form.indexOf(widget) >= 0:
                form.setRowVisible(widget, visible)

    def show_only(self, applies: bool, *names: str) -> None:
        """Show these fields if they apply. If not, `applying` leaves them out."""
        for name in names:
            self.reveal(self.fields[name], applies)
            (self._idle.discard if applies else self._idle.add)(name)

    def applying(self, *names: str) -> dict[str, Any]:
        """The values of those of these fields that the dock has and shows."""
        return self.values(*(n for n in names if n in self.fields and n not in self._idle))

    def value(self, name: str) -> Any:
        """A field's value, or an error that names the field."""
        try:
            return self.fields[name].value
        except ValueError as error:
            raise ValueError(f"{self._labels[name]}: {error}") from None

    def values(self, *names: str) -> dict[str, Any]:
        return {name: self.value(name) for name in names}

    def say(self, text: str, problem: bool = False) -> None:
        self.status.setText(text if len(text) <= 600 else text[:600] + "…")
        if (style := "color: #e8745c;" * problem) != self.status.styleSheet():
            self.status.setStyleSheet(style)

    def set_running(self, running: bool) -> None:
        self.run_button.setEnabled(not running)
        self.cancel_button.setEnabled(running)
        self.bar.setValue(0)
        self.bar.setVisible(running)
