"""The two parts of a panel that scroll, so that it fits a small screen."""

from typing import Any

from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QFrame, QScrollArea

# The status line has room for at least this many lines. Longer text scrolls.
MIN_STATUS_LINES = 4
# The least size of the controls' area, in pixels. The dock then keeps its width as controls come
# and go.
MIN_WIDTH = 310
MIN_HEIGHT = 60
# The least room for a scroll bar, in pixels. napari's theme draws one wider than its size hint.
BAR_WIDTH = 14
# The space between the controls and the scroll bar, in pixels.
BAR_GAP = 4


class _Scroller(QScrollArea):
    """Replaces a widget in its layout, and scrolls that widget up and down, never sideways."""

    def __init__(self, inner: Any) -> None:
        super().__init__()
        inner.parentWidget().layout().replaceWidget(inner, self)
        self.setWidget(inner)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setViewportMargins(0, 0, BAR_GAP, 0)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)


class ControlsScroller(_Scroller):
    """Scrolls the controls. It is as tall as they are if there is room, and never narrower."""

    def minimumSizeHint(self) -> QSize:
        bar = max(self.verticalScrollBar().sizeHint().width(), BAR_WIDTH) + BAR_GAP
        margins = self.contentsMargins()
        width = self.widget().minimumSizeHint().width() + bar + margins.left() + margins.right()
        return QSize(max(width, MIN_WIDTH), MIN_HEIGHT)

    def sizeHint(self) -> QSize:
        return QSize(self.minimumSizeHint().width(), self.widget().sizeHint().height())

    def event(self, event: QEvent) -> bool:
        # A control was shown or hidden, so the size hints have changed.
        if event.type() == QEvent.Type.LayoutRequest:
            self.updateGeometry()
        return bool(super().event(event))


class StatusScroller(_Scroller):
    """Scrolls the status line. Its size does not depend on the text, so no button ever moves."""

    def minimumSizeHint(self) -> QSize:
        return QSize(0, MIN_STATUS_LINES * (self.widget().fontMetrics().lineSpacing() + 3))

    sizeHint = minimumSizeHint
