"""The geometry of windows."""

import cv2
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_deshadow.core.inputs.photo import prepare_photo, working_shape
from napari_deshadow.core.inputs.places import Place, carry
from napari_deshadow.core.windows.feathering import feather
from napari_deshadow.core.windows.planning import MAX_WINDOWS, plan_windows, small_shadows
from napari_deshadow.core.windows.scale import MAX_EXTENT, reduction_for
from napari_deshadow.core.windows.searching import candidates, unconfirmed


def blank(shape):
    return prepare_photo(np.ones(shape, np.uint8))


def overview_of(shape):
    return Place((0, 0), shape, working_shape(shape), shape)


@given(st.floats(0, 1e6))
def test_a_reduction_fits_its_shadow_and_wastes_at_most_half(extent):
    reduction = reduction_for(extent)
    assert extent / reduction <= MAX_EXTENT
    assert reduction == 1 or extent / reduction >= MAX_EXTENT / 2


def test_feathers_that_overlap_by_their_width_add_up_to_one():
    total = np.zeros((50, 70))
    for rows in (np.s_[0:30], np.s_[22:50]):
        for columns in (np.s_[0:41], np.s_[33:70]):
            total[rows, columns] += feather((rows, columns), total.shape, 8)
    np.testing.assert_allclose(total, 1, atol=1e-6)


def test_a_picture_keeps_its_place_on_another_grid():
    whole, window = (
        overview_of((2000, 3000)),
        Place((300, 700), (600, 900), (300, 450), (2000, 3000)),
    )
    for source, target in ((whole, window), (window, whole)):
        carried = carry(np.add.outer(source.centres(0), source.centres(1)), source, target)
        inner = np.s_[5:-5, 5:-5] if target is window else np.s_[70:185, 155:335]
        wanted = np.add.outer(target.centres(0), target.centres(1))
        np.testing.assert_allclose(carried[inner], wanted[inner], atol=0.5)
    assert not carried[:60].any() and not carried[:, 345:].any()


@settings(max_examples=25)
@given(st.integers(500, 9000), st.integers(2600, 30_000), st.integers(1, 80), st.integers(0, 99))
def test_windows_lie_in_the_photo_and_hold_their_shadows(height, width, count, seed):
    overview, rng = overview_of((height, width)), np.random.default_rng(seed)
    seeds, marked = np.zeros((2, *overview.shape), bool)
    for row, column in rng.integers(0, overview.shape, (count, 2)):
        seeds[row : row + rng.integers(1, 20), column : column + rng.integers(1, 20)] = True
    marked[row, column] = True
    plans = plan_windows(overview, seeds, marked)
    assert len(plans) <= MAX_WINDOWS and plans[0].seeds[row, column]
    assert sum(plan.seeds.view(np.uint8) for plan in plans).max() == 1
    for plan in plans:
        start, stop = np.array(plan.place.corner), np.add(plan.place.corner, plan.place.size)
        assert (start >= 0).all() and (stop <= overview.whole).all()
        middles = (np.argwhere(plan.seeds) + 0.5) * overview.zoom
        assert (middles > start).all() and (middles < stop).all()


def test_a_piece_beside_a_large_shadow_stays_with_it():
    mask, far = np.zeros((2, 427, 640), bool)
    mask[100:300, 100:300] = mask[150:170, 310:330] = far[150:170, 500:520] = True
    np.testing.assert_array_equal(small_shadows(blank((1280, 1920)), mask | far), far)
    assert not small_shadows(blank((640, 960)), far).any()


def test_a_compact_shadow_on_much_of_a_photo_is_not_small():
    mask = np.zeros((427, 640), bool)
    mask[100:210, 100:210] = True
    assert not small_shadows(blank((1280, 1920)), mask).any()


def test_a_modest_shadow_is_small_unless_the_photo_is_an_enlargement():
    mask = np.zeros((427, 640), bool)
    mask[100:130, 100:280] = True
    fine = np.random.default_rng(0).integers(100, 200, (1280, 1920), np.uint8)
    enlarged = cv2.resize(fine[:427, :640], (1920, 1280), interpolation=cv2.INTER_CUBIC)
    assert small_shadows(prepare_photo(fine), mask).any()
    assert not small_shadows(prepare_photo(enlarged), mask).any()


def test_the_search_guesses_only_when_it_is_sure_of_nothing():
    odds = np.full((40, 60), -5.0)
    odds[:10, :10] = 1
    assert candidates(odds, guessing=True).sum() == 100 and not candidates(odds, False).any()
    odds[30:, 40:] = 6
    np.testing.assert_array_equal(candidates(odds, guessing=True), odds == 6)
    assert not candidates(odds, guessing=False).any()  # too large for the overview to have missed
    mask, marked = np.zeros((2, 40, 60), bool)
    mask[30:, 40:] = mask[15:25, :10] = mask[15:25, 45:] = marked[20, 50] = True
    assert (
        unconfirmed(odds, mask, marked).sum()
        == unconfirmed(odds, mask, marked)[15:25, :10].sum()
        == 100
    )
