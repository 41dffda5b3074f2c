"""Render the bundled samples: ``python -m training.renderer.samples sample_data``.

A disc of sunlight and a bluish sky light a flat surface, in linear light. An occluder, opaque
or of tinted glass, hides part of the disc and a little of the sky. A camera then adds noise
and its tone curve. The same seed gives the same files.
"""

import sys
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from napari_deshadow.core.numerics.resampling import blur
from napari_deshadow.core.types import Array
from napari_deshadow.evaluation.simulated_strokes import simulate_strokes
from napari_deshadow.io.project.strokes import encode_strokes

from .optics import Camera, hidden_share, to_linear
from .scenery import HEIGHT, WIDTH, occluder, surface

SEED = 2016
# The sky's share of the light on open ground, in each band.
SKY = np.array([0.17, 0.2, 0.27], np.float32)
# The occluder hides at most this share of the sky.
SKY_HIDDEN = 0.15
# The radius of the penumbra in pixels, for each degree of softness.
SUN_RADIUS = {1: 1.6, 2: 7.0, 3: 20.0}
# The share of each band that the occluder transmits.
GLASS = {
    "": (0, 0, 0),
    "pale amber": (0.3, 0.18, 0.02),
    "pale blue": (0.02, 0.1, 0.24),
    "green": (0.05, 0.5, 0.12),
    "ruby": (0.55, 0.04, 0.08),
}
# The penumbra widens by this share from the middle of the frame to its top.
PENUMBRA_GROWTH = 0.4
# The degrees for `Scene.degrees`. Other occluders have 1, and other surfaces have 2.
BROKENNESS = {"railing": 2, "horse": 2, "leaves": 3}
TEXTURE = {"plaster": 1, "concrete": 1, "grass": 3, "gravel": 3, "page": 3}


class Scene(NamedTuple):
    """What one sample shows."""

    surface: str
    occluder: str
    softness: int
    glass: str = ""

    def degrees(self) -> tuple[int, int, int, int]:
        """Return the texture, softness, brokenness and colourfulness, each from 1 to 3."""
        if not self.glass:
            colour = 1
        elif self.glass.startswith("pale"):
            colour = 2
        else:
            colour = 3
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


def render_scene(name: str, width: int = WIDTH) -> tuple[Array, Array, Array]:
    """Render one of the bundled samples.

    Parameters
    ----------
    name : str
        One of `SCENES`.
    width : int
        The width in pixels. The height is in proportion.

    Returns
    -------
    image, truth : (h, w, 3) uint8 array
        The photo with and without its shadow. Both have the same noise.
    mask : (h, w) bool array
        Where more than half of the sun is hidden.
    """
    scene = SCENES[name]
    zoom = width / WIDTH
    size = (width, round(HEIGHT * zoom))
    rng = np.random.default_rng([SEED, zlib.crc32(name.encode())])
    cover = occluder(scene.occluder, size, rng)
    colour = surface(scene.surface, size, rng)
    reflectance = to_linear(colour)

    height = np.linspace(2, 0, cover.shape[0], dtype=np.float32)[:, None]
    radius = SUN_RADIUS[scene.softness] * zoom
    hidden = hidden_share(cover, radius, height, PENUMBRA_GROWTH)[..., None]
    # Curved glass gathers the light that it passes towards its middle.
    passed = np.array(GLASS[scene.glass], np.float32) * (
        0.3 + 0.9 * blur(cover, 26 * zoom)[..., None] ** 2
    )
    sky = SKY * (1 - SKY_HIDDEN * hidden * blur(cover, 40 * zoom)[..., None])
    light = sky + (1 - SKY) * (1 - hidden * (1 - passed))
    noise = rng.standard_normal(colour.shape, np.float32)
    return (
        Camera().photograph(reflectance * light, noise),
        Camera().photograph(reflectance, noise),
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
