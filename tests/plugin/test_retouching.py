"""The touch-up and restore brushes, the sliders and Undo, in the real window."""

import numpy as np
import pytest
from pointer import LEFT, drag, wait
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractSlider
from scenes import cast, disc, load, save

from napari_deshadow import load_work, remove_shadow
from napari_deshadow.plugin.widgets.keys import KEYS

SHAPE = (213, 320)
PATCH = disc(SHAPE, 170, 90, 9)
CONTROL = Qt.KeyboardModifier.ControlModifier


@pytest.fixture
def image(scene):
    return cast(scene.image, PATCH, 1, 0.8)


def brush(bench, name, start, end, size=34):
    bench.key(KEYS[name])
    bench.controller.workspace.retouch.brush_size = size
    bench.viewer.reset_view()
    drag(bench.viewer, start, end, moves=3)
    bench.settle()


def brushes(bench, frame=()):
    labels = bench.controller.workspace.retouch.data[frame]
    return {"touch_up": labels == 1, "restore": labels == 2}


def undo(bench, redo=False):
    held = CONTROL | Qt.KeyboardModifier.ShiftModifier if redo else CONTROL
    QTest.keyClick(bench.canvas, Qt.Key.Key_Z, held)
    bench.settle()


def test_every_stroke_and_setting_is_live_and_undone_in_order(bench, scene, image):
    bench.add(scene, image)
    bench.press()
    shown = [bench.output().data]

    def changed(**parameters):
        bench.settle()
        expected = bench.expected(image, parameters=parameters, **brushes(bench))
        np.testing.assert_array_equal(bench.output().data, expected)
        assert (expected != shown[-1]).any()
        shown.append(expected)

    brush(bench, "touch_up", (170, 88), (170, 92))
    changed()
    places = [(165, 85), (165, 95), (175, 85), (175, 95)]  # clear of the brush's cursor
    seen = bench.seen_at(*places).mean(axis=0)  # neither the patch, nor paint over it
    np.testing.assert_allclose(seen, scene.truth[PATCH].mean(axis=0), atol=10)
    bench.widget.warmth.value = 0.5
    changed(warmth=0.5)
    brush(bench, "restore", (80, 200), (80, 220), 12)
    changed(warmth=0.5)
    np.testing.assert_array_equal(shown[-1][80, 200:220], image[80, 200:220])
    bench.viewer.layers.selection.active = bench.widget.photo.value
    bench.widget.noise_reduction.value = 2
    changed(warmth=0.5, noise_reduction=2)
    bench.press(bench.widget.afresh)
    assert bench.output() is None and not bench.controller.workspace.retouch.data.any()

    for expected in reversed(shown):
        undo(bench)
        np.testing.assert_array_equal(bench.output().data, expected)
    assert bench.widget.warmth.value == 0
    assert "nothing to undo" in bench.refusal(bench.widget.tools.undo)
    for expected in shown[1:]:
        undo(bench, redo=True)
        np.testing.assert_array_equal(bench.output().data, expected)


