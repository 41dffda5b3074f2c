"""What the network detector promises, on scenes whose truth is known."""

from dataclasses import fields

import broken
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import cast, disc, ground, ratio, synthetic_scene
from scipy import ndimage
from shortfalls import hold

import napari_deshadow as nd
from napari_deshadow import DeshadowError, Parameters, load_sample, remove_shadow
from napari_deshadow.core.mark_preparation import prepare_marks
from napari_deshadow.core.model.strokes import Strokes
from napari_deshadow.core.refined.detection.network.constraints import (
    drop_stroke_specks,
    enforce_strokes,
)
from napari_deshadow.core.refined.detection.network.features import Prediction
from napari_deshadow.core.refined.detection.network.inference import Network
from napari_deshadow.core.refined.detection.network.inputs import NetworkInput
from napari_deshadow.core.refined.detection.network.self_prompting import self_prompt
from napari_deshadow.core.refined.illumination.gain_correction import correct_gain
from napari_deshadow.core.refined.illumination.penumbra import FLOOR
from napari_deshadow.evaluation import error_ratio, simulate_strokes
from napari_deshadow.evaluation.metrics import mask_iou
from napari_deshadow.evaluation.simulated_user import shorten_stroke
from napari_deshadow.io.models.network import new_pipeline

SHAPE = (427, 640)
MAIN = disc(SHAPE, 150, 220, 100)
OTHER = disc(SHAPE, 300, 500, 55)


def marks(*places, shape=SHAPE):
    drawn = np.zeros(shape, bool)
    for place in places:
        drawn[place] = True
    return drawn


def test_the_network_is_the_default_and_the_last_parameter(scene):
    assert fields(Parameters)[-1].name == "detector"
    assert remove_shadow(scene.image, scene.lit, scene.shadow).detector == "network"


@pytest.mark.parametrize("detector", ["network", "colour"])
def test_the_stage_takes_the_detector_too(scene, detector):
    photo = nd.prepare_photo(scene.image)
    strokes = nd.prepare_strokes(photo, scene.lit, scene.shadow)
    found = nd.segment_shadow(nd.lift_print(photo), strokes, detector=detector)
    whole = remove_shadow(scene.image, scene.lit, scene.shadow, parameters={"detector": detector})
    assert found.detector == whole.detector == detector
    np.testing.assert_array_equal(found.mask, whole.stages.detection.mask)


@pytest.mark.parametrize("name", ["hand_on_brick", "person_on_grass", "hand_on_page"])
def test_short_strokes_or_none_suffice(name):
    sample = load_sample(name)
    short = remove_shadow(sample.image, shorten_stroke(sample.lit), shorten_stroke(sample.shadow))
    careful = remove_shadow(
        sample.image, sample.lit, sample.shadow, parameters={"detector": "colour"}
    )
    results = short, remove_shadow(sample.image, auto=True)
    assert all(result.stages.detection.confidence == 1 for result in results)
    loss = max(ratio(result.image, sample) for result in results) - ratio(careful.image, sample)
    hold((loss, 0.02, 0.03 if name == "person_on_grass" else 0.02))


@pytest.mark.parametrize("name", ["hand_on_brick", "person_on_grass", "hand_on_page", "flat"])
def test_a_photo_with_no_shadow_comes_back_unchanged_with_a_note(name):
    image = np.full((50, 70), 0.5) if name == "flat" else load_sample(name).truth
    result = remove_shadow(image, auto=True)
    for picture in (result.image, result.relit):
        np.testing.assert_array_equal(picture, image, strict=True)
    assert "no shadow" in result.notes[-1] and not result.mask.any()
    assert (result.dense_scale == 1).all() and (result.sparse_scale == 1).all()
    assert result.fusion.shape == image.shape[:2] and result.image is not image


