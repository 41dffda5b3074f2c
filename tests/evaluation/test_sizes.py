"""Results and masks at the published 256 x 256, and photos too large to hold as floats."""

import csv
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scenes import load, save, save_case, synthetic_scene
from skimage.color import rgb2lab
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from napari_deshadow import DeshadowError
from napari_deshadow.evaluation import comparison, evaluate, score, truth_error
from napari_deshadow.evaluation.metrics import error_map

FIXTURES = Path(__file__).parents[1] / "fixtures"


def resize_to_square(pixels, side=256):
    return np.array(Image.fromarray(pixels).resize((side, side), Image.Resampling.BICUBIC))


def halfway(dataset, folder, side=None):
    """Write results that leave half of each photo's error, and a pattern that resizing weakens."""
    for path in (dataset / "image").iterdir():
        mean = (load(path) / 2 + load(dataset / "truth" / path.name) / 2).astype(np.uint8)
        mean[:, ::2] += 12
        mean[:, 1::2] -= 12
        save(folder / path.name, resize_to_square(mean, side) if side else mean)
    return folder


def plain_scores(image, result, truth):
    """Return the five measures, computed directly on the whole pictures."""
    image, result, truth = (picture / 255 for picture in (image, result, truth))
    shadow = (image - truth) @ [0.299, 0.587, 0.114] < 0
    norm = np.linalg.norm
    options = {"gaussian_weights": True, "use_sample_covariance": False, "channel_axis": 2}
    return {
        "error_ratio": norm(result - truth) / norm(image - truth),
        "shadow_error_ratio": norm((result - truth)[shadow]) / norm((image - truth)[shadow]),
        "psnr": peak_signal_noise_ratio(truth, result, data_range=1),
        "ssim": structural_similarity(result, truth, data_range=1, **options),
        "lab_mae": np.abs(rgb2lab(result) - rgb2lab(truth)).sum(axis=2).mean(),
    }


def test_results_of_256_are_compared_at_256_and_it_says_so(cli, dataset, tmp_path):
    results = halfway(dataset, tmp_path / "paper", 256)
    scores = tmp_path / "s.json"
    code, out, _ = cli("evaluate", dataset, "--results", results, "--json", scores)
    assert code == 0 and "3 of 3 cases were compared at 256 x 256" in out and "bicubic" in out
    for case in json.loads(scores.read_text())["cases"]:
        name = f"{case['case']}.png"
        image, truth = (
            resize_to_square(load(dataset / part / name)) for part in ("image", "truth")
        )
        expected = plain_scores(image, load(results / name), truth)
        assert {key: case[key] for key in expected} == pytest.approx(expected, rel=0.01)
        assert case["compared_at"] == 256


def test_a_size_puts_full_and_small_results_on_one_footing(dataset, tmp_path):
    full = halfway(dataset, tmp_path / "full")
    small = halfway(dataset, tmp_path / "small", 64)
    expected = evaluate(dataset, results=small, size=64).summary().mean
    assert evaluate(dataset, results=full, size=64).summary().mean == pytest.approx(expected, 0.005)
    assert evaluate(dataset, results=full).summary().mean > expected + 0.03
    assert "--size" in evaluate(dataset, results=small).failures[0].error
    ours = evaluate(dataset, marks="masks", size=64, save=tmp_path / "ours")
    assert ours.summary().mean < 0.2 and {case.compared_at for case in ours.cases} == {64}
    assert load(tmp_path / "ours" / "a_1.png").shape == (213, 320, 3)
    for size in (0, 2.5, 10**6):
        with pytest.raises(DeshadowError, match="size must be"):
            evaluate(dataset, size=size)


def test_masks_of_256_are_stretched(dataset):
    full = evaluate(dataset, marks="masks")
    for path in (dataset / "mask").iterdir():
        save(path, resize_to_square(load(path)))
    small = evaluate(dataset, marks="masks")
    assert not small.failures
    assert small.summary().mean == pytest.approx(full.summary().mean, abs=0.01)
    assert "3 square masks were stretched" in small.notes[-1] and len(full.notes) == 1
    assert evaluate(dataset).summary("mask_iou").mean > 0.85
    save(path, resize_to_square(load(path), 100))
    assert "does not match" in evaluate(dataset, marks="masks").failures[0].error


def test_the_site_compares_every_method_at_one_size(cli, dataset, tmp_path):
    halfway(dataset, tmp_path / "results" / "full")
    halfway(dataset, tmp_path / "results" / "small", 256)
    site = tmp_path / "site"
    assert cli("report", dataset, tmp_path / "results", "-o", site)[0] == 0
    assert "compared at 256 x 256" in (site / "index.html").read_text("utf-8")
    rows = list(csv.DictReader((site / "scores.csv").read_text().splitlines()))
    assert [(row["method"], row["compared_at"]) for row in rows[2:4]] == [
        ("full", "256"),
        ("small", "256"),
    ]
    ratios = [float(row["error_ratio"]) for row in rows]
    assert ratios[:3] == pytest.approx(ratios[3:], rel=0.01)
    assert {load(path).shape for path in (site / "pictures").iterdir()} == {(213, 320, 3)}


def test_scores_of_version_2_tell_each_cases_size(tmp_path, scene):
    for name, result in (("a_1", scene.image), ("b_1", resize_to_square(scene.image))):
        save_case(tmp_path / "set", name, scene)
        save(tmp_path / "untouched" / f"{name}.png", result)
    scores = evaluate(tmp_path / "set", results=tmp_path / "untouched")
    scores.write_csv(tmp_path / "scores-2.csv")
    scores.write_json(tmp_path / "scores-2.json")

    def read(folder):
        rows = csv.DictReader((folder / "scores-2.csv").read_text().splitlines())
        text = (folder / "scores-2.json").read_text()
        return (
            rows.fieldnames,
            [(row["format_version"], row["compared_at"]) for row in rows],
            json.loads(text, parse_float=lambda number: round(float(number), 1)),
        )

    assert read(tmp_path) == read(FIXTURES) and read(tmp_path)[1] == [("2", ""), ("2", "256")]
    assert "The others were compared at full size" in scores.notes[0]


@pytest.mark.parametrize("height", [11, 32, 33, 42, 43, 64, 101])
def test_strips_give_the_scores_of_the_whole_picture(monkeypatch, height):
    image, result, truth = np.random.default_rng(height).integers(0, 256, (3, height, 20, 3), "u1")
    q_d = truth_error(image, truth)
    monkeypatch.setattr(comparison, "STRIP_VALUES", 1)
    assert score(image, result, truth) == pytest.approx(plain_scores(image, result, truth), 1e-5)
    assert truth_error(image, truth) == pytest.approx(q_d)
    plain = np.sqrt(np.mean((result / 255 - truth / 255) ** 2, axis=2))
    np.testing.assert_allclose(error_map(result, truth), plain, rtol=1e-6)


def test_the_memory_of_scoring_does_not_grow_with_the_photo(monkeypatch):
    monkeypatch.setattr(comparison, "STRIP_VALUES", 50_000)
    scene = synthetic_scene()
    peaks = []
    score(scene.image, scene.image, scene.truth)  # imports are not counted
    for copies in (1, 8):
        image, truth = (np.tile(picture, (copies, 1, 1)) for picture in (scene.image, scene.truth))
        tracemalloc.start()
        try:
            score(image, image, truth)
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
