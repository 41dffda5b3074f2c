"""A viewer with the plugin's widgets, worked as a person works it."""

import time

import napari
import numpy as np
from napari.utils import triangulation_backend
from pointer import wait
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_deshadow import remove_shadow
from napari_deshadow.plugin.controller import Controller
from napari_deshadow.plugin.layers.napari_versions import camera_of
from napari_deshadow.plugin.layers.strokes import as_labels
from napari_deshadow.plugin.main_widget import RemoveShadowWidget
from napari_deshadow.plugin.widgets import dialogs


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        wait(5)


class Window:
    """A real viewer. Its theme, its own docks and its size take half of a test's time."""

    def __init__(self):
        self.viewer = napari.Viewer()
        self._frame, self._dressed = self.viewer.window._qt_window, None
        self._theme = self._frame.styleSheet()
        # It sees every event of every widget, only to bring back a hidden menu bar.
        QApplication.instance().removeEventFilter(self._frame)
        # Numba's would take ten seconds to compile, for a handful of shapes.
        triangulation_backend.set_backend(triangulation_backend.TriangulationBackend.pure_python)

    def dress(self, dressed):
        """As a person sees it, or small and plain. The canvas is as real either way."""
        if dressed != self._dressed:
            self._dressed, inside = dressed, self.viewer.window._qt_viewer
            self._frame.setStyleSheet(self._theme if dressed else "")
            for dock in (inside.dockLayerControls, inside.dockLayerList):
                dock.setVisible(dressed)
            wait(20)
            self._frame.resize(*(1366, 740) if dressed else (760, 360))
            wait(20)


class Bench:
    def __init__(self, viewer, monkeypatch):
        self.viewer, self.monkeypatch, self.widgets, self.reports = viewer, monkeypatch, [], []
        self.real = hasattr(viewer, "window")
        self.restart()

    def restart(self):
        """Open the main widget as a new process would: knowing only what is on disk."""
        if self.widgets:
            self.clear_away()
        Controller._of_viewer.pop(id(self.viewer), None)
        self.widget = self.open(RemoveShadowWidget)
        self.controller = self.widget.controller
        self.controller.reported.connect(lambda report: self.reports.append(report))

    def open(self, kind):
        self.widgets.append(widget := kind(self.viewer))
        if self.real:
            self.viewer.window.add_dock_widget(widget, name=kind.__name__, area="right")
            wait(1)
        return widget

    def close(self, widget):
        self.widgets.remove(widget)
        if self.real:
            self.viewer.window.remove_dock_widget(widget.native)
        widget.close()

    def clear_away(self):
        for widget in list(self.widgets):
            self.close(widget)
        self.settle()
        self.viewer.layers.clear()
        self.viewer.dims.ndisplay = 2

    def add(self, scene, image=None, **options):
        """Add a photo, and give it the scene's strokes."""
        photo = self.viewer.add_image(
            scene.image if image is None else image, **{"name": "photo"} | options
        )
        self.draw(scene.lit, scene.shadow)
        return photo

    def draw(self, lit, shadow):
        self.widget.lit.native.click()
        self.strokes.data = np.broadcast_to(as_labels(lit, shadow), self.strokes.data.shape).copy()

    def paint(self, label, *place):
        self.strokes.brush_size = 12
        self.strokes.paint(place, label)

    @property
    def strokes(self):
        return self.controller.workspace.strokes

    @property
    def status(self):
        return self.widget.status.value

    def output(self, name="result"):
        return self.controller.workspace.outputs.get(name)

    def expected(self, image, **options):
        labels = self.strokes.data
        return remove_shadow(image, labels == 1, labels == 2, **options).image

    def on_show(self):
        return [layer.name for layer in self.viewer.layers if layer.visible and layer.opacity]

    def settle(self):
        """Wait until the plugin has nothing more to do. Autosave need not pause meanwhile."""
        until(lambda: self.controller.autosaves.skip_delay() or not self.controller.busy)

    def drain(self):
        """Also wait for runs that were cancelled, and for whatever they post."""
        self.settle()
        self.controller.runs.submit(lambda progress: [], print, print)
        self.settle()

    def press(self, button=None):
        (self.widget.run if button is None else button).native.click()
        self.settle()
        return self.status

    def refusal(self, button):
        """Why a control is disabled, as its tooltip says."""
        self.settle()
        assert not button.enabled
        return button.tooltip.splitlines()[-1]

    def bin(self, *layers):
        """Select layers, and press napari's button that deletes them."""
        self.viewer.layers.selection = set(layers)
        self.viewer.window._qt_viewer.layerButtons.deleteButton.click()
        self.settle()
        return self.status

    def answer(self, path):
        """What the next dialog gives."""

        def ask_to_save(parent, title, suggestion, kinds):
            self.suggested = suggestion
            return path

        self.monkeypatch.setattr(dialogs, "ask_to_save", ask_to_save)
        for name in ("ask_to_open", "ask_for_folder"):
            self.monkeypatch.setattr(dialogs, name, lambda *_: path)

    def save_selected(self, path, *layers):
        """File > Save Selected Layers, with the kind of file that its dialog offers first."""
        self.viewer.layers.selection = set(layers)
        self.monkeypatch.setattr(
            QFileDialog,
            "getSaveFileName",
            lambda *_, filter, **__: (str(path), filter.split(";;")[0]),
        )
        self.monkeypatch.setattr("napari._qt.qt_viewer.update_save_history", lambda _: None)
        self.viewer.window._qt_viewer._save_layers_dialog(selected=True)
        self.settle()
        return self.status

    def choose(self, button, path):
        self.answer(path)
        return self.press(getattr(self.widget, button) if isinstance(button, str) else button)

    @property
    def canvas(self):
        return self.viewer.window._qt_viewer.canvas.native

    def key(self, name, send=QTest.keyClick):
        shift = Qt.KeyboardModifier.ShiftModifier if "-" in name else Qt.KeyboardModifier.NoModifier
        send(self.canvas, getattr(Qt.Key, f"Key_{name[-1]}"), shift)

    def seen_at(self, *places):
        """The colours on the canvas at some (row, column) positions of the world."""
        wait(20)
        shot, camera = self.viewer.screenshot(flash=False), camera_of(self.viewer)
        at = (np.array(places) - camera.center[-2:]) * camera.zoom + np.array(shot.shape[:2]) / 2
        return shot[tuple(at.astype(int).T)][:, :3].astype(int)
