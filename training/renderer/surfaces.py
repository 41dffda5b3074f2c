"""Draw the surfaces on which shadows fall, as (h, w, 3) linear reflectance.

Many have dark parts, which the networks must learn to tell from shadows.
"""

import string

import cv2
import numpy as np

from napari_deshadow.core.types import Array

from .chance import (
    Rng,
    Size,
    blend,
    displace,
    log_uniform,
    ramp,
    random_homography,
    random_tint,
    smooth_noise,
    value_or_zero,
    weighted_choice,
)
from .grounds import Grounds
from .shapes import SUPERSAMPLING, Sketch, half_plane, patch, random_direction, random_point

# The relative frequency of each kind of surface.
SETTINGS = {"ground": 3.9, "plain": 2.3, "photo": 1.4, "page": 2.4}
LETTERS = np.array(list(string.ascii_lowercase * 3 + string.ascii_uppercase + " " * 20 + "0123.,"))
FONTS = (0, 1, 2, 3, 4, 6, 7)  # OpenCV's Hershey faces


def _recolour(rng: Rng, colour: Array, level: float) -> Array:
    """Give a texture a new contrast, saturation, tint and mean brightness."""
    mean = colour[::4, ::4].mean(axis=(0, 1)) + np.float32(1e-3)
    contrast = 1.0 if rng.random() < 0.6 else log_uniform(rng, 0.05, 1)
    hue = (mean / mean.mean()) ** rng.uniform(0.1, 1.0)
    hue *= random_tint(rng, 0.1 if rng.random() < 0.82 else 0.6)
    target = hue / hue.mean() * level
    return cv2.transform(
        colour, np.column_stack([np.diag(contrast * target / mean), (1 - contrast) * target])
    )


def material(rng: Rng, grounds: Grounds, size: Size, level: float) -> Array:
    """Return a scanned material of mean reflectance ``level``, perhaps paved or striped."""
    colour = _recolour(rng, grounds.surface(rng, size), level)
    pattern = weighted_choice(rng, {"none": 7.5, "paving": 1.7, "stripes": 1.0})
    if pattern == "none":
        return colour
    view = random_homography(
        rng, size, 1 / log_uniform(rng, 9, 90), np.array([99, 99]), rng.uniform(0, 7)
    )
    y, x = np.indices(size[::-1], np.float32)
    # (u, v) are coordinates on the tilted plane, in which a stripe or a paving stone is 1 wide.
    u, v, w = (float(a) * x + float(b) * y + float(c) for a, b, c in view)
    u = u / w
    v = v / w
    # The width of a pixel, in the same units.
    pixel = float(np.hypot(*view[0, :2] - 99 * view[2, :2])) + 1e-3
    if pattern == "stripes":
        colour = colour if rng.random() < 0.5 else cv2.blur(colour, (31, 31)) * 1.5  # plain cloth
        v += smooth_noise(rng, size, 70) * rng.uniform(0, 0.5)
        band = np.clip((rng.uniform(0.1, 0.3) - np.abs(v - np.floor(v) - 0.5)) / pixel + 0.5, 0, 1)
        return blend(colour, colour * (random_tint(rng, 0.3) * log_uniform(rng, 0.03, 0.6)), band)
    # Paving: every second row of stones may be offset by half a stone.
    stone_length = rng.choice([1, 2, 2, 9]).item()
    row_offset = rng.choice([0, 0.5]).item()
    u = u / stone_length + np.floor(v) * row_offset
    # Each stone takes one of 256 random shades, by a hash of its position.
    light = rng.normal(0, log_uniform(rng, 0.01, 0.45), (256, 1))
    warmth = rng.normal(0, log_uniform(rng, 0.01, 0.25), (256, 1))
    shades = np.exp(light + warmth * [1, 0, -1])
    index = (np.floor(u) * 37 + np.floor(v) * 101).astype(np.int32) & 255
    colour *= shades.astype(np.float32).take(index, axis=0)
    gap = np.minimum(np.abs(u - np.rint(u)), np.abs(v - np.rint(v))) / pixel
    joint = np.clip(log_uniform(rng, 0.5, 2.5) - gap, 0, 1)
    return blend(colour, colour * log_uniform(rng, 0.08, 2.2), joint)


