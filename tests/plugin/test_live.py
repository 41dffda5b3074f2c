import gc
import threading
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from scenes import disc, ratio, synthetic_scene

from napari_deshadow import remove_shadow
from napari_deshadow.plugin import jobs, pictures


def expected(bench, scene, **options):
    labels = bench.strokes.data
    return remove_shadow(scene.image, labels == 1, labels == 2, **options).image


def paint(bench, label, row, column):
    bench.strokes.brush_size = 12
    bench.strokes.paint((row, column), label)


def test_the_result_follows_strokes_erasing_undo_and_parameters(bench):
    other = disc((213, 320), 40, 110, 24)
    scene = synthetic_scene(disc((213, 320), 105, 200, 45) | other)
    bench.add(scene)
    bench.widget.marked_only.value = True
    for action, removed in (
        (lambda: None, False),
        (lambda: paint(bench, 2, 40, 110), True),
        (bench.strokes.undo, False),
        (bench.strokes.redo, True),
        (lambda: paint(bench, 0, 40, 110), False),
    ):
        action()
        bench.settle()
        assert (
            ratio(bench.output().data, scene, other) < 0.2
        ) == removed and bench.output().visible
    before = bench.driver.workspace.result.stages
    bench.widget.strength.value = 0.5
    bench.settle()
    assert bench.driver.workspace.result.stages.dense is before.dense
    np.testing.assert_array_equal(
        bench.output().data,
        expected(bench, scene, parameters={"marked_only": True, "strength": 0.5}),
    )


def test_nothing_runs_without_a_change_or_with_live_off(bench, scene):
    bench.add(scene)
    bench.settle()
    result = bench.driver.workspace.result
    bench.strokes.refresh()
    bench.strokes.visible = False
    bench.strokes.visible = True
    bench.settle()
    bench.widget.live.value = False
    paint(bench, 1, 20, 20)
    bench.settle()
    assert bench.driver.workspace.result is result
    bench.widget.live.value = True
    bench.settle()
    assert bench.driver.workspace.result is not result


def test_a_stale_result_never_lands(bench, scene, monkeypatch):
    bench.add(scene)
    bench.settle()
    landed, finished, release, finish = [], threading.Event(), threading.Event(), jobs.finish
    bench.output().events.data.connect(lambda _: landed.append(bench.output().data))

    def slow(*arguments):
        image = finish(*arguments)
        finished.set()
        release.wait(60)
        return image

    monkeypatch.setattr(jobs, "finish", slow)
    bench.widget.strength.value = 0.3
    bench.qtbot.waitUntil(finished.is_set, timeout=60_000)
    release.set()
    bench.widget.strength.value = 0.8
    bench.settle()
    (only,) = landed
    np.testing.assert_array_equal(only, expected(bench, scene, parameters={"strength": 0.8}))


def test_erasing_a_whole_stroke_withdraws_the_result(bench, scene):
    bench.add(scene)
    bench.settle()
    bench.strokes.data = scene.lit.astype(np.uint8)
    bench.settle()
    assert "shadow stroke is missing" in bench.widget.status.value and not bench.output().visible


def test_a_large_photo_shows_a_preview_first(bench, scene, monkeypatch):
    monkeypatch.setattr(pictures, "MAX_STEP_PIXELS", 20_000)
    monkeypatch.setattr(pictures, "REDUCED_PIXELS", 20_000)
    order = []
    bench.viewer.layers.events.inserted.connect(lambda event: order.append(event.value.name))
    photo = bench.add(scene, scale=(2, 3), translate=(5, 7))
    bench.settle()
    preview = bench.output("preview")
    assert order[2:4] == ["photo preview", "photo result"] and not preview.visible
    assert preview.data.shape == (106, 160, 3) and bench.output().data.shape == scene.image.shape
    for layer in (preview, bench.output("mask")):
        np.testing.assert_allclose(
            layer.data_to_world((-0.5, -0.5)), photo.data_to_world((-0.5, -0.5))
        )
        np.testing.assert_allclose(
            layer.data_to_world((105.5, 159.5)), photo.data_to_world((212.5, 319.5))
        )


@pytest.mark.parametrize("multiscale", [False, True])
def test_lazy_layers_load_in_the_worker(bench, scene, multiscale, monkeypatch):
    lazy, threads, prepare = da.from_array(scene.image, chunks=100), [], jobs.prepare_photo
    monkeypatch.setattr(
        jobs,
        "prepare_photo",
        lambda *a, **k: threads.append(threading.current_thread()) or prepare(*a, **k),
    )
    bench.add(scene, [lazy, lazy[::2, ::2]] if multiscale else lazy, multiscale=multiscale)
    bench.press()
    np.testing.assert_array_equal(bench.output().data, expected(bench, scene))
    assert threads and threading.main_thread() not in threads


def test_mark_one_frame_and_run_all(bench):
    frames = [
        synthetic_scene(disc((213, 320), *at, 48)) for at in ((70, 130), (105, 200), (130, 250))
    ]
    bench.add(frames[1], np.stack([frame.image for frame in frames]))
    bench.strokes.data[[0, 2]] = 0
    bench.viewer.dims.set_point(0, 1)
    bench.press()
    assert bench.output().data.shape == (1, 213, 320, 3) and bench.output().translate[0] == 1
    assert ratio(bench.output().data[0], frames[1]) < 0.1
    bench.viewer.dims.set_point(0, 2)
    assert bench.press(bench.widget.all_frames) == "Relit 3 of 3 frames."
    assert (
        max(map(ratio, bench.output("all frames").data, frames)) < 0.1
        and bench.output("all frames").visible
    )


def test_two_hundred_updates_do_not_grow_memory(bench, scene):
    def update(count):
        for number in range(count):
            if number % 10:
                bench.widget.strength.value = 0.5 + number % 10 / 20
            else:
                paint(bench, 1, 10 + number % 190, 15)
            bench.settle()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    bench.add(scene)
    tracemalloc.start()
    try:
        before, layers = update(10), len(bench.viewer.layers)
        growth = update(200) - before
    finally:
        tracemalloc.stop()
    assert growth < 10 * scene.image.nbytes and len(bench.viewer.layers) == layers
