"""The kernels that render full-size pixels, each against plain NumPy, SciPy or OpenCV."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy import ndimage

from napari_deshadow.core.model.photo import prepare_photo
from napari_deshadow.core.model.stages import Relighting
from napari_deshadow.core.numerics.planes import ResampledField, Taps, as_interleaved, as_planes
from napari_deshadow.core.rendering import denoise, edge_upsampling, pixel_conversion
from napari_deshadow.core.rendering.gain import Gain
from napari_deshadow.core.rendering.noise import NoiseGuide
from napari_deshadow.core.rendering.octaves import Octave, estimate_noise

SHAPES = [(3, 37, 70), (1, 40, 33), (5, 6, 7), (2, 3, 4)]


def random(shape, seed=0, low=0.0, high=1.0):
    return np.random.default_rng(seed).uniform(low, high, shape).astype(np.float32)


def sampled(plane, rows, columns):
    return ndimage.map_coordinates(plane, [rows, columns], order=1, mode="nearest")


def on_grid(planes, rows, columns):
    return np.array([sampled(item, *np.meshgrid(rows, columns, indexing="ij")) for item in planes])


def opencv_down(planes):
    return np.array([cv2.pyrDown(plane) for plane in planes])


def opencv_up(planes, shape):
    return np.array([cv2.pyrUp(plane)[: shape[1], : shape[2]] for plane in planes])


@pytest.mark.parametrize("shape", SHAPES)
def test_a_field_is_resampled_linearly_and_its_edge_repeats(shape):
    field = random(shape)
    rows, columns = (np.linspace(-2, side + 1, 45) for side in shape[1:])
    actual = ResampledField.from_field(
        field, Taps.at(rows[20:], shape[1]), Taps.at(columns, shape[2])
    ).to_planes()
    np.testing.assert_allclose(actual, on_grid(field, rows[20:], columns), atol=1e-5)
    own_size = (Taps.at(np.arange(-2, side + 3), side) for side in shape[1:])
    padded = np.pad(field, ((0, 0), (2, 3), (2, 3)), "edge")
    np.testing.assert_array_equal(ResampledField.from_field(field, *own_size).to_planes(), padded)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_pyramid_is_opencvs(shape):
    planes = random(shape)
    half = denoise.pyramid_down(planes)
    np.testing.assert_allclose(half, opencv_down(planes), atol=1e-5)
    np.testing.assert_allclose(denoise.pyramid_up(half, shape), opencv_up(half, shape), atol=1e-5)


@pytest.mark.parametrize("shape", [(2, 1, 1), (1, 2, 9), (1, 9, 1)])
def test_flat_ground_has_no_noise_however_thin_it_is(shape):
    planes = np.full(shape, 0.5, np.float32)
    octave = Octave(*np.ones((3, 2)))
    np.testing.assert_allclose(
        estimate_noise(denoise.PyramidLevel(planes, planes[0]), [octave] * 3), 0, atol=1e-6
    )


def reference_components(planes):
    """Return an octave's brightness and colour, and their local powers."""
    smooth = opencv_up(opencv_down(planes), planes.shape)
    detail = planes - smooth
    hue = np.maximum(smooth, 0) + denoise.INTENSITY_FLOOR
    brightness = hue * detail.sum(axis=0) / hue.sum(axis=0)
    powers = detail.mean(axis=0) ** 2, ((detail - brightness) ** 2).mean(axis=0)
    powers = [ndimage.uniform_filter(power, denoise.WINDOW, mode="mirror") for power in powers]
    return (brightness, detail - brightness), powers


def fade(shade):
    return np.clip(denoise.FADE_SLOPE * (shade - denoise.MIN_SHADE), 0, 1)


