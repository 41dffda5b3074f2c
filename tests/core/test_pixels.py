"""Any dtype, range or layout of a photo gives the result of its plain 8-bit version."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import UMBRA, disc, ratio, synthetic_scene

from napari_deshadow import DeshadowError, read_photo, remove_shadow
from napari_deshadow.core.model.parameters import METHODS

# Stored value = 8-bit value * gain + offset.
ENCODINGS = {
    "16 bits": (np.uint16, 257, 0),
    "10 bits in 16": (np.uint16, 4, 0),
    "12 bits in 16, big-endian": (">u2", 16, 0),
    "signed, not negative": (np.int16, 100, 0),
    "signed, full range": (np.int16, 257, -32768),
    "signed bytes": (np.int8, 1, -128),
    "32 bits": (np.uint32, 70_000, 0),
    "64 bits": (np.int64, 1, 0),
    "unit floats": (np.float32, 1 / 255, 0),
    "half floats": (np.float16, 1 / 255, 0),
    "floats to 255": (np.float64, 1, 0),
    "floats about zero": (np.float32, 2 / 255, -1),
    "large units": (np.float32, 3e7, 0),
    "tiny units": (np.float64, 1e-12, 0),
}


def run(scene, image, **options):
    return remove_shadow(image, scene.lit, scene.shadow, **options)


@pytest.fixture(scope="module")
def clean(scene):
    return {
        method: run(scene, scene.image, method=method).image.astype(float) for method in METHODS
    }


@pytest.mark.parametrize("name", ENCODINGS)
def test_encodings(scene, clean, method, name):
    dtype, gain, offset = ENCODINGS[name]
    result = run(scene, (scene.image * float(gain) + offset).astype(dtype), method=method).image
    assert result.dtype == dtype
    assert np.abs((result.astype(float) - offset) / gain - clean[method]).mean() < 0.2


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_any_axis_and_any_memory_layout(scene, clean, axis):
    image = np.asfortranarray(np.moveaxis(scene.image, 2, axis)[::-1])[::-1]
    result = run(scene, image, channel_axis=axis)
    np.testing.assert_array_equal(np.moveaxis(result.image, axis, 2), clean["refined"])
    assert result.dense_scale.shape == image.shape


def test_channels_first_is_never_misread(scene):
    with pytest.raises(DeshadowError, match="channel_axis"):
        run(scene, np.moveaxis(scene.image, 2, 0))


@pytest.mark.parametrize("bands", [None, [1], [0, 2], [0, 1, 2, 0], [0, 1, 2, 1, 0, 2, 2]])
def test_every_band_is_relit(scene, method, bands):
    index = np.s_[..., 1 if bands is None else bands]
    result = run(scene, scene.image[index], method=method).image
    assert result.shape == scene.image[index].shape
    errors = np.atleast_3d(result.astype(float) - scene.truth[index])[scene.mask]
    assert np.abs(errors).mean(axis=0).max() < 6


@pytest.mark.parametrize("kind", ["opaque", "ramp", "noise", "cut out"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_alpha_is_untouched(scene, clean, kind, dtype):
    alpha = {
        "opaque": np.full(scene.mask.shape, 255),
        "ramp": np.indices(scene.mask.shape)[1] * 0.7 + 20,
        "noise": np.random.default_rng(0).integers(1, 256, scene.mask.shape),
        "cut out": 255 * ~disc(scene.mask.shape, 0, 0, 30),
    }[kind]
    gain = {np.uint8: 1, np.uint16: 257, np.float32: 1 / 255}[dtype]
    image = (np.dstack([scene.image, alpha]).astype(float) * gain).astype(dtype)
    result = run(scene, image).image
    np.testing.assert_array_equal(result[..., 3], image[..., 3])
    assert np.abs(result[..., :3] / gain - clean["refined"]).mean() < 0.2


@pytest.mark.parametrize("kind", ["nan", "inf", "declared", "undeclared", "masked"])
def test_missing_pixels_are_ignored_and_kept(scene, method, kind):
    holes = (
        disc(scene.mask.shape, 105, 260, 12)
        | disc(scene.mask.shape, 80, 190, 6)
        | (np.indices(scene.mask.shape)[1] < 12)
    )
    image = scene.image.astype(np.float32 if kind in ("nan", "inf") else np.int16)
    image[holes] = {"nan": np.nan, "inf": np.inf, "undeclared": -9999}.get(kind, 0)
    if kind == "masked":
        image = np.ma.masked_equal(image, 0)
    result = run(scene, image, method=method, nodata=0 if kind == "declared" else None)
    np.testing.assert_array_equal(np.asarray(result.image)[holes], np.asarray(image)[holes])
    assert ratio(np.asarray(result.image), scene, ~holes) < 0.1
    assert type(result.image) is type(image)
    assert any("-9999" in note for note in result.notes) == (kind == "undeclared")


@pytest.mark.parametrize(("dtype", "white"), [(np.uint8, 255), (np.uint16, 1023), (np.float32, 1)])
def test_highlights_stay_in_range_and_never_wrap(scene, dtype, white):
    image = scene.image / 255
    image[87, 195] = 0.9
    result = run(scene, (image * white).astype(dtype)).image
    assert 0.99 * white < result.max() < white and result[87, 195].min() > 0.9 * white


def test_a_black_shadow_stays_finite(method):
    scene = synthetic_scene(umbra=UMBRA * 0)
    assert np.isfinite(run(scene, scene.image / 255, method=method).image).all()


@pytest.mark.parametrize("value", [0, 128, 255])
def test_a_flat_image_has_no_shadow(scene, value):
    with pytest.raises(DeshadowError, match="no shadow"):
        run(scene, np.full_like(scene.image, value))


def test_tiny_images(method):
    image = np.repeat([[200] * 4 + [80] * 4], 6, axis=0).astype(np.uint8)
    assert remove_shadow(image, mask=image < 100, method=method).image[:, -1].min() > 150
    with pytest.raises(DeshadowError, match="too small"):
        remove_shadow(image[:2], mask=image[:2] < 100)


@pytest.mark.parametrize("name", ["sub3.tif", "sub6.tif"])
def test_the_fourth_band_of_real_satellite_photos_is_data(real_data, name):
    photo = read_photo(real_data / "formats" / name)
    grey = photo.pixels.mean(axis=2)
    mask = grey < np.percentile(grey, 25)
    for options in (photo.options, {}):
        result = remove_shadow(photo.pixels, mask=mask, **options).image
        assert (result[mask].mean(axis=0) > 1.03 * photo.pixels[mask].mean(axis=0)).all()


@settings(max_examples=120)
@given(
    seed=st.integers(0, 2**16),
    shape=st.tuples(st.integers(1, 90), st.integers(1, 90)),
    bands=st.sampled_from([(), (1,), (2,), (3,), (3,), (4,), (6,)]),
    dtype=st.sampled_from(["u1", "u1", "u2", "i1", "i2", "i4", "u8", "f2", "f4", "f8"]),
    content=st.sampled_from(["noise", "flat", "black", "extremes", "stripes"]),
    method=st.sampled_from(METHODS),
    from_mask=st.booleans(),
)
def test_any_input_gives_an_error_or_a_finite_result(
    seed, shape, bands, dtype, content, method, from_mask
):
    rng = np.random.default_rng(seed)
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        top = float(np.finfo(dtype).max) / 2 ** rng.choice([0, 8])
    else:
        top = np.iinfo(dtype).max * 0.999
    top = rng.choice([top, min(top, 100)])
    mask = disc(shape, *rng.uniform(0, shape), rng.uniform(1, 50))
    mask = mask ^ (rng.random(shape) < rng.choice([0, 0, 0.2]))
    image = {
        "noise": rng.uniform(0.3, 1, shape + bands),
        "extremes": rng.integers(0, 2, shape + bands) * 1.0,
        "stripes": np.indices(shape + bands)[1] % 2 * 0.5 + 0.5,
    }.get(content, np.ones(shape + bands))
    image[mask] *= 0 if content == "black" else rng.uniform(0.05, 0.9)
    image = (image * top).astype(dtype)
    density = rng.choice([0.003, 0.1, 1])
    if from_mask:
        marks = {"mask": mask}
    else:
        marks = {
            "lit": ~mask & (rng.random(shape) < density),
            "shadow": mask & (rng.random(shape) < density),
        }
    copies = [array.copy() for array in (image, *marks.values())]
    with suppress(DeshadowError):
        result = remove_shadow(image, **marks, method=method)
        assert (result.image.shape, result.image.dtype) == (image.shape, dtype)
        for output in (result.image, result.relit, result.dense_scale, result.sparse_scale):
            assert np.isfinite(output).all()
    assert all(map(np.array_equal, copies, (image, *marks.values())))
