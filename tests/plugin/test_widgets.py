import numpy as np
import pytest
from bench import until
from magicgui.widgets import Container
from napari.layers import Image, Labels, Vectors
from scenes import disc, ratio, save, synthetic_scene

from napari_deshadow import (
    DeshadowError,
    DeshadowWarning,
    Parameters,
    Preset,
    remove_shadow,
    save_preset,
)
from napari_deshadow.core.model.stages import Hint
from napari_deshadow.core.result import Stages
from napari_deshadow.plugin import remove_in_viewer
from napari_deshadow.plugin.layers.napari_versions import camera_of
from napari_deshadow.plugin.score_widget import ScoreWidget
from napari_deshadow.plugin.steps_widget import StepsWidget
from napari_deshadow.plugin.widgets.steps import BUTTONS

STEP_LAYERS = {
    "mask": Labels, "fusion": Image, "sampling lines": Vectors, "strip": Image,
    "aligned strip": Image, "sparse scale": Image, "dense scale": Image, "relit": Image,
    "matte": Image, "result": Image,
}  # fmt: skip


def test_one_press_gives_the_result_and_the_mask(bench, scene):
    bench.add(scene)
    assert bench.press().startswith("Done")
    np.testing.assert_array_equal(bench.output().data, bench.expected(scene.image))
    assert [name for name in STEP_LAYERS if bench.output(name)] == ["mask", "result"]
    assert bench.on_show() == ["photo", "photo result", "photo strokes"]
    assert bench.viewer.layers.selection.active is bench.strokes and bench.strokes.mode == "paint"


def test_the_steps_are_added_kept_live_and_remembered(bench, scene):
    bench.add(scene)
    bench.settle()
    bench.widget.show_steps.native.click()
    bench.settle()
    assert {name: type(bench.output(name)) for name in STEP_LAYERS} == STEP_LAYERS
    assert bench.on_show() == ["photo", "photo result", "photo strokes"]
    bench.output("dense scale").visible, before = True, bench.output("dense scale").data
    bench.widget.method.value = "paper"
    bench.settle()
    dense = remove_shadow(scene.image, scene.lit, scene.shadow, method="paper").dense_scale
    np.testing.assert_array_equal(bench.output("dense scale").data, dense)
    assert (dense != before).any() and (bench.seen_at((20, 20)) == 255).all()

    bench.restart()
    assert bench.widget.show_steps.value
    bench.add(scene)
    bench.settle()
    assert all(map(bench.output, STEP_LAYERS))
    bench.widget.show_steps.native.click()
    bench.settle()
    assert [name for name in STEP_LAYERS if bench.output(name)] == ["mask", "result"]


def test_work_runs_off_the_gui_thread_and_cancels(bench, scene, hold):
    gate = hold()
    bench.add(scene)
    bench.widget.run.native.click()
    until(lambda: gate.entered.is_set() and bench.widget.cancel.enabled)
    assert bench.press(bench.widget.cancel).startswith("Cancelled")
    gate.release()
    bench.drain()
    assert bench.output() is None and not bench.widget.cancel.enabled


def test_rings_that_ask_for_opposite_strokes_differ(bench, scene, monkeypatch):
    hints = Hint(50, 50, "Draw a lit stroke here."), Hint(150, 50, "Draw a shadow stroke here.")
    monkeypatch.setattr(Stages, "hints", lambda _: hints)
    bench.add(scene)
    assert "white ring: Draw a lit" in bench.press() and "yellow ring: Draw a sha" in bench.status
    rings = bench.output("hints")
    assert rings.visible and (rings.border_color[2:] == 1).all(axis=1).tolist() == [True, False]
    camera_of(bench.viewer).center, camera_of(bench.viewer).zoom = (50, 50), 8
    across = bench.seen_at(*((50, 50 + step / 8) for step in range(100)))
    assert across.max(axis=1).min() < 60 and across.min(axis=1).max() > 240, (
        "it shows on any ground"
    )


