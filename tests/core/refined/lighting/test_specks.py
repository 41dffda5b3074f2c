"""What is left along a hard edge goes, and what is real there stays."""

import numpy as np
import pytest
from scenes import ground
from scipy import ndimage

from napari_deshadow import load_sample, remove_shadow
from napari_deshadow.core.refined.lighting import specks

STEP = np.float32([0.9, 0.8, 0.7])


@pytest.mark.parametrize("seed", range(3))
def test_the_mismatch_is_its_plain_formula(seed):
    rng = np.random.default_rng(seed)
    colours, trusted = np.float32(rng.normal(0, 0.05, (14, 31, 3))), rng.random((14, 31)) < 0.6
    colours[~trusted, 0] += np.float32(rng.normal(0, 0.3, np.count_nonzero(~trusted)))
    places, expected = np.argwhere(~trusted), []
    for place in places:
        near = np.abs(np.argwhere(trusted) - place).max(axis=1) <= specks.SQUARE
        light, *tints = np.float64(colours[trusted][near] - colours[tuple(place)]).T
        weight = (1 + (np.hypot(*tints) / specks.HUE_WIDTH) ** 2) ** -6
        weight *= (1 + (light / specks.LIGHT_WIDTH) ** 2) ** -1.5
        agreed = abs(weight @ light / (weight @ np.abs(light))) ** specks.ONE_SIDED
        expected.append(weight @ light / (weight.sum() + specks.NO_MATCH) * agreed)
    np.testing.assert_allclose(specks.mismatch(colours, trusted, places), expected, atol=1e-4)


def test_a_bright_speck_goes_and_ink_along_the_edge_stays():
    truth = np.float32(ground((60, 60), texture=2) / 220)
    truth[35:55, 29] *= 0.4
    matte = ndimage.gaussian_filter(np.float32(np.indices((60, 60))[1] < 30), 0.8)
    true_gain = matte[..., None] * STEP
    gain = true_gain.copy()
    gain[10:13, 29] += 0.4 * STEP
    specks.take_specks(truth * np.exp(-true_gain), gain, np.ones((60, 60), bool), STEP)
    assert np.abs(gain - true_gain).max() < 0.04


def test_the_gaps_between_fingers_leave_no_specks():
    sample = load_sample("hand_on_brick")
    result = remove_shadow(sample.image, sample.lit, sample.shadow).image
    too_bright = ndimage.uniform_filter(result[..., 0] * 1.0 - sample.truth[..., 0], 2)
    assert too_bright.max() < 20  # without this stage, 60
