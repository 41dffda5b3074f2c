import subprocess
import sys
import warnings

import numpy as np
import pytest
import tifffile
from bench import until
from PIL import Image, ImageCms
from qtpy.QtCore import QMimeData, QPointF, Qt, QUrl
from qtpy.QtGui import QDropEvent
from scenes import disc, load, ratio, save, save_case, synthetic_scene

from napari_deshadow import (
    DeshadowWarning,
    load_sample,
    load_work,
    read_photo,
    remove_shadow,
    write_photo,
)
from napari_deshadow.plugin.features.export import results
from napari_deshadow.plugin.main_widget import RemoveShadowWidget


@pytest.mark.parametrize("reader", ["ours", "napari's"])
def test_a_phone_photo_comes_out_upright_with_its_profile(bench, scene, tmp_path, reader):
    tags, icc = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    tags[274] = 6
    path = save(tmp_path / "a.jpg", np.rot90(scene.image), exif=tags, icc_profile=icc, quality=98)
    if reader == "ours":
        bench.choose("open", path)
        bench.draw(scene.lit, scene.shadow)
    else:
        bench.viewer.open(path)  # would fail if it had to ask which plugin
        bench.draw(np.rot90(scene.lit), np.rot90(scene.shadow))
    assert bench.choose("export", tmp_path / "out.png").startswith("Exported out.png.")
    out = read_photo(tmp_path / "out.png")
    assert (
        ratio(out.pixels, scene) < 0.1 and out.metadata.icc == icc and out.metadata.orientation == 1
    )
    assert "photo itself" in bench.choose("export", path)
    assert bench.choose("save", tmp_path / "w.deshadow") == "Saved w.deshadow."
    assert ratio(load_work(tmp_path / "w.deshadow").replay().image, scene) < 0.1


@pytest.mark.parametrize("kind", ["16-bit png", "five bands"])
def test_deep_photos_keep_every_bit(bench, scene, tmp_path, kind):
    image = scene.image[..., [0, 1, 2] if "png" in kind else [0, 1, 2, 0, 1]] * np.uint16(13)
    write_photo(path := tmp_path / ("a.png" if "png" in kind else "a.tif"), image)
    bench.choose("open", path)
    bench.draw(scene.lit, scene.shadow)
    bench.choose("export", tmp_path / "out.tif")
    expected = remove_shadow(image, scene.lit, scene.shadow).image
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), expected, strict=True)
    assert bench.choose("save", tmp_path / "w.deshadow") == "Saved w.deshadow."
    bench.choose("open", tmp_path / "w.deshadow")
    np.testing.assert_array_equal(
        np.moveaxis(bench.output().data, bench.controller.workspace.plane().channel_axis, 2),
        expected,
    )


def test_a_float_result_exports_as_png_and_says_how(bench, scene, tmp_path):
    bench.add(scene, scene.image / 255)
    assert "scaled to 16 bits" in bench.choose("export", tmp_path / "out.png")
    assert ratio(read_photo(tmp_path / "out.png").pixels / 257, scene) < 0.1


def test_saved_work_reopens_whole_in_the_widget_and_the_command(bench, cli, tmp_path):
    scene = synthetic_scene(disc((213, 320), 105, 200, 45) | disc((213, 320), 40, 110, 22))
    bench.add(scene)
    bench.widget.strength.value = 0.8
    bench.press()
    bench.output("mask").data[disc((213, 320), 40, 110, 34)] = 0
    bench.press()
    result, strokes = bench.output().data, bench.strokes.data
    (tmp_path / "old").mkdir()
    assert "pixels are in no file" in bench.choose("save", tmp_path / "old" / "w.deshadow")
    work = (tmp_path / "old").rename(tmp_path / "new") / "w.deshadow"

    bench.viewer.layers.clear()
    assert bench.choose("open", work).startswith("Opened w.deshadow.")
    assert bench.widget.strength.value == 0.8
    np.testing.assert_array_equal(bench.output().data, result)
    np.testing.assert_array_equal(bench.strokes.data, strokes)
    cli("remove", work, "-o", tmp_path / "out.png")
    np.testing.assert_array_equal(load(tmp_path / "out.png"), result)
    assert (result[40, 110] == scene.image[40, 110]).all()

    write_photo(next(work.parent.glob("*.tif")), scene.image + np.uint8(1), overwrite=True)
    assert "has changed" in bench.choose("open", work)


def test_a_bad_file_is_a_message(bench, tmp_path):
    (tmp_path / "a.png").touch()
    assert (
        "the file is empty" in bench.choose("open", tmp_path / "a.png") and not bench.viewer.layers
    )


def start(bench, button, path):
    bench.answer(path)
    getattr(bench.widget, button).native.click()


