"""Real scenes, in which the things that cast the shadows are in view."""

import numpy as np
import pytest
from shortfalls import hold

from napari_deshadow import read_photo, read_strokes, remove_shadow
from napari_deshadow.batch.tasks import Tasks
from napari_deshadow.evaluation import evaluate, read_dataset
from training.testset import write_test_set

# The most that may be left of the gap, and the largest shares of spots missed and harmed.
WITH_STROKES, WITHOUT = (0.17, 0.03, 0.02), (0.20, 0.06, 0.02)
LIMITS = {
    ("aerial", False): WITH_STROKES,
    ("aerial", True): WITHOUT,
    ("scenes", False): (0.17, 0.058, 0.02),
    ("scenes", True): (0.20, 0.092, 0.02),
}


@pytest.mark.parametrize("auto", [False, True])
@pytest.mark.parametrize("name", ["aerial", "scenes"])
def test_shadows_go_and_lit_things_stay(real_data, name, auto):
    scores = evaluate(real_data / name, auto=auto)
    found = [scores.summary(measure).mean for measure in ("gap", "missed", "harmed")]
    assert not scores.failures
    hold(*zip(found, WITHOUT if auto else WITH_STROKES, LIMITS[name, auto], strict=True))


def test_photos_with_no_shadow_stay_as_they_are(real_data):
    def changed(case):
        image = read_photo(case.path("image")).pixels
        change = np.abs(remove_shadow(image, auto=True).image.astype(int) - image)
        return np.mean(np.atleast_3d(change).max(axis=2) > 12)

    *others, worst = sorted(Tasks().map(changed, read_dataset(real_data / "shadowless").cases))
    assert max(others) <= 0.005
    hold((worst, 0.005, 0.0075))


@pytest.mark.parametrize("auto", [False, True])
def test_objects_and_stains_stay_and_pages_come_out_even(real_data, auto):
    cases = evaluate(real_data.parent / "faults/photos", auto=auto).cases
    assert max(case.measures["error_ratio"] for case in cases) <= 0.4


def test_held_out_ray_cast_scenes(real_data, tmp_path):
    write_test_set(real_data / "grounds", real_data / "models", tmp_path)
    ratios = [case.measures["error_ratio"] for case in evaluate(tmp_path).cases]
    assert np.mean(ratios) <= 0.45 and max(ratios) < 1


def test_relighting_clips_nothing_that_was_not_clipped(real_data):
    photo = read_photo(real_data / "everyday/image/stripes.jpg")
    strokes = read_strokes(real_data / "everyday/strokes/stripes.png", photo)
    result = remove_shadow(photo.pixels, *strokes)
    newly_clipped = ((result.image == 255) & (photo.pixels < 255)).any(axis=2)
    assert result.mask.any() and newly_clipped[result.mask].mean() < 0.01
