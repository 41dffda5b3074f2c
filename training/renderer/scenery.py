"""Draw the surfaces and occluders of the bundled samples.

Coordinates are in pixels of a 640 x 427 frame, and are scaled to the size that is asked for.
"""

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from skimage import data

from napari_deshadow.core.types import Array

WIDTH = 640
HEIGHT = 427
PAGE_TEXT = """Field notes, north terrace

The lower course of the wall is dry-laid limestone, and stands
on a bed of rammed gravel. Three of its blocks carry tool marks.
We photographed each face at noon and again at four, with the
scale bar level with the footing. Mortar appears only above the
fifth course, where the masons changed to a softer, yellow stone.

Finds: two rim sherds, one iron nail, a lump of slag.
Samples 14 to 19 came from the fill behind the blocked doorway.
Tomorrow we clear the drain and draw the east section."""


def _crop_and_resize(picture: Array, size: tuple[int, int]) -> Array:
    """Return the middle rows of an 8-bit picture at ``size``, from 0 to 1."""
    height, width = picture.shape[:2]
    rows = min(height, round(width * HEIGHT / WIDTH))
    crop = picture[(height - rows) // 2 :][:rows].astype(np.float32) / 255
    return np.clip(cv2.resize(crop, size, interpolation=cv2.INTER_CUBIC), 0, 1)


def _colourise(
    grey: Array, dark: tuple[int, ...], light: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Colour a grey photo between two tones, with the faint blotches of weathering."""
    low, high = np.percentile(grey[::4, ::4], [2, 98])
    darkest, lightest = np.array([dark, light], np.float32)
    share = ((grey - low) / (high - low))[..., None].astype(np.float32)
    colour = (darkest + share * (lightest - darkest)) / 255
    for cells, strength in ((6, 0.012), (40, 0.008)):
        brightness = rng.normal(1, strength, (cells, cells, 1))
        tints = rng.normal(0, strength / 2, (cells, cells, 3))
        blotches = (brightness + tints).astype(np.float32)
        colour *= cv2.resize(blotches, grey.shape[::-1], interpolation=cv2.INTER_CUBIC)
    return np.clip(colour, 0.01, 1)


def surface(name: str, size: tuple[int, int], rng: np.random.Generator) -> Array:
    """Return a lit surface as (h, w, 3) sRGB from 0 to 1, made from scikit-image's photos."""
    if name in ("plaster", "concrete", "page"):  # gravel, small and faint, reads as grain
        grain = data.gravel()
        tiled = np.block([[grain, grain.T, grain[::-1]], [grain[:, ::-1], grain[::-1].T, grain]])
        grey = _crop_and_resize(
            cv2.resize(tiled, (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA), size
        )
    else:
        picture = getattr(data, name)()
        grey = _crop_and_resize(np.rot90(picture) if name == "brick" else picture, size)
    dark, light = {
        "brick": ((150, 84, 62), (208, 196, 178)),
        "grass": ((34, 52, 18), (168, 190, 96)),
        "gravel": ((58, 52, 46), (214, 204, 186)),
        "text": ((104, 98, 96), (214, 206, 190)),
        "plaster": ((206, 190, 160), (220, 205, 177)),
        "concrete": ((142, 140, 134), (196, 193, 185)),
        "page": ((224, 221, 212), (229, 226, 218)),
    }[name]
    colour = _colourise(grey, dark, light, rng)
    if name == "page":
        sheet = Image.new("L", (WIDTH * 4, HEIGHT * 4), 255)
        font = ImageFont.load_default(76)
        ImageDraw.Draw(sheet).multiline_text(
            (150, 150), PAGE_TEXT, 45, font, spacing=66, stroke_width=1
        )
        colour *= (
            np.asarray(sheet.resize(size, Image.Resampling.LANCZOS), np.float32)[..., None] / 255
        )
    return colour


class Stencil:
    """A canvas on which an occluder's outline is drawn, at any resolution."""

    def __init__(self, size: tuple[int, int]) -> None:
        self.zoom = size[0] / WIDTH
        self.cover = np.zeros(size[::-1], np.uint8)

    def limb(
        self, start: tuple[float, float], end: tuple[float, float], radii: tuple[float, float]
    ) -> None:
        """Draw a rounded, tapering bar between two (x, y) points."""
        # OpenCV takes coordinates with 4 fractional bits here, hence the factor of 16.
        for share in np.linspace(0, 1, 120):
            x, y = np.add(start, share * np.subtract(end, start)) * self.zoom * 16
            radius = (radii[0] + share * (radii[1] - radii[0])) * self.zoom * 16
            cv2.circle(self.cover, (int(x), int(y)), int(radius), 255, -1, cv2.LINE_AA, 4)

    def leaf(self, base: Array, angle: float, length: float) -> None:
        """Draw a pointed oval that starts at the (x, y) point ``base``."""
        along = np.linspace(0, 1, 40)
        half = (along + 0.24j * np.sin(np.pi * along**0.8)) * length
        outline = np.concatenate([half, half[::-1].conj()]) * np.exp(1j * angle) + complex(*base)
        points = np.column_stack([outline.real, outline.imag]) * self.zoom * 16
        cv2.fillPoly(self.cover, [points.astype(np.int32)], 255, cv2.LINE_AA, 4)


def occluder(name: str, size: tuple[int, int], rng: np.random.Generator) -> Array:
    """Return the (h, w) shadow of a named occluder under a point light, from 0 to 1."""
    stencil = Stencil(size)
    if name == "hand":
        stencil.limb((190, 480), (290, 290), (52, 36))
        stencil.limb((300, 268), (322, 226), (46, 54))
        knuckles = (288, 196), (320, 190), (346, 202), (360, 230), (280, 262)
        tips = (296, 84), (358, 66), (412, 96), (446, 166), (214, 176)
        for start, end in zip(knuckles, tips, strict=True):
            stencil.limb(start, end, (17, 11))
    elif name == "person":
        stencil.limb((372, 110), (364, 132), (44, 41))
        stencil.limb((360, 150), (345, 220), (24, 30))
        stencil.limb((272, 226), (414, 252), (38, 38))
        stencil.limb((338, 280), (290, 470), (84, 72))
        stencil.limb((258, 236), (176, 440), (27, 22))
        stencil.limb((426, 262), (420, 470), (27, 22))
    elif name == "bottle":
        stencil.limb((150, 470), (320, 235), (78, 74))
        stencil.limb((350, 193), (440, 70), (31, 22))
        stencil.limb((425, 56), (460, 82), (9, 9))
    elif name == "railing":
        for x in (110, 250, 390, 530):
            stencil.limb((x - 70, 470), (x + 30, 110), (21, 16))
        stencil.limb((-20, 150), (660, 120), (17, 15))
    elif name == "horse":
        horse = cv2.resize((~data.horse()).astype(np.float32), None, fx=2, fy=2)
        place = np.array([[0.55, 0.12, 60], [0.0, 0.5, 50]]) * stencil.zoom
        return cv2.warpAffine(cv2.GaussianBlur(horse, (0, 0), 1.5), place, size).round()
    elif name == "leaves":
        for start, angle in (((-10, 330), -0.45), ((120, 440), -0.7), ((60, -10), 0.35)):
            place = np.array(start, float)
            for node in range(9):
                angle += rng.normal(0, 0.08)
                following = place + 54 * np.array([np.cos(angle), np.sin(angle)])
                stencil.limb(tuple(place), tuple(following), (4 - node / 4,) * 2)
                place = following
                stencil.leaf(
                    place, angle + (-1) ** node * rng.uniform(0.6, 1.1), rng.uniform(58, 88)
                )
    else:
        raise ValueError(f"There is no occluder {name!r}.")
    return stencil.cover.astype(np.float32) / 255
