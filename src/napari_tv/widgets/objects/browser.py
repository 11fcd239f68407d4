"""The count, table and plot of the objects, linked to each other and to the viewer."""

from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from ...image.objects import Measurements
from ...image.tracks import time_title
from ..form.choices import Choice
from ..form.panel import PROBLEM_STYLE
from .colours import Colours, value_range
from .mouse import MouseTools
from .plot import ColumnPlot
from .subject import Subject
from .table import TableView, as_text

_LEAST_HEIGHT = 215  # screen pixels; five rows, or a plot that can be read


class Browser(QWidget):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer, self._colours = viewer, Colours()
        self._subject: Subject | None = None
        self._all: Measurements | None = None
        self._kept = np.ones(0, bool)
        #: The rows that pass the filters.
        self.shown: Measurements | None = None
        self.count, self.legend = (
            QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=True) for _ in range(2)
        )
        self.count.setMinimumWidth(1)
        self.legend.hide()
        self.tools, self.table, self.plot = MouseTools(viewer), TableView(), ColumnPlot()
        self.colour_by = Choice({"Own colours": None})
        self.colour_by.tooltip = "Colour the objects by a column."
        self.save_button = QPushButton("Save table…", toolTip="Save these rows as CSV.")
        self.tabs = QTabWidget(minimumHeight=_LEAST_HEIGHT)
        # The plot's own wish for height would push the buttons out of sight.
        self.tabs.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        self.tabs.addTab(self.table, "Table")
        self.tabs.addTab(self.plot, "Plot")
        below, column = QHBoxLayout(), QVBoxLayout(self)
        below.addWidget(self.colour_by.native, 1)
        below.addWidget(self.save_button)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self.count)
        column.addWidget(self.tools)
        column.addWidget(self.tabs, 1)
        column.addLayout(below)
        column.addWidget(self.legend)
        self.table.picked.connect(self._go_to)
        self.plot.picked.connect(self._go_to)
        self.tools.clicked.connect(self._select_label)
        self.colour_by.native.activated.connect(self._recolour)

    def show_nothing(self, why: str, problem: bool = False) -> None:
        self._follow(None)
        self._all = self.shown = None
        self._say(why, problem)
        self.table.show_table({})
        self.plot.show_table({})
        self._recolour()

    def show_objects(self, subject: Subject, table: Measurements, kept: np.ndarray) -> None:
        if table is self._all and np.array_equal(kept, self._kept):
            return
        self._follow(subject)
        self._all, self._kept, self.shown = table, kept, table.take(kept)
        noun = "object" if table.row_count == 1 else "objects"
        text = f"{table.row_count:,} {noun}"
        if not kept.all():
            text = f"{kept.sum():,} of {text} kept; the others are grey"
        if "track" in table.columns:
            tracks = len(np.unique(table.columns["track"][kept]))
            text += f", in {tracks:,} {'track' if tracks == 1 else 'tracks'}"
            text += ". Click an object to plot it over time"
        elif len(np.unique(table.columns["label"])) < table.row_count:
            text += ". Each frame counts apart"
        self._say(f"{text}.", False)
        self.table.show_table(self.shown.columns)
        self.plot.show_table(self.shown.columns)
        self.colour_by.offer({"Own colours": None} | {f"By {t}": t for t in table.columns})
        self._view_changed()

    def _say(self, text: str, problem: bool) -> None:
        self.count.setText(text)
        self.count.setStyleSheet(PROBLEM_STYLE if problem else "")

    def _follow(self, subject: Subject | None) -> None:
        if self._subject is not None:
            self._subject.layer.events.selected_label.disconnect(self._mark_selected)
            self._viewer.dims.events.point.disconnect(self._view_changed)
        self._subject = subject
        if subject is not None:
            subject.layer.events.selected_label.connect(self._mark_selected)
            self._viewer.dims.events.point.connect(self._view_changed)

    def _view_changed(self, *_: Any) -> None:
        self._mark_selected()
        self._recolour()

    def _select_label(self, label: int) -> None:
        if self._subject is not None:
            self._subject.layer.selected_label = label
            self._mark_selected()
            if label and self.shown is not None and time_title(self.shown.columns):
                self.tabs.setCurrentWidget(self.plot)

    def _mark_selected(self, *_: Any) -> None:
        if self._subject is None or self.shown is None:
            return
        same = self.shown.columns["label"] == self._subject.layer.selected_label
        rows = np.flatnonzero(same & self._subject.in_frame(self.shown, self._viewer.dims))
        row = int(rows[0]) if len(rows) else None
        self.table.select(row)
        self.plot.select(row)

    def _go_to(self, row: int) -> None:
        if self._subject is None or self.shown is None:
            return
        dims, label = self._viewer.dims, int(self.shown.columns["label"][row])
        point = list(dims.point)
        for axis, at in self._subject.in_world(self.shown.centres[row]).items():
            point[axis] = at
        sliders = list(dims.not_displayed)
        steps = [round((point[a] - dims.range[a].start) / dims.range[a].step) for a in sliders]
        self._subject.layer.selected_label = label
        if sliders:
            dims.set_current_step(sliders, steps)
        self._viewer.scene.camera.center = [point[axis] for axis in dims.displayed]
        self._mark_selected()

    def _recolour(self, *_: Any) -> None:
        subject, table, title = self._subject, self._all, self.colour_by.value
        self.legend.setVisible(table is not None and title is not None)
        if subject is None or table is None or (title is None and self._kept.all()):
            self._colours.restore()
            return
        here, shades = subject.in_frame(table, self._viewer.dims), None
        if title is not None:
            low, high = value_range(table.columns[title][self._kept])
            shades = (table.columns[title][here].astype(float) - low) / (high - low or 1)
            ends = [as_text(np.float64(end)) for end in (low, high)]
            self.legend.setText(f"From purple, {ends[0]}, to yellow, {ends[1]}.")
        self._colours.show(subject.layer, table.columns["label"][here], self._kept[here], shades)
