"""The photo worked on is the one in view."""

import numpy as np
import pytest
from pointer import click, drag
from scenes import save

from napari_deshadow.plugin.layers.napari_versions import camera_of

GREEN = np.full((213, 320, 3), (20, 160, 20), np.uint8)


@pytest.fixture
def two(bench, scene, tmp_path):
    first = bench.add(scene, name="a")
    bench.settle()
    (second,) = bench.viewer.open(save(tmp_path / "b.png", GREEN))
    return first, second


def in_view(bench):
    """The name of the chosen photo, once the canvas has been seen to agree."""
    bench.settle()
    photo = bench.widget.photo.value
    assert np.abs(bench.seen_at((15, 290)) - photo.data[15, 290]).max() < 25
    return photo.name


def test_a_stroke_lands_on_the_photo_just_opened(bench, two):
    earlier = bench.viewer.layers["a strokes"].data.copy()
    click(bench.widget.lit)
    drag(bench.viewer, (50, 100), (160, 100))
    assert in_view(bench) == "b" and bench.on_show() == ["a", "b", "b strokes"]
    assert bench.strokes.data[105, 100] == 1 and "shadow stroke is missing" in bench.status
    np.testing.assert_array_equal(bench.viewer.layers["a strokes"].data, earlier)


def test_choosing_a_photo_brings_it_back_as_it_was(bench, two):
    click(bench.widget.lit)
    bench.widget.photo.value = two[0]
    assert in_view(bench) == "a" and bench.on_show() == ["a", "a result", "a strokes"]
    assert bench.viewer.layers.selection.active is bench.strokes and bench.strokes.mode == "paint"
    two[1].visible = True
    assert in_view(bench) == "b" and bench.on_show() == ["a", "b", "b strokes"]


@pytest.mark.parametrize("how", ["hide", "delete", "move", "pick its strokes"])
def test_the_choice_follows_the_layer_list(bench, two, how):
    layers = bench.viewer.layers
    if how == "hide":
        two[1].visible = False
    elif how == "delete":
        layers.remove(two[1])
    elif how == "move":
        layers.move(layers.index(two[1]), 0)
    else:
        layers["a strokes"].visible, layers.selection.active = True, layers["a strokes"]
    assert in_view(bench) == "a" and bench.on_show()[-3:] == ["a", "a result", "a strokes"]


def test_a_smaller_photo_is_framed_and_has_no_other_around_it(bench, two):
    small = bench.viewer.add_image(GREEN[:50, :60] // 2, name="c")
    bench.settle()
    assert bench.on_show() == ["c"] and camera_of(bench.viewer).center[-2:] == (24.5, 29.5)
    fill = np.array([50, 60]) / (bench.canvas.height(), bench.canvas.width())
    assert camera_of(bench.viewer).zoom * fill.max() == pytest.approx(0.95, abs=0.02)
    bench.viewer.layers.remove(small)
    assert in_view(bench) == "b"


def test_what_is_left_of_a_deleted_photo_covers_no_other(bench, two, scene):
    bench.draw(scene.lit, scene.shadow)
    bench.viewer.layers.remove(two[1])
    assert in_view(bench) == "a" and bench.on_show() == ["a", "a result", "a strokes"]


@pytest.mark.parametrize("options", [{"translate": (0, 400)}, {"blending": "additive"}])
def test_photos_that_cover_nothing_are_left_on_show(bench, scene, options):
    first = bench.add(scene, name="a")
    other = bench.viewer.add_image(GREEN, name="b", **options)
    bench.widget.photo.value = first
    bench.settle()
    assert bench.widget.photo.value is first and other.visible