def reference_noise(planes, shade, octaves):
    total = np.zeros_like(planes)
    if octaves[1:]:
        total = opencv_up(
            reference_noise(opencv_down(planes), shade[::2, ::2], octaves[1:]), planes.shape
        )
    for part, power, model in zip(
        *reference_components(planes), octaves[0].as_array().T, strict=True
    ):
        noise, target, undershoot, oversubtraction = model
        loss = np.maximum(shade, 0)
        excess = noise * ((1 - loss) ** -2 - 1)
        undershoot = undershoot * fade(loss)
        most = 1 - np.sqrt(target / (target + excess)) * (1 - undershoot)
        explained = (excess + undershoot * (target + excess)) * oversubtraction
        total += part * np.minimum(explained / (power + 1e-14), most)
    return total


@pytest.mark.parametrize("shape", SHAPES[:3])
@pytest.mark.parametrize("undershoot", [0.0, 0.4])
def test_denoising_matches_its_formula(shape, undershoot):
    planes = random(shape, low=-0.1)
    shade = random(shape[1:], 1, -0.3, 0.9)
    power = denoise.PyramidLevel(planes, shade).power()
    np.testing.assert_allclose(power, reference_components(planes)[1], atol=1e-6)

    noise = np.array([0.02, 0.002])
    octaves = [Octave(noise / n, np.array([0.01, 0.03]), np.full(2, undershoot)) for n in (1, 30)]
    coarse = random((shape[0], 4, 5), 2)
    positions = [np.linspace(0, 3, side) for side in shape[1:]]
    fine = reference_noise(planes, shade, octaves)
    enlarged = on_grid(coarse, *positions)
    for guide, removed, rows in (
        (NoiseGuide(octaves, coarse, 0.8), fine + enlarged, np.s_[:]),
        (NoiseGuide(octaves, None, 0.8), fine, np.s_[3:5]),
        (NoiseGuide([], coarse, 0.8), enlarged, np.s_[:]),
    ):
        actual = planes.copy()
        guide.denoise(actual, shade, *map(Taps.at, positions, (4, 5)), rows)
        expected = planes - 0.8 * removed * fade(shade)
        np.testing.assert_allclose(actual[:, rows], expected[:, rows], atol=2e-5)
        np.testing.assert_array_equal(actual[:, fade(shade) == 0], planes[:, fade(shade) == 0])


@pytest.mark.parametrize("with_offset", [False, True])
def test_the_gain_follows_the_relighting_and_spares_lit_pixels(with_offset):
    photo = prepare_photo(random((854, 1280, 2)), alpha=False)
    scale = random((30, 40, 2), 1, 0.2, 1.2)
    offset = random((30, 40, 2), 2, -0.1, 0.1) if with_offset else np.zeros_like(scale)
    scale[:10] = 1
    offset[:10] = 0
    scale[5] = np.nextafter(np.float32(1), np.float32(2))
    box = np.s_[10:40, 20:60]
    tile = np.s_[25:75, 47:110]
    gain = Gain(photo, Relighting(box, scale, offset if with_offset else None, floor=0.1))
    light = as_planes(photo.light(tile))
    actual = light.copy()
    gain.apply(actual, *gain.taps_at(tile))
    positions = [
        np.arange(t.start, t.stop) / 2 - 0.25 - b.start for t, b in zip(tile, box, strict=True)
    ]
    scales, offsets = (on_grid(as_planes(field), *positions) for field in (scale, offset))
    np.testing.assert_allclose(actual, (light + 0.1 + offsets) / scales - 0.1, atol=1e-5)
    np.testing.assert_array_equal(actual[:, :13], light[:, :13])

    corners = np.array([[45, 90], [25, 47]])
    parts = [np.s_[:, 20:28, 43:51], np.s_[:, :8, :8]]
    patches = pixel_conversion.read_patches(photo, corners, 8)
    shade = gain.apply_to_patches(patches, corners)
    np.testing.assert_allclose(patches, np.hstack([actual[part] for part in parts]), atol=1e-5)
    np.testing.assert_allclose(1 - shade, np.hstack([scales[item] for item in parts]).mean(0), 1e-5)


