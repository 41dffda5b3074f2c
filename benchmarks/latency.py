"""Time the real viewer, with real mouse events.

It measures how the result follows a brush that is down; with --sitting, a folder of 100 photos.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import cv2
import napari
import numpy as np
import psutil
from qtpy.QtCore import QEvent, Qt, QTimer

from napari_deshadow import load_sample, write_photo
from napari_deshadow.cli.printing import print_table
from napari_deshadow.core.types import Array
from napari_deshadow.plugin.layers.strokes import as_labels

sys.path.append(str(Path(__file__).parents[1] / "scripts"))
from pointer import drag, let_go, mouse, settle, wait

STROKES = 5
MOUSE_INTERVAL = 8  # milliseconds, as a common mouse reports
LAGS = ("lag, ms", "longest lag, ms")
GAPS = ("median gap, ms", "longest gap, ms")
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
            settle(widget.controller)


@contextmanager
def _watching(workspace: Any, names: set[str], landed: Callable[[], object]) -> Iterator[None]:
    """Hear when a layer is up to date, which for a confirming stroke takes no new data."""
    show_delivery = workspace.display.show_delivery

    def watched(delivery: Any) -> None:
        show_delivery(delivery)
        if names & {picture.name for picture in delivery.pictures}:
            landed()

    with patch.object(workspace.display, "show_delivery", watched):
        yield


def release_to_layer(marked: tuple[Array, Array, Array], name: str) -> float:
    """The median seconds from the end of a stroke until an output layer, or the result, has it."""
    image, lit, shadow = marked
    with main_widget() as (widget, _):
        controller, landed, delays = widget.controller, [], []
        controller.viewer.add_image(image)
        widget.lit.native.click()
        controller.workspace.strokes.data = as_labels(lit, shadow)
        settle(controller)

        def note() -> None:
            landed.append(time.perf_counter())

        points = np.argwhere(lit)
        for start in points[np.linspace(0, len(points) - 1, STROKES + 2).astype(int)[1:-1]]:
            end = start + len(image) / 40
            drag(controller.viewer, start, end, release=False)
            landed.clear()
            released = time.perf_counter()
            with _watching(controller.workspace, {name, "result"}, note):
                let_go(controller.viewer, end)
                wait(50)
                settle(controller)
            delays.append(landed[0] - released)
    return median(delays)


def _steady_drag(widget: Any, path: Array, seconds: float) -> dict[str, float]:
    """Draw along a path at an even pace, and note what the window does meanwhile."""
    controller, viewer, now = widget.controller, widget.controller.viewer, time.perf_counter
    moves, begun, lags = [], [], []

    def handled(_: Any, event: Any) -> Iterator[None]:
        while event.type != "mouse_release":
            moves.append(now())
            yield

    def on_run() -> None:
        if controller.runs.busy:
            begun.append(now())

    def move() -> None:
        at = min((now() - start) / seconds, 1) * (len(path) - 1)
        mouse(viewer, QEvent.Type.MouseMove, [np.interp(at, range(len(path)), x) for x in path.T])

    controller.workspace.strokes.mouse_drag_callbacks.append(handled)
    controller.runs.changed.connect(on_run)
    timer = QTimer(timerType=Qt.TimerType.PreciseTimer)
    timer.timeout.connect(move)
    mouse(viewer, QEvent.Type.MouseButtonPress, path[0])
    start = now()
    timer.start(MOUSE_INTERVAL)
    with _watching(
        controller.workspace, {"preview", "result"}, lambda: lags.append(now() - begun[-1])
    ):
        wait(round(1000 * seconds))
    timer.stop()
    controller.runs.changed.disconnect(on_run)
    let_go(viewer, path[-1])
    controller.workspace.strokes.mouse_drag_callbacks.remove(handled)
    gaps = 1000 * np.diff(moves)
    return {
        "updates a second": len(lags) / seconds,
        "lag, ms": 1000 * median(lags or [np.nan]),
        "longest lag, ms": 1000 * max(lags, default=np.nan),
        "median gap, ms": float(np.median(gaps)),
        "longest gap, ms": float(gaps.max()),
    }


def following(megapixels: float, seconds: float, drags: int) -> list[list[str]]:
    """Draw the second stroke, which brings the first result, and then a further one."""
    sample = load_sample()
    zoom = np.sqrt(megapixels * 1e6 / sample.lit.size) if megapixels else 1
    image = cv2.resize(sample.image, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
    lit = cv2.resize(sample.lit.view(np.uint8), image.shape[1::-1], interpolation=cv2.INTER_NEAREST)
    paths = {}
    for name, marks in (("shadow", sample.shadow), ("lit", sample.lit)):
        points = np.argwhere(marks)
        paths[name] = zoom * points[np.linspace(0, len(points) - 1, 12).astype(int)]
    # The further stroke takes a part of the shadow back, so every update has a change to show.
    paths["lit"] = paths["shadow"] + len(image) / 16
    figures: dict[tuple[str, bool], list[dict[str, float]]] = {}
    with main_widget() as (widget, _):
        controller = widget.controller
        controller.viewer.add_image(image)
        widget.lit.native.click()
        for number in range(2 * drags + 1):  # the first round compiles and loads
            widget.afresh.native.click()
            widget.live.value = live = number % 2 == 0
            controller.workspace.strokes.data = lit.copy()
            for name, brush in (("second", "shadow"), ("further", "lit")):
                getattr(widget, brush).native.click()
                settle(controller)
                wait(100)
                measured = _steady_drag(widget, paths[brush], seconds if number else seconds / 3)
                figures.setdefault((name, live), []).extend([measured] * bool(number))
                settle(controller)
                if not live:  # so that the canvas has as many layers to draw either way
                    widget.run.native.click()
                    settle(controller)
                assert controller.workspace.result is not None, controller.status

    def middle(stroke: str, live: bool, figure: str) -> float:
        return median(measured[figure] for measured in figures[stroke, live])

    rows = []
    for stroke in ("second", "further"):
        gaps = [[middle(stroke, live, x) for live in (True, False)] for x in GAPS]
        rows.append(
            [
                f"{image.shape[0] * image.shape[1] / 1e6:.1f} MP, {stroke} stroke",
                f"{middle(stroke, True, 'updates a second'):.1f}",
                *(f"{middle(stroke, True, figure):.0f}" for figure in LAGS),
                *(f"{on:.0f} / {off:.0f} = {on / off:.1f}" for on, off in gaps),
            ]
        )
    return rows


def report_following(sizes: list[float], seconds: float, drags: int) -> None:
    """The lag is the age of the strokes that an update shows. Gaps lie between handled moves."""
    rows = [row for megapixels in sizes for row in following(megapixels, seconds, drags)]
    gaps = [f"{name}, live on / off" for name in GAPS]
    print_table([f"median of {drags} drags", "updates a second", *LAGS, *gaps], rows)


def _timed(widget: Any, action: Any) -> tuple[float, float]:
    """The seconds until an action's work is done, and the longest that the window stood still."""
    turns, timer = [time.perf_counter()], QTimer()
    timer.timeout.connect(lambda: turns.append(time.perf_counter()))
    timer.start(5)
    action()
    settle(widget.controller)
    timer.stop()
    turns.append(time.perf_counter())
    return turns[-1] - turns[0], float(np.diff(turns).max())


def report_sitting() -> None:
    """Mark each photo of a folder in turn. The last ones should cost what the first did."""
    sample, rows = load_sample(), []
    with main_widget() as (widget, folder):
        for number in range(PHOTOS):
            write_photo(folder / f"{number}.png", np.roll(sample.image, number % 10, axis=1))
        widget.controller.folders.open(folder)
        settle(widget.controller)

        def mark() -> None:
            widget.controller.workspace.strokes.data = as_labels(sample.lit, sample.shadow)

        for _ in range(PHOTOS):
            _, stall = _timed(widget, mark)
            assert widget.controller.workspace.result is not None, widget.controller.status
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sitting", action="store_true")
    parser.add_argument("--megapixels", type=float, nargs="+", default=[0, 24], help="0: as it is")
    parser.add_argument("--seconds", type=float, default=2.5, help="of each drag")
    parser.add_argument("--drags", type=int, default=3)
    given = parser.parse_args()
    if given.sitting:
        report_sitting()
    else:
        report_following(given.megapixels, given.seconds, given.drags)
