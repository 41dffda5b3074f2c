"""Render the bundled samples: ``python scripts/render_samples.py sample_data``.

A disc of sunlight and a bluish sky light a flat surface, in linear light. An occluder, opaque
or of tinted glass, hides part of the disc and a little of the sky. A camera then adds noise
and its tone curve. The same seed gives the same files.
"""

import sys
import zlib
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image
from scenery import HEIGHT, WIDTH, occluder, surface

from napari_deshadow.core.numerics.resampling import blur
from napari_deshadow.core.types import Array
from napari_deshadow.evaluation.simulation import simulate_strokes
from napari_deshadow.io.strokes import encode_strokes

SEED = 2016
SKY = np.float32([0.17, 0.2, 0.27])  # its share of the light on open ground
SKY_HIDDEN = 0.15  # at most, under the occluder
SUN_RADIUS = {1: 1.6, 2: 7.0, 3: 20.0}  # pixels on the ground, by softness
GLASS = {
    "": (0, 0, 0),
    "pale amber": (0.3, 0.18, 0.02),
    "pale blue": (0.02, 0.1, 0.24),
    "green": (0.05, 0.5, 0.12),
    "ruby": (0.55, 0.04, 0.08),
}
FULL_WELL, READ_NOISE = 9000, 3  # electrons
CONTRAST = 0.25  # the weight of the S in the tone curve
BROKENNESS = {"railing": 2, "horse": 2, "leaves": 3}
TEXTURE = {"plaster": 1, "concrete": 1, "grass": 3, "gravel": 3, "page": 3}


class Scene(NamedTuple):
    """What one sample shows."""

    surface: str
    occluder: str
    softness: int
    glass: str = ""

    def degrees(self) -> tuple[int, int, int, int]:
        """Texture, softness, brokenness and colourfulness, from 1 to 3."""
        colour = 1 if not self.glass else 2 if self.glass.startswith("pale") else 3
        return TEXTURE.get(self.surface, 2), self.softness, BROKENNESS.get(self.occluder, 1), colour


SCENES = {
    "hand_on_brick": Scene("brick", "hand", 1),
    "person_on_concrete": Scene("concrete", "person", 2),
    "person_on_grass": Scene("grass", "person", 1),
    "horse_on_gravel": Scene("gravel", "horse", 1),
    "hand_on_page": Scene("page", "hand", 2),
    "soft_on_plaster": Scene("plaster", "person", 3),
    "soft_on_brick": Scene("brick", "bottle", 3),
    "railing_on_concrete": Scene("concrete", "railing", 1),
    "leaves_on_plaster": Scene("plaster", "leaves", 2),
    "leaves_on_brick": Scene("brick", "leaves", 1),
    "amber_on_notes": Scene("text", "bottle", 2, "pale amber"),
    "blue_on_concrete": Scene("concrete", "bottle", 1, "pale blue"),
    "green_on_plaster": Scene("plaster", "bottle", 2, "green"),
    "ruby_on_concrete": Scene("concrete", "bottle", 1, "ruby"),
}


def hidden_share(cover: Array, radius: float) -> Array:
    """How much of the sun's disc is hidden. The occluder's top is furthest from the ground."""
    height = np.linspace(2, 0, cover.shape[0], dtype=np.float32)[:, None]
    hidden = np.zeros_like(cover)
    for level, factor in enumerate((0.6, 1.0, 1.4)):
        reach = int(radius * factor) + 1
        y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
        disc = np.clip(radius * factor + 0.5 - np.hypot(y, x), 0, 1).astype(np.float32)
        spread = cv2.filter2D(cover, -1, disc / disc.sum(), borderType=cv2.BORDER_REPLICATE)
        hidden += np.maximum(1 - np.abs(height - level), 0) * spread
    return np.clip(hidden, 0, 1)


def photograph(light: Array, noise: Array) -> Array:
    """Linear light as a camera records it."""
    electrons = light * FULL_WELL
    signal = np.clip((electrons + noise * np.sqrt(electrons + READ_NOISE**2)) / FULL_WELL, 0, 1)
    tone = np.where(signal < 0.0031308, 12.92 * signal, 1.055 * signal ** (1 / 2.4) - 0.055)
    tone += CONTRAST * (tone * tone * (3 - 2 * tone) - tone)
    return np.rint(255 * tone).astype(np.uint8)


def render_scene(name: str, width: int = WIDTH) -> tuple[Array, Array, Array]:
    """One sample at any width: the photo, its truth and its mask."""
    scene, zoom = SCENES[name], width / WIDTH
    size = (width, round(HEIGHT * zoom))
    rng = np.random.default_rng([SEED, zlib.crc32(name.encode())])
    cover = occluder(scene.occluder, size, rng)
    colour = surface(scene.surface, size, rng)
    reflectance = np.where(colour < 0.04045, colour / 12.92, ((colour + 0.055) / 1.055) ** 2.4)

    hidden = hidden_share(cover, SUN_RADIUS[scene.softness] * zoom)[..., None]
    # Curved glass gathers the light that it passes towards its middle.
    passed = np.float32(GLASS[scene.glass]) * (0.3 + 0.9 * blur(cover, 26 * zoom)[..., None] ** 2)
    sky = SKY * (1 - SKY_HIDDEN * hidden * blur(cover, 40 * zoom)[..., None])
    light = sky + (1 - SKY) * (1 - hidden * (1 - passed))
    noise = rng.standard_normal(colour.shape, np.float32)
    return (
        photograph(reflectance * light, noise),
        photograph(reflectance, noise),
        hidden[..., 0] > 0.5,
    )


def main(folder: Path) -> None:
    """Write every sample, and the table of their attributes."""
    for part in ("image", "truth", "strokes", "mask"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    rows = ["case,texture,softness,brokenness,colourfulness"]
    for name, scene in SCENES.items():
        image, truth, mask = render_scene(name)
        for part, pixels in (("image", image), ("truth", truth)):
            Image.fromarray(pixels).save(folder / part / f"{name}.jpg", quality=96, subsampling=0)
        Image.fromarray(mask * np.uint8(255)).save(folder / "mask" / f"{name}.png")
        strokes = encode_strokes(*simulate_strokes(mask, SEED))
        Image.fromarray(strokes).save(folder / "strokes" / f"{name}.png")
        rows.append(",".join(map(str, (name, *scene.degrees()))))
    (folder / "attributes.csv").write_text("\n".join([*rows, ""]))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
