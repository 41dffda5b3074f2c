"""Random scenes with known shadows. Sizes are in pixels of the network's half-size grid."""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_deshadow.core.numerics.resampling import band_mean, blur
from napari_deshadow.core.types import Array

from .chance import Rng, Size, displaced, mixed, pick, ramp, spread, tint, waves
from .grounds import Grounds
from .optics import Camera, hidden_share
from .shapes import BROKEN, OCCLUDERS, half, heading, random_occluder
from .surfaces import SETTINGS, random_surface
from .things import random_thing

SIZE = (288, 192)
SHADOW_COUNTS = (0.06, 0.55, 0.27, 0.12)  # the chances of none, one, two and three
THING_COUNTS = {
    "ground": (0.38, 0.27, 0.17, 0.08, 0.04, 0.03, 0.03),
    "photo": (0.55, 0.27, 0.12, 0.06),
    "page": (0.8, 0.2),
}
MIN_DEPTH = 0.25  # log units of linear light; a fainter shadow is as good as none
PIXELS = {"colour": 8.4, "grey": 0.7, "linear": 0.45, "false colour": 0.45}


@dataclass(frozen=True, eq=False)
class Shadow:
    """One occluder's shadow."""

    hidden: Array
    """(h, w): the share of the source's light that it takes."""
    shape: Array
    """(h, w): the light lost, in log units, over `depth`."""
    depth: float
    """The light lost in its umbra."""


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

    def matte(self, shadows: list[Shadow]) -> Array:
        """(h, w): the light that some shadows take together, over the deepest one's depth."""
        left = np.prod([np.ones_like(self.direct), *(1 - s.hidden for s in shadows)], axis=0)
        return _lost(1 - left, self.direct) / max([MIN_DEPTH, *(s.depth for s in shadows)])


def _lost(hidden: Array, direct: Array) -> Array:
    return np.maximum(-np.log(1 - hidden * direct), 0)


def _ambient(rng: Rng, indoors: bool) -> Array:
    """(3,): the share of the light that is left in full shadow."""
    depth = rng.uniform(0.3, 1.3) if rng.random() < 0.35 else rng.uniform(1.0, 2.9)
    blueness = {"sky": rng.uniform(0.03, 0.28), "grey": 0.0, "warm": -rng.uniform(0.03, 0.25)}[
        pick(rng, {"sky": 2 if indoors else 6.5, "grey": 2.2, "warm": 2.5 if indoors else 1.5})
    ]
    colour = np.exp(-depth * (1 + blueness * np.array([0.8, 0.15, -0.95], np.float32)))
    return np.minimum(colour * tint(rng, 0.03), 0.9).astype(np.float32)


def _stairs(rng: Rng, size: Size) -> tuple[Array, Array]:
    """Where the risers are, and by how many pixels each step shifts a shadow."""
    steps = (ramp(rng, size) + 1) * spread(rng, 1, 5)
    along = steps - np.floor(steps)
    risers = blur((along < rng.uniform(0.2, 0.7)).astype(np.float32), 0.7)
    return risers, np.minimum(along * 2, 1) * rng.normal(0, 14)


def _thrown(rng: Rng, cover: Array, sun: complex, softness: float) -> Array:
    """The share of the sun that an object hides from the ground beside it."""
    reach, swept = sun * np.sqrt(cover.sum()) * spread(rng, 0.1, 1.1), cover
    for share in (1 / 16, 1 / 16, 1 / 8, 1 / 4, 1 / 2):
        shift = np.array([[1, 0, reach.real * share], [0, 1, reach.imag * share]])
        swept = np.maximum(swept, cv2.warpAffine(swept, shift, cover.shape[::-1]))
    return blur(swept, min(softness / 2, 3)) * (1 - cover)