def test_one_stroke_of_either_kind_corrects_what_was_found_without_strokes():
    scene = synthetic_scene(MAIN | OTHER)
    stroke = marks(np.s_[297:303, 480:520])
    found = remove_shadow(scene.image, auto=True)
    assert ratio(found.image, scene) < 0.1 and not found.notes
    spared = remove_shadow(scene.image, lit=stroke, auto=True)
    assert np.abs(spared.image.astype(int) - scene.image)[OTHER].mean() < 1
    assert np.abs(spared.image.astype(int) - found.image)[MAIN].mean() < 1

    faint = synthetic_scene(MAIN, truth=cast(ground(SHAPE), OTHER, 6, (0.95, 0.95, 0.95)))
    before = remove_shadow(faint.image, auto=True)
    after = remove_shadow(faint.image, shadow=stroke, auto=True)
    assert not before.mask[OTHER].any() and after.mask[stroke].all()
    assert after.image[stroke].mean() > faint.image[stroke].mean() + 3
    assert np.abs(after.image.astype(int) - before.image)[MAIN].mean() < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "lit stroke is missing"),
        ({"auto": True, "method": "paper"}, 'takes method "refined"'),
        ({"auto": True, "parameters": {"detector": "colour"}}, 'detector "network"'),
        ({"auto": True, "mask": disc((213, 320), 105, 200, 60)}, "cannot go with auto"),
    ],
)
def test_no_strokes_is_an_error_unless_the_network_is_asked(scene, options, message):
    with pytest.raises(DeshadowError, match=message):
        remove_shadow(scene.image, **options)


def test_a_shadow_on_pale_ground_may_be_brighter_than_the_lit_stroke():
    truth = ground(SHAPE)
    truth[300:] = np.rint(ground(SHAPE, 1, 25)[300:] * (0.3, 0.26, 0.2))
    scene = synthetic_scene(MAIN, truth=truth)
    lit = marks(np.s_[360:366, 100:300])
    shadow = scene.shadow
    assert scene.image[shadow].mean() > 1.5 * scene.image[lit].mean()
    assert ratio(remove_shadow(scene.image, lit, shadow).image, scene) < 0.1
    photo = nd.prepare_photo(scene.image)
    strokes = nd.prepare_strokes(photo, lit, shadow, darker=False)
    assert mask_iou(nd.segment_shadow(photo, strokes).mask, MAIN) > 0.95
    with pytest.raises(DeshadowError, match="swapped"):
        remove_shadow(scene.image, lit, shadow, parameters={"detector": "colour"})


@pytest.mark.parametrize("name", ["hand_on_brick", "soft_on_plaster", "leaves_on_brick"])
def test_strokes_that_are_swapped_are_still_refused(name):
    sample = load_sample(name)
    with pytest.raises(DeshadowError, match="swapped"):
        remove_shadow(sample.image, sample.shadow, sample.lit)


def _with_gap(image):
    holed = image.astype(np.float32)
    holed[:60, :200] = np.nan
    return holed


@pytest.mark.parametrize("auto", [False, True])
@pytest.mark.parametrize(
    "convert",
    [
        lambda image: image.mean(axis=2).astype(np.uint8),
        lambda image: image.astype(np.uint16) * 4,
        lambda image: (image / 255) ** 2.2,
        lambda image: image[..., [2, 2, 1, 1, 0, 0]] * np.linspace(3, 9, 6, dtype=np.float32),
        lambda image: image[..., ::-1],
        _with_gap,
    ],
    ids=["grey", "10 bits in 16", "linear", "six bands", "blue first", "no-data"],
)
def test_every_kind_of_pixels_is_served(convert, auto):
    sample = load_sample("person_on_concrete")
    image = convert(sample.image)
    strokes = () if auto else (shorten_stroke(sample.lit), shorten_stroke(sample.shadow))
    result = remove_shadow(image, *strokes, auto=auto)
    wanted = remove_shadow(
        sample.image, sample.lit, sample.shadow, parameters={"detector": "colour"}
    )
    assert result.detector == "network" and mask_iou(result.mask, wanted.mask) > 0.93
    np.testing.assert_array_equal(np.isnan(result.image), np.isnan(image))


