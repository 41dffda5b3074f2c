"""Short strokes, the simulated user, and what is written of their scores."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scenes import disc, load, ratio, save_case, synthetic_scene

from napari_deshadow import DeshadowError, remove_shadow
from napari_deshadow.evaluation import build_report, evaluate
from napari_deshadow.evaluation.scores import CaseScore, Evaluation
from napari_deshadow.evaluation.simulated_user import correct_strokes, shorten_stroke

FIXTURES = Path(__file__).parents[1] / "fixtures"
SHAPE = (213, 320)
MAIN = disc(SHAPE, 105, 200, 50)
OTHER = disc(SHAPE, 50, 100, 30)
MARKED_ONLY = {"marked_only": True}


@pytest.fixture
def two_shadows(tmp_path):
    """With only marked shadows removed, the second one takes a correction."""
    return save_case(tmp_path / "set", "a", synthetic_scene(MAIN | OTHER))


def test_a_short_stroke_is_the_middle_of_the_largest():
    strokes = np.zeros((100, 400), bool)
    strokes[50, 100:301] = strokes[10, 5:30] = True
    assert np.argwhere(shorten_stroke(strokes)).tolist() == [
        [50, column] for column in range(181, 220)
    ]


def test_the_user_marks_what_is_left_or_what_was_wrongly_brightened():
    scene = synthetic_scene(MAIN | OTHER)
    left = np.where(OTHER[..., None], scene.image, scene.truth)
    lit, shadow = correct_strokes(left, scene.image, scene.truth, scene.lit, scene.shadow)
    new = shadow & ~scene.shadow
    assert (lit == scene.lit).all() and OTHER[new].all() and 150 < new.sum() < 300

    spot = disc(SHAPE, 180, 100, 20)
    bright = scene.truth + 40 * spot[..., None].astype(np.uint8)
    lit, shadow = correct_strokes(bright, scene.image, scene.truth, scene.lit, scene.shadow)
    assert (shadow == scene.shadow).all() and spot[lit & ~scene.lit].mean() > 0.9


def test_the_curve_is_that_of_fresh_runs(two_shadows):
    scene = synthetic_scene(MAIN | OTHER)
    strokes = (shorten_stroke(scene.lit), shorten_stroke(scene.shadow))
    expected = []
    for _ in range(3):
        image = remove_shadow(scene.image, *strokes, parameters=MARKED_ONLY).image
        expected.append(ratio(image, scene))
        strokes = correct_strokes(image, scene.image, scene.truth, *strokes)
    scores = evaluate(two_shadows, corrections=2, parameters=MARKED_ONLY)
    assert scores.curve().means == pytest.approx(expected, abs=1e-3)
    assert expected[0] > 0.4 and scores.summary().mean == pytest.approx(expected[-1], abs=1e-3)
    short = evaluate(two_shadows, marks="short", parameters=MARKED_ONLY)
    assert short.curve() is None and short.summary().mean == pytest.approx(expected[0])


def test_harm_is_counted_by_correction():
    cases = [CaseScore("a", {}, curve=(0.5, 0.6, 0.3)), CaseScore("b", {}, curve=(0.3, 0.31, 0.1))]
    curve = Evaluation("any", tuple(cases)).curve()
    assert curve.means == pytest.approx((0.4, 0.455, 0.2)) and curve.harmful == 0.25
    assert curve.worst_rise == pytest.approx(0.1)


def test_a_refusal_scores_as_the_photo(tmp_path, scene):
    swapped = type(scene)(**vars(scene) | {"lit": scene.shadow, "shadow": scene.lit})
    scores = evaluate(save_case(tmp_path, "a", swapped), corrections=1, method="paper")
    assert scores.cases[0].curve[0] == 1


def test_auto_needs_no_strokes_files(cli, two_shadows):
    for part in ("strokes", "mask"):
        shutil.rmtree(two_shadows / part)
    code, out, _ = cli("evaluate", two_shadows, "--auto", "--json", two_shadows / "scores.json")
    assert code == 0 and "no strokes" in out
    document = json.loads((two_shadows / "scores.json").read_text("utf-8"))
    assert document["cases"][0]["error_ratio"] < 0.1


def test_the_command_keeps_each_result_and_the_site_draws_their_curve(cli, two_shadows, tmp_path):
    kept = tmp_path / "results" / "ours"
    table = tmp_path / "scores.csv"
    options = "--set", "marked_only=true", "--save", kept, "--csv", table, "--overwrite"
    code, out, _ = cli("evaluate", two_shadows, "--corrections", 2, *options)
    (row,) = csv.DictReader(table.read_text("utf-8").splitlines())
    curve = [float(row[f"error_ratio_after_{count}"]) for count in range(3)]
    assert code == 0 and f"0            {curve[0]:.3f}" in out and "of corrections raised" in out
    assert load(kept / "after-0" / "a.png").mean() < load(kept / "a.png").mean()
    assert "more corrections" in cli("evaluate", two_shadows, "--corrections", 1, *options)[2]

    shutil.copytree(two_shadows / "truth", tmp_path / "results" / "perfect")
    ours, perfect = build_report(two_shadows, tmp_path / "results", tmp_path / "site")
    assert ours.curve().means == pytest.approx(curve) and perfect.curve() is None
    chart = (tmp_path / "site" / "index.html").read_text("utf-8").split('id="corrections"')[1]
    assert all(f"<title>ours: {value:.3f}</title>" in chart for value in curve)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"corrections": -1}, "whole number"),
        ({"corrections": 1, "marks": "masks"}, "cannot follow"),
        ({"auto": True, "marks": "strokes"}, "takes no --marks"),
        ({"auto": True, "results": "."}, "finished images"),
    ],
)
def test_options_that_contradict_each_other_are_refused(two_shadows, options, message):
    with pytest.raises(DeshadowError, match=message):
        evaluate(two_shadows, **options)


def test_scores_and_sites_of_version_1_still_hold(tmp_path, scene):
    dataset = save_case(tmp_path / "set", "a_1", scene)
    results = shutil.copytree(dataset / "image", tmp_path / "untouched")
    scores = evaluate(dataset, results=results)
    scores.write_csv(tmp_path / "scores-1.csv")
    scores.write_json(tmp_path / "scores-1.json")

    def read(folder):
        text = (folder / "scores-1.json").read_text("utf-8")
        header = (folder / "scores-1.csv").read_text("utf-8").splitlines()[0]
        return header, json.loads(text, parse_float=lambda number: round(float(number), 2))

    assert read(tmp_path) == read(FIXTURES)
    (tmp_path / "site").mkdir()
    shutil.copy(FIXTURES / "site-1.json", tmp_path / "site" / "site.json")
    build_report(dataset, [results], tmp_path / "site", overwrite=True)
    marker = (tmp_path / "site" / "site.json").read_text("utf-8")
    assert marker == (FIXTURES / "site-1.json").read_text("utf-8")
