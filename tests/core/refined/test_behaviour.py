"""What the refined method promises, on scenes whose truth is known."""

from types import SimpleNamespace

import numpy as np
import pytest
from scenes import UMBRA, cast, disc, ground, ratio, synthetic_scene
from scipy import ndimage
from shortfalls import hold

from napari_deshadow import load_sample, remove_shadow

SHAPE = (427, 640)
MAIN = disc(SHAPE, 150, 220, 100)
OTHER = disc(SHAPE, 300, 500, 55)


def run(scene, **options):
    return remove_shadow(scene.image, scene.lit, scene.shadow, **options)


def with_stroke(scene, kind, where):
    marks = getattr(scene, kind).copy()
    marks[where] = True
    return SimpleNamespace(**vars(scene) | {kind: marks})


def painted(where, colour):
    truth = ground(SHAPE)
    truth[where] = np.rint(truth[where] * np.asarray(colour))
    return truth


def error(result, scene, where):
    return (result.image.astype(float) - scene.truth)[where]


def test_the_refined_method_is_the_default(scene):
    assert run(scene).method == "refined"


@pytest.mark.parametrize("colour", [(0.12, 0.12, 0.12), (0.5, 0.35, 0.25), UMBRA])
def test_a_dark_object_is_left_alone(colour):
    """The last has the shadow's very colour; only its sharp edge gives it away."""
    scene = synthetic_scene(MAIN, softness=4, truth=painted(OTHER, colour))
    np.testing.assert_array_equal(run(scene).image[OTHER], scene.image[OTHER])


def test_a_groove_through_the_shadow_stays_dark():
    groove = np.zeros(SHAPE, bool)
    groove[180:186] = True
    scene = synthetic_scene(MAIN, truth=painted(groove, 0.2))
    result = run(scene)
    assert np.abs(error(result, scene, groove & ~disc(SHAPE, 150, 220, 125))).max() <= 1
    hold((result.image[groove & MAIN].mean() / scene.truth[groove & MAIN].mean(), 1.3, 1.33))


def test_print_stays_dark_in_and_out_of_the_shadow():
    sample = load_sample("hand_on_page")
    result = run(sample)
    ink = sample.truth.max(axis=2) < 60
    assert abs(error(result, sample, ink & result.mask).mean()) < 12
    far = ndimage.distance_transform_edt(~result.mask) > 50
    np.testing.assert_array_equal(result.image[far], sample.image[far])
    assert ratio(result.image, sample) < 0.12


@pytest.mark.parametrize("softness", [0.7, 3, 9, 20])
def test_no_halo_or_outline_and_the_texture_survives(softness):
    scene = synthetic_scene(MAIN, softness=softness)
    result = run(scene)
    radius = np.hypot(*(np.indices(SHAPE) - [[[150]], [[220]]]))
    by_ring = ndimage.mean(
        error(result, scene, ...).mean(axis=2), radius.astype(int), range(20, 170)
    )
    band = np.abs(radius - 100) < 2 * softness + 2
    fine = [
        (a - ndimage.gaussian_filter(a, 4))[band]
        for a in (result.image[..., 1] * 1.0, scene.truth[..., 1] * 1.0)
    ]
    assert (fine[0] - fine[1]).std() < fine[1].std()  # any trace is fainter than the grain
    assert np.abs(by_ring).max() < 4  # levels of 255, against a shadow 100 deep
    # The correlation with the true grain should be at least 0.75. On an edge sharper than a pixel
    # it is 0.70, because some grain of the middle two pixels is removed with the outline.
    lost_correlation = 1 - np.corrcoef(*fine)[0, 1]
    hold(
        (lost_correlation, 0.25, 0.25 if softness >= 3 else 0.32),
        (abs(fine[0].std() / fine[1].std() - 1), 0.2, 0.22),
    )


