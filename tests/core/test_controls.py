"""The two brushes and the three sliders, against scenes whose answer is known."""

import cv2
import numpy as np
import pytest
from scenes import cast, disc, ground, synthetic_scene
from scipy import ndimage

from napari_deshadow import DeshadowError, Parameters, remove_shadow, render
from napari_deshadow.core.rendering import tiles

SHAPE = (427, 640)
ANGLES = np.linspace(-1, 1.2, 50)
ARC = np.column_stack([280 + 130 * np.cos(ANGLES), 230 + 130 * np.sin(ANGLES)])


def line(points, width, shape=SHAPE):
    canvas = np.zeros(shape, np.uint8)
    cv2.polylines(canvas, [np.int32(points)], False, 1, width)
    return canvas > 0


def error_left(result, image, truth, where):
    """Return the error ratio within a region."""
    errors = [(picture.astype(float) - truth)[where] for picture in (result, image)]
    return np.sqrt(np.mean(errors[0] ** 2) / np.mean(errors[1] ** 2))


@pytest.fixture(scope="module")
def page():
    """Grainy paper with print, a red panel, and a faint pencil line."""
    truth = ground(SHAPE)
    truth[:, 520:] = truth[:, 520:] * [0.6, 0.3, 0.25]
    truth[229:231, 330:490] = truth[229:231, 330:490] * 0.75
    for row in range(60, 400, 28):
        cv2.putText(truth, "The quick brown fox", (20, row), 0, 0.8, (40, 40, 60), 2, cv2.LINE_AA)
    return truth


TRIANGLE = (
    cv2.fillPoly(np.zeros(SHAPE, np.uint8), [np.int32([(300, 303), (335, 296), (337, 320)])], 1) > 0
)
# Each flaw is its mask, its softness, the share of the light that it leaves, and the brush on it.
FLAWS = {
    "hard patch on print": (disc(SHAPE, 130, 140, 45), 1, 0.7, disc(SHAPE, 130, 140, 55)),
    "missed shadow": (disc(SHAPE, 330, 400, 40), 2, 0.4, disc(SHAPE, 330, 400, 52)),
    "cornered shadow": (TRIANGLE, 0.8, 0.35, ndimage.binary_dilation(TRIANGLE, iterations=10)),
    "deep on print": (disc(SHAPE, 130, 140, 45), 0.8, 0.35, disc(SHAPE, 130, 140, 55)),
    "bright patch": (disc(SHAPE, 320, 150, 30), 3, 1.15, disc(SHAPE, 320, 150, 42)),
    "on two materials": (disc(SHAPE, 300, 520, 35), 3, 0.8, disc(SHAPE, 300, 520, 48)),
    "at the border": (disc(SHAPE, 0, 400, 35), 2, 0.7, disc(SHAPE, 0, 400, 46)),
    "spot": (disc(SHAPE, 60, 400, 6), 1, 0.7, disc(SHAPE, 60, 400, 13)),
    "dark line": (line(ARC, 2), 0.7, 0.75, line(ARC + 2, 12)),
    "bright line": (line(ARC, 2), 0.7, 1.16, line(ARC - 2, 12)),
}


@pytest.mark.parametrize("name", FLAWS)
def test_a_touch_up_evens_the_light_under_it_and_nowhere_else(page, name):
    flaw, softness, depth, brush = FLAWS[name]
    image = cast(page, flaw, softness, depth)
    result = remove_shadow(image, touch_up=brush)
    assert error_left(result.image, image, page, brush) < 0.35
    np.testing.assert_array_equal(result.image[~brush], image[~brush])
    assert not result.mask.any() and "only the touch-up" in result.notes[0]


