"""The lighting network's input and output, the run without it, and the camera's tone curve."""

import numpy as np
import pytest
from scenes import UMBRA, disc, ground, ratio, synthetic_scene
from scipy import ndimage

from napari_deshadow import DeshadowWarning, prepare_photo, remove_shadow, render
from napari_deshadow.core.model.photo import three_bands
from napari_deshadow.core.model.stages import Relighting
from napari_deshadow.core.refined.illumination.dense_scale import gain_for_bands
from napari_deshadow.core.refined.illumination.highlights import highlight_shoulder
from napari_deshadow.io.models import network

SHAPE = (427, 640)
MASK = disc(SHAPE, 150, 220, 100)


@pytest.mark.parametrize("bands", [1, 2, 4, 5, 12])
def test_a_gain_along_the_edge_ratio_is_carried_to_any_number_of_bands(bands):
    rng = np.random.default_rng(bands)
    gain = np.float32(rng.random((4, 5, 1)) * rng.uniform(0.3, 1.2, bands))
    np.testing.assert_allclose(gain_for_bands(three_bands(gain), gain[0, 0]), gain, atol=1e-5)


def test_the_edge_is_measured_only_when_it_is_asked_for_and_tells_the_truth(scene):
    result = remove_shadow(scene.image, scene.lit, scene.shadow)
    assert "_edge" not in vars(result.stages)
    np.testing.assert_allclose(result.stages.sparse.umbra, UMBRA, atol=0.03)
    np.testing.assert_allclose(result.dense_scale[105, 200], UMBRA, atol=0.04)
    assert result.fusion[scene.mask].mean() < 0.6 * result.fusion[~scene.mask].mean()


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_highlights_roll_off_and_keep_their_order(dtype):
    """The patch is white paper in the shadow, on ground that the sun brings to 80% of white."""
    light = ground(SHAPE) / 255
    patch = disc(SHAPE, 150, 220, 40)
    light[patch] *= 1.5
    scale = np.float32(1 - 0.55 * ndimage.gaussian_filter(MASK * 1.0, 2)[..., None] * np.ones(3))
    white = 1 if dtype is np.float32 else np.iinfo(dtype).max
    image = (light * scale * white).astype(dtype)
    photo = prepare_photo(image)
    relighting = Relighting(np.s_[0:427, 0:640], scale, shoulder=highlight_shoulder(photo, scale))
    red = render(photo, relighting)[..., 0]
    core = disc(SHAPE, 150, 220, 30)
    assert red.max() < white and red[core].mean() > 0.92 * white
    assert np.corrcoef(red[core], image[core][:, 0])[0, 1] > 0.7


def test_without_its_file_a_run_warns_and_gives_the_draft(scene, tmp_path, monkeypatch):
    monkeypatch.setattr(network, "GRAPHS", tmp_path)
    monkeypatch.setattr(network, "supply_lighting", network.supply_lighting.__wrapped__)
    with pytest.warns(DeshadowWarning, match="Cannot start the lighting network"):
        result = remove_shadow(scene.image, mask=scene.mask)
    assert ratio(result.image, scene) < 0.15


def printed():
    truth = ground(SHAPE, texture=2)
    truth[np.indices(SHAPE).sum(axis=0) % 9 < 2] //= 2
    return truth


def test_ink_keeps_its_weight_under_a_tone_curve_with_a_toe():
    scene = synthetic_scene(MASK, truth=printed())
    matte = ndimage.gaussian_filter(MASK * 1.0, 2)[..., None]
    image = np.uint8((scene.truth + 28.0) * (1 - matte * (1 - UMBRA)) - 27.5)
    result = remove_shadow(image, scene.lit, scene.shadow).image
    core = disc(SHAPE, 150, 220, 85)
    # A plain gain would leave a quarter more.
    assert result[core].std(axis=0) == pytest.approx(scene.truth[core].std(axis=0), rel=0.08)
