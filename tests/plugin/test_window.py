"""The window as a person meets it: mouse, keys, layout and what is on the canvas."""

import numpy as np
import pytest
from napari._vispy.layers.base import VispyBaseLayer
from napari.utils.key_bindings import coerce_keybinding
from napari.utils.shortcuts import default_shortcuts
from pointer import click, drag, wait
from qtpy.QtCore import QPoint, QTimer
from qtpy.QtGui import QOpenGLContext
from scenes import disc, ratio, synthetic_scene

from napari_deshadow.plugin.layers.napari_versions import camera_of
from napari_deshadow.plugin.layers.pictures import Picture
from napari_deshadow.plugin.main_widget import RemoveShadowWidget
from napari_deshadow.plugin.score_widget import ScoreWidget
from napari_deshadow.plugin.steps_widget import StepsWidget
from napari_deshadow.plugin.widgets.keys import KEYS


@pytest.mark.parametrize("dressed", [True])
def test_two_mouse_strokes_and_a_click_remove_the_shadow(bench, scene):
    bench.viewer.add_image(scene.image)
    click(bench.widget.lit)
    drag(bench.viewer, (50, 50), (160, 70))
    click(bench.widget.shadow)
    drag(bench.viewer, (80, 180), (130, 220))
    assert (bench.strokes.data[105, 60], bench.strokes.data[105, 200]) == (1, 2)
    click(bench.widget.run)
    bench.settle()
    assert ratio(bench.output().data, scene) < 0.1


def test_a_rerun_with_fewer_lines_and_hints_keeps_its_result(bench):
    bench.widget.show_steps.value = True
    bench.viewer.open_sample("napari-deshadow", "leaves_on_plaster")
    bench.press()
    lines = len(bench.output("sampling lines").data)
    bench.widget.marked_only.value = True
    bench.settle()
    assert bench.status.startswith("Done") and bench.output().visible
    assert 0 < len(bench.output("sampling lines").data) < lines


@pytest.mark.parametrize("ndisplay", [2, 3])
def test_every_hidden_output_can_shrink_and_grow(bench, scene, ndisplay):
    bench.viewer.add_image(scene.image)
    bench.viewer.dims.ndisplay = ndisplay
    workspace, random = bench.controller.workspace, np.random.default_rng(0).random
    for count in (90, 3, 40):
        colours = {"edge_color": random((count, 4)), "features": {"verdict": ["kept"] * count}}
        for picture in (
            Picture("sampling lines", "vectors", 99 * random((count, 2, 2)), style=colours),
            Picture("hints", "points", 99 * random((count, 2)), style={"face_color": "red"}),
            Picture("strip", "field", random((9, count, 3))),
            Picture("mask", "labels", np.ones((count, 9), np.uint8)),
        ):
            layer = workspace.outputs.put(picture, workspace.plane())
            assert not layer.visible and layer.data.size == picture.data.size
    for layer in workspace.outputs.layers():
        layer.visible = True
    bench.viewer.screenshot(flash=False)


def test_the_window_gets_a_turn_between_any_two_new_layers(bench, scene):
    turns, timer = [], QTimer()
    timer.timeout.connect(lambda: turns.append(len(bench.viewer.layers)))
    bench.widget.show_steps.value = True
    bench.add(scene)
    timer.start(0)
    bench.settle()
    timer.stop()
    added = np.diff(turns)
    assert added.sum() >= 9 and added.max() == 1


@pytest.mark.parametrize("dressed", [True])
def test_three_widgets_fit_a_small_screen(bench):
    bench.viewer.open_sample("napari-deshadow", "hand_on_brick")
    window = bench.viewer.window._qt_window
    bench.close(bench.widget)
    wait(50)
    alone = window.minimumSizeHint().height()
    bench.widget = bench.open(RemoveShadowWidget)
    bench.widget.more.value = True
    others = [bench.open(kind) for kind in (StepsWidget, ScoreWidget)]
    wait(50)
    assert window.height() <= 740 and window.minimumSizeHint().height() <= alone
    assert len(window.tabifiedDockWidgets(bench.widget.native.parentWidget())) == 2
    assert all(widget.native.minimumSizeHint().width() <= 400 for widget in [bench.widget, *others])


@pytest.mark.parametrize("dressed", [True])
def test_long_status_text_moves_nothing(bench):
    def places():
        wait(50)
        controls = bench.widget.lit, bench.widget.save, bench.widget.cancel
        return [control.native.mapToGlobal(QPoint()) for control in controls], bench.canvas.size()

    before = places()
    bench.controller.show_message("A great deal is wrong. " * 200 + "x" * 300)
    assert places() == before


def test_home_frames_the_strips_only_while_they_show(bench, scene):
    def home():
        bench.viewer.reset_view()
        return camera_of(bench.viewer).center[-2]

    bench.add(scene)
    middle = home()
    bench.widget.show_steps.value = True
    bench.settle()
    assert home() == pytest.approx(middle)
    bench.output("strip").visible = True
    assert bench.output("strip").extent.world[0, 0] > 213 and home() > middle + 5
    bench.widget.method.value = "paper"
    bench.settle()
    bench.output("strip").visible = False
    assert home() == pytest.approx(middle)


