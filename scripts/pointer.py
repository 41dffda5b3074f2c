"""Real mouse events for a real viewer."""

import time

import numpy as np
from qtpy.QtCore import QEvent, QEventLoop, QPointF, Qt, QTimer
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_deshadow.plugin.layers.napari_versions import camera_of

LEFT, NONE = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton


def wait(milliseconds):
    """Run the event loop as the application does. QTest.qWait would hold the GIL."""
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def settle(controller, timeout=120):
    """Wait until the plugin has nothing more to do."""
    deadline = time.monotonic() + timeout
    while controller.busy:
        if time.monotonic() > deadline:
            raise TimeoutError(f"Still busy after {timeout} s: {controller.status}")
        wait(5)


def click(button):
    QTest.mouseClick(button.native, LEFT)


def mouse(viewer, kind, point):
    """Send one event at a (row, column) position of the world."""
    canvas = viewer.window._qt_viewer.canvas
    middle = np.array([canvas.native.height(), canvas.native.width()]) / 2
    row, column = (np.asarray(point) - camera_of(viewer).center[-2:]) * camera_of(
        viewer
    ).zoom + middle
    button = NONE if kind == QEvent.Type.MouseMove else LEFT
    held = NONE if kind == QEvent.Type.MouseButtonRelease else LEFT
    place = QPointF(column, row)
    event = QMouseEvent(kind, place, place, button, held, Qt.KeyboardModifier.NoModifier)
    QApplication.sendEvent(canvas.native, event)


def drag(viewer, start, end, release=True, moves=8):
    wait(30)
    mouse(viewer, QEvent.Type.MouseButtonPress, start)
    for point in np.linspace(start, end, moves):
        mouse(viewer, QEvent.Type.MouseMove, point)
        wait(15)
    if release:
        let_go(viewer, end)


def let_go(viewer, point):
    mouse(viewer, QEvent.Type.MouseButtonRelease, point)
