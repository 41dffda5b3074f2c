"""Photos larger than the working copy."""

import cv2
import numpy as np
import pytest
from scenes import cast, disc, ground, ratio, synthetic_scene
from scipy import ndimage

from napari_deshadow import load_sample, remove_shadow, render
from napari_deshadow.core.mark_preparation import prepare_marks
from napari_deshadow.core.model.parameters import Parameters
from napari_deshadow.core.model.photo import prepare_photo
from napari_deshadow.core.model.stages import Relighting
from napari_deshadow.core.rendering import tiles
from napari_deshadow.io.models.network import new_pipeline


def enlarge(array, zoom):
    return array.repeat(zoom, axis=0).repeat(zoom, axis=1)


def test_a_photo_and_its_enlargement_give_the_same_result(method):
    sample = load_sample("person_on_concrete")
    marked = sample.image, sample.lit, sample.shadow
    small = remove_shadow(*marked, method=method)
    large = remove_shadow(*(enlarge(array, 3) for array in marked), method=method)
    np.testing.assert_array_equal(large.stages.dense.scale, small.stages.dense.scale)
    back = cv2.resize(large.image, (640, 427), interpolation=cv2.INTER_AREA)
    assert np.abs(back.astype(int) - small.image).mean() < 0.3


@pytest.fixture(scope="module")
def sharp():
    """An edge five times sharper than a working pixel."""
    shape = (2135, 3200)
    mask = disc(shape, 1000, 1500, 500)
    truth = ground(shape, texture=3)
    return truth, remove_shadow(cast(truth, mask, 1.0), mask=mask)


def test_a_sharp_edge_shows_no_seam_at_full_size(sharp, monkeypatch):
    truth, result = sharp
    radius = np.hypot(*(np.indices(truth.shape[:2]) - [[[1000]], [[1500]]])).astype(int)

    def seam(image):
        return np.abs(
            ndimage.mean(image[..., 1] - truth[..., 1].astype(float), radius, range(470, 530))
        ).max()

    monkeypatch.setattr(tiles, "edge_guide", lambda *_: None)
    assert seam(result.image) < 5 < seam(render(result.stages.photo, result.stages.final)) / 3


def test_tiles_leave_no_trace(sharp, monkeypatch):
    _, result = sharp
    monkeypatch.setattr(tiles, "TILE_SHAPE", (4000, 4000))
    difference = np.abs(render(result.stages.photo, result.stages.final).astype(int) - result.image)
    assert difference.max() <= 1 and difference.mean() < 1e-3


def test_rendering_matches_plain_division():
    image = np.random.default_rng(0).uniform(0.1, 0.4, (854, 1280, 3))
    photo = prepare_photo(image)
    scale = np.ones((427, 640, 3), np.float32)
    matte = ndimage.gaussian_filter(disc((427, 640), 200, 300, 90) * 1.0, 12)
    scale -= 0.5 * matte[..., None].astype(np.float32)
    expected = image / ndimage.zoom(scale, (2, 2, 1), order=1, grid_mode=True, mode="nearest")
    relighting = Relighting(np.s_[40:380, 100:500], scale[40:380, 100:500])
    np.testing.assert_allclose(render(photo, relighting), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("change", "first_new"),
    [
        ({"strength": 0.5}, "final"),
        ({"gradient_ratio": 4}, "lines"),
        ({"median_size": 5}, "fusion"),
    ],
)
def test_only_stages_whose_inputs_changed_run_again(scene, change, first_new):
    photo = prepare_photo(scene.image)
    pipeline = new_pipeline()
    marks = prepare_marks(photo, scene.lit, scene.shadow)
    first = pipeline.run(photo, marks, "paper", Parameters())
    second = pipeline.run(photo, marks, "paper", Parameters(**change))
    edge = ["fusion", "lines", "strip", "aligned_strip", "sparse"]
    names = ["photo", "strokes", "detection", *edge, "dense", "relit", "final"]
    new = [name for name in names if getattr(first, name) is not getattr(second, name)]
    assert new == names[names.index(first_new) :]


@pytest.mark.parametrize("shape", [(213, 3000), (2000, 300)])
def test_panoramas(shape):
    scene = synthetic_scene(disc(shape, 105, 200, 70))
    assert ratio(remove_shadow(scene.image, scene.lit, scene.shadow).image, scene) < 0.15
