"""The figures of docs/results.md, held on the real photos."""

import shutil

import broken
import cv2
import numpy as np
import pytest
import scales
from shortfalls import hold

from napari_deshadow import (
    DeshadowError,
    Parameters,
    prepare_photo,
    read_photo,
    read_strokes,
    remove_shadow,
)
from napari_deshadow.batch import remove_in_folder
from napari_deshadow.batch.tasks import Tasks
from napari_deshadow.core.mark_preparation import prepare_marks
from napari_deshadow.core.model.strokes import resize_stroke
from napari_deshadow.core.numerics.morphology import distance_to
from napari_deshadow.core.numerics.resampling import resize
from napari_deshadow.core.pipeline import render_result
from napari_deshadow.evaluation import error_ratio, evaluate, read_dataset
from napari_deshadow.evaluation.cases import mask_from_truth
from napari_deshadow.io.models.network import new_pipeline

SETS = ("paper28", "tripod", "srd")
# Each set has a target, and the limit that the shipped weights keep to. See shortfalls.py.
OWN = {"paper28": (0.219, 0.223), "tripod": (0.23, 0.240), "srd": (0.357, 0.357)}
SHORT = {"paper28": (0.221, 0.230), "tripod": (0.234, 0.242), "srd": (0.380, 0.380)}
CORRECTED = {"paper28": (0.216, 0.216), "tripod": (0.232, 0.234), "srd": (0.337, 0.337)}
UNAIDED = {"paper28": (0.221, 0.221), "tripod": (0.236, 0.250), "srd": (0.375, 0.386)}
BY_COLOUR = {"paper28": (0.223, 0.239), "tripod": (0.248, 0.254), "srd": (0.408, 0.412)}
PAGES, BROKEN = 0.16, 0.28
SAMPLE = 28  # Checks that give no published figure use at most this many cases of a set.


def opened(case):
    photo = read_photo(case.path("image"))
    truth = read_photo(case.path("truth")).pixels if case.has("truth") else None
    return photo.pixels, *read_strokes(case.path("strokes"), photo), truth


