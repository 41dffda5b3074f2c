"""Compose random flat scenes with known shadows.

A surface is lit by a source and by ambient light. Each shadow multiplies both, so the scene can be
rendered again under any subset of its shadows. That gives the exact truth.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_deshadow.core.numerics.resampling import band_mean, blur, repeat_bands
from napari_deshadow.core.types import Array

from .borders import with_dark_border
from .cameras import CameraPipeline, random_camera
from .chance import (
    Rng,
    Size,
    blend,
    displace,
    log_uniform,
    ramp,
    random_tint,
    smooth_noise,
    value_or_zero,
    weighted_choice,
)
from .grounds import Grounds
from .markings import with_inlays, with_markings
from .objects import random_object
from .shadows import (
    MIN_DEPTH,
    Shadow,
    cast_by_object,
    cast_from_outside,
    light_lost,
    make_shadow,
    object_like_shadow,
    page_shading,
    through_glass,
    under_lamps,
)
from .shapes import BROKEN, OCCLUDERS, half_plane, random_direction
from .surfaces import SETTINGS, random_surface

SIZE = (288, 192)
# The probabilities of 0, 1, 2 and 3 shadows from outside the frame.
SHADOW_COUNTS = (0.06, 0.55, 0.27, 0.12)
# The relative frequency of each setting among the scenes without a shadow.
SHADOWLESS_SETTINGS = {"ground": 2.5, "plain": 5.0, "photo": 1.9, "page": 0.6}
# These kinds of occluder may be inverted, into light that falls through a gap.
GAPS = ("polygon", "half", "bars", "dapples")
# The probabilities that a suitable scene with a shadow has markings, inlays or a dark border.
MARKING_CHANCE = 0.25
INLAY_CHANCE = 0.45
BORDER_CHANCE = 0.4
# The probability that a page's shadow is a gradual falloff of the light.
PAGE_SHADING_CHANCE = 0.35
# For each setting, the probabilities of 0, 1, 2 and more objects on the ground.
OBJECT_COUNTS = {
    "ground": (0.38, 0.27, 0.17, 0.08, 0.04, 0.03, 0.03),
    "plain": (0.7, 0.2, 0.1),
    "photo": (0.55, 0.27, 0.12, 0.06),
    "page": (0.8, 0.2),
}
# The probabilities that a shadow is cast under several lamps, and that it is cast by glass.
LAMP_CHANCE = {"ground": 0.03, "plain": 0.16, "photo": 0.08, "page": 0.4}
GLASS_CHANCE = 0.17


@dataclass(frozen=True, eq=False)
class Lighting:
    """The (h, w, 3) source light and ambient light that a scene reflects without shadows."""

    source: Array
    ambient: Array

    def under(self, shadows: list[Shadow]) -> Array:
        """Return the (h, w, 3) light that is left under these shadows."""
        source = self.source
        ambient = self.ambient
        for shadow in shadows:
            source = source * shadow.source
            ambient = ambient * shadow.ambient
        return np.asarray(source + ambient)


@dataclass(frozen=True, eq=False)
class Scene:
    """A rendered photo, and its shadows."""

    image: Array
    """(h, w, 3) uint8."""
    direct: Array
    """(h, w): the source's share of the light with no shadow. On a face turned away it is 0."""
    cast: list[Shadow]
    """The shadows of occluders outside the frame."""
    beside: list[Shadow]
    """The shadows that objects in the frame cast beside themselves."""
    lighting: Lighting
    """The light without the tiny shadows in rough ground, which no relighting can restore."""
    camera_pipeline: CameraPipeline
    blank: Array
    """(h, w): the cover of a blank border."""

    def ideal(self, shadows: list[Shadow]) -> Array:
        """Return the (h, w, 3) photo from 0 to 1 with only these shadows, free of noise."""
        picture = self.camera_pipeline.ideal(self.lighting.under(shadows))
        return blend(picture, self.image / np.float32(255), self.blank)

    def matte(self, shadows: list[Shadow]) -> Array:
        """Return the (h, w) log light that these shadows take, over the deepest one's depth."""
        visible = np.ones_like(self.direct)
        depth = MIN_DEPTH
        for shadow in shadows:
            visible = visible * (1 - shadow.hidden)
            depth = max(depth, shadow.depth)
        return light_lost(1 - visible, self.direct) / depth


def _ambient(rng: Rng, indoors: bool) -> Array:
    """Return the (3,) share of the light that is left in the umbra."""
    depth = rng.uniform(0.3, 1.3) if rng.random() < 0.35 else rng.uniform(1.0, 3.2)
    bluenesses = {"sky": rng.uniform(0.03, 0.28), "grey": 0.0, "warm": -rng.uniform(0.03, 0.25)}
    if indoors:
        frequencies = {"sky": 2, "grey": 2.2, "warm": 2.5}
    else:
        frequencies = {"sky": 6.5, "grey": 2.2, "warm": 1.5}
    blueness = bluenesses[weighted_choice(rng, frequencies)]
    colour = np.exp(-depth * (1 + blueness * np.array([0.8, 0.15, -0.95], np.float32)))
    return np.minimum(colour * random_tint(rng, 0.03), 0.9).astype(np.float32)


