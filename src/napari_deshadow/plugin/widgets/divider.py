"""The split view's divider: a handle that lies over the canvas and takes its own mouse events."""

from typing import Any

from qtpy.QtCore import QEvent, QPoint, QRect, Qt
from qtpy.QtGui import QColor, QPainter, QPolygon, QRegion
from qtpy.QtWidgets import QWidget

from ..features.comparison import Comparison

GRIP_WIDTH, KNOB_RADIUS, CAPTION = 10, 13, (56, 20)  # pixels
PAPER, INK = QColor("white"), QColor("#262930")


class Divider(QWidget):
    """A line with a knob and two captions. Everywhere else the brush reaches the canvas."""

    def __init__(self, canvas: QWidget, comparison: Comparison) -> None:
        super().__init__(canvas)
        self._comparison = comparison
        self.setCursor(Qt.CursorShape.SplitHCursor)
        self.setToolTip("Drag to compare.")
        self.setStyleSheet("Divider { background: transparent }")
        canvas.installEventFilter(self)

    def update_position(self) -> None:
        """Go where the comparison says, or hide."""
        canvas, (half, tall) = self.parentWidget(), CAPTION
        left = round(self._comparison.divider * canvas.width()) - half
        if self.geometry() != (place := QRect(left, 0, 2 * half, canvas.height())):
            self.setGeometry(place)
            line = QRegion(half - GRIP_WIDTH // 2, 0, GRIP_WIDTH, self.height())
            knob = QRegion(self._knob().adjusted(-1, -1, 1, 1), QRegion.RegionType.Ellipse)
            self.setMask(line.united(knob).united(QRegion(0, 0, 2 * half, tall)))
        self.setVisible(self._comparison.divided)

    def _knob(self) -> QRect:
        corner = QPoint(CAPTION[0] - KNOB_RADIUS, self.height() // 2 - KNOB_RADIUS)
        return QRect(corner.x(), corner.y(), 2 * KNOB_RADIUS, 2 * KNOB_RADIUS)

    def eventFilter(self, canvas: Any, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Resize and hasattr(self, "_comparison"):
            self._comparison.apply()
            self.update_position()
        return False

    def mousePressEvent(self, event: Any) -> None:
        self._grabbed_at = event.pos().x() - CAPTION[0]

    def mouseMoveEvent(self, event: Any) -> None:
        place = self.mapToParent(event.pos()).x() - getattr(self, "_grabbed_at", 0)
        self._comparison.move_divider(place / self.parentWidget().width())
        self.update_position()

    def mouseReleaseEvent(self, event: Any) -> None:
        """Keeps the release from the canvas, which saw no press."""

    def paintEvent(self, event: Any) -> None:
        painter, (half, tall), middle = QPainter(self), CAPTION, self.height() // 2
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(0, 0, 2 * half, tall, INK)
        painter.fillRect(half - 2, 0, 4, self.height(), INK)
        painter.fillRect(half - 1, 0, 2, self.height(), PAPER)
        painter.setPen(PAPER)
        for left, text in ((0, "before"), (half, "after")):
            painter.drawText(QRect(left, 0, half, tall), Qt.AlignmentFlag.AlignCenter, text)
        painter.setPen(INK)
        painter.setBrush(PAPER)
        painter.drawEllipse(self._knob())
        painter.setBrush(INK)
        for side in (-1, 1):
            corners = ((3, -4), (3, 4), (8, 0))
            painter.drawPolygon(QPolygon([QPoint(half + side * x, middle + y) for x, y in corners]))
