"""Cases whose answers are known in closed form."""

import numpy as np
import pytest

from napari_deshadow import DeshadowError, load_sample
from napari_deshadow.evaluation import (
    check_truth,
    error_ratio,
    score,
    simulate_strokes,
    stroke_stability,
    truth_error,
)
from napari_deshadow.evaluation.metrics import error_map, mask_iou
from napari_deshadow.evaluation.scores import CaseScore, Evaluation
from napari_deshadow.evaluation.stability import pooled_iou
from napari_deshadow.io.datasets.attributes import ATTRIBUTES


def flat(value):
    return np.full((20, 20, 3), value, np.uint8)


def test_error_ratios():
    truth = flat(200)
    image = flat(200)
    result = flat(190)
    image[:5] = 100  # a quarter is shadow: RMSE 50 over all pixels, 100 over the shadow
    scores = score(image, result, truth)
    assert (scores["error_ratio"], scores["shadow_error_ratio"]) == pytest.approx((0.2, 0.1))
    assert (error_ratio(image, image, truth), error_ratio(image, truth, truth)) == (1, 0)
    assert error_ratio(image, result / 255, truth) == pytest.approx(0.2)
    assert error_ratio(image, result.astype(np.uint16) * 257, truth) == pytest.approx(0.2)
    np.testing.assert_allclose(error_map(result, truth), 10 / 255, rtol=1e-6)


def test_psnr_ssim_and_lab():
    scores = score(flat(0), flat(102), flat(153))
    assert scores["psnr"] == pytest.approx(-20 * np.log10(0.2))
    assert scores["ssim"] == pytest.approx((2 * 0.4 * 0.6 + 1e-4) / (0.4**2 + 0.6**2 + 1e-4))
    assert score(flat(0), flat(0), flat(255))["lab_mae"] == pytest.approx(100, abs=0.02)
    red = flat(0) + np.uint8([255, 0, 0])  # L, a, b = 53.24, 80.09, 67.20
    assert score(flat(0), flat(0), red)["lab_mae"] == pytest.approx(200.53, abs=0.05)


def test_unscorable_input_is_named():
    with pytest.raises(DeshadowError, match="no shadow to score"):
        error_ratio(flat(9), flat(9), flat(9))
    with pytest.raises(DeshadowError, match="result has shape"):
        error_ratio(flat(1), flat(1)[1:], flat(9))


def test_iou_and_agreement():
    first, second, third = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [0, 1, 1, 1]], bool)
    assert mask_iou(first, second) == 1 / 3
    assert pooled_iou(first * 1 + second + third, 3) == (1 + 1 + 2) / (3 + 4 + 3)


def test_q_d():
    truth = flat(100)
    image = flat(100)
    image[:10] = 40
    image[10:15] = 110  # the lit half differs by 0 or 10: mean 5, deviation 5
    assert truth_error(image, truth) == pytest.approx(10 / 255)


def test_shifted_and_re_exposed_pairs_fail():
    sample = load_sample("horse_on_gravel")
    assert truth_error(sample.image, sample.truth) < 0.01
    assert truth_error(sample.image, np.roll(sample.truth, 4, axis=1)) > 0.05
    for gain in (0.8, 1.25):
        assert truth_error(sample.image, np.uint8(np.clip(sample.truth * gain, 0, 255))) > 0.05


def test_all_of_paper28_passes(real_data):
    assert [check.accepted for check in check_truth(real_data / "paper28")] == [True] * 28


def test_the_papers_table():
    rated = {
        (1, 1, 1, 1): 0.1,
        (2, 1, 1, 1): 0.3,
        (3, 1, 1, 1): 0.8,
        (1, 3, 1, 1): 0.5,
        (3, 3, 1, 1): 9,
    }
    cases = [
        CaseScore("", {"error_ratio": ratio}, dict(zip(ATTRIBUTES, degrees, strict=True)))
        for degrees, ratio in rated.items()
    ]
    table = Evaluation("", tuple(cases)).by_attribute()
    means = {key: round(cell.mean, 6) for key, cell in table.items()}
    assert [means["texture", degree] for degree in ("1", "2", "3", "Mean")] == [0.1, 0.3, 0.8, 0.4]
    assert [means["softness", degree] for degree in ("1", "3", "Mean")] == [0.2, 0.5, 0.35]
    assert ("softness", "2") not in table
    assert (means["Other", ""], table["Other", ""].deviation) == pytest.approx((0.2, 0.1))


def test_the_table_leaves_out_an_attribute_that_is_not_rated():
    cases = (CaseScore("", {"error_ratio": 0.5}, {"softness": 2}),)
    assert list(Evaluation("", cases).by_attribute()) == [
        ("softness", "2"),
        ("softness", "Mean"),
        ("Other", ""),
    ]


@pytest.mark.parametrize("seed", range(4))
def test_simulated_strokes_keep_to_their_side_and_differ(scene, seed):
    lit, shadow = simulate_strokes(scene.mask, seed)
    assert lit.sum() > 50 and shadow.sum() > 50
    assert not (lit & scene.mask).any() and not (shadow & ~scene.mask).any()
    assert (lit == simulate_strokes(scene.mask, seed)[0]).all()
    assert (lit != simulate_strokes(scene.mask, seed + 1)[0]).any()


def test_stability(scene):
    assert stroke_stability(scene.image, mask=scene.mask, count=3).agreement > 0.9
    good = (scene.lit, scene.shadow)
    swapped = (scene.shadow, scene.lit)
    stability = stroke_stability(scene.image, [good, good, swapped])
    assert stability.agreement == pytest.approx(1 / 3) and "Set 3" in stability.failures[0]
    assert (stability.frequency[105, 200], stability.frequency[5, 5]) == pytest.approx((2 / 3, 0))
