"""Whatever drops marks is one step of Undo, says so, and spares the autosave."""

import numpy as np
import pytest
from pointer import drag
from scenes import disc, load, save, synthetic_scene

from napari_deshadow.plugin import remove_in_viewer
from napari_deshadow.plugin.workspace.workspace import workspace_on


@pytest.fixture
def path(bench, scene, tmp_path):
    """A photo from a file, with both strokes and a result."""
    bench.choose("open", path := save(tmp_path / "a.png", scene.image))
    bench.draw(scene.lit, scene.shadow)
    bench.settle()
    return path


def paint_mask(bench, place, label):
    mask = bench.output("mask")
    mask.visible, mask.brush_size = True, 50
    mask.paint(place, label)
    bench.settle()


def test_undo_brings_back_each_layer_that_the_bin_took(bench, path):
    paint_mask(bench, (105, 255), 0)
    bench.press(bench.widget.tools.restore)
    bench.controller.workspace.retouch.paint((80, 200), 2)
    bench.settle()
    results = []
    for name, what in (("retouch", "retouching"), ("mask", "mask's edits"), ("strokes", "strokes")):
        results.append(bench.output().data)
        said = bench.bin(bench.viewer.layers[f"a {name}"])
        assert f"Deleted the {what}" in said and "Undo" in said
        assert bench.output() is None or (bench.output().data != results[-1]).any()
    bench.press(bench.widget.lit)  # which adds an empty strokes layer
    for expected in reversed(results):
        assert "Deleted" not in bench.press(bench.widget.tools.undo)
        np.testing.assert_array_equal(bench.output().data, expected)
    assert sum("strokes" in layer.name for layer in bench.viewer.layers) == 1
    for _ in results:
        bench.press(bench.widget.tools.redo)
    assert bench.output() is None and not bench.strokes.data.any()


def test_layers_that_go_together_come_back_together(bench, path):
    bench.press(bench.widget.tools.restore)
    workspace = bench.controller.workspace
    workspace.retouch.paint((80, 200), 2)
    bench.settle()
    expected = bench.output().data
    bench.bin(workspace.strokes, workspace.retouch, bench.output())
    bench.press(bench.widget.tools.undo)
    np.testing.assert_array_equal(bench.output().data, expected)
    bench.press(bench.widget.tools.undo)  # and the strokes on them can still be undone
    assert not workspace.retouch.data.any()


@pytest.mark.parametrize("then", ["Lit", "a setting", "a stroke that is undone"])
def test_the_bin_never_empties_the_autosave(bench, path, then):
    strokes = bench.strokes.data.copy()
    bench.bin(bench.strokes)
    bench.press(bench.widget.lit)
    if then == "a setting":
        bench.widget.strength.value = 0.5
    elif then != "Lit":
        bench.paint(1, 9, 9)
        bench.settle()
        bench.press(bench.widget.tools.undo)
    bench.settle()
    bench.restart()
    bench.choose("open", path)
    np.testing.assert_array_equal(bench.strokes.data, strokes)


def test_a_photo_that_is_closed_one_layer_at_a_time_keeps_its_corrections(bench, path):
    bench.press(bench.widget.find)
    strokes = bench.strokes.data.copy()
    while len(bench.viewer.layers):
        said = bench.bin(bench.viewer.layers[-1])
    assert "come back when you open" in said
    bench.choose("open", path)
    np.testing.assert_array_equal(bench.strokes.data, strokes)


def test_export_all_writes_what_is_on_show_after_a_deletion(bench, path, tmp_path):
    bench.bin(*bench.viewer.layers)
    bench.choose("open_folder", path.parent)
    bench.press(bench.widget.tools.restore)
    bench.controller.workspace.retouch.paint((80, 200), 2)
    bench.settle()
    bench.bin(bench.controller.workspace.retouch)
    bench.choose(bench.widget.folder.export_all, tmp_path / "out")
    np.testing.assert_array_equal(load(tmp_path / "out" / "a.png"), bench.output().data)