def test_a_touch_up_keeps_ink_grain_and_lines_that_cross_it(page):
    brush = disc(SHAPE, 130, 140, 55) | line(ARC, 12) | disc(SHAPE, 330, 400, 52)
    brush |= disc(SHAPE, 230, 360, 22)
    result = remove_shadow(page, touch_up=brush).image.astype(float)
    assert np.abs(result - page)[brush].mean() < 1.2
    assert np.abs(result - page)[brush & (page[..., 0] < 60)].max() <= 3
    for pencil in (np.s_[229:231, 406:414], np.s_[229:231, 345:375]):
        assert result[pencil].mean() == pytest.approx(page[pencil].mean(), abs=4)
    grains = [picture[310:350, 380:420, 1].ravel() for picture in (result, page)]
    assert np.corrcoef(*grains)[0, 1] > 0.95 and grains[0].std() > 0.93 * grains[1].std()


def test_a_touch_up_finds_a_line_thinner_than_a_working_pixel():
    shape = (1708, 2560)
    truth = ground(shape, texture=3)
    flaw = line(4 * ARC, 2, shape)
    image = cast(truth, flaw, 0.7, 0.8)
    brush = line(4 * ARC + 6, 40, shape)
    result = remove_shadow(image, touch_up=brush).image
    assert error_left(result, image, truth, flaw) < 0.3
    np.testing.assert_array_equal(result[~brush], image[~brush])


@pytest.mark.parametrize("bands", [1, [0, 1, 2], [0, 1, 2, 1, 0, 2]])
@pytest.mark.parametrize("from_mask", [False, True])
def test_both_brushes_work_beside_a_removal(scene, method, bands, from_mask):
    shape = scene.mask.shape
    image = (cast(scene.image, disc(shape, 105, 200, 14), 1.5, 0.75) / 255)[..., bands]
    image[2:5, 100:104] = image[100, 196] = np.nan
    marks = {"mask": scene.mask} if from_mask else {"lit": scene.lit, "shadow": scene.shadow}
    brush = disc(shape, 105, 200, 22)
    kept = disc(shape, 150, 230, 25)
    plain = remove_shadow(image, **marks, method=method).image
    result = remove_shadow(image, **marks, method=method, touch_up=brush, restore=kept).image
    np.testing.assert_array_equal(result[kept], image[kept])
    np.testing.assert_array_equal(result[~kept & ~brush], plain[~kept & ~brush])
    np.testing.assert_array_equal(np.isnan(result), np.isnan(image))
    flat = result / (scene.truth[..., bands] / 255)
    around = disc(shape, 105, 200, 30) & ~brush
    assert np.nanmean(flat[disc(shape, 105, 200, 11)]) == pytest.approx(flat[around].mean(), 0.03)


def test_restoring_wins_and_is_exact_on_a_large_photo():
    shape = (900, 1400)
    scene = synthetic_scene(disc(shape, 450, 700, 300))
    kept = np.zeros(shape, bool)
    kept[451, 300:800] = kept[200:700:7, 703] = True
    options = {"mask": scene.mask, "touch_up": disc(shape, 350, 600, 40)}
    options["parameters"] = {"strength": 1.2, "warmth": 1, "noise_reduction": 2}
    plain = remove_shadow(scene.image, **options).image
    result = remove_shadow(scene.image, **options, restore=kept).image
    np.testing.assert_array_equal(result, np.where(kept[..., None], scene.image, plain))


def test_restoring_across_a_touch_up_leaves_the_rest_of_it_even(page):
    flaw, softness, depth, brush = FLAWS["missed shadow"]
    image = cast(page, flaw, softness, depth)
    kept = line([(330, 330), (470, 330)], 12)
    overlapping = remove_shadow(image, touch_up=brush, restore=kept)
    cut = remove_shadow(image, touch_up=brush & ~kept, restore=kept)
    np.testing.assert_array_equal(overlapping.image, cut.image)
    np.testing.assert_array_equal(cut.image[kept], image[kept])
    assert error_left(cut.image, image, page, brush & ~kept) < 0.1


