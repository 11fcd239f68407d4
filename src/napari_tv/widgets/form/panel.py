"""The look that all docks share: a scrolling form above a footer that stays in view."""

import html
from collections.abc import Callable, Sequence
from decimal import ROUND_CEILING, Context
from typing import Any, ClassVar, TypeVar

from magicgui.widgets import Container, PushButton, Widget
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import (
    QCheckBox,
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

from .menu import ButtonMenu
from .plot import Plot
from .status import Links

Field = TypeVar("Field", bound=Widget)

_LEAST_WIDTH = 300  # screen pixels; the widest label beside a slider and its box
_PREFERRED_SIZE = (330, 560)  # screen pixels; fits a 1280 × 720 screen
_STATUS_LETTERS = 600  # a longer message is cut, or it would push the form out of view
PROBLEM_STYLE = "color: #e8745c;"  # readable in the dark and the light theme


def rounded_up(bound: float) -> str:
    """Two digits of a bound, never less than it."""
    return f"{float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(str(bound))):g}"


def shortened(items: Sequence[Any], most: int) -> str:
    """The first few, with commas between them, and an ellipsis if there are more."""
    listed = ", ".join(map(str, items[:most]))
    return f"{listed}…" if len(items) > most else listed


def _wrapped(tip: str) -> str:
    return f"<p>{tip}</p>"  # Qt wraps only rich text


def _form() -> Container:
    form: Container = Container()
    form.margins = (0, 0, 0, 0)
    return form


class _Fold(QCollapsible):
    """Its arrow is text, which takes the theme's colour; superqt's icon stays black."""

    def __init__(self, title: str, *contents: QWidget) -> None:
        super().__init__()
        self._title, self._note = title, ""
        self.toggleButton().setIconSize(QSize(0, 0))
        self.setDuration(0)
        for content in contents:
            self.addWidget(content)
        for widget in (self, self.content()):
            widget.layout().setContentsMargins(0, 0, 0, 0)
        self.toggled.connect(self._show_arrow)
        self._show_arrow(False)

    def set_title(self, title: str) -> None:
        self._title = title
        self._show_arrow(self.isExpanded())

    def set_note(self, note: str) -> None:
        """Words behind the title, which tell of the folded contents."""
        self._note = note
        self._show_arrow(self.isExpanded())

    def _show_arrow(self, expanded: bool) -> None:
        self.setText(f"{'▾' if expanded else '▸'} {self._title} {self._note}".strip())


class Panel(QWidget):
    """Widgets and layout only; `Dock` gives them their behaviour."""

    #: The name that scripts open it by.
    title: ClassVar[str]

    def __init__(self) -> None:
        super().__init__()
        self.fields: dict[str, Any] = {}
        self._idle: set[str] = set()
        self.form, self.advanced_form = _form(), _form()
        self.advanced = _Fold("Advanced", self.advanced_form.native)
        self.plots = [Plot(), Plot()]
        self.plot_fold = _Fold("How the solver went", *self.plots)
        self.plot_fold.hide()

        body = QWidget()
        self.column = column = QVBoxLayout(body)
        column.setContentsMargins(0, 0, 4, 0)
        for widget in (self.form.native, self.advanced, self.plot_fold):
            column.addWidget(widget)
        column.addStretch()
        scroll = QScrollArea(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroll.setWidget(body)

        self.status = QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=True)
        self.status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.status.setMinimumWidth(1)  # a long word may not widen the dock
        self.links = Links()
        self.bar = QProgressBar(visible=False)
        self.run_button = QPushButton("Run", toolTip="Add the result as a new layer.")
        self.cancel_button = QPushButton("Cancel", toolTip="Stop, and keep nothing.", enabled=False)
        self.cancel_button.hide()
        self.copy_button = QPushButton("Copy as Python", enabled=False)
        self.copy_button.setToolTip("Copy a script that repeats the last run in napari's console.")
        self.reset_button = QPushButton("Reset settings", toolTip="Put all back to their defaults.")
        self.save_button = QPushButton("Save result…", enabled=False)
        self.save_button.setToolTip("Save the last result as a TIFF, with voxel size and settings.")

        self.compare_button = QPushButton("Hold to compare", enabled=False)
        self.compare_button.setToolTip("Hold this down, or Space on it, to see the input.")
        self.replace_box = QCheckBox("Run replaces the last result", enabled=False)
        self.replace_box.setToolTip(
            _wrapped("Run replaces its last result for this layer, unless you have changed that.")
        )

        self.more_button = QPushButton(
            "More", toolTip="Save, copy as Python, load settings, reset."
        )
        self.more_menu = ButtonMenu(self)
        for button in (self.save_button, self.copy_button, self.replace_box, self.reset_button):
            self.more_menu.add_button(button)
        self.more_button.setMenu(self.more_menu)

        self.heading = QLabel(styleSheet="font-weight: bold;")
        self.help_link = Links()
        self.help_link.setWordWrap(False)
        header = QHBoxLayout()
        header.addWidget(self.heading, 1)
        header.addWidget(self.help_link)
        self.buttons = QHBoxLayout()
        self.buttons.addWidget(self.run_button, 2)
        self.buttons.addWidget(self.cancel_button, 1)
        self.result_row = QHBoxLayout()
        self.result_row.addWidget(self.compare_button, 1)
        self.result_row.addWidget(self.more_button)
        outer = QVBoxLayout(self)
        outer.setContentsMargins(6, 4, 6, 4)
        outer.addLayout(header)
        outer.addWidget(scroll, 1)
        outer.addWidget(self.status)
        outer.addWidget(self.links)
        outer.addWidget(self.bar)
        outer.addLayout(self.buttons)
        outer.addLayout(self.result_row)
        self.setMinimumWidth(_LEAST_WIDTH)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def sizeHint(self) -> QSize:
        return QSize(*_PREFERRED_SIZE)

    def showEvent(self, event: QShowEvent | None) -> None:
        self._align_labels()
        super().showEvent(event)

    def _align_labels(self) -> None:
        """magicgui does so for each container apart, and measures without napari's font."""
        forms = (self.form, self.advanced_form)
        labels = [label for form in forms for label in form.native.findChildren(QLabel)]
        for label in labels:
            label.setMinimumWidth(0)
        widest = max(label.sizeHint().width() for label in labels)
        for label in labels:
            label.setMinimumWidth(widest)

    def add(self, name: str, label: str, field: Field, tip: str, advanced: bool = False) -> Field:
        field.name, field.label, field.tooltip = name, label, _wrapped(tip)
        self.fields[name] = field
        (self.advanced_form if advanced else self.form).append(field)
        field.label_changed.connect(self._align_labels)
        return field

    def add_advanced(self, name: str, label: str, field: Field, tip: str) -> Field:
        return self.add(name, label, field, tip, advanced=True)

    def add_button(
        self, text: str, action: Callable[[], None], tip: str, advanced: bool = False
    ) -> QPushButton:
        button = PushButton(text=text, tooltip=_wrapped(tip), gui_only=True)
        button.native.clicked.connect(action)
        (self.advanced_form if advanced else self.form).append(button)
        return button.native

    def show_only(self, applies: bool, *names: str) -> None:
        """Show these fields if they apply. If not, `applying` leaves them out."""
        for name in names:
            self.fields[name].visible = applies
            (self._idle.discard if applies else self._idle.add)(name)

    def hide_empty_lists(self, *names: str) -> None:
        """Hide those of these drop-down lists that have nothing to choose between."""
        for name in names:
            self.fields[name].visible = name not in self._idle and len(self.fields[name]) > 1

    def applying(self, *names: str) -> dict[str, Any]:
        """The values of those of these fields that the dock has and shows."""
        return self.values(*(n for n in names if n in self.fields and n not in self._idle))

    def value(self, name: str) -> Any:
        """A field's value, or an error that names the field."""
        try:
            return self.fields[name].value
        except ValueError as error:
            raise ValueError(f"{self.fields[name].label}: {error}") from None

    def values(self, *names: str) -> dict[str, Any]:
        return {name: self.value(name) for name in names}

    def set_status(self, text: str, problem: bool = False) -> None:
        is_long = len(text) > _STATUS_LETTERS
        self.status.setText(f"{text[:_STATUS_LETTERS]}…" if is_long else text)
        self.status.setToolTip(_wrapped(html.escape(text)) if is_long else "")
        if problem and any(f"“{field.label}”" in text for field in self.advanced_form):
            self.advanced.expand(animate=False)
        if (style := PROBLEM_STYLE if problem else "") != self.status.styleSheet():
            self.status.setStyleSheet(style)

    def set_running(self, running: bool) -> None:
        self.run_button.setEnabled(not running)
        self.cancel_button.setEnabled(running)
        self.cancel_button.setVisible(running)
        self.bar.setValue(0)
        self.bar.setVisible(running)
        if running:
            self.links.offer({})
