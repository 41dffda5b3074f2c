"""The random flat scenes, and the simulated user who marks them."""

import numpy as np
import pytest
from scenes import disc

from napari_deshadow import DeshadowError
from napari_deshadow.core.numerics.morphology import distance_to
from training.episodes import SURELY_LIT, Episode
from training.examples import flat_example
from training.renderer.grounds import Grounds
from training.renderer.optics import hidden_share
from training.renderer.scenes import SIZE, random_scene
from training.strokes import random_stroke


def scene_of(grounds, seed):
    return random_scene(np.random.default_rng(seed), grounds)


def test_a_seed_gives_one_scene_and_held_out_folders_stay_out(grounds):
    first, held_out = Grounds.split(grounds)
    again = Grounds.split(grounds)[0]
    scene_of(again, 99)  # what was drawn before must not matter
    for seed in range(8):
        np.testing.assert_array_equal(scene_of(first, seed).image, scene_of(again, seed).image)
        scene_of(held_out, seed)
    assert {path.parent.name for path in first._read} == {"surfaces", "gb82"}
    assert {path.parent.name for path in held_out._read} == {"nobiax"}
    with pytest.raises(DeshadowError, match="folders of JPEG"):
        Grounds.split(grounds / "surfaces")


def test_the_penumbra_is_the_share_of_a_disc_behind_an_edge():
    cover = (np.indices((60, 120))[1] < 60).astype(np.float32)
    hidden = hidden_share(cover, 20, np.ones((60, 1), np.float32), 0.4)[30]
    x = np.clip((np.arange(120) - 59.5) / 20, -1, 1)
    np.testing.assert_allclose(hidden, (np.arccos(x) - x * np.sqrt(1 - x * x)) / np.pi, atol=0.01)


def test_scenes_are_darker_where_their_mattes_say(grounds):
    contrasts = []
    training = Grounds.split(grounds)[0]
    for seed in range(80):
        scene = scene_of(training, seed)
        assert scene.image.shape == (*SIZE[::-1], 3)
        assert np.isfinite(scene.matte(scene.cast + scene.beside)).all()
        if scene.cast:
            matte = scene.matte(scene.cast)
            inner = (matte > 0.7) & (distance_to(matte < 0.3) < 10)
            outer = (matte < 0.3) & (distance_to(matte > 0.7) < 10)
            if inner.sum() > 100 and outer.sum() > 100:
                contrasts.append(scene.image[outer].mean() - scene.image[inner].mean())
    assert len(contrasts) > 40 and np.mean(np.array(contrasts) > 0) > 0.9


def test_a_shadowless_scene_has_no_shadow_and_a_disguised_one_has_one(grounds):
    training = Grounds.split(grounds)[0]
    for seed in range(25):
        bare = random_scene(np.random.default_rng(seed), training, shadowless=True)
        assert not bare.cast + bare.beside and np.isfinite(bare.ideal([])).all()
        (shadow,) = random_scene(np.random.default_rng(seed), training, disguised=True).cast
        assert shadow.hidden.any()


def test_a_scenes_ideal_pictures_are_its_photo_and_that_with_no_shadow(grounds):
    training = Grounds.split(grounds)[0]
    misses = []
    gains = []
    for scene in (scene_of(training, seed) for seed in range(20)):
        shaded = scene.ideal(scene.cast + scene.beside)
        misses.append(np.abs(shaded - scene.image / 255).mean())
        umbra = scene.matte(scene.cast + scene.beside) > 0.8
        if umbra.any():
            gains.append(scene.ideal([])[umbra].mean() / shaded[umbra].mean())
    assert np.median(misses) < 0.02 and min(gains) > 1 and np.median(gains) > 1.3


def test_strokes_keep_to_their_region_but_for_short_slips():
    region = disc((192, 288), 90, 140, 60)
    rng = np.random.default_rng(0)
    strokes = [random_stroke(rng, region) for _ in range(300)]
    beyond = np.array([distance_to(region)[stroke].max() for stroke in strokes])
    assert 0.02 < np.mean(beyond > 0) < 0.15 and beyond.max() < 20
    sizes = [stroke.sum() for stroke in strokes]
    assert min(sizes) < 20 and max(sizes) > 400 and not random_stroke(rng, region & False).any()


def test_a_shadowless_example_asks_for_no_change(grounds):
    training = Grounds.split(grounds)[0]
    for seed in range(30):
        rng = np.random.default_rng(seed)
        example = flat_example(rng, training, SIZE, shadowless=True)
        np.testing.assert_array_equal(example.target.truth, example.ideal)
        assert np.isfinite(example.ideal).all() and not example.target.matte.any()
        assert Episode(example, rng).auto


def test_a_correction_goes_where_the_result_is_wrong(grounds):
    training = Grounds.split(grounds)[0]
    tried = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        episode = Episode(flat_example(rng, training, SIZE), rng)
        episode.restart(auto=True)
        if not 0.1 < episode.mask.mean() < 0.5:
            continue
        tried += 1
        assert not episode.inputs()[5:].any()
        episode.correct(-episode.mask)
        assert episode.target.soft_mask[episode.strokes.shadow].min() > SURELY_LIT
        episode.correct(1 - episode.mask)
        assert episode.target.soft_mask[episode.strokes.lit].max() < SURELY_LIT
    assert tried >= 4