def test_a_drag_of_a_slider_is_one_step(bench, scene):
    bench.add(scene)
    bench.press()
    slider, values = bench.widget.strength.native.findChild(QAbstractSlider), []
    for side in (1, -1):
        values.append(bench.widget.strength.value)
        share = (slider.value() - slider.minimum()) / (slider.maximum() - slider.minimum())
        handle = QPoint(round(8 + share * (slider.width() - 16)), slider.height() // 2)
        QTest.mousePress(slider, LEFT, pos=handle)
        for step in range(1, 4):
            QTest.mouseMove(slider, end := handle + QPoint(side * step * (3 - side), 0))
            wait(5)
        QTest.mouseRelease(slider, LEFT, pos=end)
    assert values[1] > 1 > bench.widget.strength.value
    for value in reversed(values):
        bench.press(bench.widget.tools.undo)
        assert bench.widget.strength.value == value


def test_the_eraser_shows_the_retouching_and_takes_it_away(bench, scene, image):
    bench.add(scene, image)
    bench.press()
    plain = bench.output().data
    brush(bench, "touch_up", (170, 88), (170, 92))
    assert "photo retouch" not in bench.on_show()
    bench.press(bench.widget.eraser)
    assert "photo retouch" in bench.on_show()
    bench.controller.workspace.retouch.brush_size = 60
    drag(bench.viewer, (170, 88), (170, 92), moves=3)
    bench.settle()
    np.testing.assert_array_equal(bench.output().data, plain)
    bench.press(bench.widget.lit)
    assert bench.on_show() == ["photo", "photo result", "photo strokes"]


def test_a_touch_up_needs_no_strokes_and_is_kept(bench, scene, tmp_path):
    image = cast(scene.truth, PATCH, 1, 0.8)[..., 1]
    bench.choose("open", path := save(tmp_path / "grey.png", image))
    assert not bench.widget.warmth.enabled and "red, green and blue" in bench.widget.warmth.tooltip
    assert "nothing to restore" in bench.refusal(bench.widget.tools.restore)
    brush(bench, "touch_up", (170, 88), (170, 92))
    brush(bench, "restore", (170, 90), (150, 90), 4)
    expected = remove_shadow(image, **brushes(bench)).image
    assert np.abs(expected[170, 84] - float(scene.truth[170, 84, 1])) < 8
    np.testing.assert_array_equal(bench.output().data, expected)
    assert "no mask yet" in bench.refusal(bench.widget.edit_mask)
    bench.choose("export", tmp_path / "out.png")
    bench.choose("save", work := tmp_path / "grey.deshadow")
    np.testing.assert_array_equal(load(tmp_path / "out.png"), expected)
    np.testing.assert_array_equal(load_work(work).replay().image, expected)
    for reopen in (lambda: bench.viewer.open(path), lambda: bench.choose("open", work)):
        bench.restart()
        reopen()
        bench.settle()
        np.testing.assert_array_equal(bench.output().data, expected)


def test_deleting_the_strokes_leaves_them_in_the_autosave(bench, scene, image, tmp_path):
    bench.choose("open", path := save(tmp_path / "a.png", image))
    bench.draw(scene.lit, scene.shadow)
    bench.widget.warmth.value = -0.5
    brush(bench, "touch_up", (170, 88), (170, 92))
    expected, workspace = bench.output().data, bench.controller.workspace
    for layer in (workspace.strokes, workspace.retouch):
        bench.viewer.layers.remove(layer)
        bench.settle()
    bench.restart()
    bench.choose("open", path)
    np.testing.assert_array_equal(bench.output().data, expected)


def test_a_retouched_frame_shows_what_run_all_frames_gives(bench, scene, image):
    bench.viewer.add_image(np.stack([image, image]), rgb=True, name="photo")
    bench.widget.lit.native.click()
    bench.strokes.data = np.stack([scene.lit + 2 * scene.shadow, 0 * scene.lit]).astype(np.uint8)
    bench.viewer.dims.set_point(0, 1)
    bench.press(bench.widget.all_frames)
    before = bench.output("all frames").data
    brush(bench, "restore", (80, 200), (80, 220), 12)
    kept, live = brushes(bench, 1)["restore"], bench.output().data[0]
    np.testing.assert_array_equal(live, np.where(kept[..., None], image, before[1]))
    assert "out of date" in bench.output("all frames").name
    bench.press(bench.widget.all_frames)
    np.testing.assert_array_equal(bench.output("all frames").data, [before[0], live])


def test_the_matte_is_a_step(bench, scene):
    bench.add(scene)
    bench.press(bench.widget.show_steps)
    matte = remove_shadow(scene.image, scene.lit, scene.shadow).matte
    np.testing.assert_array_equal(bench.output("matte").data, matte)


def test_the_keys_for_undo_go_back_to_napari(bench, scene):
    bench.add(scene)
    bench.settle()
    strokes = bench.strokes
    assert len(strokes.keymap) == 2
    bench.close(bench.widget)
    assert not strokes.keymap and not any("Z" in str(key) for key in bench.viewer.keymap)
