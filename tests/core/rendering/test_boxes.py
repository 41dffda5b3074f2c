"""Any box of a photo can be drawn alone."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import cast, disc, ground
from scipy import ndimage

from napari_deshadow import render
from napari_deshadow.core.jit_warmup import warm_up
from napari_deshadow.core.model.marks import Marks
from napari_deshadow.core.model.photo import prepare_photo
from napari_deshadow.core.model.stages import Relighting
from napari_deshadow.core.numerics import downsampling, planes
from napari_deshadow.core.rendering import denoise, edge_upsampling, gain, pixel_conversion
from napari_deshadow.core.rendering.tiles import Renderer

SHAPE = (854, 1280)


@pytest.fixture(scope="module")
def hard_shadow():
    image = cast(ground(SHAPE, texture=3), disc(SHAPE, 400, 600, 180), 1.0)
    lost = ndimage.gaussian_filter(disc((427, 640), 200, 300, 90).astype(np.float32), 0.7)
    scale = 1 - lost[..., None] * np.float32([0.6, 0.55, 0.5])
    box = np.s_[100:300, 200:400]
    return prepare_photo(image), Relighting(box, scale[box], noise_reduction=2.0)


def test_boxes_make_up_the_whole_with_its_retouching(hard_shadow):
    photo, relighting = hard_shadow
    brushes = Marks(touch_up=disc(SHAPE, 400, 780, 30), restore=disc(SHAPE, 390, 500, 40))
    relighting = replace(relighting, retouching=brushes)
    renderer = Renderer(photo, relighting)
    whole = render(photo, relighting)
    for rows in np.s_[0:101, 101:397, 397:854]:
        for columns in np.s_[0:503, 503:777, 777:1280]:
            part = renderer.render((rows, columns)).astype(int)
            difference = np.abs(part - whole[rows, columns])
            assert difference.max() <= 1 and difference.mean() < 1e-3


def test_the_warm_up_leaves_nothing_to_compile(hard_shadow):
    warm_up()
    photo, relighting = hard_shadow
    locked = np.asfortranarray(photo.pixels)
    locked.flags.writeable = False
    render(replace(photo, pixels=locked), replace(relighting, offset=relighting.scale / 50))
    for module in (denoise, gain, planes, edge_upsampling, downsampling, pixel_conversion):
        for name, value in vars(module).items():
            if hasattr(value, "signatures"):
                by_depth = name in ("_average", "_pack", "_unpack")
                # Parts of other kernels are not compiled alone when those come from the cache.
                assert len(value.signatures) in ((2,) if by_depth else (0, 1)), name


def test_drawing_leaves_alone_what_does_not_change(hard_shadow):
    photo, relighting = hard_shadow
    canvas = np.full((900, 1300, 3), 7, np.uint8)
    out = canvas[20:874, 10:1290]
    Renderer(photo, relighting).draw(out)
    assert (out[~disc(SHAPE, 400, 600, 196)] == 7).all()
    inside = disc(SHAPE, 400, 600, 170)
    np.testing.assert_array_equal(out[inside], render(photo, relighting)[inside])