@pytest.mark.parametrize("then", ["run", "stroke", "another photo", "delete all", "close"])
def test_nothing_stops_a_file_that_was_asked_for(bench, scene, tmp_path, hold, then):
    bench.add(scene)
    bench.settle()
    expected, gate = bench.output().data, hold(results, "write_photo")
    start(bench, "export", tmp_path / "out.png")
    until(gate.entered.is_set)
    start(bench, "save", tmp_path / "w.deshadow")
    {
        "run": bench.widget.run.native.click,
        "stroke": lambda: bench.paint(2, 105, 170),
        "another photo": lambda: bench.add(synthetic_scene(seed=4), name="other"),
        "delete all": bench.viewer.layers.clear,
        "close": lambda: bench.close(bench.widget),
    }[then]()
    until(lambda: not bench.controller.runs.busy)
    gate.release()
    bench.settle()
    assert (
        "Exported out.png." in bench.controller.status
        and "Saved w.deshadow." in bench.controller.status
    )
    np.testing.assert_array_equal(load(tmp_path / "out.png"), expected)
    np.testing.assert_array_equal(load_work(tmp_path / "w.deshadow").replay().image, expected)


@pytest.mark.parametrize("late", [False, True])
def test_cancel_says_what_is_on_disk_and_spares_the_next_file(bench, scene, tmp_path, hold, late):
    bench.add(scene)
    bench.settle()
    (target := tmp_path / "out.png").write_bytes(b"earlier")
    gate = hold(results, "write_photo") if late else hold()
    start(bench, "export", target)
    start(bench, "save", tmp_path / "w.deshadow")
    until(gate.entered.is_set)
    bench.widget.cancel.native.click()
    gate.release()
    bench.settle()
    assert ("Cancelled" in bench.status) == (target.read_bytes() == b"earlier") == (not late)
    assert ("Exported out.png. It was too late" in bench.status) == late
    assert load_work(tmp_path / "w.deshadow").lit.any()


def test_a_file_that_cannot_be_written_is_reported(bench, scene, tmp_path):
    bench.viewer.add_image(scene.image)
    assert "no marks yet" in bench.refusal(bench.widget.save)
    bench.draw(scene.lit, scene.shadow)
    for button, name in (("save", "w.deshadow"), ("export", "a.png")):
        assert "does not exist" in bench.choose(button, tmp_path / "gone" / name)
    assert [report.failed for report in bench.reports if report.text] == [True, True]


def test_a_file_job_takes_no_warning_of_the_gui_thread(bench, scene, tmp_path, hold):
    bench.add(scene, scene.image / 255)
    gate = hold(results, "write_photo")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start(bench, "export", tmp_path / "out.png")
        until(gate.entered.is_set)
        warnings.warn("mine", DeshadowWarning, stacklevel=1)
        gate.release()
        bench.settle()
    assert [str(w.message) for w in caught if w.category is DeshadowWarning] == ["mine"]
    assert "scaled to 16 bits" in bench.status and "mine" not in bench.status


@pytest.mark.parametrize("marks", ["strokes", "mask"])
@pytest.mark.parametrize("widget_first", [True, False])
def test_napari_opens_saved_work(bench, cli, scene, tmp_path, marks, widget_first):
    save_case(tmp_path, "a", scene)
    given = f"--{marks}", tmp_path / marks / "a.png", "--set", "strength=0.6"
    outputs = "-o", tmp_path / "o.png", "--save-work", (work := tmp_path / "w.deshadow")
    cli("remove", tmp_path / "image/a.png", *given, *outputs)
    if not widget_first:
        bench.close(bench.widget)
    drop(bench.viewer, work)
    assert bench.viewer.layers[-1].data.any() and len(bench.viewer.layers) == 2
    if not widget_first:
        bench.widget = bench.open(RemoveShadowWidget)
    bench.settle()
    np.testing.assert_array_equal(bench.output().data, load(tmp_path / "o.png"))


def drop(viewer, path):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(path))])
    how = Qt.DropAction.CopyAction, data, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    viewer.window._qt_viewer.dropEvent(QDropEvent(QPointF(9, 9), *how))


EXIT_DURING_AN_EXPORT = """
import sys
from pathlib import Path
import npe2
from napari.components import ViewerModel
from qtpy.QtWidgets import QApplication
from napari_deshadow.plugin.main_widget import RemoveShadowWidget
from napari_deshadow.plugin.main_widget import RemoveShadowWidget
from napari_deshadow.plugin.features.export.results import export_result

npe2.PluginManager.instance().discover()
application, viewer = QApplication([]), ViewerModel()
viewer.open_sample("napari-deshadow", "hand_on_brick")
widget = RemoveShadowWidget(viewer)
for name in ("out.png", "gone/out.png"):
    export_result(widget.controller, Path(sys.argv[1], name))
"""


def test_python_finishes_the_files_before_it_exits(tmp_path):
    command = [sys.executable, "-c", EXIT_DURING_AN_EXPORT, tmp_path]
    run = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert run.returncode == 0 and "Exporting out.png failed" in run.stderr, run.stderr
    assert load(tmp_path / "out.png").mean() > load_sample("hand_on_brick").image.mean()
