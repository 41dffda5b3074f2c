"""The commands ``evaluate``, ``check``, ``stability`` and ``tune``, and their functions."""

import csv
import json
import shutil

import numpy as np
import pytest
from scenes import load, save, save_case, synthetic_scene

from napari_deshadow import DeshadowError, load_preset, remove_shadow
from napari_deshadow.evaluation import evaluate, read_dataset, tune
from napari_deshadow.evaluation.tuning import split_scenes


def rows_of(path):
    return {row["case"]: row for row in csv.DictReader(path.read_text("utf-8").splitlines())}


def test_evaluate_prints_and_writes_every_measure(cli, dataset, tmp_path):
    (dataset / "attributes.csv").write_text(
        "case,texture,softness,brokenness,colourfulness\na_1,1,1,1,1\nc_1,1,3,1,1\n"
    )
    table = tmp_path / "s.csv"
    document = tmp_path / "s.json"
    saved = tmp_path / "saved"
    code, out, _ = cli("evaluate", dataset, "--csv", table, "--json", document, "--save", saved)
    assert code == 0
    assert all(word in out for word in ("SSIM", "Other", "Mean", "does not rate: b_1"))
    rows = rows_of(table)
    summary = json.loads(document.read_text())["summary"]
    ratios = [float(row["error_ratio"]) for row in rows.values()]
    assert summary["error_ratio"]["mean"] == pytest.approx(np.mean(ratios)) and max(ratios) < 0.2
    assert float(rows["a_1"]["mask_iou"]) > 0.9 and float(rows["a_1"]["seconds"]) > 0
    assert [c.measures["error_ratio"] for c in evaluate(dataset, results=saved).cases] == ratios


def test_a_failing_case_counts_and_is_named(cli, dataset, tmp_path):
    results = shutil.copytree(dataset / "truth", tmp_path / "results")
    (results / "a_1.png").unlink()
    save(results / "b_1.png", np.zeros((9, 9, 3), np.uint8))
    code, out, err = cli("evaluate", dataset, "--results", results, "--csv", tmp_path / "s.csv")
    assert code == 1 and "2 failed" in out and "0.667" in out
    assert "no result named a_1" in err and "b_1.png is 9 x 9" in err
    ratios = [row["error_ratio"] for row in rows_of(tmp_path / "s.csv").values()]
    assert ratios == ["1.0", "1.0", "0.0"]


def test_missing_and_broken_files_do_not_stop_the_run(dataset):
    (dataset / "strokes" / "a_1.png").unlink()
    (dataset / "image" / "b_1.png").write_bytes(b"")
    first, second, third = evaluate(dataset).cases
    assert "no strokes file" in first.error and "b_1.png: the file is empty" in second.error
    assert third.error is None


def test_masks_stand_in_for_strokes_and_it_says_so(cli, dataset):
    shutil.rmtree(dataset / "strokes")
    assert "Run from the masks" in cli("evaluate", dataset)[1]
    shutil.rmtree(dataset / "mask")
    assert "neither strokes nor masks" in cli("evaluate", dataset)[2]
    assert evaluate(dataset, marks="simulated").summary().mean < 0.2


def test_check_and_stability_commands(cli, dataset, tmp_path):
    save(dataset / "truth" / "b_1.png", load(dataset / "truth" / "b_1.png") - 30)
    code, out, _ = cli("check", dataset, "--csv", tmp_path / "q.csv")
    assert code == 0 and "2 of 3" in out
    assert rows_of(tmp_path / "q.csv")["b_1"]["accepted"] == "False"
    photo = dataset / "image" / "a_1.png"
    _, out, _ = cli("stability", photo, "--strokes", dataset / "strokes")
    assert "3 sets of strokes: 1.000" in out
    mask = dataset / "mask" / "a_1.png"
    cli("stability", photo, "--mask", mask, "--count", 2, "-o", tmp_path / "m.png")
    assert load(tmp_path / "m.png")[[105, 5], [200, 5]].tolist() == [255, 0]


def test_tuning_is_seeded_and_its_preset_loads_everywhere(cli, dataset, tmp_path):
    preset = tmp_path / "p.json"
    code, out, _ = cli("tune", dataset, "-o", preset, "--evaluations", 12, "--seed", 1)
    tuning = tune(dataset, evaluations=12, seed=1)
    assert code == 0 and load_preset(preset) == tuning.preset and tuning.evaluations == 12
    assert tuning.training_scores[1] < tuning.training_scores[0]
    assert f"{tuning.held_out_scores[1]:.3f}" in out
    assert not set(tuning.training) & set(tuning.held_out)
    cases = evaluate(dataset, **tuning.preset.options).cases
    scores = {case.case: case.measures["error_ratio"] for case in cases}
    assert tuning.held_out_scores[1] == pytest.approx(scores[tuning.held_out[0]])

    scene = synthetic_scene()
    out = tmp_path / "out.png"
    strokes = dataset / "strokes/a_1.png"
    cli("remove", dataset / "image/a_1.png", "--strokes", strokes, "--preset", preset, "-o", out)
    expected = remove_shadow(scene.image, scene.lit, scene.shadow, **tuning.preset.options)
    np.testing.assert_array_equal(load(out), expected.image)


def test_tuning_by_time_and_by_attribute(dataset):
    with pytest.raises(DeshadowError, match="rates no case"):
        tune(dataset, attribute="softness")
    (dataset / "attributes.csv").write_text(
        "case,texture,softness,brokenness,colourfulness\na_1,1,1,1,1\nb_1,1,2,1,1\nc_1,1,3,1,1\n"
    )
    tuning = tune(dataset, attribute="softness", seconds=1e-6)
    assert tuning.evaluations == 1 and {*tuning.training, *tuning.held_out} == {"b_1", "c_1"}
    for path in (dataset / "strokes").iterdir():
        path.write_bytes(b"")
    with pytest.raises(DeshadowError, match="Every case failed"):
        tune(dataset)


@pytest.mark.parametrize("seed", range(5))
def test_shots_of_one_scene_are_never_split(dataset, seed):
    save_case(dataset, "a_2", synthetic_scene(seed=7))
    save_case(dataset, "same truth as a_1, by another name", synthetic_scene(seed=0))
    sides = split_scenes(list(read_dataset(dataset).cases), np.random.default_rng(seed))
    assert {sum(case.name[0] in "as" for case in side) for side in sides} == {0, 3}