def _ground(rng: Rng, grounds: Grounds, size: Size) -> tuple[Array, Array]:
    """Draw outdoor ground of up to five materials, which may lie at different heights."""
    level = log_uniform(rng, 0.12, 0.4)
    colour = material(rng, grounds, size, level)
    rise = np.zeros(size[::-1], np.float32)
    for _ in range(rng.choice(5, p=(0.25, 0.32, 0.23, 0.13, 0.07))):
        kind = weighted_choice(rng, {"half": 3, "band": 2, "patch": 1.5})
        if kind == "patch":
            cover = patch(rng, size, log_uniform(rng, 15, 80), round_=rng.random() < 0.4)
        else:
            cover = half_plane(rng, size, log_uniform(rng, 3, 60) if kind == "band" else None)
        if rng.random() < 0.4:
            roughness = log_uniform(rng, 0.7, 4)
            wobble = [roughness * smooth_noise(rng, size, 2 * roughness + 1) for _ in range(2)]
            cover = displace(cover, *wobble)
        other_level = min(level * log_uniform(rng, 0.13, 3), 0.8)
        if rng.random() < 0.28:  # a background, which is often gloomy
            other = _recolour(
                rng, grounds.photo(rng, size), other_level * log_uniform(rng, 0.15, 1)
            )
        elif rng.random() < 0.3:  # the same material, but wet, rusty or weathered
            other = colour[::-1, ::-1] * (random_tint(rng, 0.15) * log_uniform(rng, 0.3, 0.8))
        else:
            other = material(rng, grounds, size, other_level)
        colour = blend(colour, other, cover)
        height = value_or_zero(rng, rng.normal(0, 7), chance=0.4)
        rise += cover * (height - rise)
        if rng.random() < 0.35:  # a crack or a ledge between the two
            seam = cv2.GaussianBlur(cover, (0, 0), log_uniform(rng, 0.6, 2.5))
            colour *= (1 - rng.uniform(1.5, 3.7) * seam * (1 - seam))[..., None]
    return colour, rise


def _plain(rng: Rng, grounds: Grounds, size: Size) -> tuple[Array, Array]:
    """Draw a wall, a table or a floor: one material, often smooth or strongly coloured."""
    colour = material(rng, grounds, size, log_uniform(rng, 0.15, 0.6))
    if rng.random() < 0.65:
        grain = log_uniform(rng, 0.03, 0.6)
        colour = colour * grain + colour[::4, ::4].mean(axis=(0, 1)) * (1 - grain)
    return colour * np.minimum(random_tint(rng, 0.6), 1.5), np.zeros(size[::-1], np.float32)


def _photo(rng: Rng, grounds: Grounds, size: Size) -> tuple[Array, Array]:
    """Draw part of a real photo. One hue is often dyed, which gives dark objects real outlines."""
    colour = grounds.photo(rng, size)
    logs = np.log(cv2.GaussianBlur(colour, (0, 0), 0.7) + np.float32(0.02))
    hues = cv2.transform(logs, np.array([[1, -1, 0], [0.5, 0.5, -1]], np.float32))
    chosen_hue = hues[rng.integers(size[1]), rng.integers(size[0])]
    hue_distance = cv2.magnitude(*cv2.split(hues - chosen_hue))
    similarity = np.clip((rng.uniform(0.5, 1) - hue_distance) * 5, 0, 1)
    if rng.random() < 0.6 and similarity.mean() < 0.7:
        grey = cv2.transform(colour, np.full((3, 3), 1 / 3, np.float32))
        colour = blend(
            colour, grey * (random_tint(rng, 0.2) * log_uniform(rng, 0.03, 0.9)), similarity
        )
    if rng.random() < 0.3:
        colour = blend(
            colour, material(rng, grounds, size, log_uniform(rng, 0.1, 0.5)), half_plane(rng, size)
        )
    return colour, cv2.GaussianBlur(similarity, (0, 0), 2) * rng.normal(0, 3)


def _text(rng: Rng, size: Size) -> Array:
    """Return the cover of lines of text, from small print to a broad pen."""
    side = max(size) * SUPERSAMPLING
    canvas = np.zeros((side, side), np.uint8)
    height = log_uniform(rng, 5, 22) if rng.random() < 0.62 else log_uniform(rng, 22, 130)
    font = FONTS[rng.integers(len(FONTS))]
    weight = max(round(height * rng.uniform(0.04, 0.17)), 1)
    left = int(rng.uniform(-0.1, 0.3) * side)
    gaps = rng.uniform(0, 0.35)
    for row in np.arange(rng.uniform(0, 0.3) * side, side, height * rng.uniform(1.3, 2.6)):
        if rng.random() > gaps:
            words = "".join(rng.choice(LETTERS, int(side / height * rng.uniform(0.6, 1.4)) + 1))
            cv2.putText(canvas, words, (left, int(row)), font, height / 24, 255, weight)
    turn = rng.normal(0, 0.12) + np.pi / 2 * rng.choice([0, 0, 1])
    view = random_homography(rng, size, 1, np.array([side, side]) / (2 * SUPERSAMPLING), turn)
    small = cv2.resize(
        canvas, None, fx=1 / SUPERSAMPLING, fy=1 / SUPERSAMPLING, interpolation=cv2.INTER_AREA
    )
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    cover = cv2.warpPerspective(small, view, size, flags=flags) / np.float32(255)
    if rng.random() < 0.4:  # handwriting
        shake = [smooth_noise(rng, size, height / 2) * (height / 16) for _ in range(2)]
        cover = displace(cover, *shake)
    return cover


