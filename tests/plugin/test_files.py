import npe2
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms
from scenes import disc, load, ratio, save, synthetic_scene

from napari_deshadow import load_work, read_photo, remove_shadow, write_photo
from napari_deshadow.plugin import dialogs
from napari_deshadow.plugin.strokes_layer import as_labels


@pytest.fixture
def choose(bench, monkeypatch):
    """Press a button, and answer its dialog."""

    def press(button, path):
        for name in ("ask_to_open", "ask_to_save"):
            monkeypatch.setattr(dialogs, name, lambda *_: path)
        return bench.press(getattr(bench.widget, button))

    return press


def draw(bench, lit, shadow):
    bench.widget.lit.native.click()
    bench.strokes.data[...] = as_labels(lit, shadow)
    bench.press()


@pytest.mark.parametrize("reader", ["ours", "napari's"])
def test_a_phone_photo_comes_out_upright_with_its_profile(bench, choose, scene, tmp_path, reader):
    tags, icc = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    tags[274] = 6
    path = save(tmp_path / "a.jpg", np.rot90(scene.image), exif=tags, icc_profile=icc, quality=98)
    if reader == "ours":
        choose("open", path)
        draw(bench, scene.lit, scene.shadow)
    else:
        npe2.PluginManager.instance().discover()
        bench.viewer.open(path)  # would fail if it had to ask which plugin
        draw(bench, np.rot90(scene.lit), np.rot90(scene.shadow))
    assert choose("export", tmp_path / "out.png") == "Exported out.png."
    out = read_photo(tmp_path / "out.png")
    assert (
        ratio(out.pixels, scene) < 0.1 and out.metadata.icc == icc and out.metadata.orientation == 1
    )
    assert "photo itself" in choose("export", path)
    assert choose("save", tmp_path / "w.deshadow") == "Saved w.deshadow."
    assert ratio(load_work(tmp_path / "w.deshadow").replay().image, scene) < 0.1


@pytest.mark.parametrize("kind", ["16-bit png", "five bands"])
def test_deep_photos_keep_every_bit(bench, choose, scene, tmp_path, kind):
    image = scene.image[..., [0, 1, 2] if "png" in kind else [0, 1, 2, 0, 1]] * np.uint16(13)
    write_photo(path := tmp_path / ("a.png" if "png" in kind else "a.tif"), image)
    choose("open", path)
    draw(bench, scene.lit, scene.shadow)
    choose("export", tmp_path / "out.tif")
    expected = remove_shadow(image, scene.lit, scene.shadow).image
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), expected, strict=True)
    assert choose("save", tmp_path / "w.deshadow") == "Saved w.deshadow."
    choose("open", tmp_path / "w.deshadow")
    np.testing.assert_array_equal(
        np.moveaxis(bench.output().data, bench.driver.workspace.plane().channel_axis, 2), expected
    )


def test_a_float_result_exports_as_png_and_says_how(bench, choose, scene, tmp_path):
    bench.add(scene, scene.image / 255)
    assert "scaled to 16 bits" in choose("export", tmp_path / "out.png")
    assert ratio(read_photo(tmp_path / "out.png").pixels / 257, scene) < 0.1


def test_saved_work_reopens_whole_in_the_widget_and_the_command(bench, choose, cli, tmp_path):
    scene = synthetic_scene(disc((213, 320), 105, 200, 45) | disc((213, 320), 40, 110, 22))
    bench.add(scene)
    bench.widget.strength.value = 0.8
    bench.press()
    bench.output("mask").data[disc((213, 320), 40, 110, 34)] = 0
    bench.press()
    result, strokes = bench.output().data, bench.strokes.data
    (tmp_path / "old").mkdir()
    assert "pixels are in no file" in choose("save", tmp_path / "old" / "w.deshadow")
    work = (tmp_path / "old").rename(tmp_path / "new") / "w.deshadow"

    bench.viewer.layers.clear()
    assert choose("open", work) == "Opened w.deshadow." and bench.widget.strength.value == 0.8
    np.testing.assert_array_equal(bench.output().data, result)
    np.testing.assert_array_equal(bench.strokes.data, strokes)
    cli("remove", work, "-o", tmp_path / "out.png")
    np.testing.assert_array_equal(load(tmp_path / "out.png"), result)
    assert (result[40, 110] == scene.image[40, 110]).all()

    write_photo(next(work.parent.glob("*.tif")), scene.image + np.uint8(1), overwrite=True)
    assert "has changed" in choose("open", work)


def test_a_bad_file_is_a_message(bench, choose, tmp_path):
    (tmp_path / "a.png").touch()
    assert "the file is empty" in choose("open", tmp_path / "a.png") and not bench.viewer.layers
