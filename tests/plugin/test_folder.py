"""A folder in one sitting."""

import gc
import shutil
import weakref

import numpy as np
import pytest
from bench import until
from scenes import load, save, synthetic_scene

from napari_deshadow import remove_shadow
from napari_deshadow.plugin.features.folders import folder_detection, folder_export, folder_index
from napari_deshadow.plugin.widgets import dialogs
from napari_deshadow.plugin.widgets.keys import KEYS

SCENES = {f"p{number}": synthetic_scene(seed=number) for number in (1, 2, 10, 11)}


@pytest.fixture
def folder(bench, tmp_path):
    for name, scene in SCENES.items():
        save(tmp_path / "photos" / f"{name}.png", scene.image)
    bench.choose("open_folder", tmp_path / "photos")
    return tmp_path / "photos"


@pytest.fixture
def marked(bench, folder):
    """p1 is done, p2 is done at half strength, and p10 has one stroke."""
    for scene, strength in ((SCENES["p1"], 1), (SCENES["p2"], 0.5)):
        bench.draw(scene.lit, scene.shadow)
        bench.widget.strength.value = strength
        bench.press(bench.widget.folder.next)
    bench.paint(1, 20, 20)
    bench.settle()
    return {
        f"{name}.png": remove_shadow(s.image, s.lit, s.shadow, parameters={"strength": x}).image
        for (name, s), x in zip(SCENES.items(), (1, 0.5), strict=False)
    }


def names(bench):
    return {layer.name.split()[0] for layer in bench.viewer.layers}


def listed(bench):
    box = bench.widget.folder.photos.native
    return [box.itemText(number).strip() for number in range(box.count())]


def written(folder):
    return {path.name: load(path) for path in folder.iterdir()}


def test_each_photo_keeps_its_strokes_and_only_one_is_open(bench, marked):
    assert names(bench) == {"p10"} and bench.widget.folder.count.value == "3 of 4, 2 done"
    assert listed(bench) == ["✓ p1.png", "✓ p2.png", "… p10.png", "p11.png"]
    assert bench.widget.strength.value == 0.5  # a new photo starts with the last one's settings
    for name in ("p2", "p1"):
        bench.key(KEYS["previous"])
        bench.settle()
        assert names(bench) == {name}
        np.testing.assert_array_equal(bench.output().data, marked[f"{name}.png"])
    for _ in range(5):
        bench.key(KEYS["next"])
    bench.settle()
    assert names(bench) == {"p11"} and bench.widget.lit.native.isChecked()
    assert not bench.strokes.data.any() and not bench.widget.folder.next.enabled


def test_find_shadows_and_the_settings_carry_over_and_that_is_said(bench, folder):
    bench.press(bench.widget.find)
    bench.widget.strength.value = 0.5
    said = bench.press(bench.widget.folder.next)
    assert "Carried over from p1: Find shadows, Strength 0.5." in said
    expected = remove_shadow(SCENES["p2"].image, auto=True, parameters={"strength": 0.5})
    np.testing.assert_array_equal(bench.output().data, expected.image)
    assert bench.viewer.window._qt_window.focusWidget() is bench.canvas, "or Shift-N is swallowed"
    bench.press(bench.widget.tools.undo)
    assert bench.widget.strength.value == 1 and bench.output() is None
    bench.press(bench.widget.folder.previous)
    assert "from p1: Strength 0.5." in bench.press(bench.widget.folder.next)
    assert not bench.widget.find.native.isChecked(), "it was turned off here"


def test_find_in_all_spares_marks_and_cancel_keeps_what_it_found(bench, folder, hold, tmp_path):
    controls, scene = bench.widget.folder, SCENES["p1"]
    (folder / "p11.png").write_bytes(b"torn")
    gate = hold(folder_detection, "_has_shadow")
    controls.find_all.native.click()
    until(lambda: gate.entered.is_set() and bench.widget.cancel.enabled)
    assert "still being found" in controls.export_all.tooltip and not controls.export_all.enabled
    bench.draw(scene.lit, scene.shadow)  # on the very photo that is being searched
    until(lambda: listed(bench)[0] == "✓ p1.png")

    def cancel_after_one(*_):
        bench.controller.tasks._queue[0].stop.set()
        return True

    write = bench.controller.autosaves.write_unless_marked
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            bench.controller.autosaves,
            "write_unless_marked",
            lambda *given: write(*given) and cancel_after_one(),
        )
        gate.release()
        bench.settle()
    assert "Cancelled after 1 of 4" in bench.status and not bench.widget.find.native.isChecked()
    assert listed(bench) == ["✓ p1.png", "? p2.png", "p10.png", "p11.png"]
    said = bench.press(controls.find_all)
    assert "in 1 of 2 unmarked" in said and "p11.png: Cannot read" in said
    assert controls.count.value == "1 of 4, 2 to review"
    bench.press(controls.next)
    assert bench.widget.find.native.isChecked() and listed(bench)[1] == "✓ p2.png"
    assert "Exported 3 of 4" in bench.choose(controls.export_all, tmp_path / "out")
    np.testing.assert_array_equal(load(tmp_path / "out" / "p2.png"), bench.output().data)


