"""Surveys in memory: calibration, and relighting any box on demand."""

import pickle
from dataclasses import replace
from types import SimpleNamespace

import dask.array
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from surveys import Endless, discs, ground, ratio, shaded, strokes_at

from napari_deshadow import DeshadowError, remove_shadow
from napari_deshadow.batch.survey import Patch, Survey, learn_survey
from napari_deshadow.core.numerics.boxes import whole_box
from napari_deshadow.core.numerics.morphology import dilate
from napari_deshadow.core.tiling import cropping

ALL = np.s_[:, :]
FIRST = (100, 150, 18)
ON_THE_SEAM = (150, 528, 18)
LAST = (200, 900, 16)


@pytest.fixture(scope="module")
def strip():
    """Two tiles, with a shadow on the line between them, and strokes on another."""
    truth = ground(320, 1050)
    matte = discs(truth.shape, FIRST, ON_THE_SEAM, LAST)
    image = shaded(truth, matte)
    strokes = strokes_at(truth.shape, *FIRST)
    survey = learn_survey(image, *strokes)
    return SimpleNamespace(**locals(), result=survey.read(ALL))


def test_strokes_in_one_place_serve_the_whole_survey(strip):
    assert strip.survey.grid.weight((0, 0), np.array([150]), np.array([ON_THE_SEAM[1]])) == 0.5
    for _, column, _ in (FIRST, ON_THE_SEAM, LAST):
        near = np.s_[:, column - 60 : column + 60]
        assert ratio(strip.image[near], strip.result[near], strip.truth[near]) < 0.15
    changed = (strip.result != strip.image).any(axis=2)
    assert not (changed & ~dilate(strip.matte > 0, 24)).any()
    np.testing.assert_array_equal(strip.survey.changed(ALL), changed)


def test_a_marked_shadow_shows_the_network_one_that_it_would_miss():
    truth = ground(100, 1500)
    image = shaded(truth, discs(truth.shape, (40, 100, 16), (40, 1300, 16)))
    far = np.s_[:, 1250:1350]
    survey = learn_survey(image, *strokes_at(truth.shape, 40, 100, 16))
    without_reference = Survey(
        survey.source, replace(survey.instructions, reference=None), survey.grid.scale
    )
    with_crops, alone = (
        ratio(image[far], it.read(far), truth[far]) for it in (survey, without_reference)
    )
    assert with_crops < 0.2 and with_crops <= alone


@pytest.mark.parametrize("column", [5, 1495], ids=["beside the strokes", "in the far tile"])
def test_a_glint_above_the_guessed_white_does_not_change_what_is_found(column):
    """The sample suggests 12 bits. One brighter pixel gives its tile a range of 16 bits."""
    truth = ground(100, 1500)
    image = shaded(truth, discs(truth.shape, (40, 100, 16), (40, 1300, 16))) * np.uint16(16)
    strokes = strokes_at(truth.shape, 40, 100, 16)
    surveys = []
    for glint in (4095, 4096):
        pixels = image.copy()
        pixels[96, column] = glint
        surveys.append(learn_survey(pixels, *strokes))
    within, beyond = surveys
    far = np.s_[:, 1000:]
    assert beyond.source.encoding.white == 4095
    assert beyond.instructions.reference.level == within.instructions.reference.level
    # The network's mask moves by a pixel with any change of its input, so values may differ.
    assert not (beyond.changed(far) & ~dilate(within.changed(far), 8)).any()
    assert ratio(image[far], beyond.read(far), truth[far] * np.uint16(16)) < 0.15


def test_no_seam_shows_where_two_tiles_meet(strip):
    gain = np.log(strip.result[142:158, 516:540] / strip.image[142:158, 516:540]).mean(axis=(0, 2))
    assert np.abs(np.diff(gain)).max() < 0.015


@settings(max_examples=20)
@given(*[st.integers(0, n) for n in (320, 320, 1050, 1050)])
def test_a_pixel_does_not_depend_on_the_box(strip, top, bottom, left, right):
    box = np.s_[top:bottom, left:right]
    np.testing.assert_array_equal(strip.survey.read(box), strip.result[box])


def test_a_copy_of_a_survey_gives_the_same_lazily(strip):
    copy = pickle.loads(pickle.dumps(strip.survey))
    assert copy is not strip.survey
    np.testing.assert_array_equal(copy.to_dask()[:, 600:].compute(), strip.result[:, 600:])


def test_a_patch_of_strokes_works_without_the_network_and_a_level_is_previewed(strip):
    box = np.s_[80:160, 120:180]
    lit, shadow = (Patch(it[box][::2, ::2], box) for it in strip.strokes)
    levels = [dask.array.from_array(strip.image[::n, ::n], 200) for n in (1, 2)]
    survey = learn_survey(levels, lit, shadow, parameters={"detector": "colour"})
    far = np.s_[:, 730:]
    own = strokes_at(strip.truth.shape, *LAST)
    alone = remove_shadow(
        strip.image[far], *(it[far] for it in own), parameters={"detector": "colour"}
    )
    found, expected = (
        ratio(strip.image[far], it, strip.truth[far]) for it in (survey.read(far), alone.image)
    )
    assert found < expected + 0.03 < 0.3
    assert ratio(strip.image[::2, ::2], survey.read(ALL, 1), strip.truth[::2, ::2]) < 0.25


def test_only_marked_shadows_go_and_restored_pixels_stay(strip):
    keep = Patch(np.ones((1, 1), bool), np.s_[90:100, 140:150])
    options = {"parameters": {"marked_only": True}, "restore": keep}
    changed = learn_survey(strip.image, *strip.strokes, **options).changed(ALL)
    assert changed[102:110, 145:155].all()
    assert not changed[:, 300:].any() and not changed[keep.box].any()


