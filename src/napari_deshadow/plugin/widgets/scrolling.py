"""The two parts of a panel that scroll, so that it fits a small screen."""

from typing import Any

from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QFrame, QScrollArea

MIN_STATUS_LINES = 4  # at least; longer text scrolls
MIN_WIDTH = 310  # pixels, so that the dock keeps its width as controls come and go
BAR_WIDTH = 14  # pixels at least; napari's theme draws a scroll bar wider than its size hint
BAR_GAP = 4
MIN_HEIGHT = 60  # pixels of the controls; the rest scrolls


class _Scroller(QScrollArea):
    """Takes a widget's place in its layout, and scrolls it up and down, never sideways."""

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
    """As tall as the controls where there is room, and never narrower than they are."""

    def minimumSizeHint(self) -> QSize:
        bar = max(self.verticalScrollBar().sizeHint().width(), BAR_WIDTH) + BAR_GAP
        margins = self.contentsMargins()
        width = self.widget().minimumSizeHint().width() + bar + margins.left() + margins.right()
        return QSize(max(width, MIN_WIDTH), MIN_HEIGHT)

    def sizeHint(self) -> QSize:
        return QSize(self.minimumSizeHint().width(), self.widget().sizeHint().height())

    def event(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.LayoutRequest:  # a control was shown or hidden
            self.updateGeometry()
        return bool(super().event(event))


class StatusScroller(_Scroller):
    """Takes the room that is left. Its text has no say in the layout, so no button ever moves."""

    def minimumSizeHint(self) -> QSize:
        return QSize(0, MIN_STATUS_LINES * (self.widget().fontMetrics().lineSpacing() + 3))

    sizeHint = minimumSizeHint
