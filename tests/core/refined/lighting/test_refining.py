"""The refiner's planes and windows, the run without it, and the fit of the tone curve."""

import numpy as np
import pytest
from scenes import UMBRA, disc, ground, ratio, synthetic_scene
from scipy import ndimage

from napari_deshadow import DeshadowWarning, remove_shadow
from napari_deshadow.core.inputs.photo import three_bands
from napari_deshadow.core.refined.lighting import grain, refining
from napari_deshadow.core.refined.lighting.penumbra import FLOOR
from napari_deshadow.core.refined.lighting.planes import MASK as MASK_PLANE
from napari_deshadow.core.refined.lighting.planes import basis
from napari_deshadow.core.refined.lighting.tone import fit_floor, under_floor
from napari_deshadow.io import network

SHAPE = (427, 640)
MASK = disc(SHAPE, 150, 220, 100)


@pytest.mark.parametrize("bands", [3, 4, 5, 12])
def test_the_answer_in_any_number_of_bands_means_what_it_does_in_three(bands):
    rng = np.random.default_rng(bands)
    step, change = np.float32(rng.uniform(0.3, 1.2, bands)), np.float32(rng.normal(size=(4, 5, 3)))
    expected = np.einsum("ck,hwk->hwc", basis(step), change)
    np.testing.assert_allclose(three_bands(refining.in_bands(change, step)), expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_the_windows_answer_once_for_every_pixel(seed):
    rng, answered = np.random.default_rng(seed), np.zeros(SHAPE, int)
    discs = [disc(SHAPE, *rng.uniform(0, SHAPE), rng.uniform(8, 70)) for _ in range(seed + 1)]
    for own in refining._shadows(reached := np.any(discs, axis=0)):
        answered += own
    np.testing.assert_array_equal(answered, reached)


@pytest.mark.parametrize("seed", range(3))
def test_withholding_is_its_plain_formula(seed):
    rng = np.random.default_rng(seed)
    (change, broad), share = rng.normal(size=(2, 7, 9, 3)).astype("f4"), rng.random((7, 9), "f4")
    taken = np.clip(broad, np.minimum(change, 0), np.maximum(change, 0))
    expected = change - taken * share[..., None]
    refining.withhold(change, broad, share)
    np.testing.assert_allclose(change, expected, atol=1e-6)


@pytest.mark.parametrize("shape", [(1, 1), (2, 30), (23, 17)])
def test_what_varies_along_the_edge_is_as_scipy_reads_it(shape):
    rng = np.random.default_rng(shape)
    fields, angle = rng.normal(size=(2, *shape)).astype("f4"), rng.random(shape, "f4") * 7
    down, right, (rows, columns) = np.sin(angle), np.cos(angle), np.indices(shape)
    for field, found in zip(fields, grain.varying_along(*fields, down, right), strict=True):
        places = [(rows + step * right, columns - step * down) for step in (0, *grain.ALONG)]
        along = [ndimage.map_coordinates(field, at, order=1, mode="nearest") for at in places]
        np.testing.assert_allclose(found, field - np.mean(along, axis=0), atol=1e-4)


@pytest.mark.parametrize(("softness", "side"), [(0.8, 1), (4, 2)])
def test_only_a_soft_shadow_is_refined_at_half_size(softness, side, monkeypatch):
    scene, seen = synthetic_scene(MASK, softness=softness), []
    correct = refining.Refiner.correct
    monkeypatch.setattr(
        refining.Refiner, "correct", lambda own, planes: seen.append(planes) or correct(own, planes)
    )
    assert ratio(remove_shadow(scene.image, mask=MASK).image, scene) < 0.05
    assert seen[0][MASK_PLANE].sum() * side**2 == pytest.approx(MASK.sum(), rel=0.02)


def test_without_its_file_a_run_warns_and_gives_the_draft(scene, tmp_path, monkeypatch):
    monkeypatch.setattr(network, "GRAPHS", tmp_path)
    monkeypatch.setattr(network, "supply_refiner", network.supply_refiner.__wrapped__)
    with pytest.warns(DeshadowWarning, match="Cannot start the refiner"):
        result = remove_shadow(scene.image, mask=scene.mask)
    assert ratio(result.image, scene) < 0.15


def printed():
    truth = ground(SHAPE, texture=2)
    truth[np.indices(SHAPE).sum(axis=0) % 9 < 2] //= 2
    return truth


@pytest.mark.parametrize("floor", [0.02, 0.08, 0.16])
def test_the_floor_is_found_from_the_contrast_on_both_sides(floor):
    truth, matte = np.float32(printed() / 210), ndimage.gaussian_filter(np.float32(MASK), 2)
    shaded = (truth + floor) * np.float32(1 - 0.5 * matte[..., None]) - floor
    paper = np.percentile(truth, 70, axis=(0, 1))
    scale = np.float32(1 - 0.5 * matte[..., None] * (paper + floor) / (paper + FLOOR))
    relit = (shaded + FLOOR) / scale
    found = fit_floor(relit, scale, matte, np.ones(SHAPE, bool))
    assert found == pytest.approx(floor, abs=0.02)
    after = (shaded + found) / under_floor(scale, relit, found) - found
    assert after[MASK].std() == pytest.approx(truth[MASK].std(), rel=0.04)


def test_ink_keeps_its_weight_under_a_tone_curve_with_a_toe():
    scene = synthetic_scene(MASK, truth=printed())
    matte = ndimage.gaussian_filter(MASK * 1.0, 2)[..., None]
    image = np.uint8((scene.truth + 28.0) * (1 - matte * (1 - UMBRA)) - 27.5)
    result, core = remove_shadow(image, scene.lit, scene.shadow).image, disc(SHAPE, 150, 220, 85)
    # A plain gain would leave a quarter more.
    assert result[core].std(axis=0) == pytest.approx(scene.truth[core].std(axis=0), rel=0.08)
