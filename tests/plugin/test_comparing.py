"""Before and after, judged by what is on the canvas."""

import numpy as np
import pytest
from bench import until
from pointer import LEFT, click, drag, let_go, wait
from qtpy.QtCore import QPoint
from qtpy.QtTest import QTest

from napari_deshadow.plugin.layers.napari_versions import camera_of
from napari_deshadow.plugin.widgets.keys import KEYS
from napari_deshadow.plugin.workspace import session

LEFT_SIDE, RIGHT_SIDE, STROKE = (85, 152), (85, 225), (105, 200)


@pytest.fixture
def seen(bench, scene):
    """Says what shows at three places in the shadow."""

    def name(colour):
        known = {"shadow": (82, 81, 83), "relit": (205, 185, 160)}
        return next((k for k, v in known.items() if np.abs(colour - v).max() < 25), "covered")

    def look():
        bench.settle()
        return [name(colour) for colour in bench.seen_at(LEFT_SIDE, RIGHT_SIDE, STROKE)]

    bench.add(scene)
    assert look() == ["relit", "relit", "covered"]
    return look


def test_flipping_hides_the_strokes_until_the_next_one(bench, seen):
    assert bench.press(bench.widget.compare).startswith("Before") and seen() == ["shadow"] * 3
    assert bench.press(bench.widget.compare).startswith("After") and seen() == ["relit"] * 3
    bench.press(bench.widget.compare)
    drag(bench.viewer, (20, 20), (30, 20))
    assert seen() == ["relit", "relit", "covered"] and bench.strokes.data[25, 20] == 1


def test_flipping_gives_the_mask_back(bench, seen):
    click(bench.widget.edit_mask)
    bench.press(bench.widget.compare)
    assert seen() == ["shadow"] * 3
    bench.press(bench.widget.compare)
    assert seen() == ["covered"] * 3 and bench.output("mask").mode == "paint"


def test_a_key_holds_the_original(bench, seen):
    bench.key(KEYS["hold"], QTest.keyPress)
    assert seen() == ["shadow"] * 3
    bench.key(KEYS["hold"], QTest.keyRelease)
    assert seen() == ["relit"] * 3
    bench.close(bench.widget)
    assert seen() == ["relit", "relit", "covered"]


def test_the_divider_drags_and_the_result_stays_whole(bench, seen, scene):
    click(bench.widget.split)
    assert seen() == ["shadow", "relit", "relit"]
    divider, strokes = bench.widget.divider, bench.strokes.data.copy()
    grip = divider.rect().center()
    QTest.mousePress(divider, LEFT, pos=grip)
    QTest.mouseMove(divider, grip + QPoint(round(52 * camera_of(bench.viewer).zoom), 0))
    QTest.mouseRelease(divider, LEFT, pos=grip)
    assert seen() == ["shadow", "relit", "shadow"]
    np.testing.assert_array_equal(bench.strokes.data, strokes)

    drag(bench.viewer, (20, 20), (30, 20), release=False)
    assert "photo strokes" in bench.on_show()
    let_go(bench.viewer, (30, 20))
    assert seen() == ["shadow", "relit", "shadow"] and divider.isVisible()
    np.testing.assert_array_equal(bench.output().data, bench.expected(scene.image))
    click(bench.widget.split)
    wait(20)
    assert seen() == ["relit", "relit", "covered"] and not divider.isVisible()


def test_split_view_during_the_first_run_waits_for_it(bench, scene, hold, monkeypatch):
    gate, errors = hold(), []
    monkeypatch.setattr(session, "show_error", errors.append)
    bench.add(scene)
    until(gate.entered.is_set)
    click(bench.widget.split)
    bench.key(KEYS["compare"])
    gate.release()
    bench.settle()
    assert not errors and bench.widget.divider.isVisible() and bench.status.startswith("Done")


def test_the_split_view_outlasts_its_result_and_ends_with_the_widget(bench, seen, scene):
    click(bench.widget.split)
    bench.strokes.data = scene.lit.astype(np.uint8)
    assert seen() == ["shadow"] * 3 and not bench.widget.divider.isVisible()
    assert "photo strokes" in bench.on_show()
    bench.draw(scene.lit, scene.shadow)
    assert seen() == ["shadow", "relit", "relit"]
    bench.close(bench.widget)
    assert seen() == ["relit", "relit", "covered"]