def test_a_touch_up_works_where_no_shadow_was_found(scene):
    shape = scene.mask.shape
    image = cast(scene.truth, disc(shape, 60, 60, 4), 1, 0.85)
    brush = disc(shape, 60, 60, 10)
    result = remove_shadow(image, auto=True, touch_up=brush)
    assert result.notes == ("Found no shadow, so only the touch-up was applied.",)
    assert error_left(result.image, image, scene.truth, brush) < 0.6


@pytest.mark.parametrize("seed", range(12))
def test_any_brush_on_any_photo_stays_under_the_brush(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(4, 90, 2))
    image = rng.uniform(0, rng.choice([0, 1, 200]), (*shape, rng.choice([1, 3, 5])))
    image = image.astype(rng.choice(["u1", "i2", "f4"]))
    brush = rng.random(shape) < rng.choice([0.02, 0.5, 0.97])
    brush[0, :2] = True, False
    result = remove_shadow(image, touch_up=brush).image
    assert np.isfinite(result).all() and result.dtype == image.dtype
    np.testing.assert_array_equal(result[~brush], image[~brush])


def test_bad_brushes_and_settings_name_their_cause(scene):
    for options, message in (
        ({"touch_up": scene.mask | True}, "no surroundings"),
        ({"touch_up": scene.mask[:50]}, "size of the touch-up"),
        ({"restore": scene.mask[:50]}, "size of the area to restore"),
        ({"restore": scene.mask}, "lit stroke is missing"),
        ({"touch_up": scene.mask, "lit": scene.lit}, "shadow stroke is missing"),
        ({"parameters": {"strength": 2.1}}, "strength must"),
        ({"parameters": {"warmth": None}}, "warmth must"),
        ({"parameters": {"noise_reduction": -1}}, "noise_reduction must"),
    ):
        with pytest.raises(DeshadowError, match=message):
            remove_shadow(scene.image, **options)


@pytest.fixture(scope="module")
def noisy():
    """A deep shadow under even noise, fine and blotchy, with small coloured marks in it."""
    shape = (854, 1280)
    rng = np.random.default_rng(0)
    truth = ground(shape, texture=4) * 0.8
    truth[400:410, 600:610] = (160, 40, 40)
    truth[500:503, 500:800] = 30
    scene = synthetic_scene(disc(shape, 427, 640, 300), softness=5, truth=truth, umbra=0.2)
    blotches = ndimage.gaussian_filter(rng.normal(size=truth.shape), (3, 3, 0))
    noise = rng.normal(0, 1.2, truth.shape) + 0.6 * blotches / blotches.std()
    scene.image = np.rint(scene.image + noise).astype(np.uint8)
    return scene


def colour_noise(image, where, sigma):
    """Return the standard deviation of log(red / green) in the octave above a Gaussian's sigma."""
    hue = np.log(image[..., 0] + 1.0) - np.log(image[..., 1] + 1.0)
    octave = ndimage.gaussian_filter(hue, sigma) - ndimage.gaussian_filter(hue, 2 * sigma + 1)
    return octave[where].std()


@pytest.mark.parametrize("sigma", [0, 1.5])
def test_noise_comes_down_towards_the_lit_grounds(noisy, sigma):
    result = remove_shadow(noisy.image, mask=noisy.mask)
    inside = np.s_[220:380, 540:740]
    lit = colour_noise(noisy.image, np.s_[:, :300], sigma)
    assert colour_noise(noisy.image, inside, sigma) > 4 * lit  # as a plain gain leaves it
    assert 0.7 * lit < colour_noise(result.image, inside, sigma) < 1.7 * lit