def test_a_lit_stroke_shows_what_is_no_shadow(strip):
    """Two grey stains that the network takes for shadows, of which one gets a lit stroke."""
    stains = discs(strip.truth.shape, (220, 300, 30), (100, 760, 30))
    image = shaded(strip.image, stains, (0.6, 0.6, 0.6))
    (lit, shadow) = strip.strokes
    assert learn_survey(image, lit, shadow).changed(np.s_[90:110, 750:770]).all()
    changed = learn_survey(image, lit | (discs(image.shape, (220, 300, 8)) > 0.5), shadow).changed(
        ALL
    )
    assert changed[200, 900] and not changed[stains > 0.5].any()


def test_a_shadow_larger_than_a_tile_is_removed():
    truth = ground(1450, 1450)
    matte = discs(truth.shape, (768, 768, 470), (100, 100, 18))
    image = shaded(truth, matte)
    survey = learn_survey(image, *strokes_at(truth.shape, 100, 100, 18))
    assert survey.tile == 512 and matte[448:1088, 448:1088].min() == 1
    across = np.s_[600:980, :980]
    assert ratio(image[across], survey.read(across), truth[across]) < 0.15


def test_what_the_sample_missed_is_not_clipped_or_relit(strip):
    image, truth = (it[:, 700:].astype(np.int16) * 16 for it in (strip.image, strip.truth))
    image[195:205, 195:205] = -9999
    pixels = np.full((320, 9000, 3), 900, np.int16)
    pixels[::2] = 1000
    pixels[:, :350] = image
    survey = learn_survey(pixels, mask=Patch(strip.matte[:, 700:] > 0.5, whole_box(image.shape)))
    assert (survey.source.encoding.white, survey.source.encoding.nodata) == (1023, None)
    result = survey.read(whole_box(image.shape))
    there = image > 0
    assert (result[~there] == -9999).all() and ratio(
        image[there], result[there], truth[there]
    ) < 0.2


def test_missing_data_and_one_range_are_honoured(strip):
    """The far end is so dark that alone it would pass for 8 bits, and its result be clipped."""
    dim = np.linspace(16, 0.4, 1050, dtype=np.float32).clip(2.2, None)[:, None]
    dim[600:] = 2.2
    image, truth = (np.rint(it * dim).astype(np.uint16) for it in (strip.image, strip.truth))
    image = np.dstack([image, np.full(image.shape[:2], 65535, np.uint16)])
    image[190:200, 895:905, :3] = 7
    image[205:210, 895:905, 3] = 0
    survey = learn_survey(image, mask=(strip.matte > 0.5)[::2, ::2], nodata=7)
    result = survey.read(ALL)
    kept = (image[..., 0] == 7) | (image[..., 3] == 0)
    assert survey.source.encoding.white == 4095
    np.testing.assert_array_equal(result[kept], image[kept])
    np.testing.assert_array_equal(result[..., 3], image[..., 3])
    there = ~kept & (np.arange(1050) > 700)
    assert ratio(image[there][:, :3], result[there][:, :3], truth[there]) < 0.2


def test_a_part_of_a_huge_survey_reads_little_and_plain_ground_runs_nothing(strip, monkeypatch):
    lit, shadow = (Patch(it, whole_box(it.shape)) for it in strip.strokes)
    pixels = np.zeros((2600, 2600, 3), np.uint8)
    pixels[:1500, :1500] = np.pad(strip.truth[:, :300], [(0, 1180), (0, 1200), (0, 0)], "symmetric")
    pixels[:320, :300] = strip.image[:, :300]
    survey = learn_survey(huge := Endless(pixels, 600_000), lit, shadow)
    monkeypatch.setattr(cropping, "run_stages", lambda *_, **__: pytest.fail("the pipeline ran"))
    for box in (np.s_[700:1000, 700:1000], np.s_[1700:2000, 1700:2000]):
        np.testing.assert_array_equal(survey.read(box), pixels[box])
    assert huge.read < 3 * 2560**2  # the coarse tile that holds the first box, and some fine ones


def test_progress_can_cancel_and_the_survey_still_works(strip):
    def cancel(step, share):
        if "etect" in step:
            raise DeshadowError("Cancelled")

    survey = learn_survey(strip.image, *strip.strokes)
    box = np.s_[:, :400]
    with pytest.raises(DeshadowError, match="Cancelled"):
        survey.read(box, progress=cancel)
    np.testing.assert_array_equal(survey.read(box), strip.result[box])


def test_marks_that_cannot_be_used_are_refused(strip):
    lit, shadow = strip.strokes
    for message, marks in {
        "swapped": {"lit": shadow, "shadow": lit, "method": "paper"},
        "lit stroke is missing": {"shadow": shadow},
        "does not match the shape": {"lit": lit[:, :500], "shadow": shadow},
        "mask is empty": {"mask": lit & shadow},
        "Invert the mask": {"mask": strip.matte < 0.5},
        "needs the network": {"auto": True, "method": "paper"},
        "cannot go with auto": {"auto": True, "mask": shadow},
    }.items():
        with pytest.raises(DeshadowError, match=message):
            learn_survey(strip.image, **marks)


def test_a_touch_up_alone_evens_a_stain_on_a_seam(strip):
    stain = discs(strip.truth.shape, (150, 528, 14))
    image = shaded(strip.truth, stain, [0.8] * 3)
    brushed = dilate(stain > 0.02, 3)
    result = learn_survey(image, touch_up=brushed).read(ALL)
    np.testing.assert_array_equal(result[~brushed], image[~brushed])
    assert ratio(image, result, strip.truth) < 0.6
