"""The refined method's fast paths, against plain references."""

import numpy as np
import pytest
from scenes import disc, synthetic_scene
from scipy.spatial.distance import cdist

from napari_deshadow import remove_shadow
from napari_deshadow.core.refined import affinity, grid
from napari_deshadow.core.refined.steps import weighted_median

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("count", [0, 7, 5000])
def test_density_matches_its_formula(count):
    features, examples, near = RNG.random((5, count)), RNG.random((5, 9)), RNG.random(9)
    colour, place = (cdist(features[part].T, examples[part].T) for part in (np.s_[:3], np.s_[3:]))
    expected = (0.1 + near / (1 + (place / 0.4) ** 2) ** 2) / (1 + (colour / 0.3) ** 2 / 3) ** 3
    np.testing.assert_allclose(
        affinity.density(features, examples, near, 0.1, 0.3, 0.4), expected.sum(axis=1), rtol=1e-4
    )


def test_remoteness_matches_scipy():
    first, second = RNG.random((30, 3)) + 500, RNG.random((20, 3)) + 500
    np.testing.assert_allclose(
        affinity.remoteness(first, second, 0.2), 1 + (cdist(first, second) / 0.2) ** 2, rtol=1e-4
    )


def test_inflow_is_the_transpose_of_differences():
    image, down, right = RNG.random((5, 6)), RNG.random((4, 6)), RNG.random((5, 5))
    along = sum((a * b).sum() for a, b in zip(grid.differences(image), (down, right), strict=True))
    assert along == pytest.approx((image * grid.inflow(down, right)).sum(), abs=1e-5)


def test_weighted_median_matches_repetition():
    values, weights = RNG.random((8, 3)), np.array([1, 4, 2, 1, 1, 3, 2, 1])
    np.testing.assert_array_equal(
        weighted_median(values, weights), np.median(np.repeat(values, weights, axis=0), axis=0)
    )


@pytest.mark.parametrize("softness", [2, 5, 12])
def test_the_fit_finds_the_penumbras_width(softness):
    scene = synthetic_scene(disc((427, 640), 200, 260, 150), softness=softness)
    lines = remove_shadow(scene.image, mask=scene.mask).stages.lines
    assert np.median(lines.width) == pytest.approx(softness, rel=0.2)
