"""The dock says where to begin, and what it says is true."""

import numpy as np
import pytest
from pointer import click, drag, wait
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QAbstractSlider, QPushButton, QScrollArea
from scenes import save

from napari_deshadow.plugin.widgets.keys import KEYS


def buttons(bench):
    found = bench.widget.native.findChildren(QPushButton)
    return [button for button in found if button.isVisible()]


def enabled(bench):
    bench.settle()
    return {button.accessibleName() for button in buttons(bench) if button.isEnabled()}


def filled(bench):
    """The buttons that are drawn in the theme's accent, which is blue."""
    bench.settle()
    colours = {it.accessibleName(): it.grab().toImage().pixelColor(4, 4) for it in buttons(bench)}
    return [name for name, colour in colours.items() if colour.blue() > colour.red() + 60]


@pytest.mark.parametrize("dressed", [True])
def test_one_button_is_filled_and_only_those_that_can_act_are_enabled(bench):
    widget = bench.widget
    assert enabled(bench) == {"Open...", "Open folder...", "Open a photo...", "Try a sample"}
    assert filled(bench) == ["Open a photo..."] and not widget.progress.native.isVisible()
    for button in buttons(bench):
        assert button.text() or not button.icon().isNull()
        assert button.isEnabled() or button.toolTip().endswith("Open a photo first.")
    click(widget.sample)
    assert filled(bench) == ["Find shadows"] and "Remove shadow" in enabled(bench)
    assert not enabled(bench) & {"Undo", "Redo", "Before / after", "Split view", "Try a sample"}
    click(widget.run)
    assert filled(bench) == ["Export..."] and "Remove shadow" not in enabled(bench)
    assert bench.status.startswith("Done: ") and "% of the photo" in bench.status
    assert KEYS["split"] in widget.split.tooltip and "Split view" in enabled(bench)
    widget.live.value = False
    assert "Remove shadow" in enabled(bench)
    bench.key(KEYS["touch_up"])
    assert {"Touch up", "Restore", "Edit mask"} <= enabled(bench), "its row has unfolded"


def test_the_icons_follow_the_theme(model_bench):
    bench = model_bench

    def ink():
        image = bench.widget.open_folder.native.icon().pixmap(24).toImage()
        return image.pixelColor(3, 12).lightness()

    dark = ink()
    bench.viewer.theme = "light"
    try:
        assert ink() < 100 < dark
    finally:
        bench.viewer.theme = "dark"


@pytest.mark.parametrize("dressed", [True])
def test_a_folder_fits_a_small_screen_and_no_scroll_bar_clips(bench, scene, tmp_path):
    bench.choose("open_folder", save(tmp_path / "photos" / "a.png", scene.image).parent)
    widget = bench.widget
    scroller = widget.native.findChild(QScrollArea)
    widget.tools.retouch.value = True
    wait(50)
    assert not scroller.verticalScrollBar().isVisible()
    widget.more.value = True
    bench.viewer.window._qt_window.resizeDocks(
        [widget.native.parentWidget()], [1], scroller.horizontalScrollBar().orientation()
    )
    wait(50)
    bar = scroller.verticalScrollBar()
    ends = [button.mapToGlobal(QPoint(button.width(), 0)).x() for button in buttons(bench)]
    assert bar.isVisible() and max(ends) < bar.mapToGlobal(QPoint()).x()


def test_the_size_slider_follows_the_brush_in_hand_and_has_room(bench):
    bench.viewer.add_image(np.full((300, 2800), 99, np.uint8))
    size, controls = bench.widget.tools.size, bench.viewer.window._qt_viewer.controls
    assert "Pick a brush" in bench.refusal(size)
    bench.press(bench.widget.tools.touch_up)
    retouch = bench.controller.workspace.retouch
    assert size.value == retouch.brush_size == 80 and size.max > 3 * size.value
    sliders = controls.currentWidget().findChildren(QAbstractSlider)
    assert {slider.maximum() for slider in sliders if slider.value() == 80} == {size.max}
    bench.press(bench.widget.lit)
    size.value = 101
    drag(bench.viewer, (150, 500), (150, 900), moves=2)
    assert (
        bench.strokes.data[:, 700].sum() == pytest.approx(101, abs=2) and retouch.brush_size == 80
    )


def test_the_status_line_drops_what_is_no_longer_true(bench, scene, tmp_path):
    widget = bench.widget
    photo = bench.add(scene)
    done = bench.press()
    widget.live.value = False
    widget.strength.value = 0.5
    bench.settle()
    assert "out of date" in bench.status and bench.press(widget.tools.undo) == done
    assert bench.press(widget.compare).startswith("Before")
    bench.press(widget.tools.redo)
    assert bench.press(widget.tools.undo) == done
    bench.choose("export", tmp_path / "out.png")
    assert bench.choose("export", None) == done, "a dialog that is dismissed"
    assert bench.bin(bench.output()).startswith("Press Remove shadow")
    assert "Started afresh" in bench.press(widget.afresh)
    bench.viewer.add_image(scene.truth)
    assert bench.status.startswith("Press Find shadows") and widget.photo.value is not photo