def test_a_dark_umbra_gets_less_colour_noise_than_plain_gain_gives():
    scene = synthetic_scene(MAIN, umbra=(0.12, 0.13, 0.16))
    noise = np.random.default_rng(0).normal(0, 1.5, scene.image.shape)
    result = remove_shadow(np.uint8(scene.image + noise + 0.5), scene.lit, scene.shadow)
    core = disc(SHAPE, 150, 220, 70)
    plain, calm = (
        np.diff(a[core].astype(float), axis=1).std(axis=0).mean()
        for a in (result.relit, result.image)
    )
    assert calm < 0.6 * plain


@pytest.mark.parametrize("name", ["leaves_on_plaster", "leaves_on_brick"])
def test_a_broken_shadow_needs_one_stroke(name):
    sample = load_sample(name)
    assert ratio(run(sample).image, sample) < 0.3


@pytest.mark.parametrize("name", ["green_on_plaster", "ruby_on_concrete", "blue_on_concrete"])
def test_a_coloured_shadow_loses_its_tint(name):
    sample = load_sample(name)
    result = run(sample)
    tints = [
        np.abs(np.diff((a.astype(float) - sample.truth)[result.mask], axis=1)).mean()
        for a in (result.image, sample.image)
    ]
    assert ratio(result.image, sample) < 0.12
    hold((tints[0] / tints[1], 0.12, 0.155 if name == "blue_on_concrete" else 0.12))


def test_one_switch_limits_removal_to_the_marked_shadow(method):
    scene = synthetic_scene(MAIN | OTHER)
    assert ratio(run(scene, method=method).image, scene, OTHER) < 0.1
    limited = run(scene, method=method, parameters={"marked_only": True}).image
    np.testing.assert_array_equal(limited[OTHER], scene.image[OTHER])
    assert ratio(limited, scene, MAIN) < 0.1


def test_a_lit_stroke_takes_back_one_region_and_upsets_no_other():
    third = disc(SHAPE, 80, 520, 50)
    scene = synthetic_scene(MAIN | OTHER | third)
    before = run(scene).image
    after = run(with_stroke(scene, "lit", np.s_[297:303, 480:520])).image
    assert np.abs(after[OTHER].astype(int) - scene.image[OTHER]).mean() < 1
    assert np.abs(after.astype(int) - before)[MAIN | third].mean() < 1


def test_a_lit_stroke_takes_back_a_dark_object_that_touches_the_shadow():
    patch = disc(SHAPE, 150, 385, 80) & ~MAIN
    scene = synthetic_scene(MAIN, softness=1, truth=painted(patch, UMBRA * 1.12))
    result = run(with_stroke(scene, "lit", np.s_[100:200, 380:386]))
    assert result.mask[patch].mean() < 0.15 and result.mask[MAIN].mean() > 0.9


def test_a_shadow_stroke_adds_a_shadow_on_another_material():
    scene = synthetic_scene(MAIN | OTHER, truth=painted(np.s_[:, 400:], (0.45, 0.9, 1.3)))
    before = run(scene, parameters={"marked_only": True})
    after = run(
        with_stroke(scene, "shadow", np.s_[297:303, 480:520]), parameters={"marked_only": True}
    )
    assert ratio(before.image, scene, OTHER) == 1 and ratio(after.image, scene, OTHER) < 0.15
    assert np.abs(after.image.astype(int) - before.image)[MAIN].mean() < 1


def test_by_colour_a_doubtful_region_is_left_with_a_hint():
    scene = synthetic_scene(MAIN, truth=cast(ground(SHAPE), OTHER, umbra=UMBRA * 0.8))
    result = run(scene, parameters={"detector": "colour"})
    (hint,) = result.hints
    assert OTHER[hint.row, hint.column] and "stroke" in hint.advice and not result.mask[OTHER].any()
    advised = with_stroke(scene, "shadow", np.s_[hint.row - 3 : hint.row + 3, 480:520])
    assert run(advised, parameters={"detector": "colour"}).mask[OTHER].mean() > 0.95


@pytest.mark.parametrize(
    ("kind", "where"), [("shadow", np.s_[103:108, 220:330]), ("lit", np.s_[140:146, 45:140])]
)
def test_a_stroke_may_run_over_the_edge(kind, where):
    scene = synthetic_scene(MAIN)
    assert (
        ratio(run(with_stroke(scene, kind, where)).image, scene)
        < ratio(run(scene).image, scene) + 0.02
    )


