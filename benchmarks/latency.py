"""Time live mode in the real viewer, with real mouse events."""

import sys
import time
from pathlib import Path
from statistics import median

import napari
import numpy as np

from napari_deshadow.core.types import Array
from napari_deshadow.plugin.strokes_layer import as_labels

sys.path.append(str(Path(__file__).parents[1] / "scripts"))
from pointer import drag, let_go, wait

STROKES = 5


def release_to_layer(marked: tuple[Array, Array, Array], name: str) -> float:
    """The median seconds from the end of a stroke until an output layer has its new data."""
    image, lit, shadow = marked
    viewer = napari.Viewer()
    _, widget = viewer.window.add_plugin_dock_widget("napari-deshadow", "Remove shadow")
    viewer.add_image(image)
    widget.lit.native.click()
    workspace, landed, delays = widget.driver.workspace, [], []

    def settle() -> None:
        wait(50)
        while widget.driver.busy:
            wait(20)

    workspace.strokes.data = as_labels(lit, shadow)
    settle()
    workspace.outputs.get(name).events.data.connect(lambda _: landed.append(time.perf_counter()))
    points = np.argwhere(lit)
    for start in points[np.linspace(0, len(points) - 1, STROKES + 2).astype(int)[1:-1]]:
        end = start + len(image) / 40
        drag(viewer, start, end, release=False)
        landed.clear()
        released = time.perf_counter()
        let_go(viewer, end)
        settle()
        delays.append(landed[0] - released)
    viewer.close()
    return median(delays)