def _cast(rng: Rng, size: Size, kind: str, softness: float) -> Array:
    """The share of the sun that something outside the frame hides."""
    for _ in range(4):
        cover = random_occluder(rng, size, kind)
        if 0.02 < cover.mean() < 0.8:
            break
    radius = min(softness * spread(rng, 0.7, 1.4), 4.5 if kind in BROKEN else 60)
    if radius > 7:  # a lamp or a window, which has no sharp rim
        near, far = blur(cover, radius * rng.uniform(0.15, 0.5)), blur(cover, radius / 2)
        return near + (far - near) * (ramp(rng, size) + 1) / 2
    return hidden_share(cover, radius, ramp(rng, size) + 1, rng.uniform(0.1, 0.75))


def _passed(rng: Rng, hidden: Array, chance: float, glass: bool) -> Array:
    """The light that gets past an occluder of glass, or of only one of several lamps."""
    if rng.random() >= chance:
        return np.zeros((1, 1, 3), np.float32)
    passed = np.minimum(tint(rng, 0.9 if glass else 0.05) * spread(rng, 0.08, 0.45), 0.7)[
        None, None
    ]
    if glass and rng.random() < 0.6:  # curved glass gathers the light towards its middle
        focus = blur(hidden, spread(rng, 4, 16)) ** 4
        focus *= np.exp(0.3 * waves(rng, hidden.shape[::-1], spread(rng, 6, 30)))
        return np.minimum(passed * (0.2 + focus[..., None] * rng.uniform(1, 4)), 1.6)
    return passed


def _develop(rng: Rng, light: Array) -> Array:
    """Expose, record and process the light as one of many cameras would."""
    if rng.random() < 0.3:  # a lens that blurs the material's edges as it does the shadow's
        light = blur(light, spread(rng, 0.35, 1.1))
    white = float(np.percentile(band_mean(light[::4, ::4]), 98)) + 1e-4
    light = light * (tint(rng, 0.1) * (spread(rng, 0.3, 1.15) / white)) + spread(rng, 2e-4, 0.01)
    if rng.random() < 0.25:  # overexposed, with highlights that roll off and shadows left pale
        light = np.tanh(light * spread(rng, 1, 3.5)) * 1.03
    camera = Camera(spread(rng, 1500, 60_000), rng.uniform(-0.1, 0.7))
    noise, kind = rng.standard_normal(light.shape, np.float32), pick(rng, PIXELS)
    if kind == "linear":
        image = np.rint(255 * camera.sense(light, noise)).astype(np.uint8)
    else:
        image = camera.photograph(light, noise)
    saturation = 0.0 if kind == "grey" else spread(rng, 0.7, 1.3)
    matrix = saturation * np.eye(3) + (1 - saturation) / 3
    if kind == "false colour":
        matrix = matrix[rng.permutation(3)] * rng.uniform(0.5, 1, (3, 1))
    image = cv2.transform(image, matrix)
    if rng.random() < 0.3:
        amount = rng.uniform(0.1, 0.7)
        image = cv2.addWeighted(image, 1 + amount, cv2.GaussianBlur(image, (0, 0), 0.8), -amount, 0)
    if rng.random() < 0.25:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(70, 98))]
        image = cv2.imdecode(cv2.imencode(".jpg", image, quality)[1], cv2.IMREAD_COLOR)
    return image


def _frame(rng: Rng, size: Size) -> Array:
    """The cover of a blank surround, as scans and mosaics have."""
    inside, axes = np.zeros(size[::-1], np.uint8), np.multiply(size, rng.uniform(0.8, 1.2))
    box = ((size[0] / 2, size[1] / 2), tuple(axes), rng.normal(0, 15))
    if rng.random() < 0.5:
        cv2.ellipse(inside, box, 255, -1, cv2.LINE_AA)
    else:
        cv2.fillPoly(inside, [cv2.boxPoints(box).astype(np.int32)], 255, cv2.LINE_AA)
    return 1 - inside / np.float32(255)


