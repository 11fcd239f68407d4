"""A small line plot, drawn in the theme's colours."""

from collections.abc import Sequence

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

_LINE = QColor("#3c9ee8")
_HEIGHT = 92  # screen pixels; two plots fit under a form on a small screen
_LEAST_SPAN = 0.05  # of the largest value, so that a nearly constant curve looks constant


class Plot(QWidget):
    """Shows one curve with its title and its end values; hidden while it has no two points."""

    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(_HEIGHT)
        self.set_curve("", [], [])

    def set_curve(
        self, title: str, x: Sequence[float], y: Sequence[float | None], log: bool = False
    ) -> None:
        points = np.array([x, y], dtype=float).T
        usable = np.isfinite(points).all(axis=1) & ((points[:, 1] > 0) | (not log))
        self.title, self.points, self._log = title, points[usable], log
        self.setVisible(len(self.points) > 1)
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if len(self.points) < 2:
            return
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        line, flag = self.fontMetrics().height(), Qt.AlignmentFlag
        x, y = self.points.T
        spare = max(_LEAST_SPAN * abs(y.max()) - np.ptp(y), 0) / 2
        ends = np.array([y.max() + spare, y.min() - spare])
        labels = [f"{float(f'{value:.3g}'):g}" for value in ends]
        left = max(self.fontMetrics().horizontalAdvance(label) for label in labels) + 8
        area = QRectF(left, line + 4, self.width() - left - 6, self.height() - 2 * line - 6)
        side = QRectF(0, area.top() - 3, left - 5, area.height() + 6)
        below = QRectF(left, area.bottom() + 2, area.width(), line)
        painter.drawText(QRectF(0, 0, self.width(), line), flag.AlignLeft, self.title)
        painter.drawText(side, flag.AlignRight | flag.AlignTop, labels[0])
        painter.drawText(side, flag.AlignRight | flag.AlignBottom, labels[1])
        painter.drawText(below, flag.AlignLeft, f"{x.min():.4g}")
        painter.drawText(below, flag.AlignRight, f"{x.max():.4g}")
        painter.setOpacity(0.3)
        painter.drawRect(area)
        painter.setOpacity(1)
        heights, (top, bottom) = (np.log(y), np.log(ends)) if self._log else (y, ends)
        across, up = (x - x.min()) / (np.ptp(x) or 1), (heights - bottom) / (top - bottom or 1)
        places = zip(
            area.left() + across * area.width(), area.bottom() - up * area.height(), strict=True
        )
        painter.setPen(QPen(_LINE, 2))
        painter.drawPolyline(QPolygonF([QPointF(*place) for place in places]))
