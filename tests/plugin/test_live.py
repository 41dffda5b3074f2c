import gc
import threading
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from bench import until
from scenes import disc, ratio, synthetic_scene

from napari_deshadow.plugin.layers import pictures, sources
from napari_deshadow.plugin.workspace import engine


def test_the_result_follows_strokes_erasing_undo_and_parameters(bench):
    other = disc((213, 320), 40, 110, 24)
    scene = synthetic_scene(disc((213, 320), 105, 200, 45) | other)
    bench.add(scene)
    bench.widget.marked_only.value = True
    for action, removed in (
        (lambda: None, False),
        (lambda: bench.paint(2, 40, 110), True),
        (bench.strokes.undo, False),
        (bench.strokes.redo, True),
        (lambda: bench.paint(0, 40, 110), False),
    ):
        action()
        bench.settle()
        assert (
            ratio(bench.output().data, scene, other) < 0.2
        ) == removed and bench.output().visible
    before = bench.controller.workspace.result.stages
    bench.widget.strength.value = 0.5
    bench.settle()
    assert bench.controller.workspace.result.stages.dense is before.dense
    np.testing.assert_array_equal(
        bench.output().data,
        bench.expected(scene.image, parameters={"marked_only": True, "strength": 0.5}),
    )


def test_nothing_runs_without_a_change_or_with_live_off(bench, scene):
    bench.add(scene)
    bench.settle()
    result = bench.controller.workspace.result
    bench.strokes.refresh()
    bench.strokes.visible = False
    bench.strokes.visible = True
    bench.settle()
    bench.widget.live.value = False
    bench.paint(1, 20, 20)
    bench.settle()
    assert bench.controller.workspace.result is result and "out of date" in bench.status
    bench.widget.live.value = True
    bench.settle()
    assert bench.controller.workspace.result is not result


def test_a_stale_result_never_lands(bench, scene, monkeypatch):
    bench.add(scene)
    bench.settle()
    landed, finished, release, finish = (
        [],
        threading.Event(),
        threading.Event(),
        engine.render_result,
    )
    bench.output().events.data.connect(lambda _: landed.append(bench.output().data))

    def slow(*arguments):
        image = finish(*arguments)
        finished.set()
        release.wait(60)
        return image

    monkeypatch.setattr(engine, "render_result", slow)
    bench.widget.strength.value = 0.3
    until(finished.is_set)
    release.set()
    bench.widget.strength.value = 0.8
    bench.settle()
    (only,) = landed
    np.testing.assert_array_equal(only, bench.expected(scene.image, parameters={"strength": 0.8}))


def test_erasing_a_whole_stroke_withdraws_the_result(bench, scene):
    bench.add(scene)
    bench.settle()
    bench.strokes.data = scene.lit.astype(np.uint8)
    bench.settle()
    assert "shadow stroke is missing" in bench.status and bench.output() is None
    assert "no result" in bench.refusal(bench.widget.compare)


def test_a_large_photo_shows_a_preview_first(bench, scene, monkeypatch):
    monkeypatch.setattr(pictures, "LARGE_PHOTO_PIXELS", 20_000)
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
    lazy, threads, prepare = da.from_array(scene.image, chunks=100), [], sources.prepare_photo
    monkeypatch.setattr(
        sources,
        "prepare_photo",
        lambda *a, **k: threads.append(threading.current_thread()) or prepare(*a, **k),
    )
    bench.add(scene, [lazy, lazy[::2, ::2]] if multiscale else lazy, multiscale=multiscale)
    bench.press()
    np.testing.assert_array_equal(bench.output().data, bench.expected(scene.image))
    assert threads and threading.main_thread() not in threads


def test_two_hundred_updates_do_not_grow_memory(model_bench, scene):
    bench = model_bench

    def update(count):
        for number in range(count):
            if number % 10:
                bench.widget.strength.value = 0.5 + number % 10 / 20
            else:
                bench.paint(1, 10 + number % 190, 15)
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


def test_a_cancelled_run_takes_the_stale_result_with_it(bench, scene, hold):
    bench.add(scene)
    bench.settle()
    bench.output().name, gate = "mine", hold()
    bench.widget.strength.value = 0.4
    until(gate.entered.is_set)
    bench.controller.cancel()
    gate.release()
    bench.drain()
    assert bench.output() is None and "no result" in bench.refusal(bench.widget.compare)
    bench.press()
    assert bench.output().name == "mine"


def test_labels_count_as_the_colour_that_they_show_in(bench, scene):
    bench.viewer.add_image(scene.image)
    bench.widget.lit.native.click()
    bench.strokes.data = scene.lit * np.uint8(3) + scene.shadow * np.uint8(4)
    bench.settle()
    assert all((bench.strokes.get_color(n) == bench.strokes.get_color(n + 2)).all() for n in (1, 2))
    assert ratio(bench.output().data, scene) < 0.1
