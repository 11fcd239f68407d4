"""A histogram of one column of a table of objects, or a scatter plot of two."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from qtpy.QtCore import Signal
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QHBoxLayout, QVBoxLayout, QWidget

from ...image.measurements import Table
from ...image.tracks import time_title
from ..form.choices import Choice

_DATA, _SELECTED = "#3c9ee8", "#f0a030"
_MOST_BINS = 50  # more would be thinner than a few screen pixels
_TEXT_POINTS = 8
_FAINT = 0.15  # opacity


class ColumnPlot(QWidget):
    """It is drawn only while it can be seen. A click on a dot picks its row."""

    picked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.across, self.up = Choice(), Choice()
        self.across.tooltip = "The column along the bottom."
        self.up.tooltip = "A histogram, or the column to plot against the first."
        self.canvas = FigureCanvasQTAgg(Figure(layout="constrained", facecolor="none"))
        self.canvas.setStyleSheet("background: transparent;")
        self.axes = self.canvas.figure.add_subplot()
        self._table: Table = {}
        self._row: int | None = None
        choices, column = QHBoxLayout(), QVBoxLayout(self)
        for choice in (self.across, self.up):
            choices.addWidget(choice.native)
            choice.native.activated.connect(self._draw)
        column.setContentsMargins(0, 2, 0, 0)
        column.addLayout(choices)
        column.addWidget(self.canvas, 1)
        self.canvas.mpl_connect("pick_event", self._pick)

    def show_table(self, table: Table) -> None:
        self._table, self._row = table, None
        if table:
            titles = {title: title for title in table}
            time, size = time_title(table), list(table)[1]
            across, up = (time, size) if time else (size, None)
            self.across.offer(titles, across, keep=not self.across.at_default)
            self.up.offer({"Histogram": None} | titles, up, keep=not self.up.at_default)
        self._draw()

    def select(self, row: int | None) -> None:
        if row != self._row:
            self._row = row
            self._draw()

    def showEvent(self, event: QShowEvent | None) -> None:
        super().showEvent(event)
        self._draw()

    def _pick(self, event: Any) -> None:
        self.picked.emit(int(event.ind[0]))

    def _draw_course(self, x: np.ndarray, y: np.ndarray, row: int) -> None:
        """One object through time, with the other objects' dots faint behind it."""
        own = self._table["label"] == self._table["label"][row]
        self.axes.lines[0].set_alpha(_FAINT)
        self.axes.plot(x[own], y[own], ".-", color=_SELECTED)

    def _draw(self, *_: Any) -> None:
        if not self.isVisible():
            return
        axes, across, up = self.axes, self.across.value, self.up.value
        ink = self.palette().color(self.foregroundRole()).name()
        axes.clear()
        axes.set_facecolor("none")
        axes.tick_params(colors=ink, labelsize=_TEXT_POINTS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[:].set_color(ink)
        if self._table:
            x = self._table[across].astype(float)
            if up is None:
                known = x[np.isfinite(x)]
                axes.hist(known, min(int(np.sqrt(known.size)) * 2 + 1, _MOST_BINS), color=_DATA)
                if self._row is not None:
                    axes.axvline(x[self._row], color=_SELECTED)
            else:
                y = self._table[up].astype(float)
                axes.plot(x, y, ".", color=_DATA, picker=True)
                if self._row is not None:
                    if across == time_title(self._table):
                        self._draw_course(x, y, self._row)
                    axes.plot(x[self._row], y[self._row], "o", color=_SELECTED)
            look: dict[str, Any] = {"color": ink, "fontsize": _TEXT_POINTS, "parse_math": False}
            axes.set_xlabel(across, **look)
            axes.set_ylabel("\n(".join((up or "objects").rsplit(" (", 1)), **look)
        self.canvas.draw()
