"""Small, rendered shadows in large photos, against their truth."""

from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from scenes import UMBRA, ground, ratio
from shortfalls import hold

from napari_deshadow import DeshadowError, Parameters, remove_shadow, render
from napari_deshadow.core import pipeline
from napari_deshadow.core.mark_preparation import prepare_marks, with_mask_edits
from napari_deshadow.core.model.marks import Marks
from napari_deshadow.core.model.photo import prepare_photo
from napari_deshadow.core.model.stages import Detection
from napari_deshadow.core.pipeline import render_part, render_result
from napari_deshadow.core.refined.detection.network.inference import Network
from napari_deshadow.core.settings import Settings
from napari_deshadow.core.tiling import planning
from napari_deshadow.io.models.network import new_pipeline

MARKED_ONLY = Parameters(marked_only=True)
HANDS = [(300, 400), (1000, 1600)]


def hand(mask, row, column, size=1.0):
    """A palm with fingers that are under two pixels wide in the overview."""
    cv2.circle(mask, (column, row), round(45 * size), 1, -1)
    for angle in np.linspace(-1, 1, 5):
        tip = np.rint([column + 130 * size * np.cos(angle), row + 130 * size * np.sin(angle)])
        cv2.line(mask, (column, row), tip.astype(int).tolist(), 1, max(round(6 * size), 1))