class SecondPass:
    """Stands in for a photo's features. Its decoder is sure that all is shadow."""

    shape = (120, 200)
    passes = 0

    def decode(self, strokes, auto):
        self.passes += 1
        return Prediction(np.full(self.shape, 6, np.float32), np.ones(self.shape, np.float32), None)


@pytest.mark.parametrize(
    ("far_logit", "auto", "wanted"),
    [(-1, False, 6), (-1, True, 2.5), (-5, False, -5), (-5, True, 0.5)],
)
def test_a_second_pass_settles_doubt_far_from_the_sure_shadows(far_logit, auto, wanted):
    features = SecondPass()
    sure = marks(np.s_[10:110, :60], shape=features.shape)
    logits = np.where(sure, 5, -5).astype(np.float32)
    logits[50:60, 180:190] = far_logit
    first = Prediction(logits, sure.astype(np.float32), None)
    nothing = np.zeros_like(sure)
    found = self_prompt(features, Strokes(nothing, nothing), first, auto).logits
    assert (found[55, 185], found[55, 20]) == pytest.approx((wanted, 5))
    assert features.passes == (far_logit != wanted)


def test_a_further_stroke_reruns_only_the_decoder(scene, monkeypatch):
    calls = []
    for name in ("encode", "decode"):

        def counted(*arguments, name=name, real=getattr(Network, name)):  # noqa: B008
            calls.append(name)
            return real(*arguments)

        monkeypatch.setattr(Network, name, counted)
    photo = nd.prepare_photo(scene.image)
    pipeline = new_pipeline()
    pipeline.run(photo, prepare_marks(photo, scene.lit, scene.shadow), "refined", Parameters())
    assert calls == ["encode", "decode"]
    more = scene.lit
    # The first lit correction also needs the prediction with no strokes, to know what it spares.
    for row, passes in ((60, 2), (150, 1)):
        calls.clear()
        more = more | marks(np.s_[row : row + 4, 180:220], shape=scene.lit.shape)
        stages = pipeline.run(
            photo, prepare_marks(photo, more, scene.shadow), "refined", Parameters()
        )
        assert calls == ["decode"] * passes
    fresh = remove_shadow(scene.image, more, scene.shadow)
    np.testing.assert_array_equal(stages.dense.scale, fresh.stages.dense.scale)


@settings(max_examples=12)
@given(row=st.integers(10, 410), column=st.integers(10, 560), shadow=st.booleans())
def test_any_stroke_is_obeyed_but_for_a_slip(row, column, shadow):
    sample = load_sample("person_on_concrete")
    strokes = [sample.lit, sample.shadow]
    clear = ndimage.distance_transform_edt(~(sample.lit | sample.shadow)) > 12
    stroke = marks(np.s_[row : row + 6, column : column + 70])
    if not clear[stroke].all():
        return
    strokes[shadow] = strokes[shadow] | stroke
    found = remove_shadow(sample.image, *strokes).mask[stroke]
    assert np.mean(found == shadow) >= 0.45


def test_enforcing_strokes_forgives_a_slip_and_acts_only_near_a_contradicted_stroke():
    shape = (96, 160)
    inputs = NetworkInput.of(np.full((*shape, 3), 0.5, np.float32))
    nothing = np.zeros(shape, bool)
    logits = np.where(np.indices(shape)[1] < 60, 5, -5).astype(np.float32)
    prediction = Prediction(logits, (logits > 0).astype(np.float32), np.zeros((12, 20, 1)))
    slip = marks(np.s_[40:43, 10:70], shape=shape)
    np.testing.assert_array_equal(
        enforce_strokes(inputs, Strokes(nothing, slip), prediction).logits, logits
    )
    stroke = marks(np.s_[10:13, 5:25], shape=shape)
    turned = enforce_strokes(inputs, Strokes(stroke, nothing), prediction)
    assert (turned.logits[stroke] < 0).all() and not turned.matte[stroke].any()
    assert (turned.logits[60:, :60] > 4).all()


