"""A photo that is one layer a channel, and results that look like their photo."""

import numpy as np
import pytest
from napari.layers._layer_actions import _split_rgb
from PIL import ImageCms
from scenes import save

from napari_deshadow import read_photo, remove_shadow
from napari_deshadow.plugin import remove_in_viewer

RGB = ["red", "green", "blue"]
IN_SHADOW = (80, 210)


def results(bench):
    return bench.controller.workspace.outputs.layers(["result"])


def stacked(bench):
    return np.stack([layer.data for layer in results(bench)], axis=-1)


def test_every_channel_is_relit_and_shown_in_its_own_colour(bench, scene, tmp_path):
    style = {"colormap": RGB, "contrast_limits": (0, 255)}
    channels = bench.viewer.add_image(scene.image, channel_axis=2, **style)
    bench.settle()
    assert "3 layers count as the channels of one photo" in bench.status
    assert bench.controller.photos() == channels[:1]
    bench.draw(scene.lit, scene.shadow)
    bench.settle()
    expected = remove_shadow(scene.image, scene.lit, scene.shadow).image
    np.testing.assert_array_equal(stacked(bench), expected)
    assert [layer.colormap.name for layer in results(bench)] == RGB
    np.testing.assert_allclose(bench.seen_at(IN_SHADOW)[0], expected[IN_SHADOW], atol=12)

    channels[0].visible = False  # the one that covers what lies below
    bench.settle()
    np.testing.assert_allclose(
        bench.seen_at(IN_SHADOW)[0], expected[IN_SHADOW] * [0, 1, 1], atol=12
    )
    bench.press(bench.widget.compare)
    np.testing.assert_allclose(
        bench.seen_at(IN_SHADOW)[0], scene.image[IN_SHADOW] * [0, 1, 1], atol=12
    )

    layers = bench.viewer.layers
    layers.move(layers.index(channels[1]), len(layers))  # over the results, and out of order
    bench.press()
    np.testing.assert_array_equal(stacked(bench), expected)
    assert bench.seen_at(IN_SHADOW)[0, 1] == pytest.approx(expected[IN_SHADOW][1], abs=12)
    bench.bin(channels[0])
    two = remove_shadow(scene.image[..., 1:], scene.lit, scene.shadow).image
    np.testing.assert_array_equal(stacked(bench), two)
    assert "the bands after the first" in bench.choose("export", tmp_path / "two.png")


@pytest.mark.parametrize("reader", ["ours", "napari's"])
def test_split_rgb_keeps_the_marks_the_history_and_the_file(bench, scene, tmp_path, reader):
    icc = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    path = save(tmp_path / "a.png", scene.image, icc_profile=icc)
    bench.viewer.open(path) if reader == "napari's" else bench.choose("open", path)
    photo = bench.widget.photo.value
    bench.draw(scene.lit, scene.shadow)
    bench.widget.strength.value = 0.5
    bench.settle()
    half = bench.output().data
    bench.viewer.layers.selection.active = photo
    _split_rgb(bench.viewer.layers)
    bench.settle()
    assert "Closed" not in bench.status and len(bench.on_show()) == 7
    np.testing.assert_array_equal(stacked(bench), half)
    np.testing.assert_allclose(bench.seen_at(IN_SHADOW)[0], half[IN_SHADOW], atol=12)
    bench.press(bench.widget.tools.undo)
    bench.choose("export", tmp_path / "out.png")
    out = read_photo(tmp_path / "out.png")
    np.testing.assert_array_equal(out.pixels, bench.expected(scene.image))
    assert out.metadata.icc == icc
    assert bench.choose("save", tmp_path / "w.deshadow") == "Saved w.deshadow."
    bench.bin(bench.widget.photo.value)  # what is left last is blue, and no alpha
    np.testing.assert_array_equal(stacked(bench), bench.expected(scene.image[..., 1:]))


def test_only_the_channels_of_one_photo_are_joined(bench, scene):
    add, grey = bench.viewer.add_image, scene.image[..., 0]
    frames = np.stack([grey, grey])
    photos = [add(frames[0]), add(frames[1]), add(grey.copy(), blending="additive")]
    for _ in range(2):  # the same array twice, with no layer that covers the one before
        photos.append(add(scene.image, channel_axis=2, blending="additive")[0])
    photos += [add(grey.copy(), colormap=name, blending="additive") for name in RGB][:1]
    assert bench.controller.photos() == photos and bench.widget.photo.value is photos[-1]
    assert len(bench.on_show()) == 4, "all but the faint overlay are out of the way"


def test_the_console_takes_the_channels_of_a_stack(model_bench, scene):
    model_bench.close(model_bench.widget)
    bands = scene.image[..., [0, 1, 2, 0, 1]]
    channels = model_bench.viewer.add_image(np.moveaxis(bands, 2, 0)[None], channel_axis=1)
    result = remove_in_viewer(model_bench.viewer, channels, scene.lit, scene.shadow)
    np.testing.assert_array_equal(result.image, remove_shadow(bands, scene.lit, scene.shadow).image)


def test_the_console_obeys_channel_axis_for_an_array_that_is_already_shown(bench, scene):
    planes = np.moveaxis(scene.image, 2, 0)
    bench.viewer.add_image(planes)
    bench.settle()
    result = remove_in_viewer(bench.viewer, planes, scene.lit, scene.shadow, channel_axis=0)
    wanted = remove_shadow(planes, scene.lit, scene.shadow, channel_axis=0)
    np.testing.assert_array_equal(result.image, wanted.image)


def test_the_photo_and_its_result_share_their_contrast_and_gamma(bench, scene):
    photo = bench.add(scene, scene.image[..., 0])
    bench.settle()

    def on_lit_ground():
        before_and_after = []
        for _ in range(2):
            bench.press(bench.widget.compare)
            before_and_after.append(bench.seen_at((15, 290))[0].tolist())
        assert before_and_after[0] == before_and_after[1]
        return before_and_after[0]

    plain = on_lit_ground()
    photo.contrast_limits, photo.gamma, photo.colormap = (100, 250), 2, "green"
    assert on_lit_ground() != plain
    bench.output().gamma = 0.5
    assert photo.gamma == 0.5 and bench.output().contrast_limits == [100, 250]