def scene_of(draw, shape=(1280, 1920)):
    """Render a scene whose shadow is what ``draw`` paints on a blank mask."""
    mask = np.zeros(shape, np.uint8)
    draw(mask)
    truth = np.tile(ground((320, 320)), (-(-shape[0] // 320), -(-shape[1] // 320), 1))
    truth = truth[: shape[0], : shape[1]]
    image = truth.copy()
    near = cv2.dilate(mask, np.ones((9, 9))) > 0
    matte = cv2.GaussianBlur(mask.astype(np.float32), (7, 7), 1.2)[near][:, None]
    image[near] = np.rint(truth[near] * (1 - matte * (1 - UMBRA)))
    image.flags.writeable = False
    return SimpleNamespace(image=image, truth=truth, mask=mask > 0)


def strokes_at(scene, *centres, length=15, gap=90):
    """Hairlines: one in the shadow at each place, and one in the light to the left of it."""
    lit, shadow = np.zeros((2, *scene.mask.shape), bool)
    for row, column in centres:
        shadow[row - length : row + length, column] = True
        lit[row - length : row + length, column - gap] = True
    return lit, shadow


def around(row, column, reach=150):
    return np.s_[max(row - reach, 0) : row + reach, column - reach : column + reach]


def local_ratio(image, scene, box):
    """Return the error ratio within a box."""
    return ratio(image[box], SimpleNamespace(image=scene.image[box], truth=scene.truth[box]))


@pytest.fixture(scope="module")
def two():
    """Two far-apart shadows, of which the first is marked; and their run."""
    scene = scene_of(lambda mask: [hand(mask, *centre) for centre in HANDS])
    scene.strokes = strokes_at(scene, HANDS[0])
    scene.photo = prepare_photo(scene.image)
    scene.pipeline = new_pipeline()
    scene.shares = []
    scene.marks = prepare_marks(scene.photo, *scene.strokes)
    scene.stages = scene.pipeline.run(
        scene.photo,
        scene.marks,
        "refined",
        Parameters(),
        progress=lambda _, share: scene.shares.append(share),
    )
    scene.result = render_result(scene.stages)
    return scene


@pytest.fixture
def encoder_passes(monkeypatch):
    """Grows by one for each pass of the network's encoder."""
    passes = []
    encode = Network.encode

    def counting_encode(*arguments):
        passes.append(1)
        return encode(*arguments)

    monkeypatch.setattr(Network, "encode", counting_encode)
    return passes


def test_marked_and_unmarked_small_shadows_are_removed_better_than_in_the_whole(two, monkeypatch):
    monkeypatch.setattr(pipeline, "MIN_ZOOM", 99)
    coarse = render_result(new_pipeline().run(two.photo, two.marks, "refined", Parameters()))
    outside = np.ones_like(two.mask)
    ratios = []
    for centre in HANDS:
        box = around(*centre)
        ratios.append(local_ratio(two.result, two, box))
        assert ratios[-1] < local_ratio(coarse, two, box) / 1.5
        outside[around(*centre, 190)] = False
    np.testing.assert_array_equal(two.result[outside], two.image[outside])
    assert two.shares == sorted(two.shares)
    # The unmarked hand is so near the target that another processor's rounding may miss it.
    hold((max(ratios), 0.08, 0.09))


def test_the_outputs_are_right_for_the_whole_photo(two):
    stages = two.stages
    mask = two.stages.full_size("mask")
    assert (mask & two.mask).sum() / (mask | two.mask).sum() > 0.9
    dense, sparse, matte, fusion = map(
        stages.full_size, ("dense_scale", "sparse_scale", "matte", "fusion")
    )
    for centre in HANDS:
        np.testing.assert_allclose(dense[centre], UMBRA, atol=0.1)
        assert sparse[around(*centre)].min() < 0.6 and matte[centre] > 0.9 and fusion[centre] < 0.5
        assert stages.detection.mask[centre[0] // 3, centre[1] // 3]
        assert local_ratio(render(two.photo, stages.relit), two, around(*centre)) < 0.1
    assert (dense[600:700] == 1).all() and (sparse[600:700] == 1).all()
    assert np.abs(fusion[100:140].mean(axis=0) - fusion[100:140].mean()).max() < 0.05
    ends, verdicts, zoom = stages.sampling_lines()
    middles = np.rint(ends.mean(axis=1)).astype(int)
    assert cv2.dilate(two.mask.view(np.uint8), np.ones((41, 41)))[tuple(middles.T)].all()
    assert middles[:, 0].min() < HANDS[0][0] and middles[:, 0].max() > HANDS[1][0]
    assert (len(verdicts), zoom) == (len(ends), 1) and not stages.notes()
    strips = [part.strip.picture().shape[1] for part in stages._parts() if part.strip]
    assert stages.strip_picture("strip").shape[1] == sum(strips)


def test_parts_and_previews_show_the_result(two):
    box = np.s_[250:1100, 431:1650]
    np.testing.assert_array_equal(render_part(two.stages, box), two.result[box])
    part = render_part(two.stages, box, 3)
    wanted = two.result[box][1::3, 1::3]
    assert np.mean(np.abs(part.astype(int) - wanted) > 25) < 0.005
    small = replace(two.photo, pixels=two.image[2::4, 2::4])
    preview = render(small, two.stages.final)
    assert np.abs(preview[75, 100] - two.truth[302, 402].astype(int)).max() < 9


def test_a_further_stroke_reruns_only_its_own_tile(two, encoder_passes):
    lit = two.strokes[0]
    shadow = two.strokes[1].copy()
    shadow[300, 380:420] = True
    again = two.pipeline.run(
        two.photo, prepare_marks(two.photo, lit, shadow), "refined", Parameters()
    )
    for new, old in zip(again.tiles, two.stages.tiles, strict=True):
        if old.stages.detection.mask.any():
            assert (new.stages.dense is old.stages.dense) != shadow[new.footprint.box].any()
    assert not encoder_passes


def test_mask_edits_and_retouching_reach_into_tiles(two):
    edits = np.zeros((320, 480), np.int8)
    touch_up, restore = np.zeros((2, 1280, 1920), bool)
    edits[200:] = -1
    restore[280:300, 380:400] = touch_up[600:620, 600:620] = True
    marks = prepare_marks(two.photo, *two.strokes, touch_up=touch_up, restore=restore)
    marks = with_mask_edits(two.photo, marks, Marks().with_edits(edits))
    image = render_result(two.pipeline.run(two.photo, marks, "refined", Parameters()))
    np.testing.assert_array_equal(image[800:], two.image[800:])
    np.testing.assert_array_equal(
        image[:590], np.where(restore[..., None], two.image, two.result)[:590]
    )


def test_a_run_can_be_cancelled_inside_a_tile(two):
    def cancel(label, _):
        if label.startswith("Looking closer, 2"):
            raise DeshadowError("enough")

    with pytest.raises(DeshadowError, match="enough"):
        two.pipeline.run(two.photo, two.marks, "refined", Parameters(), progress=cancel)


def test_a_run_can_stop_at_any_stage(two):
    stages = two.pipeline.run(two.photo, two.marks, "refined", Parameters(), until="sparse")
    assert stages.final is None and stages.dense is None and stages.has("sparse")
    assert stages.full_size("sparse_scale").min() < 0.6


@pytest.mark.parametrize("marks", ["auto", "colour"])
def test_other_ways_to_find_it(marks):
    scene = scene_of(lambda mask: cv2.circle(mask, (700, 400), 40, 1, -1), (896, 1280))
    lit, shadow = strokes_at(scene, (400, 700), gap=650)  # the lit stroke is outside the tile
    options = {"lit": lit, "shadow": shadow, "parameters": {"detector": "colour"}}
    result = remove_shadow(scene.image, **({"auto": True} if marks == "auto" else options))
    assert result.stages.tiles
    assert local_ratio(result.image, scene, around(400, 700)) < 0.1


def test_a_large_and_a_small_shadow_together():
    scene = scene_of(lambda mask: [cv2.circle(mask, (500, 700), 330, 1, -1), hand(mask, 300, 1500)])
    result = remove_shadow(scene.image, mask=scene.mask)
    assert result.stages.tiles and result.stages.lines is not None
    assert local_ratio(result.image, scene, around(300, 1500)) < 0.08
    assert local_ratio(result.image, scene, around(700, 500, 400)) < 0.08


def test_a_large_shadow_costs_no_further_pass(encoder_passes):
    scene = scene_of(lambda mask: cv2.circle(mask, (700, 450), 250, 1, -1), (896, 1280))
    result = remove_shadow(scene.image, *strokes_at(scene, (450, 700), gap=400))
    assert len(encoder_passes) == 1 and not result.stages.tiles


@pytest.fixture(scope="module")
def speck():
    """A shadow two overview pixels across, in a long panorama."""
    return scene_of(lambda mask: cv2.circle(mask, (9000, 500), 11, 1, -1), (1000, 24_000))


def test_hairlines_that_share_an_overview_pixel_survive(speck):
    lit, shadow = np.zeros((2, *speck.mask.shape), bool)
    shadow[497:503, 8995] = True
    lit[497:503, 8986] = True
    result = remove_shadow(speck.image, lit, shadow, parameters=MARKED_ONLY)
    assert local_ratio(result.image, speck, around(500, 9000)) < 0.25


def test_marks_too_fine_for_the_overview_are_judged_in_their_tile():
    scene = scene_of(lambda mask: cv2.line(mask, (1200, 900), (1300, 940), 1, 1), (2560, 3840))
    photo = prepare_photo(scene.image)
    marks = prepare_marks(photo, mask=scene.mask)
    assert new_pipeline().run(photo, marks, "refined", Parameters(), until="detection").tiles
    with pytest.raises(DeshadowError, match="too small"):
        new_pipeline().run(photo, marks, "paper", Parameters())
    beside = prepare_marks(photo, mask=np.roll(scene.mask, 300, axis=0))
    with pytest.raises(DeshadowError, match="as bright inside the mask"):
        new_pipeline().run(photo, beside, "refined", Parameters())


def test_swapped_strokes_are_still_refused(two):
    with pytest.raises(DeshadowError, match="swapped"):
        marks = prepare_marks(two.photo, *two.strokes[::-1])
        two.pipeline.run(two.photo, marks, "refined", MARKED_ONLY)


def test_a_shadow_that_crosses_several_tiles_shows_no_seam():
    scene = scene_of(lambda mask: cv2.rectangle(mask, (300, 600), (1650, 630), 1, -1))
    result = remove_shadow(scene.image, mask=scene.mask)
    assert len({tile.footprint.corner[1] for tile in result.stages.tiles}) >= 2
    inside = np.s_[605:625, 305:1645]
    error = (result.image[inside] - scene.truth[inside].astype(float)).mean(0)
    assert np.abs(error).max() < 4 and np.abs(np.diff(error, axis=0)).max() < 1.5


@pytest.mark.parametrize("count", [1, 60])
def test_the_tiles_are_few_however_large_the_photo(count):
    photo = prepare_photo(ground((320, 320))[..., 0])
    rng = np.random.default_rng(count)
    photo = replace(photo, pixels=np.broadcast_to(np.uint8(9), (40_000, 40_000, 1)))
    mask = np.zeros_like(photo.valid)
    mask[tuple(rng.integers(0, 640, (2, count)))] = True
    overview = planning.Overview(photo, Detection(np.zeros_like(mask)), Marks(), mask)
    plan = planning.plan_tiles(overview, Settings("refined", Parameters(), network=object()))
    assert plan and all(len(indices) <= planning.TILING_RULE.max_tiles for _, indices in plan)
    if count == 1:
        assert len(plan) == 2
    else:
        grid, indices = plan[0]
        assert len(indices) == len(grid)


def test_a_shadow_that_goes_on_across_a_seam_is_relit_on_both_sides():
    scene = scene_of(lambda mask: cv2.circle(mask, (700, 470), 90, 1, -1), (896, 1280))

    def darken_lower_part(pixels):
        return np.vstack([pixels[:535], (pixels[535:] * 0.9).astype(np.uint8)])

    scene.image = darken_lower_part(scene.image)
    scene.truth = darken_lower_part(scene.truth)
    options = {"marked_only": True}
    result = remove_shadow(scene.image, *strokes_at(scene, (470, 700), gap=150), parameters=options)
    assert local_ratio(result.image, scene, np.s_[535:580, 600:800]) < 0.2


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_bands_and_missing_values_come_back_through_a_tile(dtype):
    scene = scene_of(lambda mask: hand(mask, 400, 700, 0.7), (896, 1280))
    image = np.moveaxis(scene.image, 2, 0).astype(dtype) * 4
    missing = 9999 if dtype == np.uint16 else np.nan
    image[:, 395:400, 690:695] = missing
    result = remove_shadow(image, mask=scene.mask, channel_axis=0, nodata=9999)
    assert result.stages.tiles and result.dense_scale.shape == image.shape
    assert result.image.dtype == dtype
    np.testing.assert_array_equal(result.image[:, 395:400, 690:695], missing)
    np.testing.assert_allclose(result.image[:, 410, 700] / 4, scene.truth[410, 700], rtol=0.04)