def random_scene(rng: Rng, grounds: Grounds, size: Size = SIZE) -> Scene:
    """Light a random surface with a source and an ambient light, and hide part of the source."""
    setting, sun = pick(rng, SETTINGS), heading(rng)
    ambient = _ambient(rng, indoors=setting == "page")
    soft = rng.random() < (0.5 if setting == "page" else 0.22)
    softness = spread(rng, 3, 45) if soft else spread(rng, 0.45, 4)
    colour, rise = random_surface(rng, grounds, size, setting)
    grey = np.log(band_mean(colour) + np.float32(0.01))
    relief = np.clip(grey - blur(grey, 2.5), -1, 1) * (setting != "page")
    # Part of a rough surface's grain is the sun's own small shadows, which a cast one wipes out.
    grain = np.exp(relief * rng.uniform(-0.1, 0.55))
    colour, facing = colour / grain[..., None], grain
    thrown: list[Array] = []
    rise = rise + relief * spread(rng, 0.2, 5)

    if setting == "ground" and rng.random() < 0.1:
        risers, steps = _stairs(rng, size)
        facing, rise = facing * (1 - risers * rng.uniform(-0.3, 0.75)), rise + steps
    chances = THING_COUNTS[setting]
    for _ in range(rng.choice(len(chances), p=chances)):
        thing = random_thing(rng, grounds, size, sun)
        if not 0 < (cover := thing.cover).mean() < 0.7:
            continue
        contact = 1 - rng.uniform(0, 0.95) * blur(cover, spread(rng, 1, 5))
        colour = mixed(colour * contact[..., None], thing.colour, cover)
        facing = facing + cover * (thing.facing - facing)
        rise = rise + cover * (rng.normal(0, 8) + thing.facing * rng.normal(0, 5))
        thrown = [hidden * (1 - cover) for hidden in thrown]
        if rng.random() < 0.3:
            thrown.append(_thrown(rng, cover, sun, softness))

    cast, kind = [], pick(rng, OCCLUDERS)
    for _ in range(0 if thrown and rng.random() < 0.25 else rng.choice(4, p=SHADOW_COUNTS)):
        hidden = _cast(rng, size, kind, softness)
        cast.append(displaced(hidden, rise * sun.real, rise * sun.imag))
        if (following := pick(rng, OCCLUDERS)) not in BROKEN and kind not in BROKEN:
            kind = following
    if len(cast) == 1 and cast[0].mean() > 0.12 and rng.random() < 0.15:
        cast = [1 - cast[0]]  # mostly shadow, with patches of light

    blank = _frame(rng, size) if rng.random() < 0.04 else np.zeros(size[::-1], np.float32)
    light, fill, shadows = facing[..., None] * (1 - ambient), np.ones_like(blank), []
    for _ in range(rng.choice(3, p=(0.6, 0.28, 0.12))):  # a fold, which sees more or less sky
        fill *= np.exp(blur(half(rng, size), spread(rng, 0.6, 6)) * rng.normal(0, 0.4))
    direct = band_mean(light)
    direct = direct / (direct + float(ambient.mean()) * fill) * (1 - blank)
    for index, hidden in enumerate([*cast, *thrown]):
        chance = 0.25 if index else 0.1 * (hidden.mean() < 0.2)  # things of glass are small
        passed = _passed(rng, hidden, chance * (index < len(cast)), glass=index == 0)
        light = light * (1 - hidden[..., None] * (1 - passed))
        fill *= 1 - rng.uniform(0, 0.45) * hidden * blur(hidden, spread(rng, 6, 30))
        taken = hidden * (1 - band_mean(passed))
        lost = _lost(taken, direct)
        depth = max(float(np.percentile(lost[hidden >= 0.8 * hidden.max()], 60)), MIN_DEPTH)
        shadows.append(Shadow(taken, lost / depth, depth))
    fill *= np.exp(waves(rng, size, 80) * spread(rng, 0.01, 0.15))
    around = fill[..., None] * ambient
    if rng.random() < 0.25:  # light that bounces off the occluder or a wall, in their colour
        bounce = np.maximum(waves(rng, size, spread(rng, 25, 90)) - 0.5, 0) * rng.uniform(0.05, 0.3)
        around *= 1 + bounce[..., None] * tint(rng, 0.7)
    image = _develop(rng, colour * (light + around))
    if blank.any():
        image = mixed(image, np.full_like(image, rng.choice([0, 255])), blank)
    return Scene(image, direct, shadows[: len(cast)], shadows[len(cast) :])