def over(folder, function, most=None):
    """A function of (image, lit, shadow, truth) on every case, or on ``most`` of them.

    Any failure fails the test.
    """
    cases = read_dataset(folder).cases
    if most and len(cases) > most:
        cases = [cases[index * len(cases) // most] for index in range(most)]
    outcomes = Tasks().map(lambda case: function(*opened(case)), cases)
    assert not [outcome for outcome in outcomes if isinstance(outcome, Exception)]
    return np.array(outcomes)


def overshooting(stroke, side):
    """A stroke, continued by the shortest way to 20 pixels past the edge of its side."""
    start = np.argwhere(stroke & side)[distance_to(~side)[stroke & side].argmin()]
    beyond = np.argwhere(~side)
    way = beyond[((beyond - start) ** 2).sum(axis=1).argmin()] - start
    end = start + way * (1 + 20 / np.linalg.norm(way))
    return (
        cv2.line(
            stroke.astype(np.uint8), start[::-1].tolist(), end[::-1].astype(int).tolist(), 1, 7
        )
        > 0
    )


def test_the_papers_method_on_paper28(real_data):
    scores = evaluate(real_data / "paper28", method="paper")
    assert not scores.failures and scores.summary().mean <= 0.313


def on_one_photo(image):
    """`remove_shadow`, but the network reads the photo only once."""
    photo, pipeline = prepare_photo(image), new_pipeline()

    def remove(*strokes, auto=False):
        marks = prepare_marks(photo, *strokes, auto=auto)
        return render_result(pipeline.run(photo, marks, "refined", Parameters()))

    return remove


def refuses_as_swapped(remove, lit, shadow):
    try:
        remove(shadow, lit)
    except DeshadowError as error:
        return "swapped" in str(error)
    return False


@pytest.mark.parametrize("name", SETS)
def test_the_network_holds_its_figures_from_every_kind_of_strokes(real_data, name):
    """One test has all kinds, so that the encoders run only once on each photo."""
    careful = {}

    def from_own_and_none(image, lit, shadow, truth):
        remove = on_one_photo(image)
        own = careful[image.tobytes()] = error_ratio(image, remove(lit, shadow), truth)
        return own, error_ratio(image, remove(auto=True), truth)

    def from_careless(image, lit, shadow, truth):
        remove, mask = on_one_photo(image), mask_from_truth(image, truth)
        long_lit, long_shadow = overshooting(lit, ~mask), overshooting(shadow, mask)
        results = remove(long_lit & ~shadow, shadow), remove(lit, long_shadow & ~lit)
        losses = [error_ratio(image, it, truth) - careful[image.tobytes()] for it in results]
        return [refuses_as_swapped(remove, lit, shadow), *losses]

    own, unaided = over(real_data / name, from_own_and_none).T
    assert own.max() < 1 and unaided.max() <= 1
    refused, *losses = over(real_data / name, from_careless, SAMPLE).T
    assert np.mean(losses, axis=1).max() <= 0.02
    assert refused.mean() >= 0.95
    curves = np.array([case.curve for case in evaluate(real_data / name, corrections=4).cases])
    assert np.mean(np.diff(curves) > 0.02) <= 0.03
    hold(
        (own.mean(), *OWN[name]),
        (unaided.mean(), *UNAIDED[name]),
        (curves[:, 0].mean(), *SHORT[name]),
        (curves[:, -1].mean(), *CORRECTED[name]),
    )


@pytest.mark.parametrize("name", SETS)
def test_the_colour_detector_holds_its_figures(real_data, name):
    def ratio(image, lit, shadow, truth):
        result = remove_shadow(image, lit, shadow, parameters={"detector": "colour"})
        return error_ratio(image, result.image, truth)

    hold((over(real_data / name, ratio).mean(), *BY_COLOUR[name]))


def test_pages_come_out_even(real_data):
    def ratios(image, lit, shadow, truth):
        remove = on_one_photo(image)
        return [error_ratio(image, it, truth) for it in (remove(lit, shadow), remove(auto=True))]

    found = over(real_data / "pages", ratios)
    assert found.mean(axis=0).max() <= PAGES and found.max() < 1


def test_rendered_twigs_leaves_and_needles(real_data):
    found = broken.ratios([real_data / "paper28", real_data / "tripod"])
    assert np.mean(np.concatenate(list(found.values()))) <= BROKEN


def test_a_white_frame_does_not_mislead(real_data):
    (case,) = (case for case in read_dataset(real_data / "paper28").cases if case.name == "p18_2")
    image, lit, shadow, truth = opened(case)
    y, x = (np.linspace(-1, 1, side) for side in lit.shape)
    inside = np.hypot(y[:, None], x) < 1
    framed, wanted, alone = (
        np.where(inside[..., None], picture, 255)
        for picture in (image, truth, remove_shadow(image, lit, shadow).image)
    )
    found = remove_shadow(framed, lit & inside, shadow & inside).image
    hold((error_ratio(framed, found, wanted) - error_ratio(framed, alone, wanted), 0.05, 0.07))


@pytest.mark.parametrize(
    ("name", "method"),
    [("hard", "refined"), *((name, "paper") for name in ("hard", "tripod", "srd", "timelapse"))],
)
def test_every_other_photo_gives_a_finite_result(real_data, name, method):
    def finite(image, lit, shadow, _):
        result = remove_shadow(image.astype(np.float32), lit, shadow, method=method).image
        return np.isfinite(result).all() and result.mean() > image.mean()

    assert over(real_data / name, finite, SAMPLE).all()


def test_five_megapixels_score_as_their_reduction_does(real_data):
    def ratios(image, lit, shadow, truth):
        shape = (640, 440)
        small = resize(image, shape), resize_stroke(lit, shape), resize_stroke(shadow, shape)
        return (
            error_ratio(image, remove_shadow(image, lit, shadow).image, truth),
            error_ratio(small[0], remove_shadow(*small).image, resize(truth, shape)),
        )

    large, small = over(real_data / "timelapse", ratios).mean(axis=0)
    assert large <= small + 0.03


def test_a_mosaic_and_an_enlargement_change_little(real_data):
    cases = {case.name: case for case in read_dataset(real_data / "tripod").cases}
    losses = []
    for place, name, limit in ((14, "h115_1", 0.09), (35, "h44_1", scales.TARGET)):
        image, lit, shadow, truth = opened(cases[name])
        given = image, truth, {"lit": lit, "shadow": shadow}
        alone = scales.ratio(*given)
        losses.append((scales.in_mosaic(*given, 6, place) - alone, scales.TARGET, limit))
    assert abs(scales.enlarged(*given, 24) - alone) < scales.TARGET
    hold(*losses)


def test_the_other_frames_of_the_time_lapse_follow_the_marked_one(real_data, tmp_path):
    folder = real_data / "timelapse"
    strokes = shutil.copy(min((folder / "strokes").iterdir()), tmp_path)
    report = remove_in_folder(folder / "image", tmp_path / "out", strokes=strokes, suffix="tif")
    own = over(
        folder, lambda i, lit, shadow, t: error_ratio(i, remove_shadow(i, lit, shadow).image, t)
    )
    taught = [
        error_ratio(opened(c)[0], read_photo(p).pixels, opened(c)[3])
        for c, p in zip(read_dataset(folder).cases, report.written, strict=True)
    ]
    hold((np.mean(taught) - own.mean(), 0.03, 0.07))