def test_a_later_sitting_goes_on_where_this_one_stopped(bench, marked, folder, tmp_path):
    for place in (folder, tmp_path / "renamed"):
        bench.restart()
        bench.choose("open_folder", folder.rename(place))
        assert bench.widget.folder.count.value == "3 of 4, 2 done" and bench.strokes.data[20, 20]


def test_export_all_and_save_all_and_the_command_agree(bench, marked, folder, tmp_path, cli):
    controls, steps = bench.widget.folder, []
    bench.controller.progressed.connect(lambda: steps.append(bench.widget.progress.native.format()))
    said = bench.choose(controls.export_all, tmp_path / "out")
    assert "Exported 2 of 4" in said and "Not finished: 2" in said and "Exporting all" in steps
    np.testing.assert_equal(written(tmp_path / "out"), marked)
    assert "folder of their own" in bench.choose(controls.export_all, folder)
    assert "Saved the work on 3 of 4" in bench.choose(controls.save_all, folder)
    code, out, err = cli("batch", folder, "-o", tmp_path / "replayed")
    assert code == 1 and "2 written" in out and "p10.deshadow: The shadow stroke is missing" in err
    np.testing.assert_equal(written(tmp_path / "replayed"), marked)

    shutil.rmtree(bench.controller.autosaves.store.folder)  # as on a colleague's machine
    bench.restart()
    bench.choose("open_folder", folder)
    assert bench.widget.folder.count.value == "3 of 4, 2 done" and bench.strokes.data[20, 20]


def test_export_all_takes_the_very_last_stroke(bench, folder, tmp_path):
    bench.draw(SCENES["p1"].lit, SCENES["p1"].shadow)
    bench.widget.folder.format.value = ".tif"
    bench.choose(bench.widget.folder.export_all, tmp_path / "out")
    np.testing.assert_equal(written(tmp_path / "out"), {"p1.tif": bench.output().data})


@pytest.mark.parametrize("answer", [None, False, True])
def test_export_all_asks_before_it_replaces(bench, marked, tmp_path, monkeypatch, answer):
    earlier = save(tmp_path / "out" / "p1.png", np.zeros((5, 5), np.uint8))
    monkeypatch.setattr(dialogs, "ask_to_replace", lambda _, existing: answer)
    bench.choose(bench.widget.folder.export_all, tmp_path / "out")
    assert load(earlier).any() == bool(answer)
    assert (tmp_path / "out" / "p2.png").exists() == (answer is not None)


def test_a_cancelled_export_counts_what_it_wrote(bench, marked, tmp_path, monkeypatch):
    write = folder_export.replay_to_file

    def write_then_cancel(*arguments):
        write(*arguments)
        bench.controller.files._queue[0].stop.set()

    monkeypatch.setattr(folder_export, "replay_to_file", write_then_cancel)
    said = bench.choose(bench.widget.folder.export_all, tmp_path / "out")
    assert said.startswith("Cancelled. Exported 1 ") and list(written(tmp_path / "out")) == [
        "p1.png"
    ]


def test_bad_photos_stop_neither_browsing_nor_the_export(bench, marked, folder, tmp_path):
    (folder / "p1.png").write_bytes(b"torn")
    bench.widget.folder.photos.value = 0
    bench.settle()
    assert "Cannot read" in bench.status and not bench.viewer.layers
    said = bench.choose(bench.widget.folder.export_all, tmp_path / "out")
    assert "Failed: 1.\np1.png" in said and list(written(tmp_path / "out")) == ["p2.png"]
    bench.press(bench.widget.folder.next)
    bench.strokes.data = np.choose(bench.strokes.data, [0, 2, 1]).astype(np.uint8)
    bench.settle()
    assert "swapped" in bench.status and listed(bench)[1] == "… p2.png"
    assert "hold pictures: out, photos." in bench.choose("open_folder", tmp_path)
    (tmp_path / "empty").mkdir()
    assert "no photos" in bench.choose("open_folder", tmp_path / "empty") and names(bench) == {"p2"}


def test_the_next_photo_is_read_ahead_and_the_last_is_let_go(bench, folder, hold):
    bench.draw(SCENES["p1"].lit, SCENES["p1"].shadow)
    bench.settle()
    gone = [weakref.ref(x) for x in (bench.controller.workspace, bench.output().data)]
    gate = hold(folder_index, "read_photo")
    bench.widget.folder.next.native.click()
    until(lambda: names(bench) == {"p2"} and gate.entered.is_set())
    gate.release()
    bench.press(bench.widget.folder.next)
    gc.collect()
    assert [reference() for reference in gone] == [None, None]