def _stairs(rng: Rng, size: Size) -> tuple[Array, Array]:
    """Return the cover of a staircase's risers, and how many pixels it shifts a shadow."""
    steps = (ramp(rng, size) + 1) * log_uniform(rng, 1, 5)
    along = steps - np.floor(steps)
    risers = blur((along < rng.uniform(0.2, 0.7)).astype(np.float32), 0.7)
    return risers, np.minimum(along * 2, 1) * rng.normal(0, 14)


def _blank_border(rng: Rng, size: Size) -> Array:
    """Return the cover of a blank border, as scans and mosaics have."""
    inside = np.zeros(size[::-1], np.uint8)
    axes = np.multiply(size, rng.uniform(0.8, 1.2))
    box = ((size[0] / 2, size[1] / 2), tuple(axes), rng.normal(0, 15))
    if rng.random() < 0.5:
        cv2.ellipse(inside, box, 255, -1, cv2.LINE_AA)
    else:
        cv2.fillPoly(inside, [cv2.boxPoints(box).astype(np.int32)], 255, cv2.LINE_AA)
    return 1 - inside / np.float32(255)


def _hidden_per_band(rng: Rng, outline: Array, setting: str, first: bool) -> Array:
    """Return the (h, w, 3) share of the source that an occluder outside the frame hides."""
    if rng.random() < LAMP_CHANCE[setting]:
        return under_lamps(rng, outline)
    if first and 0.04 < outline.mean() < 0.4 and rng.random() < GLASS_CHANCE:
        return through_glass(rng, outline)
    is_faint = not first and rng.random() < 0.25
    # This is drawn even if it is not used, which keeps the later draws the same.
    transmitted = random_tint(rng, 0.05) * log_uniform(rng, 0.08, 0.5)
    hidden = repeat_bands(outline, 3)
    return hidden * (1 - transmitted) if is_faint else hidden


def _lighting(
    rng: Rng, colour: Array, facing: Array, ambient: Array, setting: str
) -> tuple[Lighting, Array]:
    """Return the light that a surface reflects, and the source's (h, w) share of it."""
    size = facing.shape[::-1]
    fill = np.exp(smooth_noise(rng, size, 110) * log_uniform(rng, 0.005, 0.1))
    folds = rng.choice(3, p=(0.7, 0.22, 0.08))
    if setting in ("ground", "photo"):
        for _ in range(folds):
            # One side of a fold sees more or less of the sky.
            side = blur(half_plane(rng, size), log_uniform(rng, 0.6, 6))
            fill *= np.exp(side * rng.normal(0, 0.4))
    direct = facing * float(1 - ambient.mean())
    sheen = float(colour[::8, ::8].mean()) * log_uniform(rng, 0.02, 0.3)
    sheen = value_or_zero(rng, sheen, chance=0.35)
    source = (colour + sheen) * (facing[..., None] * (1 - ambient))
    share = direct / (direct + float(ambient.mean()) * fill)
    return Lighting(source, colour * (fill[..., None] * ambient)), share