def test_strokes_deleted_while_no_widget_shows_them_come_back(bench, path, scene):
    photo, strokes = bench.widget.photo.value, bench.strokes
    bench.add(scene, scene.image[..., 0], name="other")
    assert "choose a and press Undo" in bench.bin(strokes)
    bench.widget.photo.value = photo
    bench.press(bench.widget.tools.undo)
    assert bench.strokes is strokes and strokes.visible
    bench.close(bench.widget)
    bench.viewer.layers.remove(strokes)
    bench.widget = bench.open(type(bench.widget))
    bench.press(bench.widget.tools.undo)
    assert workspace_on(photo).strokes is strokes and bench.output().visible


@pytest.fixture
def shapes(bench, scene):
    """Both strokes come from the user's own Shapes layers."""
    bench.viewer.add_image(scene.image, name="photo")
    layers = {}
    for name, ends in (("lit", [[60, 42], [150, 42]]), ("shadow", [[105, 180], [105, 220]])):
        layers[name] = bench.viewer.add_shapes(ends, shape_type="path", edge_width=5, name=name)
        bench.widget.sources[name].value = layers[name]
    bench.settle()
    return layers


def test_lit_keeps_the_strokes_of_shapes_layers(bench, shapes):
    expected = bench.output().data
    said = bench.press(bench.widget.lit)
    assert "Copied the strokes" in said and "Undo" in said
    np.testing.assert_array_equal(bench.output().data, expected)
    drag(bench.viewer, (20, 20), (30, 20), moves=2)
    assert bench.strokes.data[[25, 100, 105], [20, 42, 200]].tolist() == [1, 1, 2]
    for _ in range(2):
        bench.press(bench.widget.tools.undo)
    assert {name: bench.widget.sources[name].value for name in shapes} == shapes
    assert not bench.strokes.data.any()
    np.testing.assert_array_equal(bench.output().data, expected)


@pytest.mark.parametrize("how", ["bin", "choose none", "console"])
def test_undo_brings_back_the_users_own_layer(bench, shapes, scene, how):
    expected = bench.output().data
    if how == "bin":
        assert "Undo" in bench.bin(shapes["shadow"])
    elif how == "console":
        remove_in_viewer(bench.viewer, scene.image, mask=scene.mask)
    else:
        bench.widget.sources["shadow"].value = None
        assert "Undo" in bench.status
    bench.press(bench.widget.tools.undo)
    assert bench.widget.sources["shadow"].value is shapes["shadow"]
    np.testing.assert_array_equal(bench.output().data, expected)


def test_undo_brings_back_a_shape_that_was_deleted_from_its_layer(bench, shapes):
    expected = bench.output().data
    shapes["shadow"].selected_data = {0}
    shapes["shadow"].remove_selected()
    bench.settle()
    assert bench.output() is None and "Undo" in bench.status
    bench.press(bench.widget.tools.undo)
    np.testing.assert_array_equal(bench.output().data, expected)
    bench.press(bench.widget.tools.redo)
    assert not shapes["shadow"].data


@pytest.mark.parametrize("button", ["lit", "find"])
def test_a_given_mask_that_is_set_aside_is_named_and_comes_back(bench, scene, button):
    bench.viewer.add_image(scene.image)
    bench.widget.sources["mask"].value = mask = bench.viewer.add_labels(scene.mask * 1, name="m")
    said = bench.press(getattr(bench.widget, button))
    assert "mask from 'm' no longer counts" in said and "Undo" in said
    bench.press(bench.widget.tools.undo)
    assert bench.widget.sources["mask"].value is mask and not bench.widget.find.native.isChecked()
    assert bench.controller.workspace.result.detector is None


def test_a_stroke_on_the_mask_is_undone_although_detection_has_changed_since(bench):
    scene = synthetic_scene(disc((213, 320), 105, 200, 45) | disc((213, 320), 40, 110, 20))
    bench.add(scene)
    bench.widget.marked_only.value = True
    bench.settle()
    plain = bench.output().data
    paint_mask(bench, (105, 240), 0)
    edited = bench.output().data
    bench.paint(2, 40, 110)  # the mask's layer gets new data, and napari forgets its strokes
    bench.settle()
    for button, expected in (("undo", edited), ("undo", plain), ("redo", edited)):
        bench.press(getattr(bench.widget.tools, button))
        np.testing.assert_array_equal(bench.output().data, expected)