def reference_upsampling(guide, loss, light, rows, columns):
    fields = on_grid(guide.fields, rows, columns)
    hardness, down, right, curvature, relit, noise, marks = fields[:7]
    limits = fields[7:]
    least, most = np.split(limits, 2)
    scale = 1 - loss.mean(axis=0)
    grey = np.maximum(light.mean(axis=0), 0) + guide.floor
    y, x = np.indices(scale.shape)
    down = down * guide.zoom
    right = right * guide.zoom
    steps = (-edge_upsampling.ACROSS, edge_upsampling.ACROSS)
    sides = [sampled(grey / scale, y + step * down, x + step * right) for step in steps]
    observed = grey / np.median([relit, *sides], axis=0)
    profile = []
    for along in np.linspace(
        -edge_upsampling.ALONG, edge_upsampling.ALONG, edge_upsampling.SAMPLES
    ):
        aside = curvature * along**2 / 2
        at = y + right * along - down * aside, x - down * along - right * aside
        profile.append(sampled(observed, *at))
    median = np.median(profile, axis=0)
    change = 0
    for target, level in ((median, noise), (observed, marks)):
        rest = target - scale - change
        level = level * median
        change = change + np.where(np.abs(rest) > level, rest - level**2 / (rest + 1e-20), 0)
    span = most - least
    return np.clip(loss - span * change * hardness / span.mean(axis=0), least, most)


@pytest.mark.parametrize("bands", [1, 3])
def test_edge_upsampling_matches_its_formula(bands):
    lows = [0, -1, -1, -0.5, 0.5, 0, 0] + [0.0] * bands + [0.6] * bands
    highs = [1, 1, 1, 0.5, 1.5, 0.1, 0.3] + [0.2] * bands + [0.9] * bands
    fields = as_planes(random((9, 11, len(lows)), 0, lows, highs))
    guide = edge_upsampling.EdgeGuide(np.ones((9, 11), bool), fields, 0.02, 4.0)
    loss = random((bands, 36, 44), 1, 0.3, 0.5)
    light = random((bands, 36, 44), 2, 0.3, 0.8)
    positions = [np.arange(side) / 4 - 0.375 for side in (36, 44)]
    expected = reference_upsampling(guide, loss, light, *positions)
    taps = [*map(Taps.at, positions, (9, 11))]
    actual = loss.copy()
    replace(guide, active=~guide.active).upsample(actual, light, *taps)
    np.testing.assert_array_equal(actual, loss)
    guide.upsample(actual, light, *taps)
    assert np.abs(actual - loss).mean() > 0.02
    np.testing.assert_allclose(actual, expected, atol=1e-4)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize(
    ("channels", "options"),
    [
        (1, {}),
        (3, {}),
        (3, {"nodata": 7}),
        (3, {"alpha": True, "nodata": float("nan")}),
        (4, {"alpha": True, "value_range": (10, 200)}),
        (6, {"nodata": 0, "value_range": (-20, 1e6)}),
    ],
)
def test_the_integer_fast_path_matches_the_general_path(dtype, channels, options):
    rng = np.random.default_rng(channels)
    tile = np.s_[3:40, 5:77]
    image = rng.integers(0, 255, (50, 80, channels)).astype(dtype) ** (1 + (dtype == np.uint16))
    photo = prepare_photo(image, **options)
    light = pixel_conversion.read_light(photo, tile)
    np.testing.assert_allclose(as_interleaved(light), photo.light(tile), rtol=1e-6)

    steps = rng.integers(-255, 255, light.shape) * (rng.random(light.shape) < 0.7)
    change = np.float32(steps * (1 + 100 * (dtype == np.uint16)) / photo.level)
    expected = image[tile].copy()
    pixel_conversion.store_change(photo, tile, as_interleaved(change), expected)
    padded = np.pad(light + change, ((0, 0), (2, 1), (3, 1)))
    inner = np.s_[2:39, 3:75]
    for canvas in (np.full_like(image, 9), np.full(image.shape, 9, dtype, "F")):
        pixel_conversion.store_light(photo, tile, padded, inner, canvas[tile])
        np.testing.assert_array_equal(canvas[tile], np.where(expected != image[tile], expected, 9))