def _page(rng: Rng, grounds: Grounds, size: Size) -> tuple[Array, Array]:
    """Draw a page with text and figures, which may lie on a desk."""
    paper = random_tint(rng, 0.08) * 0.7
    grain = 1 + log_uniform(rng, 0.003, 0.03) * smooth_noise(rng, size, log_uniform(rng, 1.5, 30))
    colour = grain[..., None] * paper
    for _ in range(rng.choice(4, p=(0.3, 0.2, 0.25, 0.25))):
        if rng.random() < 0.35:
            panel = grounds.photo(rng, size) * log_uniform(rng, 0.1, 1)
        elif rng.random() < 0.5:  # a figure as dark as a shadow
            panel = colour * (random_tint(rng, 0.1) * log_uniform(rng, 0.02, 0.3))
        else:
            panel = colour * np.minimum(random_tint(rng, 0.7) * log_uniform(rng, 0.1, 0.9), 1)
        colour = blend(colour, panel, patch(rng, size, log_uniform(rng, 12, 60), round_=False))
    colour = blend(
        colour, colour * (random_tint(rng, 0.3) * log_uniform(rng, 0.01, 0.25)), _text(rng, size)
    )
    if rng.random() < 0.35:
        desk = material(rng, grounds, size, log_uniform(rng, 0.02, 0.5))
        colour = blend(
            desk, colour, patch(rng, size, rng.uniform(0.8, 1.3) * size[1], round_=False)
        )
    return colour, np.zeros(size[::-1], np.float32)


def _marks(rng: Rng, size: Size) -> Array:
    """Return the cover of cracks, cables or litter."""
    sketch = Sketch(size)
    width = log_uniform(rng, 0.6, 5)
    steps = rng.choice([2, 3, 25])
    for _ in range(rng.integers(1, 5 if steps > 3 else 30)):
        directions = random_direction(rng) * np.exp(1j * np.cumsum(rng.normal(0, 0.3, steps)))
        sketch.line(random_point(rng, size) + np.cumsum(directions) * rng.uniform(1, 9), width)
    return sketch.cover()


def _stains(rng: Rng, size: Size) -> Array:
    """Return the cover of damp, rust or lichen. Unlike a shadow's, its edge is fractal."""
    length = log_uniform(rng, 25, 110)
    stretch = log_uniform(rng, 1, 3)
    field = sum(smooth_noise(rng, size, length / 3**n, stretch) * 0.62**n for n in range(4))
    return np.clip((field - rng.uniform(0.2, 1.2)) * log_uniform(rng, 0.8, 6), 0, 1)


def random_surface(
    rng: Rng, grounds: Grounds, size: Size, setting: str, *, even: bool = False
) -> tuple[Array, Array]:
    """Draw a surface, with its wear and its stains.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of all random choices.
    grounds : Grounds
        The photos and scans to draw from.
    size : (width, height)
        The size of the result, in pixels.
    setting : str
        One of `SETTINGS`.
    even : bool
        Whether the surface must be about as bright on one side as on the other.

    Returns
    -------
    colour : (h, w, 3) float array
        The linear reflectance.
    rise : (h, w) float array
        The number of pixels by which the surface's height shifts a shadow.
    """
    makers = {"ground": _ground, "plain": _plain, "photo": _photo, "page": _page}
    colour, rise = makers[setting](rng, grounds, size)
    if rng.random() < 0.4:
        colour = blend(
            colour,
            colour * (random_tint(rng, 0.3) * log_uniform(rng, 0.05, 2.5)),
            _marks(rng, size),
        )
    if setting == "ground" and rng.random() < 0.25:
        stained = colour * (random_tint(rng, 0.12) * log_uniform(rng, 0.3, 1.8))
        colour = blend(colour, stained, _stains(rng, size))
    if setting == "ground" and rng.random() < 0.1:
        colour = blend(
            colour, colour * (random_tint(rng, 0.5) * log_uniform(rng, 0.05, 3)), _text(rng, size)
        )
    max_wear = {"page": 0.04, "plain": 0.14}.get(setting, 0.25)
    wear = smooth_noise(rng, size, log_uniform(rng, 12, 120)) * log_uniform(
        rng, max_wear / 12, max_wear
    )
    slope = ramp(rng, size) * log_uniform(rng, 0.02, 0.08 if even else 0.4)
    return colour * np.exp(wear + slope)[..., None], rise