def test_only_specks_that_touch_the_other_kind_of_stroke_are_dropped():
    speck = np.s_[100:106, 200:206]
    dab = np.s_[100:109, 300:309]
    far = np.s_[300:303, 9:12]
    kept = marks(np.s_[20:29, 20:400], dab, far)
    shadow = marks(np.s_[106:112, 150:350]) & ~kept
    cleaned = drop_stroke_specks(Strokes(kept | marks(speck), shadow))
    np.testing.assert_array_equal(cleaned.lit, kept)
    np.testing.assert_array_equal(cleaned.shadow, shadow)
    assert drop_stroke_specks(Strokes(marks(speck), shadow)).lit.any(), "it is the only lit stroke"


def test_hints_mark_the_networks_doubt(scene, monkeypatch):
    real = Network.decode

    def unsure(*arguments):
        prediction, context = real(*arguments)
        prediction[0, 220:270, 30:100] = -0.3
        prediction[0, 122:162, 260:300] = 0.3
        return prediction, context

    assert not remove_shadow(scene.image, auto=True).hints
    monkeypatch.setattr(Network, "decode", unsure)
    inside, outside = remove_shadow(scene.image, auto=True).hints
    assert "lit stroke" in inside.advice and scene.mask[inside.row, inside.column]
    assert "shadow stroke" in outside.advice and outside.row > 160 and outside.column < 70


@pytest.mark.parametrize(("side", "grey"), [(70, 0.3), (110, 0.4), (35, 0.45)])
def test_a_figure_as_dark_as_the_shadow_is_not_relit_beyond_the_edge(side, grey):
    corners = np.array([(100, 300), (215, 205), (295, 410)]) - side // 2
    figures = marks(*(np.s_[y : y + side, x : x + side] for y, x in corners))
    truth = np.uint8(ground(SHAPE, texture=2) * np.where(figures, grey, 1)[..., None])
    mask = disc(SHAPE, 213, 320, 117)
    strokes = (np.s_[50:320, 66:73], np.s_[202:209, 286:360])
    result = remove_shadow(cast(truth, mask, 1.0), *map(marks, strokes)).image
    assert abs((result * 1.0 - truth)[figures & ~mask].mean()) < 5  # the gain would add over 70


def test_needles_go():
    image, truth, mask = broken.rendered(ground(SHAPE), "needles", seed=1)
    assert error_ratio(image, remove_shadow(image, *simulate_strokes(mask)).image, truth) < 0.15


def test_a_run_without_strokes_that_changes_most_of_a_photo_says_so():
    scene = synthetic_scene(disc(SHAPE, 213, 450, 330))
    (note,) = remove_shadow(scene.image, auto=True).notes
    assert "% of the photo" in note and "lit stroke" in note
    assert not remove_shadow(scene.image, scene.lit, scene.shadow).notes


def test_strokes_correct_how_much_is_relit():
    """The gain is made wrong by a fifth around each stroke, and only there."""
    scene = synthetic_scene(MAIN, softness=1)
    nothing = np.zeros(SHAPE, bool)
    colour = np.float32(scene.image / 220)
    matte = np.float32(MAIN)
    right = np.log((scene.truth / 220 + FLOOR) / (colour + FLOOR), dtype=np.float32)
    dark = disc(SHAPE, 150, 170, 25)
    bright = disc(SHAPE, 300, 500, 25)
    wrong = right + np.float32(0.2 * (1.0 * bright - dark))[..., None]
    strokes = Strokes(marks(np.s_[297:303, 485:515]), marks(np.s_[147:153, 155:185]))
    left = (wrong - right)[..., 0] + correct_gain(colour, wrong, matte, strokes)
    assert max(np.abs(left[place]).mean() for place in (dark, bright)) < 0.05
    assert np.abs(left[~dark & ~bright]).mean() < 0.002
    for drawn in (strokes, Strokes(nothing, nothing)):
        assert not correct_gain(colour, right, matte, drawn).any()
