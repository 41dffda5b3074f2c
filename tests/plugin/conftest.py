import numpy as np
import pytest
from napari.components import ViewerModel

from napari_deshadow.plugin.main_widget import RemoveShadowWidget
from napari_deshadow.plugin.strokes_layer import as_labels


class Bench:
    """A viewer with the main widget, worked as a person works it."""

    def __init__(self, viewer, qtbot, widget=None):
        self.viewer, self.qtbot, self.widgets = viewer, qtbot, []
        self.widget = widget or self.open(RemoveShadowWidget)
        self.driver = self.widget.driver

    def open(self, kind):
        self.widgets.append(kind(self.viewer))
        return self.widgets[-1]

    def add(self, scene, image=None, **options):
        """Add a photo, choose it, and give it the scene's strokes."""
        photo = self.viewer.add_image(
            scene.image if image is None else image, **{"name": "photo"} | options
        )
        self.widget.photo.value = photo
        self.widget.lit.native.click()
        self.strokes.data = np.broadcast_to(
            as_labels(scene.lit, scene.shadow), self.strokes.data.shape
        ).copy()
        return photo

    @property
    def strokes(self):
        return self.driver.workspace.strokes

    def output(self, name="result"):
        return self.driver.workspace.outputs.get(name)

    def settle(self):
        self.qtbot.waitUntil(lambda: not self.driver.busy, timeout=120_000)

    def press(self, button=None):
        (self.widget.run if button is None else button).native.click()
        self.settle()
        return self.widget.status.value


@pytest.fixture
def bench(qtbot):
    bench = Bench(ViewerModel(), qtbot)
    yield bench
    for widget in bench.widgets:
        widget.close()


@pytest.fixture
def real_bench(display, qtbot):
    import napari

    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    _, widget = viewer.window.add_plugin_dock_widget("napari-deshadow", "Remove shadow")
    qtbot.waitExposed(viewer.window._qt_window)
    bench = Bench(viewer, qtbot, widget)
    yield bench
    if viewer in napari.Viewer._instances:
        viewer.close()
