"""Small scenes whose answer is known."""

from types import SimpleNamespace

import numpy as np
from PIL import Image
from scipy import ndimage

from napari_deshadow.io.project.strokes import encode_strokes

UMBRA = np.array([0.4, 0.44, 0.52])


def disc(shape, row, column, radius):
    y, x = np.indices(shape)
    return np.hypot(y - row, x - column) < radius


def cast(truth, mask, softness=2.0, umbra=UMBRA):
    matte = ndimage.gaussian_filter(mask.astype(float), softness)[..., None]
    return np.rint(truth * (1 - matte * (1 - np.asarray(umbra)))).astype(np.uint8)


def ground(shape, seed=0, texture=5):
    grain = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1)
    return np.rint([205, 185, 160] + (texture * grain / grain.std())[..., None]).astype(np.uint8)


def synthetic_scene(mask=None, shape=(213, 320), softness=2.0, seed=0, truth=None, umbra=UMBRA):
    """A shadow on grainy ground. The shadow stroke crosses row 105, columns 180 to 220."""
    mask = disc(shape, 105, 200, 60) if mask is None else mask
    truth = ground(mask.shape, seed) if truth is None else truth
    lit, shadow = np.zeros((2, *mask.shape), bool)
    lit[60:150, 40:45] = shadow[103:108, 180:220] = True
    image = cast(truth, mask, softness, umbra)
    for array in (image, truth, lit, shadow, mask):
        array.flags.writeable = False
    return SimpleNamespace(image=image, truth=truth, lit=lit, shadow=shadow, mask=mask)


def ratio(result, scene, where=...):
    """The error ratio, written out plainly."""
    errors = [(picture.astype(float) - scene.truth)[where] for picture in (result, scene.image)]
    return np.sqrt(np.mean(errors[0] ** 2) / np.mean(errors[1] ** 2))


def save(path, pixels, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pixels = pixels * np.uint8(255) if pixels.dtype == bool else pixels
    Image.fromarray(pixels).save(path, **options)
    return path


def load(path):
    with Image.open(path) as picture:
        return np.array(picture)


def save_case(folder, name, scene):
    """Write a scene in the standard data-set layout."""
    parts = {"image": scene.image, "truth": scene.truth, "mask": scene.mask}
    for part, pixels in {**parts, "strokes": encode_strokes(scene.lit, scene.shadow)}.items():
        save(folder / part / f"{name}.png", pixels)
    return folder
