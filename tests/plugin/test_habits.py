"""Ways of using napari that other tools got wrong."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from bench import until
from scenes import disc, ratio, synthetic_scene

from napari_deshadow import remove_shadow
from napari_deshadow.plugin.layers.geometry import Plane
from napari_deshadow.plugin.layers.rasterising import read_marks

PLACEMENT = {
    "scale": (2, 0.5),
    "translate": (30, -12),
    "rotate": 25,
    "shear": [0.2],
    "affine": [[1, 0.1, 5], [0, 1, 9], [0, 0, 1]],
}


def test_a_transformed_photo(bench, scene):
    bench.widget.show_steps.value = True
    photo = bench.viewer.add_image(scene.image, **PLACEMENT)
    world = np.array([photo.data_to_world(point) for point in ((105, 180), (105, 220))])
    bench.widget.sources["shadow"].value = bench.viewer.add_shapes(
        world, shape_type="path", edge_width=5
    )
    bench.widget.sources["lit"].value = bench.viewer.add_labels(
        scene.lit[50:] * 1, **PLACEMENT | {"translate": photo._transforms["data2physical"]((50, 0))}
    )
    bench.press()
    assert ratio(bench.output().data, scene) < 0.1
    assert bench.controller.workspace.result.stages.strokes.lit[::2, ::2][scene.lit].mean() > 0.7
    for moved in (False, True):
        if moved:
            for layer in (photo, *bench.controller.workspace.sources.values()):
                layer.affine = (
                    np.array([[1, 0, 7], [0, 1, 3], [0, 0, 1]]) @ layer.affine.affine_matrix
                )
            bench.settle()
        for name in ("result", "mask", "fusion", "dense scale", "sampling lines"):
            np.testing.assert_allclose(
                bench.output(name).data_to_world((17, 40)), photo.data_to_world((17, 40))
            )


def test_shapes_count_as_drawn(bench, scene):
    plane = Plane(bench.viewer.add_image(scene.image), (0, 0))

    def drawn(points, kind, **options):
        return read_marks(
            bench.viewer.add_shapes([np.array(points)], shape_type=kind, **options), plane
        )().astype(int)

    assert drawn([[50, 50], [50, 150]], "path", edge_width=20)[:, 100].sum() == pytest.approx(
        20, abs=1
    )
    assert drawn([[25, 25], [25, 75]], "line", edge_width=10, scale=(2, 2))[
        :, 100
    ].sum() == pytest.approx(20, abs=1)
    assert not drawn([[-50, 10], [-50, 200]], "path", edge_width=4).any()
    assert drawn([[100, 100], [20, 40]], "ellipse").sum() == pytest.approx(np.pi * 800, rel=0.06)
    assert drawn([[10, 10], [29, 49]], "rectangle").sum() == 800


def test_names_do_not_matter_and_no_users_layer_is_overwritten(bench, scene):
    mine = bench.viewer.add_image(np.zeros((9, 9)), name="photo result")
    photo = bench.add(scene)
    bench.press()
    result, count = bench.output(), len(bench.viewer.layers)
    photo.name, result.name, bench.strokes.name = "x", "y", "z"
    bench.widget.strength.value = 0.5
    bench.press()
    assert bench.output() is result and len(bench.viewer.layers) == count and not mine.data.any()
    assert bench.widget.photo.current_choice == "x" and photo.data is scene.image


@pytest.mark.parametrize("victim", ["photo", "photo strokes", "photo result", "all"])
def test_deleting_a_layer_during_a_run(bench, scene, hold, victim):
    bench.add(scene)
    bench.press()
    gate = hold()
    bench.widget.run.native.click()
    until(gate.entered.is_set)
    bench.viewer.layers.clear() if victim == "all" else bench.viewer.layers.remove(victim)
    left = list(bench.viewer.layers)
    gate.release()
    bench.drain()
    if victim in ("photo", "all"):
        assert list(bench.viewer.layers) == left
    bench.add(scene, name="new")
    bench.press()
    assert ratio(bench.output().data, scene) < 0.1


def test_closing_the_widget_during_a_run(bench, scene, hold):
    gate = hold()
    bench.add(scene)
    until(gate.entered.is_set)
    strokes = bench.strokes
    bench.close(bench.widget)
    gate.release()
    bench.drain()
    strokes.paint((9, 9), 1)
    bench.settle()
    assert len(bench.viewer.layers) == 2 and not bench.controller.busy


def test_two_photos_and_switching_quickly(bench, scene):
    other = synthetic_scene(disc((213, 320), 120, 190, 45), seed=3)
    photos = [bench.add(scene, name="first"), bench.add(other, name="second")]
    for photo in photos * 4:
        bench.widget.photo.value = photo
        bench.widget.run.native.click()
    bench.settle()
    assert "first result" not in bench.viewer.layers
    bench.widget.photo.value = photos[0]
    bench.press()
    for name, shown in (("first", scene), ("second", other)):
        assert ratio(bench.viewer.layers[f"{name} result"].data, shown) < 0.1


@pytest.mark.parametrize("kind", ["rgba", "uint16", "float", "grey"])
def test_the_result_keeps_its_type_and_is_shown_like_the_photo(bench, scene, kind):
    image = {
        "rgba": np.dstack([scene.image, np.full(scene.mask.shape, 99, np.uint8)]),
        "uint16": scene.image * np.uint16(16),
        "float": scene.image / np.float32(255),
        "grey": scene.image[..., 0],
    }[kind]
    photo = bench.add(scene, image, gamma=0.8)
    bench.press()
    result = bench.output()
    np.testing.assert_array_equal(
        result.data, remove_shadow(image, scene.lit, scene.shadow).image, strict=True
    )
    assert (result.contrast_limits, result.gamma, result.rgb) == (
        photo.contrast_limits,
        0.8,
        photo.rgb,
    )


@pytest.mark.parametrize("axis", [0, -1])
def test_bands_on_a_slider(bench, scene, axis):
    image = np.moveaxis(scene.image[..., [0, 1, 2, 1, 0]], 2, axis)
    bench.viewer.add_image(image, rgb=False)
    bench.widget.bands.value = axis
    bench.widget.lit.native.click()
    np.moveaxis(bench.strokes.data, axis, 0)[2] = scene.lit + 2 * scene.shadow
    bench.press()
    expected = remove_shadow(image, scene.lit, scene.shadow, channel_axis=axis)
    np.testing.assert_array_equal(bench.output().data, expected.image)


def test_a_photo_edited_in_place_is_read_again(bench, scene):
    photo = bench.add(scene, scene.image.copy())
    bench.press()
    photo.data //= 2
    bench.press()
    np.testing.assert_array_equal(
        bench.output().data, remove_shadow(photo.data, scene.lit, scene.shadow).image
    )


def test_3d_display(bench, scene):
    bench.widget.show_steps.value = True
    bench.add(scene)
    bench.viewer.dims.ndisplay = 3
    bench.press()
    assert ratio(bench.output().data, scene) < 0.1
    bench.press(bench.widget.shadow)
    assert bench.strokes.mode == "paint"
    bench.viewer.dims.ndisplay = 3
    bench.widget.method.value = "paper"
    assert bench.press().startswith("Done")
    bench.viewer.screenshot(flash=False)


CLOSE_DURING_A_RUN = """
import napari
from qtpy.QtCore import QTimer
viewer = napari.Viewer()
_, widget = viewer.window.add_plugin_dock_widget("napari-deshadow", "Remove shadow")
viewer.open_sample("napari-deshadow", "hand_on_brick")

def again(status):
    if status.startswith("Done"):
        widget.controller.status_changed.disconnect(again)
        print("done", flush=True)
        widget.method.value = "paper"
        widget.run.native.click()
        QTimer.singleShot(30, viewer.close)

widget.controller.status_changed.connect(again)
widget.run.native.click()
napari.run()
"""


def test_the_workqueue_layer_and_closing_the_viewer_during_a_run(display):
    environment = os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}
    run = subprocess.run(
        [sys.executable, "-c", CLOSE_DURING_A_RUN],
        env=environment,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert (run.returncode, run.stdout) == (0, "done\n") and "Traceback" not in run.stderr, (
        run.stderr
    )


def test_it_runs_where_no_cache_can_be_written():
    code = (
        "from numba.core import caching; caching.CacheImpl._locator_classes = []\n"
        "from napari_deshadow.core.numerics.compiling import kernel; import scenes\n"
        "print(type(kernel(scenes.disc)._cache).__name__)"
    )
    tests = Path(__file__).parents[1]
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=tests, text=True) == "NullCache\n"
    )
