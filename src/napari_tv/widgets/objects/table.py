"""A sortable view of a table of objects. Only the cells in sight are ever formatted."""

from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt, Signal
from qtpy.QtWidgets import QAbstractItemView, QTableView

from ...image.measurements import Table

_DIGITS = 5  # on screen; a saved table has them all
_ROW_HEIGHT = 20  # screen pixels


def as_text(value: Any) -> str:
    if isinstance(value, np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, np.floating):
        return str(value)
    if np.isnan(value):
        return ""
    return f"{value:.0f}" if 10**_DIGITS <= abs(value) < 1e15 else f"{value:.{_DIGITS}g}"


class _Model(QAbstractTableModel):
    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.titles: list[str] = []
        self.columns: list[np.ndarray] = []
        self.order = np.arange(0)  # the table's row at each place on screen

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.order)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.titles)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role == Qt.ItemDataRole.DisplayRole:
            return as_text(self.columns[index.column()][self.order[index.row()]])
        return Qt.AlignmentFlag.AlignCenter if role == Qt.ItemDataRole.TextAlignmentRole else None

    def headerData(self, section: int, orientation: Any, role: int = 0) -> Any:
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        if orientation == Qt.Orientation.Vertical:  # the id, which stays in sight when scrolling
            return as_text(self.columns[0][self.order[section]])
        return "\n(".join(self.titles[section].rsplit(" (", 1))


class TableView(QTableView):
    """Rows are counted as in the table that was given, however they are sorted on screen."""

    picked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self._model, self._selecting = _Model(self), False
        self.setModel(self._model)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
        header = self.horizontalHeader()
        header.setResizeContentsPrecision(0)
        header.setSortIndicatorShown(True)
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        header.sortIndicatorChanged.connect(self._sort)
        self.selectionModel().selectionChanged.connect(self._announce)
        self.clicked.connect(self._announce)

    @property
    def row(self) -> int | None:
        """The one that is selected."""
        places = self.selectionModel().selectedRows()
        return int(self._model.order[places[0].row()]) if places else None

    def show_table(self, table: Table) -> None:
        model = self._model
        is_new = model.titles != list(table)
        model.beginResetModel()
        model.titles, model.columns = list(table), list(table.values())
        model.order = self._order()
        model.endResetModel()
        if is_new:
            self.resizeColumnsToContents()

    def select(self, row: int | None) -> None:
        """Without announcing it."""
        self._selecting = True
        if row is None:
            self.clearSelection()
        elif row != self.row:
            across = self.horizontalScrollBar().value()
            self.selectRow(int(np.flatnonzero(self._model.order == row)[0]))
            self.scrollTo(self.currentIndex())
            self.horizontalScrollBar().setValue(across)
        self._selecting = False

    def _order(self) -> np.ndarray:
        header, columns = self.horizontalHeader(), self._model.columns
        if not 0 <= header.sortIndicatorSection() < len(columns):
            return np.arange(len(columns[0]) if columns else 0)
        values = columns[header.sortIndicatorSection()].astype(float)
        falling = header.sortIndicatorOrder() == Qt.SortOrder.DescendingOrder
        return np.argsort(-values if falling else values, kind="stable")  # gaps last either way

    def _sort(self, *_: Any) -> None:
        row, model = self.row, self._model
        self.show_table(dict(zip(model.titles, model.columns, strict=True)))
        self.select(row)

    def _announce(self, *_: Any) -> None:
        if not self._selecting and (row := self.row) is not None:
            self.picked.emit(row)
