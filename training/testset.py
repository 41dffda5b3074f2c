"""Render the three-dimensional test set: ``python -m training.testset GROUNDS MODELS FOLDER``.

It is made of the grounds and the models that training never sees, and its truth is exact. Score it
with ``deshadow evaluate FOLDER``. Its strokes are simulated.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_deshadow import DeshadowError, write_photo
from napari_deshadow.core.types import Array
from napari_deshadow.evaluation import simulate_strokes
from napari_deshadow.io.atomic import make_folder
from napari_deshadow.io.project.strokes import encode_strokes

from .raycast.casting import cast_scene
from .raycast.layouts import KINDS
from .raycast.lighting import light_scene
from .raycast.models import Models
from .renderer.cameras import random_camera
from .renderer.grounds import Grounds

SEED = 1
# The number of cases.
COUNT = 30
# The (width, height) of a photo, and of the grid of rays from which it is reduced.
SIZE = (512, 384)
RAYS = (640, 480)
# A scene is drawn again unless the share of its pixels in shadow is within this range.
SHADOW_SHARES = (0.03, 0.6)


def render_case(number: int, grounds: Grounds, models: Models) -> dict[str, Array]:
    """Return one case's ``image``, ``truth`` and ``strokes``. The kinds of scene take turns."""
    rng = np.random.default_rng([SEED, number])
    kind = list(KINDS)[number % len(KINDS)]
    while True:
        buffers = cast_scene(rng, grounds, models, RAYS, kind)
        scene = light_scene(rng, buffers, grounds, SIZE)
        mask = scene.hidden > 0.5
        if SHADOW_SHARES[0] < mask.mean() < SHADOW_SHARES[1]:
            break
    # With the same noise and no compression, both pictures are equal outside the shadows.
    camera = replace(random_camera(rng, scene.shaded, 0.85), quality=0)
    image = camera.record(scene.shaded, np.random.default_rng(number))
    truth = camera.record(scene.clear, np.random.default_rng(number))
    return {"image": image, "truth": truth, "strokes": encode_strokes(*simulate_strokes(mask))}


def write_test_set(grounds: Path, models: Path, folder: Path, count: int = COUNT) -> None:
    """Render the test set, in the standard layout of a data set.

    Parameters
    ----------
    grounds : Path
        A folder of folders of JPEG photos. Only the held-out ones are used.
    models : Path
        A folder of folders of GLB models. Only the held-out ones are used.
    folder : Path
        Receives the folders ``image``, ``truth`` and ``strokes``.
    count : int
        The number of cases.
    """
    _, held_out_grounds = Grounds.split(grounds)
    _, held_out_models = Models.split(models)
    for number in range(count):
        for part, pixels in render_case(number, held_out_grounds, held_out_models).items():
            path = make_folder(folder / part) / f"scene{number:03}.png"
            write_photo(path, pixels, overwrite=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m training.testset", description=__doc__)
    for name in ("grounds", "models", "folder"):
        parser.add_argument(name, type=Path)
    try:
        write_test_set(**vars(parser.parse_args()))
    except DeshadowError as error:
        sys.exit(str(error))
