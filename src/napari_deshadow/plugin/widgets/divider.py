"""The divider of Split view: a handle on top of the canvas, which the user can drag."""

from typing import Any

from qtpy.QtCore import QEvent, QPoint, QRect, Qt
from qtpy.QtGui import QColor, QPainter, QPolygon, QRegion
from qtpy.QtWidgets import QWidget

from ..features.comparison import Comparison

# All sizes are in pixels. The grip is the band along the line in which the mouse can grab it.
GRIP_WIDTH = 10
KNOB_RADIUS = 13
# There is one caption on each side, so the line is at x = CAPTION_WIDTH within the widget.
CAPTION_WIDTH = 56
CAPTION_HEIGHT = 20
# The corners (x, y) of the knob's right arrowhead, from the knob's centre.
ARROWHEAD = ((3, -4), (3, 4), (8, 0))

LIGHT = QColor("white")
DARK = QColor("#262930")


class Divider(QWidget):
    """A vertical line with a knob in the middle, and the captions "before" and "after" on top.

    The widget is masked to those shapes, so everywhere else the mouse reaches the canvas.
    """

    def __init__(self, canvas: QWidget, comparison: Comparison) -> None:
        super().__init__(canvas)
        self._comparison = comparison
        self._grab_offset = 0
        """How far to the right of the line the mouse was pressed, in pixels."""
        self.setCursor(Qt.CursorShape.SplitHCursor)
        self.setToolTip("Drag to compare.")
        self.setStyleSheet("Divider { background: transparent }")
        canvas.installEventFilter(self)

    def update_position(self) -> None:
        """Move to the comparison's divider, and show only while the view is divided."""
        canvas = self.parentWidget()
        left = round(self._comparison.divider * canvas.width()) - CAPTION_WIDTH
        geometry = QRect(left, 0, 2 * CAPTION_WIDTH, canvas.height())
        if self.geometry() != geometry:
            self.setGeometry(geometry)
            grip = QRegion(CAPTION_WIDTH - GRIP_WIDTH // 2, 0, GRIP_WIDTH, self.height())
            knob = QRegion(self._knob_rect().adjusted(-1, -1, 1, 1), QRegion.RegionType.Ellipse)
            captions = QRegion(0, 0, 2 * CAPTION_WIDTH, CAPTION_HEIGHT)
            self.setMask(grip.united(knob).united(captions))
        self.setVisible(self._comparison.divided)

    def _knob_rect(self) -> QRect:
        left = CAPTION_WIDTH - KNOB_RADIUS
        top = self.height() // 2 - KNOB_RADIUS
        return QRect(left, top, 2 * KNOB_RADIUS, 2 * KNOB_RADIUS)

    def eventFilter(self, canvas: Any, event: QEvent) -> bool:
        """Keep the same fraction of the width when the canvas is resized."""
        # Events still arrive while the garbage collector is deleting this object's attributes.
        if event.type() == QEvent.Type.Resize and hasattr(self, "_comparison"):
            self._comparison.apply()
            self.update_position()
        return False

    def mousePressEvent(self, event: Any) -> None:
        self._grab_offset = event.pos().x() - CAPTION_WIDTH

    def mouseMoveEvent(self, event: Any) -> None:
        line_x = self.mapToParent(event.pos()).x() - self._grab_offset
        self._comparison.move_divider(line_x / self.parentWidget().width())
        self.update_position()

    def mouseReleaseEvent(self, event: Any) -> None:
        """Swallow the release, since the canvas did not see the press."""

    def paintEvent(self, event: Any) -> None:
        line_x = CAPTION_WIDTH
        middle_y = self.height() // 2
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)

        # The captions' background, and a light line with dark edges, which shows on any photo.
        painter.fillRect(0, 0, 2 * CAPTION_WIDTH, CAPTION_HEIGHT, DARK)
        painter.fillRect(line_x - 2, 0, 4, self.height(), DARK)
        painter.fillRect(line_x - 1, 0, 2, self.height(), LIGHT)

        painter.setPen(LIGHT)
        for left, text in ((0, "before"), (line_x, "after")):
            caption = QRect(left, 0, CAPTION_WIDTH, CAPTION_HEIGHT)
            painter.drawText(caption, Qt.AlignmentFlag.AlignCenter, text)

        # The knob, with an arrowhead to each side.
        painter.setPen(DARK)
        painter.setBrush(LIGHT)
        painter.drawEllipse(self._knob_rect())
        painter.setBrush(DARK)
        for side in (-1, 1):
            corners = [QPoint(line_x + side * x, middle_y + y) for x, y in ARROWHEAD]
            painter.drawPolygon(QPolygon(corners))
