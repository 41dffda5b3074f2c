"""Random scenes with known shadows. Sizes are in pixels of the detector's half-size grid."""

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
    ramp,
    random_tint,
    smooth_noise,
    spread,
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
SHADOW_COUNTS = (0.06, 0.55, 0.27, 0.12)  # the chances of none, one, two and three
SHADOWLESS_SETTINGS = {"ground": 2.5, "plain": 5.0, "photo": 1.9, "page": 0.6}
GAPS = ("polygon", "half", "bars", "dapples")
MARKING_CHANCE = 0.25  # on ground with a shadow
INLAY_CHANCE = 0.45
BORDER_CHANCE = 0.4
PAGE_SHADING_CHANCE = 0.35
OBJECT_COUNTS = {
    "ground": (0.38, 0.27, 0.17, 0.08, 0.04, 0.03, 0.03),
    "plain": (0.7, 0.2, 0.1),
    "photo": (0.55, 0.27, 0.12, 0.06),
    "page": (0.8, 0.2),
}
LAMP_CHANCE = {"ground": 0.03, "plain": 0.16, "photo": 0.08, "page": 0.4}
GLASS_CHANCE = 0.17


@dataclass(frozen=True, eq=False)
class Lighting:
    """The (h, w, 3) light that a scene with no shadow sends back, of each kind."""

    source: Array
    ambient: Array

    def under(self, shadows: list[Shadow]) -> Array:
        """All the light that is left under some shadows."""
        source, ambient = self.source, self.ambient
        for shadow in shadows:
            source, ambient = source * shadow.source, ambient * shadow.ambient
        return np.asarray(source + ambient)


@dataclass(frozen=True, eq=False)
class Scene:
    """A rendered photo, and its shadows."""

    image: Array
    """(h, w, 3) uint8."""
    direct: Array
    """(h, w): the source's share of the light with no shadow. On a face turned away it is 0."""
    cast: list[Shadow]
    """Shadows of things outside the frame."""
    beside: list[Shadow]
    """Shadows that things in the frame throw beside themselves."""
    lighting: Lighting
    """Without the source's own small shadows in rough ground, which no relighting can restore."""
    camera_pipeline: CameraPipeline
    blank: Array
    """(h, w): the cover of a blank surround."""

    def ideal(self, shadows: list[Shadow]) -> Array:
        """(h, w, 3) from 0 to 1: the photo under some of its shadows, free of noise."""
        picture = self.camera_pipeline.ideal(self.lighting.under(shadows))
        return blend(picture, self.image / np.float32(255), self.blank)

    def matte(self, shadows: list[Shadow]) -> Array:
        """(h, w): the light that some shadows take together, over the deepest one's depth."""
        left = np.prod([np.ones_like(self.direct), *(1 - s.hidden for s in shadows)], axis=0)
        return light_lost(1 - left, self.direct) / max([MIN_DEPTH, *(s.depth for s in shadows)])


def _ambient(rng: Rng, indoors: bool) -> Array:
    """(3,): the share of the light that is left in full shadow."""
    depth = rng.uniform(0.3, 1.3) if rng.random() < 0.35 else rng.uniform(1.0, 3.2)
    blueness = {"sky": rng.uniform(0.03, 0.28), "grey": 0.0, "warm": -rng.uniform(0.03, 0.25)}[
        weighted_choice(
            rng, {"sky": 2 if indoors else 6.5, "grey": 2.2, "warm": 2.5 if indoors else 1.5}
        )
    ]
    colour = np.exp(-depth * (1 + blueness * np.array([0.8, 0.15, -0.95], np.float32)))
    return np.minimum(colour * random_tint(rng, 0.03), 0.9).astype(np.float32)


def _stairs(rng: Rng, size: Size) -> tuple[Array, Array]:
    """Where the risers are, and by how many pixels each step shifts a shadow."""
    steps = (ramp(rng, size) + 1) * spread(rng, 1, 5)
    along = steps - np.floor(steps)
    risers = blur((along < rng.uniform(0.2, 0.7)).astype(np.float32), 0.7)
    return risers, np.minimum(along * 2, 1) * rng.normal(0, 14)


def _blank_border(rng: Rng, size: Size) -> Array:
    """The cover of a blank surround, as scans and mosaics have."""
    inside, axes = np.zeros(size[::-1], np.uint8), np.multiply(size, rng.uniform(0.8, 1.2))
    box = ((size[0] / 2, size[1] / 2), tuple(axes), rng.normal(0, 15))
    if rng.random() < 0.5:
        cv2.ellipse(inside, box, 255, -1, cv2.LINE_AA)
    else:
        cv2.fillPoly(inside, [cv2.boxPoints(box).astype(np.int32)], 255, cv2.LINE_AA)
    return 1 - inside / np.float32(255)


def _hidden_per_band(rng: Rng, outline: Array, setting: str, first: bool) -> Array:
    """(h, w, 3): the share of the source that an occluder from outside the frame takes."""
    if rng.random() < LAMP_CHANCE[setting]:
        return under_lamps(rng, outline)
    if first and 0.04 < outline.mean() < 0.4 and rng.random() < GLASS_CHANCE:
        return through_glass(rng, outline)
    faint = not first and rng.random() < 0.25
    return repeat_bands(outline, 3) * (1 - random_tint(rng, 0.05) * spread(rng, 0.08, 0.5) * faint)


