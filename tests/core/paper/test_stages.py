"""Each stage of the paper's method, against ground truth or a plain reference."""

import numpy as np
import pytest
from scenes import UMBRA, cast, disc, synthetic_scene
from scipy import ndimage, optimize
from sklearn.cluster import DBSCAN, MeanShift
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import KNeighborsClassifier

import napari_deshadow as nd
from napari_deshadow.core.model.stages import PenumbraStrip
from napari_deshadow.core.numerics import resampling
from napari_deshadow.core.paper import colour_correction, detection, fusion, outliers, sampling
from napari_deshadow.core.paper.dense_scale import fill_harmonically


@pytest.fixture(scope="module")
def stages(scene):
    return nd.remove_shadow(scene.image, scene.lit, scene.shadow, method="paper").stages


def test_public_stages_compose_to_the_whole_method(scene):
    photo = nd.prepare_photo(scene.image)
    strokes = nd.prepare_strokes(photo, scene.lit, scene.shadow)
    detected = nd.detect_shadow(photo, strokes)
    lines = nd.sample_boundary(photo, detected, nd.fuse_channels(photo, strokes))
    strip = nd.align_strip(nd.unwrap_penumbra(photo, nd.reject_outliers(photo, lines)))
    scales = nd.estimate_sparse_scale(photo, strip)
    dense = nd.densify_scale(detected, scales)
    image = nd.render(photo, nd.correct_colour(photo, detected, scales, dense, nd.relight(dense)))
    whole = nd.remove_shadow(scene.image, scene.lit, scene.shadow, method="paper")
    np.testing.assert_array_equal(image, whole.image)


def test_quantised_votes_match_knn_on_every_pixel():
    sample = nd.load_sample("horse_on_gravel")
    photo = nd.prepare_photo(sample.image)
    strokes = nd.prepare_strokes(photo, sample.lit, sample.shadow)
    features = np.log(np.maximum(photo.colour, 1 / 255))
    marked = sample.lit | sample.shadow
    knn = KNeighborsClassifier(3).fit(features[marked], sample.shadow[marked])
    expected = knn.predict(features[::3, ::3].reshape(-1, 3))
    assert (
        np.mean((detection.shadow_votes(photo, strokes)[::3, ::3].ravel() > 0.5) == expected) > 0.97
    )


@pytest.mark.parametrize("size", [13, 14])
def test_smoothing_does_not_shift_the_mask(stages, size):
    mask = nd.detect_shadow(stages.photo, stages.strokes, mask_smoothing=size).mask
    np.testing.assert_allclose(ndimage.center_of_mass(mask), (210.5, 400.5), atol=0.2)


def test_fusion_weights_minimise_the_papers_energy(stages):
    channels = stages.photo.colour @ fusion.CHANNELS[:, :3].T + fusion.CHANNELS[:, 3]
    lit = channels[stages.strokes.lit]
    shadow = channels[stages.strokes.shadow]

    def energy(weights):
        light = lit @ weights
        dark = shadow @ weights
        return dark.mean() / light.mean() + (dark.std() + light.std()) / np.r_[light, dark].std()

    best = min(map(energy, np.random.default_rng(0).dirichlet([0.5] * 3, 500)))
    assert stages.fusion.weights.sum() == pytest.approx(1) and stages.fusion.weights.min() >= 0
    assert energy(stages.fusion.weights) <= best + 1e-3


def test_lines_match_a_point_by_point_search(stages):
    smooth = resampling.blur(stages.fusion.image, sampling.GRADIENT_SIGMA)
    edge = stages.lines.boundary
    agree = []
    for point, normal, reach in zip(edge.points, edge.normals, stages.lines.lit_end, strict=True):

        def slope(at, point=point, normal=normal):
            places = np.transpose([point + (at + step) * normal for step in (-1, 1)])
            return np.diff(ndimage.map_coordinates(smooth, places, order=1))[0]

        steps = 1
        while max(slope(steps), slope(-steps)) * 8.5195 >= abs(slope(0)):
            steps += 1
        agree.append(steps == reach)
    assert np.mean(agree) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_binned_clustering_matches_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    points = np.vstack([rng.normal(c, 0.01, (n, 3)) for c, n in ((0, 300), (0.2, 80), (0.5, 20))])
    assert (
        adjusted_rand_score(
            outliers.mean_shift(points, 0.04),
            MeanShift(bandwidth=0.04, bin_seeding=True).fit_predict(points),
        )
        > 0.99
    )
    labels = DBSCAN(0.1, min_samples=3).fit_predict(points)
    np.testing.assert_array_equal(outliers.largest_cluster(points, 0.1), labels == labels[0])