def random_scene(
    rng: Rng,
    grounds: Grounds,
    size: Size = SIZE,
    zoom: float = 1.0,
    *,
    shadowless: bool = False,
    disguised: bool = False,
) -> Scene:
    """Light a random surface with a source and ambient light, and hide part of the source.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of all random choices.
    grounds : Grounds
        The photos and scans that surfaces are made from.
    size : (width, height)
        The size of the photo, in pixels.
    zoom : float
        The factor, 1 or more, by which shadows and their penumbras are enlarged.
    shadowless : bool
        Whether to render no shadow. Most such scenes have markings instead.
    disguised : bool
        Whether to cast a single shadow from outside that looks like an object: compact, sharp and
        often coloured.

    Returns
    -------
    Scene
    """
    # 1. Choose the setting and the light, and draw the surface.
    setting = weighted_choice(rng, SHADOWLESS_SETTINGS if shadowless else SETTINGS)
    sun = random_direction(rng)
    shaded_page = (
        setting == "page" and not (shadowless or disguised) and rng.random() < PAGE_SHADING_CHANCE
    )
    ambient = _ambient(rng, indoors=setting in ("page", "plain"))
    soft = rng.random() < (0.5 if setting in ("page", "plain") else 0.22)
    softness = (log_uniform(rng, 3, 45) if soft else log_uniform(rng, 0.45, 4)) * zoom
    # On a page with no cast shadow, any strong falloff of the light counts as the shadow.
    even = setting == "page" and (shadowless or shaded_page)
    colour, rise = random_surface(rng, grounds, size, setting, even=even)
    if setting in ("ground", "plain") and rng.random() < (0.9 if shadowless else MARKING_CHANCE):
        colour = with_markings(rng, colour)
    if shaded_page:
        ambient = (ambient ** (rng.uniform(1.5, 3.2) / -np.log(ambient).mean())).astype(np.float32)

    # 2. Infer a relief from the surface's texture. `facing` is the share of the source's light that
    # a pixel receives, and `rise` is the number of pixels by which its height shifts a shadow.
    grey = np.log(band_mean(colour) + np.float32(0.01))
    broad = blur(grey, 2.5)
    # A page's texture is ink, which has no height.
    roughness = 0.0 if setting == "page" else 1.0
    relief = np.clip(grey - broad, -1, 1) * roughness
    # Part of a rough surface's grain is the sun's own small shadows, which a cast one wipes out.
    grain = np.exp(relief * rng.uniform(-0.15, 0.3))
    sun_x = np.full_like(grey, sun.real)
    sun_y = np.full_like(grey, sun.imag)
    slopes = displace(relief, sun_x, sun_y) - displace(relief, -sun_x, -sun_y)
    slopes *= value_or_zero(rng, rng.uniform(0, 0.7), chance=0.6)
    leaning = np.exp((broad - broad.mean()) * rng.normal(0, 0.08) * roughness)
    colour = colour / grain[..., None]
    facing = grain * leaning
    object_shadows: list[Array] = []
    rise = rise + relief * log_uniform(rng, 0.2, 5)

    # 3. Add stairs and objects.
    if setting == "ground" and rng.random() < 0.1:
        risers, steps = _stairs(rng, size)
        facing = facing * (1 - risers * rng.uniform(-0.3, 0.75))
        rise = rise + steps
    chances = OBJECT_COUNTS["plain" if shadowless else setting]
    for _ in range(round(rng.choice(len(chances), p=chances) / zoom**2)):
        ground_object = random_object(rng, grounds, size, sun)
        cover = ground_object.cover
        if not 0 < cover.mean() < 0.7:
            continue
        # The ground is darker where an object touches it.
        contact = 1 - rng.uniform(0, 0.95) * blur(cover, log_uniform(rng, 1, 5))
        colour = blend(colour * contact[..., None], ground_object.colour, cover)
        facing = facing + cover * (ground_object.facing - facing)
        slopes = slopes * (1 - cover)
        rise = rise + cover * (rng.normal(0, 8) + ground_object.facing * rng.normal(0, 5))
        object_shadows = [hidden * (1 - cover) for hidden in object_shadows]
        if rng.random() < 0.4 and not shadowless:
            object_shadows.append(cast_by_object(rng, cover, sun, softness))

    # 4. Draw the outlines of the shadows that fall from outside the frame.
    outlines: list[Array] = []
    kind = first_kind = weighted_choice(rng, OCCLUDERS)
    nothing_outside = (
        shadowless or disguised or shaded_page or (object_shadows and rng.random() < 0.25)
    )
    for _ in range(0 if nothing_outside else rng.choice(4, p=SHADOW_COUNTS)):
        hidden = cast_from_outside(rng, size, kind, softness, zoom)
        outlines.append(displace(hidden, rise * sun.real, rise * sun.imag))
        # Foliage is not mixed with other kinds of occluder.
        next_kind = weighted_choice(rng, OCCLUDERS)
        if next_kind not in BROKEN and kind not in BROKEN:
            kind = next_kind
    # Light through a gap makes patches and stripes. It makes no figures: a pale figure is paint.
    if (
        len(outlines) == 1
        and outlines[0].mean() > 0.12
        and first_kind in GAPS
        and rng.random() < 0.2
    ):
        outlines = [1 - outlines[0]]

    # 5. Add materials that are easily confused with the shadow, and complete the shadows.
    if outlines and setting != "page" and rng.random() < BORDER_CHANCE:
        colour = with_dark_border(rng, grounds, colour, outlines[0])
    if outlines and rng.random() < INLAY_CHANCE:
        colour = with_inlays(rng, colour, outlines[0])
    blank = _blank_border(rng, size) if rng.random() < 0.04 else np.zeros(size[::-1], np.float32)
    lighting, direct = _lighting(rng, colour, facing, ambient, setting)
    direct *= 1 - blank
    cast = [
        make_shadow(rng, outline, _hidden_per_band(rng, outline, setting, index == 0), direct)
        for index, outline in enumerate(outlines)
    ]
    if disguised:
        outline = object_like_shadow(rng, size)
        tinted = through_glass(rng, outline) if rng.random() < 0.5 else repeat_bands(outline, 3)
        cast.append(make_shadow(rng, outline, tinted, direct))
    if shaded_page:
        shading = page_shading(rng, size)
        cast.append(make_shadow(rng, shading, repeat_bands(shading, 3), direct))
    beside = [
        make_shadow(rng, hidden, repeat_bands(hidden, 3), direct) for hidden in object_shadows
    ]

    # 6. Photograph the scene.
    rough = Lighting(lighting.source * repeat_bands(np.exp(slopes), 3), lighting.ambient)
    light = rough.under(cast + beside)
    camera_pipeline = random_camera(rng, light)
    image = camera_pipeline.record(light, rng)
    if blank.any():
        image = blend(image, np.full_like(image, rng.choice([0, 255])), blank)
    return Scene(image, direct, cast, beside, lighting, camera_pipeline, blank)
