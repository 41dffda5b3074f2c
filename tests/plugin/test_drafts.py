"""The result follows a brush that is still down."""

import tracemalloc

import numpy as np
import pytest
from bench import until
from pointer import drag, let_go, mouse, wait
from qtpy.QtCore import QEvent
from scenes import disc, ratio, synthetic_scene

from napari_deshadow.plugin.layers import pictures
from napari_deshadow.plugin.layers.napari_versions import camera_of
from napari_deshadow.plugin.workspace import engine, live_preview
from napari_deshadow.plugin.workspace.quick_preview import QuickPreview

LIT, SHADOW = ((50, 50), (160, 70)), ((80, 180), (130, 220))


def move(bench, point):
    mouse(bench.viewer, QEvent.Type.MouseMove, point)
    wait(12)


@pytest.fixture
def half_marked(bench, scene):
    """The lit stroke is drawn, and the shadow brush is in hand."""
    bench.viewer.add_image(scene.image, name="photo")
    bench.widget.lit.native.click()
    drag(bench.viewer, *LIT, moves=2)
    bench.press(bench.widget.shadow)


def test_the_shadow_goes_before_the_second_stroke_ends(bench, half_marked, scene):
    layers = list(bench.viewer.layers)
    drag(bench.viewer, *SHADOW, release=False, moves=3)
    bench.settle()
    assert list(bench.viewer.layers) == layers, "to add a layer would stall the brush"
    assert bench.on_show() == ["photo", "photo result", "photo strokes"]
    np.testing.assert_array_equal(bench.output().data, bench.expected(scene.image))
    assert ratio(bench.output().data, scene) < 0.1 and bench.seen_at((80, 210)).min() > 140
    move(bench, (130, 190))
    let_go(bench.viewer, (130, 190))
    bench.settle()
    assert bench.strokes.data[130, 200] == 2 and bench.status.startswith("Done")
    np.testing.assert_array_equal(bench.output().data, bench.expected(scene.image))
    drag(bench.viewer, (120, 180), (90, 225), moves=2)
    assert bench.strokes.data[120, 180] == 2, "the brush is still in hand"
    for _ in range(2):
        bench.press(bench.widget.tools.undo)
    assert set(bench.strokes.data.flat) == {0, 1} and bench.output() is None
    assert not bench.output("preview").visible, "a layer is ready for the next try"


def test_moves_neither_stop_a_draft_nor_queue_up(bench, half_marked, scene, hold):
    gate, shown = hold(QuickPreview, "picture"), []
    bench.viewer.layers.events.connect(lambda event: event.type == "data" and shown.append(1))
    drag(bench.viewer, *SHADOW, release=False, moves=2)
    until(gate.entered.is_set)
    for column in range(215, 180, -5):
        move(bench, (130, column))
    gate.release()
    bench.settle()
    assert len(shown) == 3, "two quick drafts, and the exact one once the brush has rested"
    np.testing.assert_array_equal(bench.output().data, bench.expected(scene.image))
    let_go(bench.viewer, (130, 185))


@pytest.mark.parametrize("large", [False, True])
def test_a_moving_brush_changes_only_what_its_stroke_changes(bench, monkeypatch, large):
    monkeypatch.setattr(live_preview, "_exact_draft_after_rest", lambda *_: ())
    monkeypatch.setattr(pictures, "LARGE_PHOTO_PIXELS", 40_000 if large else 10**6)
    monkeypatch.setattr(pictures, "_stride_for", lambda *_: 1)
    scene = synthetic_scene(disc((213, 320), 105, 200, 45) | disc((213, 320), 50, 100, 28))
    bench.add(scene)
    bench.press(bench.widget.lit)
    before = bench.output().data.copy()
    assert before[50, 100, 0] > 180
    drag(bench.viewer, (50, 85), (50, 115), release=False, moves=3)
    bench.settle()
    layer = bench.output("preview" if large else "result")
    assert layer.visible and abs(int(layer.data[50, 100, 0]) - scene.image[50, 100, 0]) < 15
    np.testing.assert_array_equal(layer.data[85:125, 180:220], before[85:125, 180:220])
    let_go(bench.viewer, (50, 115))


