"""A blank border is treated as missing data, and white ground is not."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from scenes import cast, disc, ratio, synthetic_scene

from napari_deshadow import load_sample, prepare_photo, remove_shadow
from napari_deshadow.core.refined.blank_border import exclude_blank_border

SHAPE = (427, 640)


def inside(kind):
    cover = np.zeros(SHAPE, np.uint8)
    box = ((320, 213), (600, 400), 0 if kind == "oval" else 9)
    if kind == "oval":
        return cv2.ellipse(cover, box, 1, -1) > 0
    return cv2.fillPoly(cover, [cv2.boxPoints(box).astype(np.int32)], 1) > 0


@pytest.mark.parametrize("auto", [False, True])
@pytest.mark.parametrize(("kind", "dtype"), [("oval", np.uint8), ("tilted", np.uint16)])
def test_a_white_border_changes_nothing_and_is_kept(kind, dtype, auto):
    sample = load_sample("person_on_concrete")
    within = inside(kind)
    image, truth = (np.array(p * 0.6, dtype) for p in (sample.image, sample.truth))
    sample = replace(sample, image=image, truth=truth)
    framed = np.where(within[..., None], sample.image, np.iinfo(dtype).max)
    marks = (
        {"auto": True} if auto else {"lit": sample.lit & within, "shadow": sample.shadow & within}
    )
    alone, found = (remove_shadow(image, **marks).image for image in (sample.image, framed))
    np.testing.assert_array_equal(found[~within], framed[~within])
    assert ratio(found, sample, within) < ratio(alone, sample, within) + 0.03


def test_a_black_border_is_no_lit_ground():
    scene = synthetic_scene(disc(SHAPE, 105, 200, 110))
    within = inside("oval")
    framed = scene.image * within[..., None]
    result = remove_shadow(framed, np.roll(scene.lit, (100, 400), (0, 1)), scene.shadow)
    assert ratio(result.image, scene, within) < 0.06 and not result.image[~within].any()


def test_a_lit_stroke_on_the_white_makes_it_ground():
    mask = disc(SHAPE, 200, 260, 170)
    scene = synthetic_scene(mask, softness=0.5, truth=np.full((*SHAPE, 3), 255, np.uint8))
    photo = prepare_photo(scene.image)
    assert exclude_blank_border(photo) is not photo
    assert ratio(remove_shadow(scene.image, scene.lit, scene.shadow).image, scene) < 0.1


def test_overexposed_paper_and_plain_photos_have_no_blank_border():
    paper = np.full((*SHAPE, 3), 255, np.uint8)
    printed = cast(paper, disc(SHAPE, 200, 260, 150), 0.5)
    printed[20:410:12, 450:620] = 30
    soft = cast(paper, disc(SHAPE, 200, 260, 170), 8)
    for image in (printed, soft, paper, load_sample("hand_on_page").image):
        photo = prepare_photo(image)
        assert exclude_blank_border(photo) is photo