def test_a_rerun_updates_the_same_layers(bench, scene):
    bench.add(scene)
    bench.press()
    layers, first = list(bench.viewer.layers), bench.output().data
    bench.strokes.data[103:108, 180:200] = 0  # in place, which fires no event
    bench.press()
    assert list(bench.viewer.layers) == layers and bench.output().data is not first
    assert bench.controller.workspace.result.stages.strokes.shadow[210, 370:390].sum() == 0


def test_a_failure_is_a_message_and_keeps_the_strokes(bench, scene):
    bench.add(scene)
    bench.strokes.data = swapped = np.choose(bench.strokes.data, [0, 2, 1]).astype(np.uint8)
    assert "swapped" in bench.press() and bench.output() is None
    np.testing.assert_array_equal(bench.strokes.data, swapped)


def test_own_labels_and_shapes_serve_as_strokes(bench, scene):
    bench.viewer.add_image(scene.image)
    bench.widget.sources["lit"].value = bench.viewer.add_labels(scene.lit * 7)
    path = bench.viewer.add_shapes([[105, 180], [105, 220]], shape_type="path", edge_width=5)
    bench.widget.sources["shadow"].value = path
    bench.press()
    assert ratio(bench.output().data, scene) < 0.1


@pytest.mark.parametrize("values", [(1, 2), (2, 1), (255, 128), (5, 9)])
def test_one_labels_layer_with_both_strokes(bench, scene, values):
    bench.viewer.add_image(scene.image)
    both = bench.viewer.add_labels(scene.lit * values[0] + scene.shadow * values[1])
    bench.widget.sources["lit"].value = bench.widget.sources["shadow"].value = both
    assert (f"Took value {values[0]}" in bench.press()) == (values != (255, 128))
    assert ratio(bench.output().data, scene) < 0.1


def test_each_stage_adds_its_layers_and_runs_those_it_lacks(bench, scene):
    bench.add(scene)
    steps = bench.open(StepsWidget)
    bench.press(steps.buttons["lines"])
    assert [name for name in STEP_LAYERS if bench.output(name)] == [
        "mask",
        "fusion",
        "sampling lines",
    ]
    shown = [
        "mask",
        "fusion",
        "sampling lines",
        "aligned strip",
        "sparse scale",
        "dense scale",
        "relit",
        "result",
    ]
    for step, name in zip(BUTTONS, shown, strict=True):
        bench.press(steps.buttons[step])
        assert bench.output(name).visible
        bottom = bench.output(name).extent.world[1, 0]
        camera = camera_of(bench.viewer)
        if step == "aligned_strip":
            assert 213 < bottom < camera.center[-2] + bench.canvas.height() / 2 / camera.zoom


def test_lines_are_coloured_by_verdict(bench, scene):
    image = scene.image.copy()
    image[disc(scene.mask.shape, 105, 262, 14)] = (40, 60, 120)
    bench.widget.show_steps.value = True
    bench.add(scene, image)
    bench.widget.method.value = "paper"
    bench.press()
    lines = bench.output("sampling lines")
    pairs = set(zip(lines.features["verdict"], map(tuple, lines.edge_color), strict=True))
    assert len(pairs) == len(dict(pairs)) == len({colour for _, colour in pairs}) > 1


def test_later_stages_use_what_is_painted_on_the_mask(bench):
    small = disc((213, 320), 40, 110, 22)
    scene = synthetic_scene(disc((213, 320), 105, 200, 45) | small)
    bench.add(scene)
    bench.press(bench.open(StepsWidget).buttons["detection"])
    assert bench.viewer.layers.selection.active is bench.output("mask")
    bench.output("mask").data[disc((213, 320), 40, 110, 34)] = 0
    for _ in range(2):  # the edit also outlives a new detection
        bench.press()
        np.testing.assert_array_equal(bench.output().data[small], scene.image[small])
        bench.strokes.data[20:30, 10:15] = 1
    bench.viewer.layers.remove(bench.output("mask"))
    bench.press()
    assert ratio(bench.output().data, scene, small) < 0.1