def test_a_half_drawn_stroke_is_no_error_and_live_off_has_no_drafts(bench, half_marked):
    status_changed = []
    bench.controller.status_changed.connect(status_changed.append)
    drag(bench.viewer, (30, 100), (30, 110), release=False, moves=2)  # still in the light
    bench.settle()
    assert not status_changed and bench.output() is None
    bench.widget.live.value = False
    move(bench, (105, 200))
    move(bench, (120, 200))
    bench.settle()
    assert bench.output() is None
    let_go(bench.viewer, (120, 200))


def test_the_mask_and_the_retouching_are_followed_too(bench):
    small = disc((213, 320), 40, 110, 16)
    scene = synthetic_scene(disc((213, 320), 105, 200, 45) | small)
    bench.add(scene)
    bench.paint(2, 40, 110)
    bench.settle()
    for buttons, place in (("restore",), (105, 200)), (("edit_mask", "eraser"), (40, 110)):
        assert (bench.output().data[place] != scene.image[place]).all()
        for name in buttons:
            getattr(bench.widget.tools, name).native.click()
        bench.viewer.layers.selection.active.brush_size = 60
        drag(bench.viewer, np.subtract(place, 3), place, release=False, moves=2)
        bench.settle()
        draft = bench.output().data
        assert draft[place].tolist() == scene.image[place].tolist()
        let_go(bench.viewer, place)
        bench.settle()
        np.testing.assert_array_equal(bench.output().data, draft)


def test_a_large_photo_is_drafted_where_it_is_in_view(bench, scene, monkeypatch):
    monkeypatch.setattr(pictures, "LARGE_PHOTO_PIXELS", 40_000)
    bench.add(scene)
    bench.press(bench.widget.tools.restore)
    bench.widget.split.native.click()
    camera = camera_of(bench.viewer)
    camera.center, camera.zoom = (105, 180), 5
    finished = []
    monkeypatch.setattr(
        engine, "render_result", lambda *a, f=engine.render_result: finished.append(1) or f(*a)
    )
    drag(bench.viewer, (100, 180), (110, 185), release=False, moves=2)
    bench.settle()
    preview = bench.output("preview")
    assert preview.visible and not finished and bench.controller.comparison.divided
    (top, left), (height, width) = preview.translate.astype(int), preview.data.shape[:2]
    assert top < 100 < 110 < top + height < 150 and left < 180 < left + width < 260
    expected = bench.expected(scene.image, restore=bench.controller.workspace.retouch.data == 2)
    np.testing.assert_array_equal(preview.data, expected[top : top + height, left : left + width])
    let_go(bench.viewer, (110, 185))
    bench.settle()
    assert bench.output().visible and not preview.visible
    np.testing.assert_array_equal(bench.output().data, expected)


def test_a_large_result_that_stays_the_same_is_left_in_its_layer(bench, scene, monkeypatch):
    monkeypatch.setattr(pictures, "LARGE_PHOTO_PIXELS", 40_000)
    photo = bench.add(scene)
    bench.press(bench.widget.shadow)
    before, changes = bench.output().data, []
    for layer in (bench.output(), bench.output("preview")):
        layer.events.data.connect(changes.append)
    for layer in (photo, bench.strokes):
        layer.translate = (5, 5)
    bench.settle()
    assert bench.output().data is before and bench.output().translate[0] == 5 and not changes
    bench.press()  # which reads the photo afresh
    assert len(changes) == 2
    bench.strokes.brush_size = 2
    for visible in (True, False):  # on a stroke's own pixels, so that nothing changes
        bench.output().visible = visible
        drag(bench.viewer, (110, 195), (110, 205), release=False, moves=2)
        bench.settle()
        assert bench.output().visible == visible != bench.output("preview").visible
        let_go(bench.viewer, (110, 205))
        bench.settle()
        assert bench.output().visible


def test_the_gui_thread_copies_no_marks_during_a_drag(bench, hold):
    bench.viewer.add_image(np.full((2000, 3000), 99, np.uint8))
    bench.widget.lit.native.click()
    gate = hold(engine.Engine, "draft")
    drag(bench.viewer, (100, 100), (110, 110), release=False, moves=2)
    until(gate.entered.is_set)
    tracemalloc.start()
    try:
        bench.controller.runs.cancel()  # so that a new draft is asked for
        move(bench, (150, 150))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert bench.controller.runs.busy and peak < bench.strokes.data.nbytes / 4
    let_go(bench.viewer, (150, 150))
    gate.release()