def test_noise_reduction_keeps_marks_and_grain_and_tiles_leave_no_trace(noisy, monkeypatch):
    result = remove_shadow(noisy.image, mask=noisy.mask)
    for mark in (np.s_[402:408, 602:608], np.s_[501, 510:790]):
        denoised = result.image[mark].reshape(-1, 3).mean(axis=0)
        plain = result.relit[mark].reshape(-1, 3).mean(axis=0)
        np.testing.assert_allclose(denoised, plain, atol=7)
    grain = result.image[220:380, 540:740].mean(axis=2).std()
    assert grain > 0.9 * noisy.image[:, :300].mean(axis=2).std()
    monkeypatch.setattr(tiles, "TILE_SHAPE", (61, 93))
    again = render(result.stages.photo, result.stages.final)
    assert np.abs(again.astype(int) - result.image).mean() < 1e-3


@pytest.mark.parametrize("bands", [1, [0, 1, 2], [0, 1, 2, 1, 0, 2]])
@pytest.mark.parametrize("depth", [0.3, 0.8])
def test_more_noise_reduction_leaves_less_noise(method, bands, depth):
    scene = synthetic_scene(disc(SHAPE, 200, 300, 120), truth=ground(SHAPE, texture=0), umbra=depth)
    image = scene.image[..., bands] / 255
    image += np.random.default_rng(0).normal(0, 0.006, image.shape)
    results = [
        remove_shadow(image, mask=scene.mask, method=method, parameters={"noise_reduction": amount})
        for amount in (0, 1, 1.5, 2)
    ]
    noise = [np.diff(result.image[150:250, 250:350], axis=0).std() for result in results]
    assert noise[0] >= noise[1] > noise[2] > noise[3] and noise[3] < 0.7 * noise[0]
    lit = (np.atleast_3d(results[0].dense_scale) == 1).all(axis=2)
    np.testing.assert_array_equal(results[-1].image[lit], image[lit])


def test_only_the_refined_method_reduces_noise_by_default():
    assert [Parameters().under(m).noise_reduction for m in ("refined", "paper")] == [1, 0]
    assert Parameters(noise_reduction=0.5).under("paper").noise_reduction == 0.5


def test_strength_and_warmth_act_in_the_shadow_alone(scene, method):
    image = scene.image / 510
    core = disc(scene.mask.shape, 105, 200, 45)
    plain, strong, warm, cool = (
        remove_shadow(image, mask=scene.mask, method=method, parameters=parameters)
        for parameters in ({}, {"strength": 1.3}, {"warmth": 1}, {"warmth": -0.5})
    )
    lit = (plain.dense_scale == 1).all(axis=2)
    gains = {}
    for name, result in (("plain", plain), ("strong", strong), ("warm", warm), ("cool", cool)):
        np.testing.assert_array_equal(result.image[lit], image[lit])
        gains[name] = np.log(result.image[core].mean(axis=0) / image[core].mean(axis=0))
    np.testing.assert_allclose(gains["strong"], 1.3 * gains["plain"], atol=0.03)
    np.testing.assert_allclose(gains["warm"] - gains["plain"], [0.16, -0.02, -0.22], atol=0.02)
    np.testing.assert_allclose(gains["cool"] - gains["plain"], [-0.08, 0.01, 0.11], atol=0.02)


@pytest.mark.parametrize("bands", [1, [0, 1, 2, 1, 0]])
def test_warmth_without_rgb_says_so(scene, bands):
    image = scene.image[..., bands]
    plain = remove_shadow(image, mask=scene.mask, parameters={"warmth": 0})
    warm = remove_shadow(image, mask=scene.mask, parameters={"warmth": 1})
    np.testing.assert_array_equal(warm.image, plain.image)
    assert not plain.notes and "Warmth needs" in warm.notes[0]


def test_the_matte_is_the_share_of_the_shadow(method):
    scene = synthetic_scene(softness=4)
    matte = remove_shadow(scene.image, scene.lit, scene.shadow, method=method).matte
    truth = ndimage.gaussian_filter(scene.mask * 1.0, 4)
    assert matte.dtype == np.float32 and (matte.min(), matte.max()) == (0, 1)
    assert np.abs(matte - truth)[truth > 0.01].mean() < 0.05
    assert not remove_shadow(scene.truth, auto=True).matte.any()
