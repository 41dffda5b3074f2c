"""The penumbra's fit and the edge ratios, against ground truth or a plain reference."""

import numpy as np
import pytest
from scenes import disc, synthetic_scene

from napari_deshadow import remove_shadow
from napari_deshadow.core.refined.illumination.edge_ratios import weighted_median

RNG = np.random.default_rng(0)


def test_weighted_median_matches_repetition():
    values = RNG.random((8, 3))
    weights = np.array([1, 4, 2, 1, 1, 3, 2, 1])
    np.testing.assert_array_equal(
        weighted_median(values, weights), np.median(np.repeat(values, weights, axis=0), axis=0)
    )


@pytest.mark.parametrize("softness", [2, 5, 12])
def test_the_fit_finds_the_penumbras_width(softness):
    scene = synthetic_scene(disc((427, 640), 200, 260, 150), softness=softness)
    lines = remove_shadow(scene.image, mask=scene.mask).stages.lines
    assert np.median(lines.width) == pytest.approx(softness, rel=0.2)
