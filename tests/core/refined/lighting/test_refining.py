"""The refiner's planes and windows, the run without it, and the fit of the tone curve."""

import numpy as np
import pytest
from scenes import UMBRA, disc, ground, ratio, synthetic_scene
from scipy import ndimage

from napari_deshadow import DeshadowWarning, remove_shadow
from napari_deshadow.core.inputs.photo import three_bands
from napari_deshadow.core.refined.lighting import refining
from napari_deshadow.core.refined.lighting.penumbra import FLOOR
from napari_deshadow.core.refined.lighting.planes import basis
from napari_deshadow.core.refined.lighting.tone import fit_floor, under_floor
from napari_deshadow.io import network

SHAPE = (427, 640)
MASK = disc(SHAPE, 150, 220, 100)


@pytest.mark.parametrize("bands", [3, 4, 5, 12])
def test_the_answer_in_any_number_of_bands_means_what_it_does_in_three(bands):
    rng = np.random.default_rng(bands)
    step, change = np.float32(rng.uniform(0.3, 1.2, bands)), np.float32(rng.normal(size=(3, 4, 5)))
    expected = np.einsum("ck,khw->hwc", basis(step), change)
    np.testing.assert_allclose(three_bands(refining.in_bands(change, step)), expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_the_windows_answer_once_for_every_pixel(seed):
    rng, answered = np.random.default_rng(seed), np.zeros(SHAPE, int)
    discs = [disc(SHAPE, *rng.uniform(0, SHAPE), rng.uniform(8, 70)) for _ in range(seed + 1)]
    for window, own in refining._windows(reached := np.any(discs, axis=0)):
        answered[window] += own
    np.testing.assert_array_equal(answered, reached)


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
