"""The geometry of tiles, their tile scale, and their blend."""

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import disc

from napari_deshadow.core.model.encoding import infer_encoding
from napari_deshadow.core.model.footprint import Footprint, resample_between
from napari_deshadow.core.model.patches import as_patches, rasterise_patches
from napari_deshadow.core.model.photo import prepare_photo, working_shape
from napari_deshadow.core.model.stages import Detection
from napari_deshadow.core.numerics.boxes import whole_box
from napari_deshadow.core.tiling import scale
from napari_deshadow.core.tiling.blending import blend
from napari_deshadow.core.tiling.grid import MARGIN, MAX_SIDE, Grid


@settings(max_examples=100)
@given(st.integers(4, 30_000), st.sampled_from(scale.TILE_SCALES[:7]), st.integers(0, 30_000))
def test_tiles_share_every_pixel_and_have_weight_only_inside_themselves(length, zoom, column):
    grid = Grid((700, length), zoom)
    total = np.zeros(length, np.float32)
    row = np.array([0.5])
    columns = np.arange(length) + 0.5
    column = column % length
    for index in grid.tiles_over(np.s_[0:1, 0:length]):
        weight = grid.weight(index, row, columns)[0]
        footprint = grid.footprint(index)
        total += weight
        assert weight[footprint.box[1]].sum() == pytest.approx(weight.sum())
        assert footprint.box[1].stop <= length and footprint.shape[1] <= MAX_SIDE + MARGIN
        assert not weight[column] or index in grid.tiles_over(np.s_[0:1, column : column + 1])
    np.testing.assert_allclose(total, 1, atol=1e-5)
    assert len(grid) == len(grid.tiles_over(whole_box(grid.shape)))


def test_a_picture_keeps_its_place_on_another_grid():
    photo = Footprint((0, 0), (2000, 3000), working_shape((2000, 3000)), (2000, 3000))
    tile = Footprint((300, 700), (600, 900), (300, 450), (2000, 3000))
    for source, target in ((photo, tile), (tile, photo)):
        resampled = resample_between(
            np.add.outer(source.centres(0), source.centres(1)), source, target
        )
        inner = np.s_[5:-5, 5:-5] if target is tile else np.s_[70:185, 155:335]
        wanted = np.add.outer(target.centres(0), target.centres(1))
        np.testing.assert_allclose(resampled[inner], wanted[inner], atol=0.5)
    assert not resampled[:60].any() and not resampled[:, 345:].any()


@pytest.mark.parametrize("zoom", [1, 4, 16])
def test_patches_are_drawn_where_they_lie(zoom):
    area, hair = np.zeros((2, 200, 300), bool)
    area[40:120, 80:240] = hair[41, 80:240] = True
    expected = np.zeros((800, 1200), bool)
    expected[160:480, 320:960] = True
    footprint = Footprint((0, 0), expected.shape, (800 // zoom, 1200 // zoom), expected.shape)
    drawn = rasterise_patches(as_patches(area, "mask", expected.shape), footprint)
    assert np.count_nonzero(drawn != expected[::zoom, ::zoom]) <= 4  # the corners
    assert (
        rasterise_patches(as_patches(hair, "stroke", expected.shape), footprint, thin=True).sum()
        >= 640 // zoom
    )


@pytest.mark.parametrize("width", [8, 16, 50, 130])
def test_the_scale_brings_a_stripe_near_the_best_width(width):
    stripe = np.zeros((200, 300), bool)
    stripe[20 : 20 + width] = True
    measured = scale.mean_width(scale.area_and_outline(stripe))
    assert measured == width
    assert measured / scale.tile_scale_for_width(measured) == pytest.approx(
        scale.BEST_WIDTH, rel=0.2
    )


def test_a_coarse_result_keeps_only_the_thick_shadow():
    thick = disc((300, 400), 150, 100, 40)
    thin = disc((300, 400), 150, 300, 20)
    weight = scale.thick_shadow_weight(Detection(thick | thin), zoom=4)
    assert (weight[thick] == 1).all() and not weight[thin].any()
    assert np.abs(np.diff(weight)).max() < 0.15


def test_an_enlargement_has_no_detail():
    fine = np.random.default_rng(0).integers(100, 200, (1280, 1920), np.uint8)
    enlarged = cv2.resize(fine[:427, :640], (1920, 1280), interpolation=cv2.INTER_CUBIC)
    assert scale.has_detail(prepare_photo(fine), np.s_[:300, :300])
    assert not scale.has_detail(prepare_photo(enlarged), np.s_[:300, :300])


@pytest.mark.parametrize("dtype", [np.uint8, np.int64, np.float32])
def test_blending_matches_a_weighted_mean_and_keeps_what_no_tile_changes(dtype):
    rng = np.random.default_rng(0)
    original, first, second = rng.integers(1, 250, (3, 20, 30, 2)).astype(dtype)
    first[:5] = second[:5] = original[:5]
    if dtype == np.float32:
        original[0, 0] = first[0, 0] = second[0, 0] = np.nan
    weight = rng.random((20, 30), np.float32)
    parts = [(whole_box((20, 30)), first, weight), (whole_box((20, 30)), second, 1 - weight)]
    blended = blend(original, parts, infer_encoding(original))
    expected = first * weight[..., None] + second * (1 - weight[..., None])
    assert blended.dtype == dtype
    np.testing.assert_allclose(blended, expected, atol=0.501)
    np.testing.assert_array_equal(blended[:5], original[:5])