def test_a_photo_and_its_strips_are_framed_while_a_stack_is_open_too(bench, scene):
    bench.viewer.add_image(np.stack([scene.image] * 2))
    bench.settle()
    bench.viewer.add_image(scene.image, translate=(0, 1000))
    bench.settle()
    np.testing.assert_allclose(camera_of(bench.viewer).center[-2:], (106, 1159.5), atol=1)
    bench.draw(scene.lit, scene.shadow)
    assert "Error" not in bench.press(bench.open(StepsWidget).buttons["aligned_strip"])
    bottom = bench.output("aligned strip").extent.world[1, 0]
    np.testing.assert_allclose(camera_of(bench.viewer).center[-2:], (bottom / 2, 1159.5), atol=2)


def lit_up(bench):
    bench.settle()
    names = ("lit", "shadow", "eraser", "edit_mask")
    return {name for name in names if getattr(bench.widget, name).native.isChecked()}


def test_buttons_and_keys_pick_the_brush_and_show_it(bench, scene):
    assert "Open a photo" in bench.refusal(bench.widget.lit) and not lit_up(bench)
    bench.viewer.add_image(scene.image)
    for name, mode, label in (("shadow", "paint", 2), ("lit", "paint", 1), ("eraser", "erase", 1)):
        for act in (getattr(bench.widget, name).native.click, lambda n=name: bench.key(KEYS[n])):
            act()
            act()
            assert (bench.strokes.mode, bench.strokes.selected_label) == (mode, label)
            assert lit_up(bench) == {name}
            bench.strokes.mode = "pan_zoom"
            assert not lit_up(bench)
    bench.strokes.mode, bench.strokes.selected_label = "paint", 2
    assert lit_up(bench) == {"shadow"}
    for label, colour in ((1, (230, 159, 0, 255)), (2, (0, 114, 178, 255))):
        np.testing.assert_allclose(bench.strokes.get_color(label) * 255, colour, atol=0.5)


def test_one_button_edits_the_mask(bench):
    small = disc((213, 320), 40, 110, 16)
    scene = synthetic_scene(disc((213, 320), 105, 200, 45) | small)
    bench.add(scene)
    bench.paint(2, 40, 110)
    bench.settle()
    assert ratio(bench.output().data, scene, small) < 0.2
    click(bench.widget.edit_mask)
    mask = bench.output("mask")
    assert lit_up(bench) == {"edit_mask"} and mask.visible and mask.mode == "paint"
    click(bench.widget.eraser)
    assert lit_up(bench) == {"edit_mask", "eraser"}
    mask.brush_size = 60
    drag(bench.viewer, (40, 105), (40, 115))
    bench.settle()
    np.testing.assert_array_equal(bench.output().data[small], scene.image[small])
    assert lit_up(bench) == {"edit_mask", "eraser"}
    click(bench.widget.shadow)
    assert lit_up(bench) == {"shadow"} and not mask.visible


def test_no_key_is_naparis_and_none_replaces_the_users(bench):
    taken = {key for keys in default_shortcuts.values() for key in keys}
    assert not taken & set(map(coerce_keybinding, KEYS.values()))
    viewer, pressed = bench.viewer, []
    bench.close(bench.widget)
    assert not viewer.keymap
    viewer.bind_key(KEYS["run"], lambda _: pressed.append("before"))
    widget = bench.open(RemoveShadowWidget)
    viewer.bind_key(KEYS["lit"], lambda _: pressed.append("during"), overwrite=True)
    bench.key(KEYS["run"])
    bench.close(widget)
    bench.key(KEYS["run"])
    bench.key(KEYS["lit"])
    assert pressed == ["before", "before", "during"] and len(viewer.keymap) == 2
    viewer.keymap.clear()


@pytest.mark.parametrize("dressed", [True])
def test_napari_removes_layers_in_the_canvas_own_context(bench, scene, monkeypatch):
    """After a repaint Qt's context is current, and napari would send the canvas's work to that."""
    context, ours = bench.viewer.window._qt_viewer.canvas._scene_canvas.context, []

    def watch(owner, name):
        original = getattr(owner, name)

        def watched(*arguments):
            ours.append(QOpenGLContext.currentContext() is bench.canvas.context())
            original(*arguments)

        monkeypatch.setattr(owner, name, watched)

    watch(context, "finish")  # which napari 0.6 does not call
    watch(VispyBaseLayer, "close")
    bench.add(scene)
    bench.settle()
    bench.viewer.layers.select_all()
    wait(50)
    bench.canvas.doneCurrent()
    bench.viewer.window._qt_viewer.layerButtons.deleteButton.click()
    assert ours and all(ours) and not bench.viewer.layers
    bench.add(scene)
    bench.settle()
    assert bench.seen_at((80, 200)).min() > 140