def test_lines_across_a_dark_object_are_rejected(scene):
    image = scene.image.copy()
    patch = disc(scene.mask.shape, 40, 90, 14)
    image[patch] = (30, 110, 20)
    stages = nd.remove_shadow(image, mask=scene.mask | patch, method="paper").stages
    on_patch = stages.lines.boundary.points[:, 1] < 240
    assert not stages.lines.kept[on_patch].any() and stages.lines.kept[~on_patch].mean() > 0.9


def test_alignment_does_as_well_as_sqp_on_each_column():
    even = np.linspace(0, 1, 31)
    rng = np.random.default_rng(0)
    centres = rng.uniform(0.4, 0.6, (20, 1))
    widths = rng.uniform(0.05, 0.08, (20, 1))
    columns = 0.4 + 0.6 / (1 + np.exp((centres - even) / widths))
    strip = PenumbraStrip(None, np.float32(columns[..., None]), np.tile(even, (20, 1)))
    reference = columns.mean(axis=0)

    def energy(move, column):
        moved = np.interp(even + move[0] + move[1] * (2 * even - 1), even, column)
        return 1e4 * np.mean((moved - reference) ** 2)

    bounds = [(-0.25, 0.25)] * 2
    best = [optimize.minimize(energy, [0, 0], (c,), "SLSQP", bounds=bounds).fun for c in columns]
    reached = 1e4 * np.mean((nd.align_strip(strip).values[..., 0] - reference) ** 2)
    assert reached < np.mean(best) + 0.02 * np.mean([energy([0, 0], c) for c in columns])


def test_dense_scale_recovers_the_umbra_and_is_one_in_the_light(stages):
    scale = stages.dense.scale
    np.testing.assert_allclose(scale[210, 400], UMBRA, atol=0.025)
    assert (scale[:, :240] == 1).all() and scale.min() > 0 and scale.max() == 1


def test_harmonic_fill_continues_a_plane():
    y, x = np.indices((60, 80), np.float32)
    plane = (y / 100 + x / 200)[..., None]
    hole = disc((60, 80), 30, 40, 22)
    filled = fill_harmonically(plane * ~hole[..., None], ~hole)
    np.testing.assert_allclose(filled[hole], plane[hole], atol=0.01)


def test_bilateral_grid_matches_the_brute_force_filter():
    image = synthetic_scene().image[::3, ::3, 0].astype(np.float32) / 255
    y, x = np.indices(image.shape)
    fast = colour_correction.bilateral_filter(image, 12, 0.2)
    for row, column in np.random.default_rng(0).integers(0, 70, (40, 2)):
        space = ((y - row) ** 2 + (x - column) ** 2) / 12**2
        weight = np.exp(-(space + (image - image[row, column]) ** 2 / 0.2**2) / 2)
        assert fast[row, column] == pytest.approx(np.average(image, weights=weight), abs=0.015)


def test_colour_correction_restores_flattened_contrast(scene):
    matte = ndimage.gaussian_filter(scene.mask * 1.0, 2)[..., None]
    flattened = scene.truth + 0.4 * matte * ([205.0, 185, 160] - scene.truth)
    result = nd.remove_shadow(cast(flattened, scene.mask), scene.lit, scene.shadow, method="paper")
    core = disc(scene.mask.shape, 105, 200, 45)
    before, after, wanted = (a[core][:, 0].std() for a in (result.relit, result.image, scene.truth))
    assert abs(after - wanted) < 0.5 * abs(before - wanted)