def test_by_colour_a_short_stroke_may_run_over_the_edge():
    scene = synthetic_scene(MAIN)
    scene.shadow = np.zeros(SHAPE, bool)
    scene.shadow[147:153, 260:335] = True  # The shadow ends at column 320.
    result = run(scene, parameters={"detector": "colour"})
    assert result.mask[MAIN].mean() > 0.95
    assert not result.mask[~disc(SHAPE, 150, 220, 105)].any()


def test_strength_softens_evenly(scene, method):
    images = [
        run(scene, method=method, parameters={"strength": s}).image for s in (0, 0.25, 0.5, 1)
    ]
    np.testing.assert_array_equal(images[0], scene.image)
    np.testing.assert_array_equal(images[-1], run(scene, method=method).image)
    core = disc(scene.mask.shape, 105, 200, 45)
    left = [np.log(image[core].mean() / scene.truth[core].mean()) for image in images]
    np.testing.assert_allclose(np.divide(left, left[0]), [1, 0.75, 0.5, 0], atol=0.03)


def test_two_shadows_of_different_depth_both_go():
    faint = disc(SHAPE, 300, 500, 110)
    truth = ground(SHAPE)
    scene = synthetic_scene(MAIN, truth=cast(truth, faint, umbra=(0.68, 0.68, 0.7)))
    scene = with_stroke(scene, "shadow", np.s_[297:303, 480:520])
    image = run(scene).image
    scene.truth = truth
    assert ratio(image, scene, MAIN) < 0.06 and ratio(image, scene, faint) < 0.08


def test_a_shadow_across_bold_stripes_is_not_misread():
    stripes = np.where(np.indices(SHAPE).sum(axis=0) % 30 < 12, 0.15, 1)[..., None]
    scene = synthetic_scene(MAIN, truth=np.uint8(ground(SHAPE) * stripes))
    image = remove_shadow(scene.image, mask=MAIN).image
    assert image[MAIN].mean() == pytest.approx(scene.truth[MAIN].mean(), rel=0.05)


def test_coloured_panels_on_a_page_need_no_stroke_of_their_own():
    truth = ground(SHAPE, texture=1)
    panels = (np.s_[70:120, 170:330], np.s_[170:230, 190:250])
    for panel, colour in zip(panels, ((0.9, 0.35, 0.3), (0.3, 0.55, 1.0)), strict=True):
        truth[panel] = truth[panel] * np.array(colour)
    scene = synthetic_scene(MAIN, softness=4, truth=truth)
    scene.shadow = np.zeros(SHAPE, bool)
    scene.shadow[140:146, 180:260] = True
    image = run(scene).image
    assert max(ratio(image, scene, panel) for panel in panels) < 0.15


def test_a_deep_shadow_takes_its_tint_from_the_light():
    scene = synthetic_scene(MAIN, umbra=(0.1, 0.1, 0.12))
    blotches = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 12)
    tint = (blotches / blotches.std() * MAIN)[..., None] * (-0.7, 0.7, -0.7)  # green and magenta
    image = remove_shadow(np.uint8(scene.image + tint + 0.5), scene.lit, scene.shadow).image
    found = ndimage.gaussian_filter((image - scene.truth.astype(float)) @ (-0.5, 1, -0.5), 4)
    hold((np.sqrt(np.mean(found[MAIN] ** 2)), 5, 5.7))  # a plain gain gives 14


def test_a_strong_colour_in_a_deep_shadow_stays_its_own():
    patch = disc(SHAPE, 180, 220, 30)
    scene = synthetic_scene(MAIN, umbra=(0.15, 0.15, 0.17), truth=painted(patch, (0.2, 0.4, 1.2)))
    red, _, blue = remove_shadow(scene.image, mask=MAIN).image[patch].mean(axis=0)
    assert blue > 2.5 * red  # 4.7 times in the truth, and 0.8 on the ground
