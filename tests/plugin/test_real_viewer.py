"""The real napari window, with real mouse events."""

from pointer import click, drag, let_go
from scenes import ratio

from napari_deshadow.plugin.steps_widget import StepsWidget


def test_two_mouse_strokes_and_a_click_remove_the_shadow(real_bench, scene):
    bench = real_bench
    bench.viewer.add_image(scene.image)
    click(bench.widget.lit)
    drag(bench.viewer, (50, 50), (160, 70))
    click(bench.widget.shadow)
    drag(bench.viewer, (80, 180), (130, 220))
    assert (bench.strokes.data[105, 60], bench.strokes.data[105, 200]) == (1, 2)
    click(bench.widget.run)
    bench.settle()
    assert ratio(bench.output().data, scene) < 0.1


def test_the_widgets_fit_a_small_screen(real_bench):
    real_bench.viewer.open_sample("napari-deshadow", "hand_on_brick")
    real_bench.widget.more.value = True
    for widget in (real_bench.widget, real_bench.open(StepsWidget)):
        size = widget.native.minimumSizeHint()
        assert size.width() <= 400 and size.height() <= 640


def test_live_mode_waits_for_the_release_and_keeps_the_brush(real_bench, scene):
    bench = real_bench
    bench.viewer.add_image(scene.image)
    click(bench.widget.lit)
    drag(bench.viewer, (50, 50), (160, 70))
    click(bench.widget.shadow)
    drag(bench.viewer, (80, 180), (130, 220), release=False)
    bench.settle()
    assert bench.output() is None
    let_go(bench.viewer, (130, 220))
    bench.settle()
    assert ratio(bench.output().data, scene) < 0.1
    first = bench.driver.workspace.result
    drag(bench.viewer, (120, 180), (90, 225))
    bench.settle()
    assert bench.strokes.data[120, 180] == 2 and bench.driver.workspace.result is not first


def test_a_rerun_with_fewer_lines_and_hints_keeps_its_result(real_bench):
    bench = real_bench
    bench.viewer.open_sample("napari-deshadow", "leaves_on_plaster")
    bench.press()
    lines = len(bench.output("sampling lines").data)
    bench.widget.marked_only.value = True
    bench.settle()
    assert bench.widget.status.value.startswith("Done") and bench.output().visible
    assert 0 < len(bench.output("sampling lines").data) < lines
