"""A small line plot, drawn in the theme's colours."""

from collections.abc import Sequence

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

_LINE = QColor("#3c9ee8")


class Plot(QWidget):
    """Shows one curve with its title and its end values; hidden while it has no two points."""

    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(92)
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
        labels = [f"{float(f'{value:.3g}'):g}" for value in (y.max(), y.min())]
        left = max(self.fontMetrics().horizontalAdvance(label) for label in labels) + 8
        area = QRectF(left, line + 4, self.width() - left - 6, self.height() - 2 * line - 6)
        side = QRectF(0, area.top() - 3, left - 5, area.height() + 6)
        below = QRectF(left, area.bottom() + 2, area.width(), line)
        painter.drawText(QRectF(0, 0, self.width(), line), flag.AlignLeft, self.title)
        painter.drawText(side, flag.AlignRight | flag.AlignTop, labels[0])
        painter.drawText(side, flag.AlignRight | flag.AlignBottom, labels[1])
        painter.drawText(below, flag.AlignLeft, f"{x.min():.5g}")
        painter.drawText(below, flag.AlignRight, f"{x.max():.5g}")
        painter.setOpacity(0.3)
        painter.drawRect(area)
        painter.setOpacity(1)
        across, up = (
            (values - values.min()) / (np.ptp(values) or 1)
            for values in (x, np.log(y) if self._log else y)
        )
        places = zip(
            area.left() + across * area.width(), area.bottom() - up * area.height(), strict=True
        )
        painter.setPen(QPen(_LINE, 2))
        painter.drawPolyline(QPolygonF([QPointF(*place) for place in places]))
