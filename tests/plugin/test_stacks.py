"""Time-lapses."""

import numpy as np
import pytest
import tifffile
from scenes import disc, load, ratio, synthetic_scene

from napari_deshadow import load_work
from napari_deshadow.plugin.layers.strokes import as_labels

FRAMES = [synthetic_scene(disc((213, 320), *at, 48)) for at in ((70, 130), (105, 200), (130, 250))]
STACK = np.stack([frame.image for frame in FRAMES])


def mark(bench, *frames):
    bench.widget.lit.native.click()
    data = np.zeros(bench.strokes.data.shape, np.uint8)
    for frame in frames:
        data[frame] = as_labels(FRAMES[1].lit, FRAMES[1].shadow)
        data[frame] = np.roll(data[frame], {1: (0, 0), 2: (25, 50)}[frame], (0, 1))
    bench.strokes.data = data
    bench.settle()


def go(bench, frame):
    bench.viewer.dims.set_point(0, frame)
    bench.settle()


@pytest.fixture
def relit(bench):
    """One frame is marked, all have been run, and an unmarked one is in view."""
    bench.viewer.add_image(STACK, name="photo")
    mark(bench, 1)
    assert bench.output().data.shape == (1, 213, 320, 3) and bench.output().translate[0] == 1
    assert ratio(bench.output().data[0], FRAMES[1]) < 0.1
    go(bench, 2)
    assert bench.seen_at((150, 270)).max() < 110
    assert bench.press(bench.widget.all_frames) == "Relit 3 of 3 frames."
    assert max(map(ratio, bench.output("all frames").data, FRAMES)) < 0.1
    return bench.output("all frames")


def test_an_unmarked_frame_compares_exports_and_saves(bench, relit, tmp_path):
    for said, dark in (("Before", True), ("After", False)):
        assert bench.press(bench.widget.compare).startswith(said)
        assert (bench.seen_at((150, 270)).max() < 110) == dark
    assert bench.choose("export", tmp_path / "out.png").startswith(
        "Exported out.png. It holds only"
    )
    np.testing.assert_array_equal(load(tmp_path / "out.png"), relit.data[2])
    assert "Saved w.deshadow" in bench.choose("save", tmp_path / "w.deshadow")
    work = load_work(tmp_path / "w.deshadow")
    assert list(work.frames) == [(1,)]
    np.testing.assert_array_equal(work.replay().image, relit.data[1])


def test_relit_frames_show_only_while_they_follow_the_settings(bench, relit, tmp_path):
    bench.paint(1, 2, 20, 20)  # one stroke does not yet count
    go(bench, 0)
    assert relit.visible and "nearest marked" in bench.status
    bench.widget.strength.value = 0.5
    bench.settle()
    assert not relit.visible and "out of date" in relit.name and "Run all frames" in bench.status
    assert "no result" in bench.refusal(bench.widget.compare)
    assert "Run all frames" in bench.choose("export", tmp_path / "out.png")
    bench.widget.strength.value = 1
    bench.settle()
    assert relit.visible and relit.name == "photo all frames" and "out of date" not in bench.status


@pytest.mark.parametrize("way", ["saved from memory", "saved from a file", "autosaved"])
def test_every_marked_frame_comes_back_with_its_edits(bench, tmp_path, way):
    def open_stack():
        if way != "saved from a file":
            return bench.viewer.add_image(STACK.copy())
        tifffile.imwrite(tmp_path / "stack.tif", STACK, photometric="rgb")
        return bench.viewer.open(tmp_path / "stack.tif")

    def results():
        for frame in (1, 2):
            go(bench, frame)
            yield bench.output().data

    open_stack()
    mark(bench, 1, 2)
    plain = list(results())
    go(bench, 1)
    bench.output("mask").brush_size = 50
    bench.output("mask").paint((0, 105, 245), 0)
    bench.settle()
    edited, strokes = list(results()), bench.strokes.data
    assert (edited[0] != plain[0]).any() and (edited[1] == plain[1]).all()
    if way != "autosaved":
        said = bench.choose("save", tmp_path / "w.deshadow")
        assert ("in no file" in said) == ("memory" in way)
    bench.restart()
    open_stack() if way == "autosaved" else bench.choose("open", tmp_path / "w.deshadow")
    bench.settle()
    assert bench.viewer.dims.point[0] == 1 + (way != "autosaved")
    np.testing.assert_array_equal(bench.strokes.data, strokes)
    np.testing.assert_array_equal(list(results()), edited)


def test_a_stroke_is_autosaved_although_the_slider_moves_at_once(bench):
    bench.viewer.add_image(STACK)
    bench.press(bench.widget.lit)
    bench.paint(1, 1, 20, 20)
    go(bench, 2)
    (stored,) = bench.controller.autosaves.store.folder.iterdir()
    assert load_work(stored).frames[1,].lit[20, 20]
