"""No lost work."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest
from bench import until
from PIL import Image
from scenes import disc, save

from napari_deshadow.io.project import autosave
from napari_deshadow.io.project.autosave import Autosaves
from napari_deshadow.plugin.workspace.status import RECOVERED


@pytest.fixture
def path(scene, tmp_path):
    return save(tmp_path / "a.png", scene.image)


def reopen(bench, path, way="File > Open"):
    bench.restart()
    bench.viewer.open(path) if way == "File > Open" else bench.choose("open", path)
    bench.settle()


@pytest.fixture
def worked(bench, scene, path):
    """Strokes, a mask edit and a setting. Gives the result."""
    bench.viewer.open(path)
    bench.draw(scene.lit, scene.shadow)
    bench.widget.strength.value = 0.7
    bench.settle()
    bench.output("mask").visible = True  # napari 0.6 cannot paint on a hidden layer
    bench.output("mask").brush_size = 50
    bench.output("mask").paint((105, 255), 0)
    bench.settle()
    return bench.output().data


@pytest.mark.parametrize("way", ["File > Open", "Open..."])
def test_the_work_comes_back_after_the_bin(bench, worked, path, way):
    bench.viewer.layers.select_all()
    bench.viewer.layers.remove_selected()
    reopen(bench, path, way)
    assert RECOVERED in bench.status and bench.widget.strength.value == 0.7
    np.testing.assert_array_equal(bench.output().data, worked)


def test_deleting_the_strokes_layer_first_loses_nothing(bench, worked, path):
    bench.viewer.layers.remove(bench.strokes)
    bench.settle()
    assert bench.output() is None
    reopen(bench, path)
    np.testing.assert_array_equal(bench.output().data, worked)


def test_start_afresh_lasts_and_can_be_undone(bench, worked, path, scene):
    strokes = bench.strokes.data.copy()
    bench.press(bench.widget.afresh)
    assert bench.on_show() == ["a", "a strokes"] and not bench.strokes.data.any()
    bench.press(bench.widget.tools.undo)
    np.testing.assert_array_equal(bench.strokes.data, strokes)
    np.testing.assert_array_equal(bench.output().data, worked)
    bench.press(bench.widget.tools.redo)
    bench.strokes.undo()  # napari's own knows only of the strokes
    bench.settle()
    np.testing.assert_array_equal(bench.output().data, bench.expected(scene.image))
    bench.press(bench.widget.afresh)
    reopen(bench, path)
    assert RECOVERED not in bench.status and len(bench.viewer.layers) == 1


def test_start_afresh_and_its_undo_reach_hidden_strokes(bench, worked):
    layer, strokes = bench.strokes, bench.strokes.data.copy()
    layer.visible = False
    bench.viewer.dims.order = (1, 0)  # a hidden layer's slice does not follow
    bench.press(bench.widget.afresh)
    assert not layer.data.any()
    bench.press(bench.widget.tools.undo)
    np.testing.assert_array_equal(layer.data, strokes)


def test_undo_brings_a_given_mask_back_after_start_afresh(bench, scene):
    bench.viewer.add_image(scene.image)
    bench.widget.sources["mask"].value = mask = bench.viewer.add_labels(scene.mask * 1)
    bench.press(bench.widget.afresh)
    assert bench.widget.sources["mask"].value is None and bench.output() is None
    bench.press(bench.widget.tools.undo)
    assert bench.widget.sources["mask"].value is mask and bench.output().visible


def test_recovery_never_replaces_newer_strokes(bench, worked, path, scene, hold):
    bench.restart()
    gate = hold(Autosaves, "find")
    bench.viewer.open(path)
    until(gate.entered.is_set)
    bench.draw(scene.lit, disc((213, 320), 90, 200, 6))
    gate.release()
    bench.settle()
    assert not bench.strokes.data[105, 200] and RECOVERED not in bench.status


def test_a_stroke_made_just_before_the_widget_closes_is_kept(bench, worked, path):
    bench.paint(1, 20, 20)
    reopen(bench, path)
    assert bench.strokes.data[20, 20] == 1


def test_a_sample_keeps_what_was_added_to_it(bench):
    for again in (False, True):
        bench.restart()
        bench.viewer.open_sample("napari-deshadow", "hand_on_brick")
        bench.settle()
        assert (RECOVERED in bench.status) == again == bool(bench.strokes.data[9, 9])
        bench.paint(1, 9, 9)


def test_a_phone_photo_finds_its_strokes_through_the_other_reader(bench, scene, tmp_path):
    (tags := Image.Exif())[274] = 6
    bench.viewer.open(path := save(tmp_path / "a.png", np.rot90(scene.image), exif=tags))
    bench.draw(np.rot90(scene.lit), np.rot90(scene.shadow))
    reopen(bench, path, "Open...")
    np.testing.assert_array_equal(bench.strokes.data == 2, scene.shadow)


def test_a_cache_that_cannot_be_written_is_reported_once(bench, scene, path):
    bench.controller.autosaves.store.folder.write_text("in the way")
    bench.viewer.open(path)
    bench.draw(scene.lit, scene.shadow)
    bench.settle()
    assert "Autosave failed" in bench.status and bench.output().visible
    bench.paint(1, 20, 20)
    bench.settle()
    assert sum(report.failed for report in bench.reports) == 1


@pytest.mark.parametrize(("limit", "kept"), [(9, 5), (4, 3), (1, 2)])
def test_only_old_autosaves_beyond_the_limit_are_pruned(
    model_bench, path, monkeypatch, limit, kept
):
    monkeypatch.setattr(autosave, "MAX_FILES", limit)
    (folder := model_bench.controller.autosaves.store.folder).mkdir()
    old = [folder / f"{days}.deshadow" for days in (1, 89, 91, 200, 900)]
    for file in (*old, folder / "999.txt"):
        file.touch()
        os.utime(file, (time.time() - int(file.stem) * 24 * 3600,) * 2)
    model_bench.viewer.open(path)
    model_bench.widget.lit.native.click()
    model_bench.paint(1, 9, 9)
    model_bench.settle()
    assert [file for file in old if file.exists()] == old[:kept]
    assert len(list(folder.iterdir())) == kept + 2


CRASH = """
import sys
import napari, psutil
from qtpy.QtCore import QTimer
viewer = napari.Viewer()
_, widget = viewer.window.add_plugin_dock_widget("napari-deshadow", "Remove shadow")
viewer.open(sys.argv[1])
widget.lit.native.click()
widget.controller.workspace.strokes.paint((20, 30), 1)
timer = QTimer()
timer.timeout.connect(lambda: widget.controller.busy or psutil.Process().kill())
timer.start(50)
napari.run()
"""


def test_strokes_outlive_a_crash(bench, path):
    killed = 15 if sys.platform == "win32" else -9
    assert subprocess.run([sys.executable, "-c", CRASH, path], timeout=200).returncode == killed
    reopen(bench, path)
    assert bench.strokes.data[20, 30] == 1 and RECOVERED in bench.status