def _lighting(
    rng: Rng, colour: Array, facing: Array, ambient: Array, setting: str
) -> tuple[Lighting, Array]:
    """The light on a surface, and the source's (h, w) share of it."""
    size = facing.shape[::-1]
    fill = np.exp(smooth_noise(rng, size, 110) * spread(rng, 0.005, 0.1))
    for _ in range(rng.choice(3, p=(0.7, 0.22, 0.08)) * (setting in ("ground", "photo"))):
        # A fold, which sees more or less sky.
        fill *= np.exp(blur(half_plane(rng, size), spread(rng, 0.6, 6)) * rng.normal(0, 0.4))
    direct = facing * float(1 - ambient.mean())
    sheen = float(colour[::8, ::8].mean()) * spread(rng, 0.02, 0.3) * (rng.random() < 0.35)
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
    """Light a random surface with a source and an ambient light, and hide part of the source.

    ``zoom`` enlarges the shadows. A ``shadowless`` scene has none, and mostly has marks instead.
    A ``disguised`` one has a single shadow that looks like an object: compact, sharp, and often
    coloured.
    """
    setting, sun = (
        weighted_choice(rng, SHADOWLESS_SETTINGS if shadowless else SETTINGS),
        random_direction(rng),
    )
    shaded_page = (
        setting == "page" and not (shadowless or disguised) and rng.random() < PAGE_SHADING_CHANCE
    )
    ambient = _ambient(rng, indoors=setting in ("page", "plain"))
    soft = rng.random() < (0.5 if setting in ("page", "plain") else 0.22)
    softness = (spread(rng, 3, 45) if soft else spread(rng, 0.45, 4)) * zoom
    # On a page with no cast shadow, any strong falloff of the light counts as the shadow.
    even = setting == "page" and (shadowless or shaded_page)
    colour, rise = random_surface(rng, grounds, size, setting, even=even)
    if setting in ("ground", "plain") and rng.random() < (0.9 if shadowless else MARKING_CHANCE):
        colour = with_markings(rng, colour)
    if shaded_page:
        ambient = (ambient ** (rng.uniform(1.5, 3.2) / -np.log(ambient).mean())).astype(np.float32)
    grey = np.log(band_mean(colour) + np.float32(0.01))
    broad = blur(grey, 2.5)
    relief = np.clip(grey - broad, -1, 1) * (setting != "page")
    # Part of a rough surface's grain is the sun's own small shadows, which a cast one wipes out.
    grain = np.exp(relief * rng.uniform(-0.15, 0.3))
    slopes = displace(relief, *(np.full_like(grey, part) for part in (sun.real, sun.imag)))
    slopes -= displace(relief, *(np.full_like(grey, -part) for part in (sun.real, sun.imag)))
    slopes *= rng.uniform(0, 0.7) * (rng.random() < 0.6)
    leaning = np.exp((broad - broad.mean()) * rng.normal(0, 0.08) * (setting != "page"))
    colour, facing = colour / grain[..., None], grain * leaning
    object_shadows: list[Array] = []
    rise = rise + relief * spread(rng, 0.2, 5)

    if setting == "ground" and rng.random() < 0.1:
        risers, steps = _stairs(rng, size)
        facing, rise = facing * (1 - risers * rng.uniform(-0.3, 0.75)), rise + steps
    chances = OBJECT_COUNTS["plain" if shadowless else setting]
    for _ in range(round(rng.choice(len(chances), p=chances) / zoom**2)):
        ground_object = random_object(rng, grounds, size, sun)
        if not 0 < (cover := ground_object.cover).mean() < 0.7:
            continue
        contact = 1 - rng.uniform(0, 0.95) * blur(cover, spread(rng, 1, 5))
        colour = blend(colour * contact[..., None], ground_object.colour, cover)
        facing, slopes = facing + cover * (ground_object.facing - facing), slopes * (1 - cover)
        rise = rise + cover * (rng.normal(0, 8) + ground_object.facing * rng.normal(0, 5))
        object_shadows = [hidden * (1 - cover) for hidden in object_shadows]
        if rng.random() < 0.4 and not shadowless:
            object_shadows.append(cast_by_object(rng, cover, sun, softness))

    outlines: list[Array] = []
    kind = first_kind = weighted_choice(rng, OCCLUDERS)
    nothing_outside = (
        shadowless or disguised or shaded_page or (object_shadows and rng.random() < 0.25)
    )
    for _ in range(0 if nothing_outside else rng.choice(4, p=SHADOW_COUNTS)):
        hidden = cast_from_outside(rng, size, kind, softness, zoom)
        outlines.append(displace(hidden, rise * sun.real, rise * sun.imag))
        if (next_kind := weighted_choice(rng, OCCLUDERS)) not in BROKEN and kind not in BROKEN:
            kind = next_kind
    # Light falls through gaps in patches and stripes. A pale figure is paint or a carving.
    if (
        len(outlines) == 1
        and outlines[0].mean() > 0.12
        and first_kind in GAPS
        and rng.random() < 0.2
    ):
        outlines = [1 - outlines[0]]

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
    rough = Lighting(lighting.source * repeat_bands(np.exp(slopes), 3), lighting.ambient)
    light = rough.under(cast + beside)
    camera_pipeline = random_camera(rng, light)
    image = camera_pipeline.record(light, rng)
    if blank.any():
        image = blend(image, np.full_like(image, rng.choice([0, 255])), blank)
    return Scene(image, direct, cast, beside, lighting, camera_pipeline, blank)
