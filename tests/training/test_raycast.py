"""The ray caster, against scenes whose shadows follow from geometry."""

import numpy as np
import pytest

pytest.importorskip("embreex", reason="needs the train extra")
pytest.importorskip("trimesh", reason="needs the train extra")

from napari_deshadow import DeshadowError, read_photo, read_strokes
from napari_deshadow.core.numerics.morphology import dilate
from napari_deshadow.evaluation import read_dataset
from training.raycast import casting
from training.raycast.layouts import KINDS, Layout
from training.raycast.library import SceneLibrary
from training.raycast.lighting import light_scene
from training.raycast.models import Models
from training.raycast.palettes import SOIL
from training.raycast.terrain import Terrain
from training.raycast.world import BALL, GROUND, Finish, World
from training.renderer.grounds import Grounds
from training.testset import write_test_set

SIZE = (160, 120)


@pytest.fixture(scope="module")
def assets(grounds, models):
    return Grounds.split(grounds)[0], Models.split(models)[0]


def lone_ball(rng, kind, grounds, models):
    """Stand in for `random_layout`: one ball above the ground, seen from straight above."""
    world = World(rng)
    world.begin((0, 0), Finish(0))
    world.solid(BALL, (0.16, 0.16, 0.16), (0, 0, 0.1), (0.5, 0.5, 0.5))
    return Layout(world, Terrain(rng, grounds, 1.0, SOIL), 0, 0.001)


@pytest.mark.parametrize("seed", range(3))
def test_a_ball_casts_a_shadow_on_the_ground_and_none_on_itself(assets, monkeypatch, seed):
    monkeypatch.setattr(casting, "random_layout", lone_ball)
    buffers = casting.cast_scene(np.random.default_rng(seed), *assets, SIZE, "town")
    ball = buffers.objects > GROUND
    ground = buffers.objects == GROUND
    assert not buffers.hidden[ball].any() and buffers.sun[ball].min() == 0
    # Level ground gets all of the sun, or would but for the ball.
    np.testing.assert_allclose((buffers.sun + buffers.blocked)[ground], 1, atol=0.01)
    # Across the sun's direction, a ball's shadow is as wide as the ball.
    shadow = np.argwhere(buffers.hidden > 0.5) - np.divide(SIZE[::-1], 2)
    direction = shadow.mean(axis=0) / np.linalg.norm(shadow.mean(axis=0))
    assert np.ptp(shadow @ (direction[1], -direction[0])) == pytest.approx(0.16 * SIZE[0], abs=2.5)
    assert buffers.sky[dilate(ball, 3) & ground].mean() < buffers.sky[:10].mean() - 0.03


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_scene_has_a_truth_that_differs_only_in_its_shadows(assets, kind):
    rng = np.random.default_rng(0)
    buffers = casting.cast_scene(rng, *assets, SIZE, kind)
    scenes = [light_scene(rng, buffers, assets[0], (128, 96)) for _ in range(5)]
    assert buffers.name == kind and any(scene.hidden.any() for scene in scenes)
    for scene in scenes:
        lit = scene.hidden == 0
        np.testing.assert_array_equal(scene.clear[lit], scene.shaded[lit])
        assert (scene.clear >= scene.shaded).all() and scene.shaded.min() > 0


def test_a_scene_is_the_same_whether_it_is_cast_or_read_from_the_cache(assets, tmp_path):
    cast, read = (SceneLibrary(tmp_path, *assets)[3] for _ in range(2))
    for name, plane in vars(cast).items():
        np.testing.assert_array_equal(getattr(read, name), plane, strict=True)


def test_held_out_models_stay_out(models):
    trained, held_out = (set(part.paths) for part in Models.split(models))
    assert trained and held_out and not trained & held_out
    with pytest.raises(DeshadowError, match="GLB files"):
        Models.split(models / "nature")


def test_the_test_set_is_a_data_set_whose_strokes_lie_on_their_own_sides(grounds, models, tmp_path):
    write_test_set(grounds, models, tmp_path, 1)
    (case,) = read_dataset(tmp_path).with_truth()
    photo, truth = (read_photo(case.path(part)) for part in ("image", "truth"))
    lit, shadow = read_strokes(case.path("strokes"), photo)
    lost = (truth.pixels.astype(int) - photo.pixels).mean(axis=2)
    assert np.median(lost[lit]) == 0 and np.median(lost[shadow]) > 10
