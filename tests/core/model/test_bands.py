"""Only reflected light is relit, and the gain applies to its physical value."""

import numpy as np
import pytest
from scenes import disc, ground, synthetic_scene
from scipy import ndimage

from napari_deshadow import DeshadowError, load_sample, remove_shadow
from napari_deshadow.core.model.bands import describe_pixels

SCENE = synthetic_scene()
SHAPE = SCENE.mask.shape
RANDOM = np.random.default_rng(0)
LIGHT = SCENE.image[..., [0, 1, 2, 1, 0]] * np.float32([1, 1, 1, 0.5, 1.8]) / 1000
HILLS = ndimage.gaussian_filter(RANDOM.normal(size=SHAPE), 12)
HILLS /= np.abs(HILLS).max()
SHADE = ndimage.gaussian_filter(SCENE.mask.astype(float), 4)
NOISE = RANDOM.normal(size=SHAPE)
# Bands that are not reflected light.
OTHERS = {
    "kelvin": 295 - 4 * SHADE + HILLS,
    "centikelvin with the scene's detail": 29_000 + 2 * SCENE.image[..., 0].astype(float),
    "celsius": 28 - 6 * SHADE + 2 * HILLS + 0.1 * NOISE,
    "height above the sea": 412 + 9 * HILLS,
    "height above the ground": np.maximum(20 * HILLS, 0),
    "flags": np.where(SCENE.mask, 2, np.where(HILLS > 0, 4, 5)),
    "vegetation index": 0.8 * HILLS + 0.02 * NOISE,
}


def relight(pixels, **options):
    return remove_shadow(pixels, mask=SCENE.mask, method="paper", **options)


@pytest.mark.parametrize("unit", [1, 500, 10_000])
@pytest.mark.parametrize("position", [0, 3, 5])
@pytest.mark.parametrize("kind", OTHERS)
def test_a_band_that_is_not_light_is_found_by_its_content(kind, position, unit):
    encoding = describe_pixels(np.insert(LIGHT * unit, position, OTHERS[kind], axis=2))
    assert encoding.bands == tuple(index for index in range(6) if index != position)
    assert encoding.notes[-1].startswith(f"Band {position + 1} does not look like reflected light")


def test_several_such_bands_are_found_beside_three_of_light():
    others = [OTHERS[kind] for kind in ("kelvin", "height above the ground", "flags")]
    encoding = describe_pixels(np.dstack([SCENE.image, *others]))
    assert encoding.bands == (0, 1, 2) and "Bands 4, 5 and 6 do not" in encoding.notes[-1]


def test_bands_of_light_are_not_taken_for_something_else():
    shade = (SCENE.image / SCENE.truth)[..., 0]
    own_texture = ground(SHAPE, seed=5)[..., 0] * shade / 300
    coarse = ndimage.gaussian_filter(LIGHT[..., 0], 3)
    hazy = 0.08 + LIGHT[..., 2] / 8
    plants = np.where(disc(SHAPE, 60, 80, 50), 4, 1) * LIGHT[..., 0]
    for band in (own_texture, coarse, hazy, plants):
        assert describe_pixels(np.dstack([LIGHT, band])).bands is None
    real = load_sample("person_on_concrete").image
    assert describe_pixels(real[..., [0, 1, 2, 0, 2]]).bands is None


@pytest.mark.parametrize(("dtype", "position"), [("f4", 5), ("u2", 5), ("u2", 1)])
def test_such_a_band_neither_changes_nor_changes_the_others(dtype, position):
    light = (LIGHT * 10_000).astype(dtype)
    pixels = np.insert(light, position, 29_500 - 300 * SHADE, axis=2)
    result = relight(pixels)
    np.testing.assert_array_equal(result.image[..., position], pixels[..., position])
    np.testing.assert_allclose(np.delete(result.image, position, 2), relight(light).image, atol=1)
    assert result.image[105, 200, 0] > 1.5 * pixels[105, 200, 0]


def test_the_user_overrules_the_file_and_the_content():
    pixels = np.dstack([LIGHT, OTHERS["flags"]])
    assert describe_pixels(pixels, bands=[6, 1], skip_bands=[1]).bands == (0, 5)
    encoding = describe_pixels(pixels, skip_bands=[1])
    assert encoding.bands == (1, 2, 3, 4) and "Band 1 is not reflected" in encoding.notes[0]
    assert describe_pixels(pixels[..., :1], skip_bands=[1]).bands is None


@pytest.mark.parametrize(
    ("scale", "offset"),
    [(2.75e-5, -0.2), (1e-4, 0.02), ([1e-4, 2e-5, 5e-5], [-0.1, -0.3, 0])],
)
def test_the_gain_applies_to_reflectance(scale, offset):
    stored = np.rint((LIGHT[..., :3] - offset) / scale).astype(np.uint16)
    result = relight(stored, scale=scale, offset=offset).image
    plain = relight((stored * np.array(scale) + offset).astype(np.float32)).image
    assert np.abs(result * np.array(scale) + offset - plain).mean() < 2e-4
    np.testing.assert_array_equal(result[:, :100], stored[:, :100])


def test_an_offset_that_leaves_no_light_is_ignored_with_a_note():
    encoding = describe_pixels(SCENE.image, offset=-1000)
    assert encoding.black == 0 and "were ignored" in encoding.notes[0]


@pytest.mark.parametrize("dtype", ["u1", "i2"])
def test_a_value_that_would_become_no_data_stops_one_step_short(dtype):
    pixels = np.where(SCENE.image == 205, 206, SCENE.image).astype(dtype)
    result = relight(pixels, nodata=205).image
    assert 205 not in result and result[80:130, 175:225, 0].min() > 150


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bands": [0]}, "from 1 to 5"),
        ({"bands": ["red"]}, "from 1 to 5"),
        ({"bands": []}, "at least one"),
        ({"bands": [5], "alpha": True}, "Band 5 is alpha"),
        ({"scale": [1, 2]}, "scale must be one number, or 5"),
        ({"offset": np.nan}, "offset must be"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, message):
    with pytest.raises(DeshadowError, match=message):
        relight(LIGHT, **options)