def test_widgets_share_their_parameters_and_have_tooltips(bench, scene):
    bench.add(scene)
    steps = bench.open(StepsWidget)
    steps.method.value, steps.controls["gradient_ratio"].value = "paper", 3.0
    bench.press()
    expected = remove_shadow(
        scene.image, scene.lit, scene.shadow, method="paper", parameters={"gradient_ratio": 3}
    )
    np.testing.assert_array_equal(bench.output().data, expected.image)

    def controls(widget):
        return (
            [c for w in widget for c in controls(w)] if isinstance(widget, Container) else [widget]
        )

    assert all(control.tooltip for widget in bench.widgets for control in controls(widget))


def test_the_console_takes_arrays_or_layers(bench, scene):
    viewer = bench.viewer
    result = remove_in_viewer(viewer, scene.image, scene.lit, scene.shadow)
    assert ratio(result.image, scene) < 0.1 and np.shares_memory(bench.output().data, result.image)
    count, both = len(viewer.layers), viewer.add_labels(scene.lit + 2 * scene.shadow)
    with pytest.warns(DeshadowWarning, match="for lit"):
        again = remove_in_viewer(viewer, viewer.layers["photo"], strokes=both)
    np.testing.assert_array_equal(again.image, result.image)
    assert len(viewer.layers) == count + 1 and all(map(bench.output, STEP_LAYERS))
    with pytest.raises(DeshadowError, match="does not match"):
        remove_in_viewer(viewer, scene.image, viewer.add_labels(scene.lit[:50] * 1), scene.shadow)


def test_the_score_widget_measures_and_maps(bench, scene):
    scorer = bench.open(ScoreWidget)
    bench.widget.live.value = False
    bench.add(scene)
    assert "no result" in bench.refusal(scorer.run)
    bench.press()
    scorer.truth.value = bench.viewer.add_image(scene.truth, visible=False)
    assert "PSNR" in bench.press(scorer.run)
    assert scorer.scores["error_ratio"] == pytest.approx(ratio(bench.output().data, scene))
    errors = np.sqrt(np.mean((bench.output().data / 255 - scene.truth / 255) ** 2, axis=2))
    np.testing.assert_allclose(bench.output("error").data, errors, atol=1e-6)


def test_the_widget_loads_a_preset(bench, scene, tmp_path):
    preset = Preset("paper", Parameters(gradient_ratio=3))
    save_preset(tmp_path / "p.json", preset)
    bench.add(scene)
    bench.choose("preset", tmp_path / "p.json")
    bench.press()
    expected = remove_shadow(scene.image, scene.lit, scene.shadow, **preset.options)
    np.testing.assert_array_equal(bench.output().data, expected.image)


@pytest.mark.parametrize("how", ["File > Open", "Open truth"])
def test_a_truth_covers_nothing(bench, scene, tmp_path, how):
    photo, truth = bench.add(scene), save(tmp_path / "truth.png", scene.truth)
    bench.settle()
    scorer = bench.open(ScoreWidget)
    if how == "Open truth":
        bench.choose(scorer.open, truth)
    else:
        (scorer.truth.value,) = bench.viewer.open(truth)
    assert "PSNR" in bench.press(scorer.run) and bench.widget.photo.value is photo
    assert bench.on_show() == ["photo", "photo result", "photo error", "photo strokes"]
    assert bench.seen_at((20, 20)).max() < 20  # the map's black, where there is no error
    bench.widget.strength.value = 0.5
    bench.settle()
    assert bench.output("error") is None


def test_an_earlier_step_leaves_no_stale_later_one(bench, scene):
    bench.add(scene)
    steps = bench.open(StepsWidget)
    bench.press(steps.buttons["final"])
    bench.press(steps.buttons["fusion"])
    assert all(map(bench.output, STEP_LAYERS))
    bench.paint(1, 20, 20)
    bench.settle()
    assert [name for name in STEP_LAYERS if bench.output(name)] == ["mask", "fusion"]
