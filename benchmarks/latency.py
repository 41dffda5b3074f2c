"""Time the real viewer, with real mouse events. Run it to measure a sitting of 100 photos."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import napari
import numpy as np
import psutil
from qtpy.QtCore import QTimer

from napari_deshadow import load_sample, write_photo
from napari_deshadow.cli.printing import print_table
from napari_deshadow.core.types import Array
from napari_deshadow.plugin.layers.strokes import as_labels
from napari_deshadow.plugin.state.album import open_folder

sys.path.append(str(Path(__file__).parents[1] / "scripts"))
from pointer import drag, let_go, settle, wait

STROKES = 5
PHOTOS, WARM_PHOTOS = 100, 10


@contextmanager
def main_widget() -> Iterator[tuple[Any, Path]]:
    """The widget in a real window, and a scratch folder. The user's autosaves are not touched."""
    with TemporaryDirectory() as scratch:
        places = {"DESHADOW_AUTOSAVE_FOLDER": "autosave", "DESHADOW_PREFERENCES": "settings.json"}
        with patch.dict(os.environ, {name: f"{scratch}/{at}" for name, at in places.items()}):
            viewer = napari.Viewer()
            _, widget = viewer.window.add_plugin_dock_widget("napari-deshadow", "Remove shadow")
            yield widget, Path(scratch)
            viewer.close()
            settle(widget.driver)


def release_to_layer(marked: tuple[Array, Array, Array], name: str) -> float:
    """The median seconds from the end of a stroke until an output layer has its new data."""
    image, lit, shadow = marked
    with main_widget() as (widget, _):
        driver, landed, delays = widget.driver, [], []
        driver.viewer.add_image(image)
        widget.lit.native.click()
        driver.workspace.strokes.data = as_labels(lit, shadow)
        settle(driver)
        layer = driver.workspace.outputs.get(name)
        layer.events.data.connect(lambda _: landed.append(time.perf_counter()))
        points = np.argwhere(lit)
        for start in points[np.linspace(0, len(points) - 1, STROKES + 2).astype(int)[1:-1]]:
            end = start + len(image) / 40
            drag(driver.viewer, start, end, release=False)
            landed.clear()
            released = time.perf_counter()
            let_go(driver.viewer, end)
            wait(50)
            settle(driver)
            delays.append(landed[0] - released)
    return median(delays)


def _timed(widget: Any, action: Any) -> tuple[float, float]:
    """The seconds until an action's work is done, and the longest that the window stood still."""
    turns, timer = [time.perf_counter()], QTimer()
    timer.timeout.connect(lambda: turns.append(time.perf_counter()))
    timer.start(5)
    action()
    settle(widget.driver)
    timer.stop()
    turns.append(time.perf_counter())
    return turns[-1] - turns[0], float(np.diff(turns).max())


def report_sitting() -> None:
    """Mark each photo of a folder in turn. The last ones should cost what the first did."""
    sample, rows = load_sample(), []
    with main_widget() as (widget, folder):
        for number in range(PHOTOS):
            write_photo(folder / f"{number}.png", np.roll(sample.image, number % 10, axis=1))
        open_folder(widget.driver, folder)
        settle(widget.driver)

        def mark() -> None:
            widget.driver.workspace.strokes.data = as_labels(sample.lit, sample.shadow)

        for _ in range(PHOTOS):
            _, stall = _timed(widget, mark)
            assert widget.driver.workspace.result is not None, widget.driver.status
            memory = psutil.Process().memory_info().rss / 2**20
            rows.append((memory, stall, _timed(widget, widget.folder.next.native.click)[0]))
    early, late = (np.median(rows[at - WARM_PHOTOS : at], axis=0) for at in (20, PHOTOS))
    names = "memory, MiB", "longest freeze in a first result, s", "Next, s"
    print_table(
        ["median", "photos 11 to 20", f"photos {PHOTOS - 9} to {PHOTOS}", "ratio"],
        [
            [n, f"{a:.2f}", f"{b:.2f}", f"{b / a:.2f}"]
            for n, a, b in zip(names, early, late, strict=True)
        ],
    )


if __name__ == "__main__":
    report_sitting()
